"""Planet's Tanager reflectance in HDF-EOS5: on a map grid (ortho), or on the swath (basic)."""

import re
from pathlib import Path

from affine import Affine

from unmix._grid import Grid
from unmix.cubes._formats import hdf5
from unmix.cubes._formats.geolocation import epsg_wkt
from unmix.cubes._reading.readers import attribute_text, open_hdf5
from unmix.cubes._source import Hints, Source

_GRID, _SWATH = "HDFEOS/GRIDS/HYP", "HDFEOS/SWATHS/HYP"
_NUMBER = r"\s*([-+]?\d{1,12}(?:\.\d*)?(?:[eE][-+]?\d{1,2})?)\s*"


def recognises(path: Path) -> bool:
    if not hdf5.recognises(path):
        return False
    with open_hdf5(path) as file:
        return _GRID in file or _SWATH in file


def read(path: Path, hints: Hints) -> Source:
    source = hdf5.read(path, hints, "byx")
    source.format = "Tanager"
    with open_hdf5(path) as file:
        if _GRID in file:
            structure = hdf5.dataset_text(file.get("HDFEOS INFORMATION/StructMetadata.0"))
            _place(source, structure, attribute_text(file[_GRID].attrs.get("epsg_code", "")))
    return source


def _place(source: Source, structure: str, code: str) -> None:
    """Read the grid from HDF-EOS's structural metadata, whose corners are outer edges."""

    def numbers(key: str, form: str = _NUMBER) -> list[float]:
        found = re.search(rf"\b{key}\s*=\s*{form}", structure)
        return [float(number) for number in found.groups()] if found else []

    rows, columns, _ = source.reader.shape
    pair = rf"\({_NUMBER},{_NUMBER}\)"
    corners = numbers("UpperLeftPointMtrs", pair) + numbers("LowerRightMtrs", pair)
    size = numbers("YDim") + numbers("XDim")
    has_area = len(corners) == 4 and corners[0] != corners[2] and corners[1] != corners[3]
    if not has_area or size not in ([], [rows, columns]) or not rows * columns:
        source.warn(
            f"The StructMetadata.0 of {source.name} describes no grid of its {rows} x {columns} "
            "pixels, so the maps have none. Use the whole product, with --window."
        )
        return
    west, north, east, south = corners
    digits = re.search(r"\d{4,5}", code)
    crs = epsg_wkt(int(digits[0])) if digits else None
    if crs is None and "GCTP_UTM" in structure and (zone := numbers("ZoneCode")):
        crs = epsg_wkt(int((32600 if zone[0] > 0 else 32700) + abs(zone[0])))
        source.assumptions.append(f"{source.name} has no EPSG code: its UTM zone is on WGS 84.")
    if crs is None:
        source.assumptions.append(f"{source.name} names no CRS, so the maps get none.")
    transform = Affine((east - west) / columns, 0, west, 0, (south - north) / rows, north)
    source.grid, source.lookup = Grid(crs, transform), None
