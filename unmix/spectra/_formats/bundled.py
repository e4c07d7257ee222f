"""The `usgs` library that comes with the package."""

import csv

import numpy as np

from unmix._paths import bundled_file
from unmix.spectra._reading import Reading, Spectra


def read_bundled() -> Reading:
    files = [bundled_file("usgs.npz"), bundled_file("usgs.csv")]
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
