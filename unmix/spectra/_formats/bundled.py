"""The `usgs` library that comes with the package."""

import csv
from pathlib import Path

import numpy as np

from unmix.spectra._reading import Reading, Spectra

_PACKAGE = Path(__file__).resolve().parents[2]


def read_bundled() -> Reading:
    # A wheel holds the folder inside the package, and a checkout beside it.
    installed = _PACKAGE / "libraries"
    folder = installed if installed.is_dir() else _PACKAGE.parent / "libraries"
    files = [folder / "usgs.npz", folder / "usgs.csv"]
    with files[1].open(encoding="utf-8", newline="") as file:
        catalogue = list(csv.DictReader(file))
    with np.load(files[0]) as arrays:
        spectra = Spectra(
            values=arrays["reflectance"],
            names=[entry["name"] for entry in catalogue],
            materials=[entry["material"] for entry in catalogue],
            categories=[entry["category"] for entry in catalogue],
            wavelength=arrays["wavelength"],
            fwhm=arrays["fwhm"],
            units="nm",
            scale=1.0,
        )
    return Reading([spectra], files)
