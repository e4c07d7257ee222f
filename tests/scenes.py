"""A small scene on disk, and ways to run and compare it, for tests of the whole path."""

import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

import unmix

WAVELENGTHS = np.linspace(500, 1300, 41)
NAMES = [f"{material} {sample}" for material in ("Alunite", "Calcite", "Talc") for sample in "AB"]


class Scene(NamedTuple):
    header: Path
    library: Path
    reflectance: np.ndarray
    spectra: np.ndarray


def make_spectra():
    centres = np.linspace(600, 1200, len(NAMES))[:, None]
    level = np.linspace(0.4, 0.8, len(NAMES))[:, None]
    return (level * (1 - 0.6 * np.exp(-(((WAVELENGTHS - centres) / 60) ** 2)))).round(6)


def make_reflectance(shape, seed=0):
    """Stripes of two-spectrum mixtures in partial shade, with noise."""
    random = np.random.default_rng(seed)
    y, x = np.indices(shape)
    share = (0.3 + 0.4 * (x % 20) / 20)[..., None]
    spectra = make_spectra()
    clean = 0.9 * (share * spectra[y // 7 % 2 * 2] + (1 - share) * spectra[5])
    return (clean + random.normal(0, 0.002, clean.shape)).astype(np.float32)


def write_scene(folder, shape=(12, 17), *, name="scene", seed=0):
    folder.mkdir(parents=True, exist_ok=True)
    reflectance = make_reflectance(shape, seed)
    reflectance[0, :3] = np.nan
    np.nan_to_num(reflectance, nan=-9999).astype("<f4").tofile(folder / f"{name}.img")
    listed = ", ".join(f"{centre:g}" for centre in WAVELENGTHS)
    (folder / f"{name}.hdr").write_text(
        f"ENVI\nsamples = {shape[1]}\nlines = {shape[0]}\nbands = {len(WAVELENGTHS)}\n"
        "data type = 4\ninterleave = bip\nbyte order = 0\ndata ignore value = -9999\n"
        "map info = {UTM, 1, 1, 500000, 4000000, 10, 10, 11, North, WGS-84, rotation=30}\n"
        f"wavelength units = nm\nwavelength = {{{listed}}}\n"
    )
    rows = [f"name,class,{listed.replace(' ', '')}"] + [
        ",".join([label, label.split()[0], *map(str, spectrum)])
        for label, spectrum in zip(NAMES, make_spectra(), strict=True)
    ]
    (folder / "library.csv").write_text("\n".join(rows) + "\n")
    return Scene(folder / f"{name}.hdr", folder / "library.csv", reflectance, make_spectra())


def assert_same_maps(first, second):
    first, second = (
        r if isinstance(r, xr.Dataset) else unmix.open_result(r) for r in (first, second)
    )
    assert set(first.data_vars) == set(second.data_vars)
    for name in first.data_vars:
        np.testing.assert_allclose(first[name], second[name], rtol=0, atol=1e-6, err_msg=name)


def run_command(*arguments, prelude="", **keywords):
    """Run `unmix` in a process of its own, after the Python in `prelude`."""
    program = f"{prelude}\nfrom unmix.cli import main\nmain()"
    command = [sys.executable, "-c", program, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **keywords)


def visible(folder):
    return sorted(path.name for path in folder.glob("[!.]*"))
