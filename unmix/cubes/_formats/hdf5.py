"""NetCDF-4 and plain HDF5, where what describes a cube may lie in any group."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import xarray as xr

from unmix.cubes._formats.dimensions import (
    choose_variable,
    pick_date,
    start_in_file,
    with_coordinates,
)
from unmix.cubes._formats.geolocation import place_swath
from unmix.cubes._formats.labelled import describe_labelled, find_band_variables, stack_variables
from unmix.cubes._formats.netcdf import UNDECODED, find_cube_order, read_unsigned
from unmix.cubes._formats.placement import LATITUDES, LONGITUDES
from unmix.cubes._formats.tags import FWHM_NAMES, GOOD_NAMES, WAVELENGTH_NAMES
from unmix.cubes._readers import Hdf5Reader, attribute_text, hdf5_tile, open_hdf5
from unmix.cubes._source import BandTable, Hints, Source, cube_shape
from unmix.parsing import find_series, is_file, limits, read_start
from unmix.remote import for_h5py

_MAX_OBJECTS = 100_000
# The attributes that a cube takes from its parent groups. Others there may describe anything.
_INHERITED = (*WAVELENGTH_NAMES, *FWHM_NAMES, "wavelength_units", "crs", "epsg", "epsg_code")


def is_hdf5(path: Path) -> bool:
    return is_file(path) and read_start(path, 4) == b"\x89HDF"


def read_hdf5(path: Path, hints: Hints, order: str | None = None) -> Source:
    """Read any such file. A product whose `order` of axes is known gives it."""
    with open_hdf5(path) as file:
        datasets = list_datasets(file)
        if source := _read_band_variables(path, file, datasets, hints):
            return source
        cubes = [name for name, dataset in datasets.items() if dataset.ndim >= 3]
        name = choose_variable(path, cubes, hints.variable)
        sizes = [(size,) for size in datasets[name].shape]
        centre = _find_dataset(datasets, WAVELENGTH_NAMES, sizes, name)
        count = hints.band_count or (None if centre is None else len(centre))
        group, _, variable = name.rpartition("/")
        with _open_group(path, group) as dataset:
            array = _inherit(with_coordinates(dataset, variable), file[name])
            array = pick_date(array, path, hints)
            found, notes = find_cube_order(array, path, Hints(None, count))
            order, notes = (order, []) if order and array.ndim == 3 else (found, notes)
            reader = Hdf5Reader.of(path, [file[name]], order, start_in_file(array))
            source = Source(str(path), f"NetCDF or HDF5 ({name})", reader, [path])
            source.notes, source.tile = notes, hdf5_tile(file[name], order)
            if chunks := file[name].chunks:
                rows, columns, _ = cube_shape(chunks, order)
                source.chunk = rows, columns
            describe_labelled(source, array, order)
            read_unsigned(source, array)
        find_bands(source, datasets, name)
        if source.grid is None and source.lookup is None:
            find_swath(source, datasets, name)
    return source


def list_datasets(file: Any) -> dict[str, Any]:
    """Return every dataset of an open file, by its path."""
    names: list[str] = []
    file.visit(names.append)
    limits.check_at_most(len(names), _MAX_OBJECTS, source=file.filename, what="objects")
    items = {name: file[name] for name in names}
    return {name: item for name, item in items.items() if _holds_values(item)}


def _find_dataset(
    datasets: dict[str, Any], names: tuple[str, ...], shapes: list[Any], near: str
) -> Any:
    """Return the numbers with one of `names` and `shapes` that lie nearest the dataset `near`."""
    found = [
        path
        for path, dataset in datasets.items()
        if path.split("/")[-1].lower() in names
        and dataset.shape in shapes
        and dataset.dtype.kind in "biuf"
    ]

    def shared_groups(path: str) -> int:
        return len(set(PurePosixPath(path).parents) & set(PurePosixPath(near).parents))

    return datasets[max(found, key=shared_groups)] if found else None


def find_swath(source: Source, datasets: dict[str, Any], cube: str) -> None:
    """Place `source` by a latitude and longitude for each pixel, if the file has them."""
    size = [source.reader.shape[:2]]
    planes = [_find_dataset(datasets, names, size, cube) for names in (LONGITUDES, LATITUDES)]
    if all(plane is not None and plane.dtype.kind == "f" for plane in planes):
        place_swath(source, *planes)


def dataset_text(dataset: Any) -> str:
    """Return a dataset that holds one short text or number, or "" if it is missing."""
    if dataset is None or dataset.size != 1 or dataset.nbytes > limits.HEADER_BYTES:
        return ""
    return attribute_text(np.ravel(dataset[()])[0]).strip("\0 ")


@contextmanager
def _open_group(path: Path, group: str) -> Iterator[xr.Dataset]:
    with (
        for_h5py(path) as stored,
        xr.open_dataset(
            stored, engine="h5netcdf", group=group or None, phony_dims="access", **UNDECODED
        ) as dataset,
    ):
        yield dataset


def _read_band_variables(
    path: Path, file: Any, datasets: dict[str, Any], hints: Hints
) -> Source | None:
    images = [name for name, dataset in datasets.items() if dataset.ndim >= 2]
    listed = (hints.variable or "").split(",")
    for group in dict.fromkeys(name.rpartition("/")[0] for name in images):
        inside = [name.rpartition("/")[2] for name in images if name.rpartition("/")[0] == group]
        has_cube_elsewhere = any(
            datasets[name].ndim > 2 for name in images if name.rpartition("/")[0] != group
        )
        if listed[0].strip() in inside or (find_series(inside) and not has_cube_elsewhere):
            with _open_group(path, group) as whole:
                if not (names := find_band_variables(whole, path, hints)):
                    return None
                dataset = pick_date(whole, path, hints)
                stored = [file[f"{group}/{name}"] for name in names]
                source = stack_variables(dataset, names, str(path), partial(_stack, path, stored))
                read_unsigned(source, dataset[names[0]])
            source.format, source.files = "NetCDF or HDF5 (a variable for each band)", [path]
            if stored[0].chunks:
                source.tile = stored[0].chunks[-2:]
            if source.grid is None and source.lookup is None:
                find_swath(source, datasets, f"{group}/{names[0]}")
            return source
    return None


def _stack(path: Path, stored: list[Any], arrays: list[xr.DataArray], order: str) -> Hdf5Reader:
    return Hdf5Reader.of(path, stored, order, start_in_file(arrays[0]))


def _holds_values(item: Any) -> bool:
    """Tell a dataset from a group, or from the placeholder that NetCDF keeps for a dimension."""
    if getattr(item, "shape", None) is None:
        return False
    return item.ndim != 1 or "not a netCDF variable" not in attribute_text(item.attrs.get("NAME"))


def _inherit(array: xr.DataArray, dataset: Any) -> xr.DataArray:
    """Add the coordinates, grid mapping and attributes that the groups above `dataset` hold."""
    named = attribute_text(array.attrs.get("grid_mapping", ""))
    group, coords, attrs = dataset.parent, {}, dict(array.attrs)
    while group.name != "/":
        group = group.parent
        attrs = {k: group.attrs[k] for k in group.attrs if k.lower() in _INHERITED} | attrs
        for key in (key for key in group if key not in array.coords and key not in coords):
            item = group.get(key)
            if key in array.dims and _holds_values(item) and item.shape == (array.sizes[key],):
                units = {"units": item.attrs["units"]} if "units" in item.attrs else {}
                coords[key] = xr.Variable(key, item[()], units)
            elif getattr(item, "size", 0) == 1 and (
                key == named or {"spatial_ref", "crs_wkt"} & set(item.attrs)
            ):
                coords[key] = xr.Variable((), 0, dict(item.attrs))
    return array.assign_coords(coords).assign_attrs(attrs)


def find_bands(source: Source, datasets: dict[str, Any], cube: str, units: str = "") -> None:
    """Complete the bands from vectors of their length in any group; `units` is the usual one."""
    size = [source.reader.shape[2:]]
    centre, fwhm, good = (
        _find_dataset(datasets, names, size, cube)
        for names in (WAVELENGTH_NAMES, FWHM_NAMES, GOOD_NAMES)
    )
    if source.bands is None and centre is not None:
        stated = centre.attrs.get("units", centre.attrs.get("Units", units))
        source.bands = BandTable(centre[()], None, attribute_text(stated))
    if source.bands is not None and source.bands.fwhm is None and fwhm is not None:
        source.bands = BandTable(source.bands.centre, fwhm[()], source.bands.units)
    if source.good is None and good is not None:
        source.good = good[()] > 0
