"""NetCDF-4 rasters in the CF conventions, which xarray, rioxarray and GDAL place on the map."""

import io
import warnings
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
from pyproj import CRS

from unmix._escape import one_line
from unmix._grid import grid_variable
from unmix._schema import LAYERS
from unmix._version import __version__
from unmix.outputs._rasters.raster import Raster
from unmix.outputs._source.frame import Frame

_CENTRES = ("x_centre", "y_centre")  # the coordinates of each cell of a rotated grid
_DEFLATE: dict[str, Any] = {"compression": "gzip", "compression_opts": 1}
_NOMINAL = "The scene has no map grid. A pixel is counted as 1 m, which is not its true size."


def write_netcdf(raster: Raster, path: Path) -> list[Path]:
    """Write a stack as one variable named like the file, and other bands as a variable each."""
    names = [path.stem] if raster.dimension else raster.bands
    # The empty variables are defined in memory, since HDF5 crashes if the disk fills during that.
    empty = io.BytesIO()
    with h5netcdf.File(empty, "w") as dataset:
        _define(dataset, raster, names, path.stem)
    path.write_bytes(empty.getbuffer())
    with _DeferredWriteErrors(path, "r+") as file:
        with h5py.File(file, "r+") as dataset:
            for window in raster.windows(*_chunk_shape(raster)):
                _write_window(dataset, raster, names, window)
                file.raise_failure()
        file.raise_failure()
    return [path]


class _DeferredWriteErrors(io.FileIO):
    """Hides a failed write from HDF5, which cannot close a file after one and may crash."""

    _failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while len(rest) and not self._failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = error
            return 0

    def raise_failure(self) -> None:
        """Raise the error that was hidden, if there was one."""
        if self._failure:
            raise OSError(self._failure.errno, self._failure.strerror, str(self.name))


def _define(dataset: h5netcdf.File, raster: Raster, names: list[str], title: str) -> None:
    dataset.dimensions = dict(zip(("y", "x"), raster.frame.shape, strict=True))
    dimensions: tuple[str, ...] = ("y", "x")
    chunks: tuple[int, ...] = _chunk_shape(raster)
    attributes, is_cf = _define_grid(dataset, raster.frame, _chunk_shape(raster))
    if raster.dimension:
        _define_labels(dataset, raster.dimension, raster.bands)
        dimensions, chunks = (raster.dimension, *dimensions), (1, *chunks)
    for name in names:
        variable = dataset.create_variable(
            name, dimensions, "<f4", fillvalue=np.float32(np.nan), chunks=chunks, **_DEFLATE
        )
        meaning = raster.description or (LAYERS[name].description if name in LAYERS else name)
        meaning = f"share of {raster.shares_of}" if raster.shares_of else meaning
        _set_attributes(variable, long_name=meaning, units="1", **attributes)
    _set_attributes(dataset, title=f"unmix {title}", history=f"Written by unmix {__version__}")
    if is_cf:
        _set_attributes(dataset, Conventions="CF-1.8")


def _define_labels(dataset: h5netcdf.File, dimension: str, names: list[str]) -> None:
    """Strings, since GDAL would take an array of characters for a second raster."""
    dataset.dimensions[dimension] = len(names)
    labels = np.array([one_line(name) for name in names], object)
    variable = dataset.create_variable(dimension, (dimension,), h5py.string_dtype(), labels)
    _set_attributes(variable, long_name=f"name of the {dimension}")


def _write_window(
    dataset: h5py.File, raster: Raster, names: list[str], window: tuple[slice, slice]
) -> None:
    rows, columns = window
    for first, values in raster.read(rows, columns):
        if raster.dimension:
            dataset[names[0]][first : first + len(values), rows, columns] = values
        else:
            for name, band in zip(names[first:], values, strict=False):
                dataset[name][rows, columns] = band
    if raster.frame.grid and _CENTRES[0] in dataset:
        down, across = np.ogrid[window]
        transform: Any = raster.frame.grid.transform  # it takes arrays too
        for name, values in zip(_CENTRES, transform * (across + 0.5, down + 0.5), strict=True):
            dataset[name][rows, columns] = values


def _chunk_shape(raster: Raster) -> tuple[int, int]:
    height, width = map(min, raster.tile_shape, raster.frame.shape)
    return height, width


def _set_attributes(target: Any, **attributes: Any) -> None:
    """Set attributes. Text is written as NetCDF `char`, since GDAL does not read `string`."""
    for key, value in attributes.items():
        target.attrs[key] = np.bytes_(value.encode()) if isinstance(value, str) else value


def _define_grid(
    dataset: h5netcdf.File, frame: Frame, chunks: tuple[int, int]
) -> tuple[dict[str, str], bool]:
    """Add the coordinates and the grid mapping of `frame`.

    Returns the attributes that a variable on the grid needs, and whether CF can express the CRS.
    """
    grid, (height, width) = frame.grid, frame.shape
    if grid is None:
        # GDAL flips the rows unless a projected y decreases along them, and CF wants that in m.
        for name, values in {"x": np.arange(width) + 0.5, "y": -np.arange(height) - 0.5}.items():
            words = {"standard_name": f"projection_{name}_coordinate", "units": "m"}
            _define_axis(
                dataset, name, values, long_name=f"nominal {name}", comment=_NOMINAL, **words
            )
        return {}, True
    crs = CRS.from_user_input(grid.crs) if grid.crs else None
    # pyproj warns of parameters that CF lacks, but the attribute crs_wkt keeps them.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        mapping = crs.to_cf() if crs else {}
    if mapping.get("grid_mapping_name") == "polar_stereographic" and "standard_parallel" in mapping:
        mapping["latitude_of_projection_origin"] = np.copysign(90.0, mapping["standard_parallel"])
    reference = dataset.create_variable("spatial_ref", (), np.int32, data=0)
    _set_attributes(reference, long_name="map grid", **mapping | grid_variable(grid).attrs)
    transform, axes, coordinates = grid.transform, _axes(crs), ["spatial_ref"]
    if transform.b or transform.d:  # coordinates along one axis cannot describe a rotated grid
        for name, axis in zip(_CENTRES, axes, strict=True):
            options = {"chunks": chunks, "shuffle": True, **_DEFLATE}
            _set_attributes(dataset.create_variable(name, ("y", "x"), "<f8", **options), **axis)
        coordinates += _CENTRES
    else:
        _define_axis(dataset, "x", transform.c + transform.a * (np.arange(width) + 0.5), **axes[0])
        _define_axis(dataset, "y", transform.f + transform.e * (np.arange(height) + 0.5), **axes[1])
    attributes = {"grid_mapping": "spatial_ref", "coordinates": " ".join(coordinates)}
    return attributes, "grid_mapping_name" in mapping


def _define_axis(dataset: h5netcdf.File, name: str, values: Any, **attributes: str) -> None:
    variable = dataset.create_variable(name, (name,), data=values)
    _set_attributes(variable, axis=name.upper(), **attributes)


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
