"""NetCDF-4 rasters in the CF conventions, which xarray, rioxarray and GDAL place on the map."""

import io
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np

from unmix._escape import one_line
from unmix._schema import LAYERS
from unmix._version import __version__
from unmix.outputs._rasters.cf_grid import define_grid, describe, fill_places
from unmix.outputs._rasters.raster import Raster
from unmix.outputs._rasters.tiles import Level, Place, deflate_tiles


def write_netcdf(raster: Raster, path: Path) -> list[Path]:
    """Write a stack as one variable named like the file, and other bands as a variable each."""
    names = [path.stem] if raster.dimension else raster.bands
    skeleton = io.BytesIO()
    with h5netcdf.File(skeleton, "w") as dataset:
        _define(dataset, raster, names, path.stem)
    path.write_bytes(skeleton.getbuffer())
    with _PatientFile(path, "r+") as file:
        with h5py.File(file, "r+") as dataset:
            _fill([dataset[name] for name in names], raster, file)
            fill_places(dataset, raster)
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


def _define(dataset: h5netcdf.File, raster: Raster, names: list[str], title: str) -> None:
    dataset.dimensions = dict(zip(("y", "x"), raster.frame.shape, strict=True))
    dimensions: tuple[str, ...] = ("y", "x")
    chunks: tuple[int, ...] = _chunk_shape(raster)
    attributes, is_cf = define_grid(dataset, raster.frame, _chunk_shape(raster))
    if raster.dimension:
        _define_labels(dataset, raster.dimension, raster.bands)
        dimensions, chunks = (raster.dimension, *dimensions), (1, *chunks)
    packing = {"chunks": chunks, "compression": "gzip", "compression_opts": 1}
    for name in names:
        variable = dataset.create_variable(
            name, dimensions, "<f4", fillvalue=np.float32(np.nan), **packing
        )
        meaning = raster.description or (LAYERS[name].description if name in LAYERS else name)
        meaning = f"share of {raster.shares_of}" if raster.shares_of else meaning
        describe(variable, long_name=meaning, units="1", **attributes)
    describe(dataset, title=f"unmix {title}", history=f"Written by unmix {__version__}")
    if is_cf:
        describe(dataset, Conventions="CF-1.8")


def _define_labels(dataset: h5netcdf.File, dimension: str, names: list[str]) -> None:
    """Strings, since GDAL would take an array of characters for a second raster."""
    dataset.dimensions[dimension] = len(names)
    labels = np.array([one_line(name) for name in names], object)
    variable = dataset.create_variable(dimension, (dimension,), h5py.string_dtype(), labels)
    describe(variable, long_name=f"name of the {dimension}")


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
