"""NetCDF, plain HDF5 and Zarr."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from unmix.cubes._formats.labelled import (
    WAVELENGTH_NAMES,
    choose_variable,
    describe,
    find_order,
    pick_cube,
)
from unmix.cubes._reading.axes import cube_shape, stored_index, to_cube
from unmix.cubes._reading.readers import Hdf5Reader, attribute_text, hdf5_tile, open_hdf5, reading
from unmix.cubes._source import BandTable, Hints, Reader, Source
from unmix.errors import InputError
from unmix.parsing import limits, read_start

_ZARR_MARKS = ("zarr.json", ".zgroup")
_UNDECODED: dict[str, Any] = {
    "mask_and_scale": False,
    "decode_times": False,
    "decode_timedelta": False,
    "create_default_indexes": False,
}


@dataclass(frozen=True)
class XarrayReader:
    """Reads a variable of a Zarr store or a classic NetCDF file."""

    path: Path
    variable: str
    order: str
    shape: tuple[int, ...]
    dtype: np.dtype

    def read(self, rows: slice, columns: slice) -> NDArray[Any]:
        index = stored_index(self.order, rows, columns)
        with _open_dataset(self.path) as dataset:
            return to_cube(np.asarray(dataset.variables[self.variable][index]), self.order)


@dataclass(frozen=True)
class _UnsignedReader:
    """Classic NetCDF has no unsigned types, so it marks signed ones that stand for them."""

    signed: Reader
    shape: tuple[int, ...]
    dtype: np.dtype

    def read(self, rows: slice, columns: slice) -> NDArray[Any]:
        return self.signed.read(rows, columns).astype(self.dtype)


def is_hdf5(path: Path) -> bool:
    return path.is_file() and read_start(path, 4) == b"\x89HDF"


def recognises(path: Path) -> bool:
    if path.is_dir():
        return any((path / mark).is_file() for mark in _ZARR_MARKS)
    return read_start(path, 4) in (b"\x89HDF", b"CDF\x01", b"CDF\x02")


def read(path: Path, hints: Hints) -> Source:
    if is_hdf5(path):
        return _read_hdf5(path, hints)
    with _open_dataset(path) as dataset:
        array = pick_cube(dataset, path, hints)
        order, assumptions = _find_cube_order(array, path, hints)
        shape = cube_shape(array.shape, order)
        reader = XarrayReader(path.absolute(), str(array.name), order, shape, array.dtype)
        kind = "Zarr" if path.is_dir() else "NetCDF"
        source = Source(
            str(path), f"{kind} ({array.name})", reader, [path], assumptions=assumptions
        )
        if chunks := array.encoding.get("chunks"):
            rows, columns, _ = cube_shape(chunks, order)
            source.tile = rows, columns
        _describe(source, array, order)
    return source


def _read_hdf5(path: Path, hints: Hints) -> Source:
    with open_hdf5(path) as file:
        names: list[str] = []
        file.visit(names.append)
        ranks = {name: getattr(file[name], "ndim", 0) for name in names}
        name = choose_variable(path, [n for n in names if ranks[n] >= 3], hints.variable)
        # Products often keep their wavelengths in another group than the cube.
        vectors = {n.split("/")[-1].lower(): file[n] for n in names if ranks[n] == 1}
        vectors = {key: v for key, v in vectors.items() if len(v) in file[name].shape}
        centre = next((vectors[key] for key in WAVELENGTH_NAMES if key in vectors), None)
        count = hints.band_count or (None if centre is None else len(centre))
        group, _, variable = name.rpartition("/")
        with xr.open_dataset(
            path, engine="h5netcdf", group=group or None, phony_dims="access", **_UNDECODED
        ) as dataset:
            array = pick_cube(dataset, path, Hints(variable))
            order, assumptions = _find_cube_order(array, path, Hints(None, count))
            reader = Hdf5Reader.of(path, [file[name]], order)
            source = Source(str(path), f"NetCDF or HDF5 ({name})", reader, [path])
            source.assumptions, source.tile = assumptions, hdf5_tile(file[name], order)
            _describe(source, array, order)
        if source.bands is None and centre is not None and len(centre) == reader.shape[2]:
            fwhm = vectors["fwhm"][()] if len(vectors.get("fwhm", ())) == len(centre) else None
            units = centre.attrs.get("units", centre.attrs.get("Units"))
            source.bands = BandTable(centre[()], fwhm, attribute_text(units))
    return source


def _describe(source: Source, array: xr.DataArray, order: str) -> None:
    describe(source, array, order)
    size = array.dtype.itemsize
    if array.dtype.kind == "i" and attribute_text(array.attrs.get("_Unsigned")).lower() == "true":
        source.reader = _UnsignedReader(source.reader, source.reader.shape, np.dtype(f"u{size}"))
        source.nodata = tuple(value % 256**size for value in source.nodata)


def _find_cube_order(array: xr.DataArray, path: Path, hints: Hints) -> tuple[str, list[str]]:
    order, assumptions = find_order(array, path, hints)
    if len(order.replace("-", "")) < 3:
        raise InputError(f"{array.name} in {path} is no cube: it needs y, x and band.")
    limits.check_at_most(
        array.shape[order.index("b")], limits.CUBE_BANDS, source=path, what="bands"
    )
    return order, assumptions


@contextmanager
def _open_dataset(path: Path) -> Iterator[xr.Dataset]:
    is_zarr = path.is_dir()
    options = {"engine": "zarr", "consolidated": False} if is_zarr else {"engine": "scipy"}
    with (
        reading(path, "Zarr" if is_zarr else "NetCDF"),
        xr.open_dataset(path.absolute(), **options, **_UNDECODED) as dataset,
    ):
        yield dataset
