"""Classic NetCDF and Zarr, and what NetCDF-4 shares with them."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from unmix.cubes._formats.dimensions import find_order, pick_cube, pick_date, start_in_file
from unmix.cubes._formats.labelled import describe_labelled, find_band_variables, stack_variables
from unmix.cubes._raw import read_strided
from unmix.cubes._readers import attribute_text
from unmix.cubes._source import Hints, Reader, Source, cube_shape, stored_index, to_cube
from unmix.errors import InputError
from unmix.parsing import limits, read_start, reading
from unmix.remote import RemotePath, local_copy, zarr_store

_ZARR_MARKS = ("zarr.json", ".zgroup")
_UNLISTED = (
    "The server does not list what {} holds, and the store does not either. Run "
    "zarr.consolidate_metadata on it, or give it by s3://."
)
UNDECODED: dict[str, Any] = {
    "mask_and_scale": False,
    "decode_times": False,
    "decode_timedelta": False,
}
# An index is read whole on opening. xarray before 2025.7 cannot be told to make none.
if "create_default_indexes" in signature(xr.open_dataset).parameters:
    UNDECODED["create_default_indexes"] = False


@dataclass(frozen=True)
class XarrayReader:
    """Reads variables of a Zarr store or a classic NetCDF file, their bands one after another."""

    path: Path
    variables: tuple[str, ...]
    order: str
    shape: tuple[int, ...]
    dtype: np.dtype
    start: tuple[int, ...]

    @classmethod
    def of(cls, path: Path, arrays: list[xr.DataArray], order: str) -> "XarrayReader":
        rows, columns, bands = cube_shape(arrays[0].shape, order)
        names, dtype = (
            tuple(str(a.name) for a in arrays),
            np.result_type(*(a.dtype for a in arrays)),
        )
        shape = rows, columns, bands * len(arrays)
        return cls(path.absolute(), names, order, shape, dtype, start_in_file(arrays[0]))

    def read(self, rows: slice, columns: slice) -> NDArray[Any]:
        index = stored_index(self.order, rows, columns, self.start)
        if self.path.is_dir():
            with _open_dataset(self.path) as dataset:
                stored = [np.asarray(dataset.variables[name][index]) for name in self.variables]
        else:
            stored = [_read_classic(self.path, name, index) for name in self.variables]
        parts = [to_cube(part, self.order) for part in stored]
        return np.concatenate(parts, 2) if parts[1:] else parts[0]


@dataclass(frozen=True)
class _UnsignedReader:
    """Classic NetCDF has no unsigned types, so it marks signed ones that stand for them."""

    signed: Reader
    shape: tuple[int, ...]
    dtype: np.dtype

    def read(self, rows: slice, columns: slice) -> NDArray[Any]:
        return self.signed.read(rows, columns).astype(self.dtype)


def is_netcdf(path: Path) -> bool:
    if path.is_dir():
        return any((path / mark).is_file() for mark in _ZARR_MARKS)
    return read_start(path, 4) in (b"CDF\x01", b"CDF\x02")


def read_netcdf(path: Path, hints: Hints) -> Source:
    kind = "Zarr" if path.is_dir() else "NetCDF"
    with _open_dataset(path) as whole:
        dataset = pick_date(whole, path, hints)
        if names := find_band_variables(dataset, path, hints):
            source = stack_variables(
                dataset, names, str(path), lambda *found: XarrayReader.of(path, *found)
            )
            source.format, source.files = f"{kind} (a variable for each band)", [path]
            read_unsigned(source, dataset[names[0]])
            return source
        array = pick_cube(dataset, path, hints)
        order, notes = find_cube_order(array, path, hints)
        reader = XarrayReader.of(path, [array], order)
        source = Source(str(path), f"{kind} ({array.name})", reader, [path], notes=notes)
        if chunks := array.encoding.get("chunks"):
            rows, columns, _ = cube_shape(chunks, order)
            source.tile = rows, columns
        describe_labelled(source, array, order)
        read_unsigned(source, array)
    return source


def read_unsigned(source: Source, array: xr.DataArray) -> None:
    """Have `source` read signed values as unsigned ones, if `array` says that they are."""
    size = array.dtype.itemsize
    if array.dtype.kind == "i" and attribute_text(array.attrs.get("_Unsigned")).lower() == "true":
        source.reader = _UnsignedReader(source.reader, source.reader.shape, np.dtype(f"u{size}"))
        source.nodata = tuple(value % 256**size for value in source.nodata)


def find_cube_order(array: xr.DataArray, path: Path, hints: Hints) -> tuple[str, list[str]]:
    """As `find_order`, for a variable of a file, which must have all three axes."""
    order, notes = find_order(array, path, hints)
    if len(order.replace("-", "")) < 3:
        raise InputError(f"{array.name} in {path} is no cube: it needs y, x and band.")
    limits.check_at_most(
        array.shape[order.index("b")], limits.CUBE_BANDS, source=path, what="bands"
    )
    return order, notes


@contextmanager
def _open_dataset(path: Path) -> Iterator[xr.Dataset]:
    is_zarr = path.is_dir()
    with reading(path, "Zarr" if is_zarr else "NetCDF"):
        if is_zarr and isinstance(path, RemotePath):
            yield _open_remote_zarr(path, path.open_id)
            return
        options = {"engine": "zarr", "consolidated": False} if is_zarr else {"engine": "scipy"}
        with xr.open_dataset(local_copy(path).absolute(), **options, **UNDECODED) as dataset:
            yield dataset


@lru_cache(maxsize=8)
def _open_remote_zarr(path: Any, open_id: str) -> xr.Dataset:
    """Kept open, as opening takes many requests."""
    store = zarr_store(path)
    try:
        return xr.open_dataset(
            store, engine="zarr", consolidated=not path.entries, cache=False, **UNDECODED
        )
    except ValueError:
        import zarr

        if path.entries or zarr.open_group(store, mode="r").metadata.consolidated_metadata:
            raise
        raise InputError(_UNLISTED.format(path)) from None


def _read_classic(path: Path, name: str, index: tuple[Any, ...]) -> NDArray[Any]:
    """Have scipy find a variable but not read it: a mapped file that is cut short is fatal."""
    from scipy.io import netcdf_file

    with reading(path, "NetCDF"), local_copy(path).open("rb") as file:
        with netcdf_file(local_copy(path), mmap=True) as mapped:
            values = whole = mapped.variables[name].data
            while isinstance(whole.base, np.ndarray):
                whole = whole.base
            values = values[index]
            offset = values.ctypes.data - whole.ctypes.data
            shape, strides, dtype = values.shape, values.strides, values.dtype
            del values, whole
        # An axis of one value may have any stride, and a band of its own has only two axes.
        steps = [max(step, dtype.itemsize) for step in strides]
        spans = [range(size) for size in (1, 1, *shape)[-3:]]
        window = read_strided(file, offset, dtype, (0, 0, *steps)[-3:], spans)
    return window.reshape(shape).astype(dtype.newbyteorder("="))
