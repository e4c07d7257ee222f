"""EMIT L2A reflectance: a swath in NetCDF, with a table that places it on a map grid."""

from pathlib import Path
from typing import Any

import numpy as np
from affine import Affine

from unmix._grid import Grid, Lookup
from unmix._notes import Code, Note
from unmix.cubes._formats import hdf5
from unmix.cubes._reading.readers import Hdf5Reader, attribute_text, hdf5_tile, open_hdf5
from unmix.cubes._source import Hints, Source
from unmix.errors import InputError
from unmix.parsing import limits

_VARIABLES = ("reflectance", "radiance", "reflectance_uncertainty", "mask", "obs")
_NAMES = ("mask_bands", "observation_bands")


def recognises(path: Path) -> bool:
    if not hdf5.recognises(path):
        return False
    with open_hdf5(path) as file:
        is_swath = (
            "downtrack" in file or "location/glt_x" in file or "sensor_band_parameters" in file
        )
        return is_swath and any(_is_downtrack_first(file.get(name)) for name in _VARIABLES)


def read(path: Path, hints: Hints) -> Source:
    with open_hdf5(path) as file:
        name = hints.variable or next(name for name in _VARIABLES if name in file)
        if not _is_downtrack_first(dataset := file.get(name)):
            raise InputError(f"{path} has no cube called {name!r}. Leave --variable out.")
        source = Source(str(path), "EMIT", Hdf5Reader.of(path, [dataset], "yxb"), [path])
        limits.check_at_most(dataset.shape[2], limits.CUBE_BANDS, source=path, what="bands")
        source.tile = hdf5_tile(dataset, "yxb")
        source.nodata = tuple(map(float, np.ravel(dataset.attrs.get("_FillValue", -9999))))
        if name == "radiance":
            source.radiance_sign = "it is EMIT's L1B product"
        source.variable, datasets = name, hdf5.list_datasets(file)
        labels = [found for key, found in datasets.items() if key.endswith(_NAMES)]
        if names := [found for found in labels if found.shape == dataset.shape[2:]]:
            source.band_names = [attribute_text(text) for text in names[0][()]]
        else:
            hdf5.find_bands(source, datasets, name, units="nm")
        _place(source, path, file, datasets)
    return source


def _place(source: Source, path: Path, file: Any, datasets: dict[str, Any]) -> None:
    """NASA's tools move the table from its group to the root when they cut a granule."""
    by_name = {key.rpartition("/")[2]: dataset for key, dataset in datasets.items()}
    lookup, (rows, columns, _) = None, source.reader.shape
    if {"glt_y", "glt_x"} <= by_name.keys() and "geotransform" in file.attrs:
        lookup = _read_lookup(path, file, [by_name["glt_y"], by_name["glt_x"]])
    if lookup and lookup.row.max() < rows and lookup.column.max() < columns:
        source.lookup = lookup
        return
    hdf5.find_swath(source, datasets, source.variable or "")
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
    source.assumptions.append(Note(sentence, code=Code.NO_MAP_GRID))


def _is_downtrack_first(dataset: Any) -> bool:
    if getattr(dataset, "ndim", 0) != 3:
        return False
    return all(scale.name.endswith("downtrack") for scale in dataset.dims[0].values())


def _read_lookup(path: Path, file: Any, tables: list[Any]) -> Lookup:
    limits.check_bytes(tables[0].nbytes, limits.LOOKUP_BYTES, source=path, what="a lookup table")
    row, column = (np.nan_to_num(table[()]).astype(np.int32) - 1 for table in tables)
    empty = (row < 0) | (column < 0)
    row[empty] = column[empty] = -1
    crs = attribute_text(file.attrs["spatial_ref"]) if "spatial_ref" in file.attrs else None
    transform = Affine.from_gdal(*map(float, file.attrs["geotransform"]))
    return Lookup(Grid(crs, transform), row, column)
