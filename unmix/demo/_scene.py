"""The demo's scene: minerals like the bundled ones, written as a sensor's file would be."""

from pathlib import Path

import numpy as np
import xarray as xr

from unmix._schema import unnamed_in
from unmix.demo._simulation import simulate
from unmix.errors import InputError
from unmix.parsing import Header, encode_header, parse_header, read_header
from unmix.spectra import match_bands, open_library
from unmix.store import writing_to

# From the centre of the alteration outwards, then vegetation in patches.
_MATERIALS = (
    "Alunite",
    "Kaolinite",
    "Muscovite",
    "Montmorillonite",
    "Calcite",
    "Hematite",
    "Green vegetation",
)
_SHAPE = (120, 160)
_SNR = 45
_WAVELENGTHS = np.r_[410:1340:10, 1460:1800:10, 1970:2470:10].astype(float)
_FWHM = 10.0
_SCALE = 10_000
_NO_DATA = -9999
_DESCRIPTION = "Simulated by unmix demo; not a real place"


def write_demo_scene(directory: Path) -> tuple[Path, xr.DataArray]:
    """Write the scene as ENVI. Return the header's path and the truth (y, x, material)."""
    bands = xr.DataArray(
        _WAVELENGTHS,
        dims="band",
        coords={
            "band": np.arange(len(_WAVELENGTHS)) + 1,
            "wavelength": ("band", _WAVELENGTHS),
            "fwhm": ("band", np.full(len(_WAVELENGTHS), _FWHM)),
            "good": ("band", np.ones(len(_WAVELENGTHS), bool)),
        },
    )
    library = match_bands(open_library("usgs"), bands)
    samples = [library.values[library["material"] == name].mean(axis=0) for name in _MATERIALS]
    scene = simulate(np.array(samples, float), _WAVELENGTHS, _SHAPE, snr=_SNR, seed=0)
    counts = np.rint(scene.reflectance * _SCALE).astype("<i2")
    outside = np.add.outer(np.arange(_SHAPE[0]), 3 * np.arange(_SHAPE[1])) < 45  # the swath's edge
    counts[outside], scene.cover[outside] = _NO_DATA, np.nan
    header = directory / "simulated.hdr"
    _write(header, _header(library["wavelength"].values), counts.transpose(0, 2, 1).tobytes())
    dims = ("y", "x", "material")
    return header, xr.DataArray(scene.cover, {"material": list(_MATERIALS)}, dims)


def score(result: xr.Dataset, truth: xr.DataArray) -> dict[str, tuple[float, float, float]]:
    """Return the true mean, found mean and RMSE of each material's group, then of all others."""
    found = result["group_abundance"].drop_sel(group=list(unnamed_in(result)), errors="ignore")
    found, labels = (
        found.compute(),
        (result[f"spectrum_{key}"].values for key in ("material", "group")),
    )
    group_of = dict(zip(*labels, strict=True))
    pairs = {
        name: (truth.sel(material=name).values, found.sel(group=group_of[name]).values)
        for name in _MATERIALS
    }
    others = found.drop_sel(group=[group_of[name] for name in _MATERIALS])
    rest = others.sum("group", skipna=False).values
    pairs["(all others)"] = (0 * rest, rest)
    return {
        name: (np.nanmean(true), np.nanmean(estimate), np.nanmean((true - estimate) ** 2) ** 0.5)
        for name, (true, estimate) in pairs.items()
    }


def _header(wavelengths: np.ndarray) -> bytes:
    fields = {
        "description": _DESCRIPTION,
        "samples": _SHAPE[1],
        "lines": _SHAPE[0],
        "bands": len(wavelengths),
        "header offset": 0,
        "file type": "ENVI Standard",
        "data type": 2,
        "interleave": "bil",
        "byte order": 0,
        "map info": "{UTM, 1, 1, 480000, 4155000, 15, 15, 11, North, WGS-84, units=Meters}",
        "reflectance scale factor": _SCALE,
        "data ignore value": _NO_DATA,
        "wavelength units": "Nanometers",
        "wavelength": [f"{centre:g}" for centre in wavelengths],
        "fwhm": [f"{_FWHM:g}"] * len(wavelengths),
    }
    return encode_header(fields)


def _write(header: Path, text: bytes, values: bytes) -> None:
    """Write the scene, unless it is there already or its names are taken by someone else's."""
    image = header.with_suffix(".img")
    with writing_to(header.parent):
        earlier = _demo_header(header)
        if earlier is None and (header.exists() or image.exists()):
            raise InputError(
                f"{header.parent} holds a scene that the demo did not write. "
                "Name another directory with -o."
            )
        header.parent.mkdir(parents=True, exist_ok=True)
        # A file that is written again looks like another input to a run that resumes.
        if earlier is None or _words(earlier) != _words(parse_header(text.decode(), header)):
            header.write_bytes(text)
        if not image.exists() or image.read_bytes() != values:
            image.write_bytes(values)


def _demo_header(path: Path) -> Header | None:
    """Return the header at `path`, if the demo wrote it."""
    try:
        header = read_header(path)
    except InputError:
        return None
    return header if header.text("description") == _DESCRIPTION else None


def _words(header: Header) -> dict[str, list[str]]:
    return {key: value.split() for key, value in header.fields.items()}
