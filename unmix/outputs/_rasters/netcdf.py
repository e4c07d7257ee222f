"""NetCDF-4 rasters that xarray, rioxarray and GDAL place on the map."""

import io
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
from rasterio.crs import CRS

from unmix._escape import one_line
from unmix._grid import Grid, grid_variable
from unmix.outputs._rasters.raster import Raster
from unmix.outputs._rasters.tiles import Level, Place, deflate_tiles


def write_netcdf(raster: Raster, path: Path) -> list[Path]:
    """Write a stack as one variable named like the file, and other bands as a variable each."""
    names = [path.stem] if raster.dimension else raster.bands
    skeleton = io.BytesIO()
    with h5netcdf.File(skeleton, "w") as dataset:
        _define(dataset, raster, names)
    path.write_bytes(skeleton.getbuffer())
    with _PatientFile(path, "r+") as file:
        with h5py.File(file, "r+") as dataset:
            _fill([dataset[name] for name in names], raster, file)
        file.raise_failure()
    return [path]


class _PatientFile(io.FileIO):
    """Keeps a failed write from HDF5, which cannot close a file after one and may crash."""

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
        if self._failure:
            raise OSError(self._failure.errno, self._failure.strerror, str(self.name))


def _define(dataset: h5netcdf.File, raster: Raster, names: list[str]) -> None:
    dataset.attrs["Conventions"] = "CF-1.8"
    dataset.dimensions = dict(zip(("y", "x"), raster.frame.shape, strict=True))
    dimensions: tuple[str, ...] = ("y", "x")
    chunks: tuple[int, ...] = _chunk_shape(raster)
    if raster.dimension:
        dataset.dimensions[raster.dimension] = len(raster.bands)
        labels = np.array([one_line(name) for name in raster.bands], object)
        dataset.create_variable(raster.dimension, (raster.dimension,), h5py.string_dtype(), labels)
        dimensions, chunks = (raster.dimension, *dimensions), (1, *chunks)
    packing = {"chunks": chunks, "compression": "gzip", "compression_opts": 1}
    for name in names:
        variable = dataset.create_variable(
            name, dimensions, "<f4", fillvalue=np.float32(np.nan), **packing
        )
        if raster.shares_of:
            variable.attrs["long_name"] = f"share of {raster.shares_of}"
        if raster.frame.grid:
            variable.attrs.update(grid_mapping="spatial_ref", coordinates="spatial_ref")
    if raster.frame.grid:
        _define_grid(dataset, raster.frame.grid, raster.frame.shape)


def _define_grid(dataset: h5netcdf.File, grid: Grid, shape: tuple[int, int]) -> None:
    reference = dataset.create_variable("spatial_ref", (), np.int32, data=0)
    # GDAL reads attributes of characters, not of strings.
    attrs = grid_variable(grid).attrs
    reference.attrs.update({key: np.bytes_(text.encode()) for key, text in attrs.items()})
    terms = grid.transform
    if terms.b or terms.d:
        return  # coordinates along one axis cannot describe a rotated grid
    centres = {
        "x": terms.c + terms.a * (np.arange(shape[1]) + 0.5),
        "y": terms.f + terms.e * (np.arange(shape[0]) + 0.5),
    }
    geographic = bool(grid.crs) and CRS.from_user_input(grid.crs).is_geographic
    angles = {"x": ("longitude", "degrees_east"), "y": ("latitude", "degrees_north")}
    for axis, values in centres.items():
        attrs = {"axis": axis.upper(), "standard_name": f"projection_{axis}_coordinate"}
        if geographic:
            attrs |= dict(zip(("standard_name", "units"), angles[axis], strict=True))
        dataset.create_variable(axis, (axis,), data=values).attrs.update(attrs)


def _fill(variables: list[h5py.Dataset], raster: Raster, file: _PatientFile) -> None:
    """Compress the chunks here, on all threads: HDF5 would use one."""
    level = Level(raster.frame.shape, _chunk_shape(raster))

    def keep(place: Place, chunks: list[bytes]) -> None:
        corner = tuple(span.start for span in level.window(place.down, place.across))
        for band, chunk in enumerate(chunks):
            if raster.dimension:
                variables[0].id.write_direct_chunk((band, *corner), chunk)
            else:
                variables[band].id.write_direct_chunk(corner, chunk)
        file.raise_failure()

    deflate_tiles(raster, [level], keep)


def _chunk_shape(raster: Raster) -> tuple[int, int]:
    height, width = map(min, raster.tile_shape, raster.frame.shape)
    return height, width
