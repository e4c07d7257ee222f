"""The products that come as HDF5 or NetCDF-4: EMIT, PRISMA, NEON, Tanager and PACE."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from affine import Affine

from unmix._grid import Grid, Lookup
from unmix._notes import Code, Note
from unmix.cubes._formats.envi import read_map_info
from unmix.cubes._formats.geolocation import epsg_wkt, utm_wkt
from unmix.cubes._formats.hdf5 import (
    dataset_text,
    find_bands,
    find_swath,
    is_hdf5,
    list_datasets,
    read_hdf5,
)
from unmix.cubes._readers import Hdf5Reader, attribute_text, hdf5_tile, open_hdf5
from unmix.cubes._source import BandTable, Hints, Source, scale_of
from unmix.errors import InputError
from unmix.parsing import Header, limits

_EMIT_VARIABLES = ("reflectance", "radiance", "reflectance_uncertainty", "mask", "obs")
_EMIT_BAND_NAMES = ("mask_bands", "observation_bands")

_PRISMA_FIELDS = "HDFEOS/SWATHS/PRS_{}_HCO/Data Fields"
_PRISMA_SPECTROMETERS = ("Vnir", "Swir")
_PRISMA_PIXEL = 30.0  # metres

_TANAGER_GRID, _TANAGER_SWATH = "HDFEOS/GRIDS/HYP", "HDFEOS/SWATHS/HYP"
_NUMBER = r"\s*([-+]?\d{1,12}(?:\.\d*)?(?:[eE][-+]?\d{1,2})?)\s*"

_PACE_SPECTROMETER_END, _PACE_SPECTROMETER_WIDTH = 900, 5.0  # nm
_PACE_FILTER_WIDTHS = {940: 45, 1038: 80, 1250: 30, 1378: 15, 1615: 75, 2130: 50, 2260: 75}


def is_emit(path: Path) -> bool:
    if not is_hdf5(path):
        return False
    with open_hdf5(path) as file:
        is_swath = (
            "downtrack" in file or "location/glt_x" in file or "sensor_band_parameters" in file
        )
        return is_swath and any(_is_downtrack_first(file.get(name)) for name in _EMIT_VARIABLES)


def read_emit(path: Path, hints: Hints) -> Source:
    """Read EMIT L2A reflectance: a swath, with a lookup table that places it on a map grid."""
    with open_hdf5(path) as file:
        name = hints.variable or next(name for name in _EMIT_VARIABLES if name in file)
        if not _is_downtrack_first(dataset := file.get(name)):
            raise InputError(f"{path} has no cube called {name!r}. Leave --variable out.")
        source = Source(str(path), "EMIT", Hdf5Reader.of(path, [dataset], "yxb"), [path])
        limits.check_at_most(dataset.shape[2], limits.CUBE_BANDS, source=path, what="bands")
        source.tile = hdf5_tile(dataset, "yxb")
        source.nodata = tuple(map(float, np.ravel(dataset.attrs.get("_FillValue", -9999))))
        if name == "radiance":
            source.why_radiance = "it is EMIT's L1B product"
        source.variable, datasets = name, list_datasets(file)
        labels = [found for key, found in datasets.items() if key.endswith(_EMIT_BAND_NAMES)]
        if names := [found for found in labels if found.shape == dataset.shape[2:]]:
            source.band_names = [attribute_text(text) for text in names[0][()]]
        else:
            find_bands(source, datasets, name, units="nm")
        _place_emit(source, path, file, datasets)
    return source


def _place_emit(source: Source, path: Path, file: Any, datasets: dict[str, Any]) -> None:
    """Look for the lookup table in any group: NASA's subsetting tools move it to the root."""
    by_name = {key.rpartition("/")[2]: dataset for key, dataset in datasets.items()}
    lookup, (rows, columns, _) = None, source.reader.shape
    if {"glt_y", "glt_x"} <= by_name.keys() and "geotransform" in file.attrs:
        lookup = _read_emit_lookup(path, file, [by_name["glt_y"], by_name["glt_x"]])
    if lookup and lookup.row.max() < rows and lookup.column.max() < columns:
        source.lookup = lookup
        return
    find_swath(source, datasets, source.variable or "")
    if source.grid or source.lookup:
        return
    if lookup:
        raise InputError(
            f"The geometry lookup table of {path} points outside its {rows} x {columns} "
            "pixels, so the file was cropped without it. Use the whole product, with --window."
        )
    sentence = (
        f"{path.name} lacks EMIT's geometry lookup table, so the maps stay on the swath, "
        "without a map grid."
    )
    source.notes.append(Note(sentence, code=Code.NO_MAP_GRID))


def _is_downtrack_first(dataset: Any) -> bool:
    if getattr(dataset, "ndim", 0) != 3:
        return False
    return all(scale.name.endswith("downtrack") for scale in dataset.dims[0].values())


def _read_emit_lookup(path: Path, file: Any, tables: list[Any]) -> Lookup:
    limits.check_bytes(tables[0].nbytes, limits.LOOKUP_BYTES, source=path, what="a lookup table")
    row, column = (np.nan_to_num(table[()]).astype(np.int32) - 1 for table in tables)
    empty = (row < 0) | (column < 0)
    row[empty] = column[empty] = -1
    crs = attribute_text(file.attrs["spatial_ref"]) if "spatial_ref" in file.attrs else None
    transform = Affine.from_gdal(*map(float, file.attrs["geotransform"]))
    return Lookup(Grid(crs, transform), row, column)


def is_prisma(path: Path) -> bool:
    if not is_hdf5(path):
        return False
    with open_hdf5(path) as file:
        return any(name.startswith("PRS_") for name in file.get("HDFEOS/SWATHS", ()))


def read_prisma(path: Path, hints: Hints) -> Source:
    """Read PRISMA L2C or L2D reflectance: a VNIR and a SWIR cube, numbered in that order."""
    with open_hdf5(path) as file:
        level = next(n for n in file["HDFEOS/SWATHS"] if n.startswith("PRS_")).split("_")[1]
        if level not in ("L2C", "L2D"):
            raise InputError(f"{path} is PRISMA {level}, which holds radiance. Use L2D or L2C.")
        fields = _PRISMA_FIELDS.format(level)
        cubes = [file[f"{fields}/{name.upper()}_Cube"] for name in _PRISMA_SPECTROMETERS]

        def per_band(pattern: str) -> np.ndarray:
            values = (file.attrs[pattern.format(name)] for name in _PRISMA_SPECTROMETERS)
            pairs = zip(values, cubes, strict=True)
            return np.hstack([np.broadcast_to(v, cube.shape[1]) for v, cube in pairs]).astype(float)

        source = Source(str(path), f"PRISMA {level}", Hdf5Reader.of(path, cubes, "ybx"), [path])
        source.tile = hdf5_tile(cubes[0], "ybx")
        source.bands = BandTable(per_band("List_Cw_{}"), per_band("List_Fwhm_{}"), "nm")
        source.offset = per_band("L2Scale{}Min")
        source.scale = scale_of((per_band("L2Scale{}Max") - source.offset) / 65535)
        if level == "L2C":
            find_swath(source, list_datasets(file), fields)
        elif "Product_ULcorner_easting" in file.attrs:
            _place_prisma(source, file.attrs)
    return source


def _place_prisma(source: Source, attrs: Any) -> None:
    def number(name: str) -> float:
        return float(np.ravel(attrs.get(name, np.nan))[0])

    east, north = number("Product_ULcorner_easting"), number("Product_ULcorner_northing")
    # The opposite corner tells whether corners are the centres or the edges of pixels.
    spare = source.reader.shape[1] - (number("Product_LRcorner_easting") - east) / _PRISMA_PIXEL
    margin = 0 if abs(spare) < 0.25 else _PRISMA_PIXEL / 2
    if margin and not abs(spare - 1) < 0.25:
        source.notes.append("PRISMA's upper left corner is taken for the centre of a pixel.")
    transform = Affine(_PRISMA_PIXEL, 0, east - margin, 0, -_PRISMA_PIXEL, north + margin)
    source.grid = Grid(epsg_wkt(int(number("Epsg_Code"))), transform)


def is_neon(path: Path) -> bool:
    if not is_hdf5(path):
        return False
    with open_hdf5(path) as file:
        return bool(
            _neon_site(file, "Reflectance/Reflectance_Data")
            or _neon_site(file, "Radiance/Metadata")
        )


def read_neon(path: Path, hints: Hints) -> Source:
    """Read NEON's airborne reflectance: a tile or a flight line, placed by ENVI's map info."""
    with open_hdf5(path) as file:
        if not (site := _neon_site(file, "Reflectance/Reflectance_Data")):
            raise InputError(f"{path} is NEON's radiance. Use its reflectance product.")
        group = file[f"{site}/Reflectance"]
        name = hints.variable or f"{site}/Reflectance/Reflectance_Data"
        source = read_hdf5(path, Hints(name, hints.band_count), "yxb")
        source.format = "NEON"
        if (system := group.get("Metadata/Coordinate_System")) is not None:
            _place_neon(source, {key.lower().replace("_", " "): system[key] for key in system})
        windows = [group.attrs.get(f"Band_Window_{number}_Nanometers") for number in (1, 2)]
        spans = [np.ravel(window).astype(float) for window in windows if np.size(window) == 2]
    if spans and source.bands is not None:
        centre = np.asarray(source.bands.centre)
        source.good = np.all([(centre < low) | (centre > high) for low, high in spans], axis=0)
        source.notes.append(
            f"Left out as NEON advises: {' and '.join(f'{a:g}-{b:g}' for a, b in spans)} nm "
            "(--bad-bands none overrides)."
        )
    return source


def _neon_site(file: Any, member: str) -> str | None:
    groups = (name for name in file if hasattr(file.get(name), "keys"))
    return next((name for name in groups if f"{name}/{member}" in file), None)


def _place_neon(source: Source, system: dict[str, Any]) -> None:
    keys = ("map info", "coordinate system string", "epsg code")
    fields = {key: dataset_text(system.get(key)).strip("{} ") for key in keys}
    grid, notes = read_map_info(Header(Path(source.name), fields))
    code = fields["epsg code"]
    crs = epsg_wkt(int(code)) if code.isdecimal() else None
    if grid is not None:
        source.grid = Grid(crs or grid.crs, grid.transform)
        source.notes += [] if crs else notes


def is_tanager(path: Path) -> bool:
    if not is_hdf5(path):
        return False
    with open_hdf5(path) as file:
        return _TANAGER_GRID in file or _TANAGER_SWATH in file


def read_tanager(path: Path, hints: Hints) -> Source:
    """Read Planet's Tanager reflectance: on a map grid (ortho), or on the swath (basic)."""
    source = read_hdf5(path, hints, "byx")
    source.format = "Tanager"
    with open_hdf5(path) as file:
        if _TANAGER_GRID in file:
            structure = dataset_text(file.get("HDFEOS INFORMATION/StructMetadata.0"))
            _place_tanager(
                source, structure, attribute_text(file[_TANAGER_GRID].attrs.get("epsg_code", ""))
            )
    return source


def _place_tanager(source: Source, structure: str, code: str) -> None:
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
        crs = utm_wkt(int(abs(zone[0])), is_north=zone[0] > 0)
        source.notes.append(f"{source.name} has no EPSG code: its UTM zone is on WGS 84.")
    if crs is None:
        source.notes.append(f"{source.name} names no CRS, so the maps get none.")
    transform = Affine((east - west) / columns, 0, west, 0, (south - north) / rows, north)
    source.grid, source.lookup = Grid(crs, transform), None


def is_pace(path: Path) -> bool:
    if not is_hdf5(path):
        return False
    with open_hdf5(path) as file:
        is_cube = getattr(file.get("geophysical_data/rhos"), "ndim", 0) == 3
        return is_cube or "observation_data/rhot_blue" in file


def read_pace(path: Path, hints: Hints) -> Source:
    """Read PACE OCI surface reflectance (L2 SFREFL): a swath that lists no band widths."""
    with open_hdf5(path) as file:
        if hints.variable is None and "geophysical_data/rhos" not in file:
            raise InputError(
                f"{path} is PACE's L1B product, seen through the atmosphere. Use L2 SFREFL."
            )
    source = read_hdf5(path, hints)
    source.format = "PACE OCI"
    if source.bands is not None and source.bands.fwhm is None:
        centre, filters = (
            np.asarray(source.bands.centre, float),
            np.array([*_PACE_FILTER_WIDTHS.items()]),
        )
        nearest = filters[abs(centre[:, None] - filters[:, 0]).argmin(axis=1), 1]
        source.bands = replace(
            source.bands,
            fwhm=np.where(centre < _PACE_SPECTROMETER_END, _PACE_SPECTROMETER_WIDTH, nearest),
            notes=(
                "PACE lists no band widths: OCI's nominal ones are used, 5 nm below 900 nm and "
                "15 to 80 nm beyond (--wavelengths overrides).",
            ),
        )
    return source
