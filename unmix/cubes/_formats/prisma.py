"""PRISMA L2C and L2D reflectance: a VNIR and a SWIR cube in HDF5, numbered in that order."""

from pathlib import Path
from typing import Any

import numpy as np
from affine import Affine

from unmix._grid import Grid
from unmix.cubes._formats import hdf5
from unmix.cubes._formats.geolocation import epsg_wkt
from unmix.cubes._reading.readers import Hdf5Reader, hdf5_tile, open_hdf5
from unmix.cubes._source import BandTable, Hints, Source, scale_of
from unmix.errors import InputError

_FIELDS = "HDFEOS/SWATHS/PRS_{}_HCO/Data Fields"
_SPECTROMETERS = ("Vnir", "Swir")
_PIXEL = 30.0  # metres


def recognises(path: Path) -> bool:
    if not hdf5.recognises(path):
        return False
    with open_hdf5(path) as file:
        return any(name.startswith("PRS_") for name in file.get("HDFEOS/SWATHS", ()))


def read(path: Path, hints: Hints) -> Source:
    with open_hdf5(path) as file:
        level = next(n for n in file["HDFEOS/SWATHS"] if n.startswith("PRS_")).split("_")[1]
        if level not in ("L2C", "L2D"):
            raise InputError(f"{path} is PRISMA {level}, which holds radiance. Use L2D or L2C.")
        fields = _FIELDS.format(level)
        cubes = [file[f"{fields}/{name.upper()}_Cube"] for name in _SPECTROMETERS]

        def per_band(pattern: str) -> np.ndarray:
            values = (file.attrs[pattern.format(name)] for name in _SPECTROMETERS)
            pairs = zip(values, cubes, strict=True)
            return np.hstack([np.broadcast_to(v, cube.shape[1]) for v, cube in pairs]).astype(float)

        source = Source(str(path), f"PRISMA {level}", Hdf5Reader.of(path, cubes, "ybx"), [path])
        source.tile = hdf5_tile(cubes[0], "ybx")
        source.bands = BandTable(per_band("List_Cw_{}"), per_band("List_Fwhm_{}"), "nm")
        source.offset = per_band("L2Scale{}Min")
        source.scale = scale_of((per_band("L2Scale{}Max") - source.offset) / 65535)
        if level == "L2C":
            hdf5.find_swath(source, hdf5.list_datasets(file), fields)
        elif "Product_ULcorner_easting" in file.attrs:
            _place(source, file.attrs)
    return source


def _place(source: Source, attrs: Any) -> None:
    def number(name: str) -> float:
        return float(np.ravel(attrs.get(name, np.nan))[0])

    east, north = number("Product_ULcorner_easting"), number("Product_ULcorner_northing")
    # The opposite corner tells whether corners are the centres or the edges of pixels.
    spare = source.reader.shape[1] - (number("Product_LRcorner_easting") - east) / _PIXEL
    margin = 0 if abs(spare) < 0.25 else _PIXEL / 2
    if margin and not abs(spare - 1) < 0.25:
        source.assumptions.append("PRISMA's upper left corner is taken for the centre of a pixel.")
    transform = Affine(_PIXEL, 0, east - margin, 0, -_PIXEL, north + margin)
    source.grid = Grid(epsg_wkt(int(number("Epsg_Code"))), transform)
