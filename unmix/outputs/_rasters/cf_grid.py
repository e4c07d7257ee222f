"""Where a NetCDF raster lies, in the words of the CF conventions and in GDAL's."""

import warnings
from typing import Any, NamedTuple

import h5netcdf
import h5py
import numpy as np
from pyproj import CRS

from unmix._grid import grid_variable
from unmix.outputs._rasters.raster import Raster
from unmix.outputs._source.frame import Frame

_PLACES = ("x_centre", "y_centre")  # of each cell of a rotated grid
_NOMINAL = "The scene has no map grid. A pixel is counted as 1 m, which is not its true size."


class Placing(NamedTuple):
    """What a variable on the grid must say, and whether CF has words for the grid."""

    attributes: dict[str, str]
    is_cf: bool


def describe(target: Any, **attributes: Any) -> None:
    """Set attributes. GDAL reads texts of characters, not of strings."""
    for key, value in attributes.items():
        target.attrs[key] = np.bytes_(value.encode()) if isinstance(value, str) else value


def define_grid(dataset: h5netcdf.File, frame: Frame, chunks: tuple[int, int]) -> Placing:
    """Add the coordinates of `frame`, and its grid mapping."""
    grid, (height, width) = frame.grid, frame.shape
    if grid is None:
        # GDAL takes the first row for the lowest unless a projected y falls, which CF wants in m.
        for name, values in {"x": np.arange(width) + 0.5, "y": -np.arange(height) - 0.5}.items():
            words = {"standard_name": f"projection_{name}_coordinate", "units": "m"}
            _define_axis(
                dataset, name, values, long_name=f"nominal {name}", comment=_NOMINAL, **words
            )
        return Placing({}, True)
    crs = CRS.from_user_input(grid.crs) if grid.crs else None
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # crs_wkt loses nothing
        mapping = crs.to_cf() if crs else {}
    if mapping.get("grid_mapping_name") == "polar_stereographic" and "standard_parallel" in mapping:
        mapping["latitude_of_projection_origin"] = np.copysign(90.0, mapping["standard_parallel"])
    reference = dataset.create_variable("spatial_ref", (), np.int32, data=0)
    describe(reference, long_name="map grid", **mapping | grid_variable(grid).attrs)
    terms, axes, coordinates = grid.transform, _axes(crs), ["spatial_ref"]
    if terms.b or terms.d:  # coordinates along one axis cannot describe a rotated grid
        for name, axis in zip(_PLACES, axes, strict=True):
            packing = {"chunks": chunks, "compression": "gzip", "compression_opts": 1}
            describe(
                dataset.create_variable(name, ("y", "x"), "<f8", shuffle=True, **packing), **axis
            )
        coordinates += _PLACES
    else:
        _define_axis(dataset, "x", terms.c + terms.a * (np.arange(width) + 0.5), **axes[0])
        _define_axis(dataset, "y", terms.f + terms.e * (np.arange(height) + 0.5), **axes[1])
    attributes = {"grid_mapping": "spatial_ref", "coordinates": " ".join(coordinates)}
    return Placing(attributes, "grid_mapping_name" in mapping)


def fill_places(dataset: h5py.File, raster: Raster) -> None:
    """Write the coordinates that `define_grid` left empty, a chunk at a time."""
    if raster.frame.grid and _PLACES[0] in dataset:
        for window in raster.windows(*dataset[_PLACES[0]].chunks):
            rows, columns = np.ogrid[window]
            terms: Any = raster.frame.grid.transform  # takes arrays too
            centres = terms @ (columns + 0.5, rows + 0.5)
            for name, values in zip(_PLACES, centres, strict=True):
                dataset[name][window] = values


def _define_axis(dataset: h5netcdf.File, name: str, values: Any, **attributes: str) -> None:
    variable = dataset.create_variable(name, (name,), data=values)
    describe(variable, axis=name.upper(), **attributes)


def _axes(crs: CRS | None) -> list[dict[str, str]]:
    """Describe x and y, in that order whatever order the CRS gives them."""
    if crs is None:
        return [{"long_name": f"{axis} on a map grid of unknown CRS"} for axis in "xy"]
    size = crs.axis_info[0].unit_conversion_factor
    if not crs.is_geographic:
        names = ["projection_x_coordinate", "projection_y_coordinate"]
        units = ["m" if size == 1 else f"{size!r} m"] * 2
    elif crs.is_derived:
        names, units = ["grid_longitude", "grid_latitude"], ["degrees"] * 2
    else:
        names, units = ["longitude", "latitude"], ["degrees_east", "degrees_north"]
    return [
        {"standard_name": name, "long_name": name.replace("_", " "), "units": unit}
        for name, unit in zip(names, units, strict=True)
    ]
