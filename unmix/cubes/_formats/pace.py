"""PACE OCI surface reflectance (L2 SFREFL): a swath in NetCDF that lists no band widths."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from unmix.cubes._formats import hdf5
from unmix.cubes._reading.readers import open_hdf5
from unmix.cubes._source import Hints, Source
from unmix.errors import InputError

_SPECTROMETER_END, _SPECTROMETER_WIDTH = 900, 5.0  # nm
_FILTER_WIDTHS = {940: 45, 1038: 80, 1250: 30, 1378: 15, 1615: 75, 2130: 50, 2260: 75}


def recognises(path: Path) -> bool:
    if not hdf5.recognises(path):
        return False
    with open_hdf5(path) as file:
        is_cube = getattr(file.get("geophysical_data/rhos"), "ndim", 0) == 3
        return is_cube or "observation_data/rhot_blue" in file


def read(path: Path, hints: Hints) -> Source:
    with open_hdf5(path) as file:
        if hints.variable is None and "geophysical_data/rhos" not in file:
            raise InputError(
                f"{path} is PACE's L1B product, seen through the atmosphere. Use L2 SFREFL."
            )
    source = hdf5.read(path, hints)
    source.format = "PACE OCI"
    if source.bands is not None and source.bands.fwhm is None:
        centre, filters = (
            np.asarray(source.bands.centre, float),
            np.array([*_FILTER_WIDTHS.items()]),
        )
        nearest = filters[abs(centre[:, None] - filters[:, 0]).argmin(axis=1), 1]
        source.bands = replace(
            source.bands,
            fwhm=np.where(centre < _SPECTROMETER_END, _SPECTROMETER_WIDTH, nearest),
            assumptions=(
                "PACE lists no band widths: OCI's nominal ones are used, 5 nm below 900 nm and "
                "15 to 80 nm beyond (--wavelengths overrides).",
            ),
        )
    return source
