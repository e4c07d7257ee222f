"""Write spectra as The Spectral Geologist does."""

import numpy as np


def write_tsg(path, wavelength, spectra, depths, *, hole="DH1", mask=None):
    count, bands = spectra.shape
    scalars = np.full((count, bands), np.finfo(np.float32).min, "<f4")
    scalars[:, 1], scalars[:, 2], scalars[:, 3] = depths, 0, 1 if mask is None else mask
    sections = {
        "description": ["SPECTRAL LIBRARY"],
        "coordinates": [f"lastsample = {count}", f"lastband = {bands}"],
        "band headers": [
            "0:Flags",
            f"1:Depth (m);{min(depths):f};{max(depths):f};2;-1;0",
            "2:HoleID;0.000000;0.000000;2;1;0",
            "3:Final Mask;0.000000;1.000000;2;-1;0",
        ],
        "sample headers": [
            f"{row}:{hole}_0001_{row + 1}  T=0001 L=1 P={row + 1} D={depth:f} H={hole}"
            for row, depth in enumerate(depths)
        ],
        "class 1": ["name = HoleID", "max = 1", f"0:{hole}"],
        "wavelength specs": [f"{wavelength[0]:f} {wavelength[-1]:f} nm"],
    }
    lines = [line for title, body in sections.items() for line in (f"[{title}]", *body, "")]
    path.write_bytes("\r\n".join([*lines, ""]).encode("cp1252"))
    with path.with_suffix(".bip").open("wb") as file:
        file.writelines([np.ascontiguousarray(spectra, "<f4"), scalars])
    return path
