"""Readers of arrays in memory, dask and HDF5, and those that stack, resample or pick bands."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import compress, islice, product
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from unmix.cubes._raw import read_strided
from unmix.cubes._source import Reader, cube_shape, stored_index, to_cube
from unmix.parsing import reading
from unmix.remote import for_h5py

_MAX_CHUNKS, _MAX_AHEAD = 4096, 2**27  # that are fetched side by side, and their bytes


@dataclass(frozen=True, eq=False)
class ArrayReader:
    """Reads a numpy or dask array of (y, x, band)."""

    array: Any

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.array.shape)

    @property
    def dtype(self) -> np.dtype:
        return self.array.dtype

    def read(self, rows: slice, columns: slice) -> NDArray[Any]:
        window = self.array[rows, columns]
        return window.compute() if hasattr(window, "compute") else window


@dataclass(frozen=True)
class Hdf5Reader:
    """Reads datasets that are stored in `order`, with their bands one after another."""

    path: Path
    datasets: tuple[str, ...]
    order: str
    shape: tuple[int, ...]
    dtype: np.dtype
    start: tuple[int, ...] = ()

    @classmethod
    def of(
        cls, path: Path, datasets: list[Any], order: str, start: tuple[int, ...] = ()
    ) -> "Hdf5Reader":
        shapes = [cube_shape(dataset.shape, order) for dataset in datasets]
        shape = (*shapes[0][:2], sum(shape[2] for shape in shapes))
        names = tuple(dataset.name for dataset in datasets)
        dtypes = [dataset.dtype for dataset in datasets]
        dtype = np.result_type(*dtypes) if dtypes[1:] else dtypes[0]
        return cls(path.absolute(), names, order, shape, dtype, start)

    def read(self, rows: slice, columns: slice) -> NDArray[Any]:
        index = stored_index(self.order, rows, columns, self.start)
        with _open_stored(self.path) as (file, stored):
            parts = [_read_dataset(file[name], index, stored) for name in self.datasets]
        if "b" not in self.order:
            return np.concatenate([to_cube(part, self.order) for part in parts], 2)
        band_axis = self.order.replace("-", "").index("b")
        return to_cube(np.concatenate(parts, band_axis) if parts[1:] else parts[0], self.order)


@dataclass(frozen=True)
class StackReader:
    """Reads the bands of several readers of one size, one after another."""

    parts: tuple[Reader, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return *self.parts[0].shape[:2], sum(part.shape[2] for part in self.parts)

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(*(part.dtype for part in self.parts))

    def read(self, rows: slice, columns: slice) -> NDArray[Any]:
        return np.concatenate([part.read(rows, columns) for part in self.parts], 2)


@dataclass(frozen=True)
class RepeatingReader:
    """Reads a coarse band on a grid that is `factor` times finer."""

    coarse: Reader
    factor: int
    shape: tuple[int, ...]
    dtype: np.dtype

    def read(self, rows: slice, columns: slice) -> NDArray[Any]:
        down, across = (np.arange(s.start, s.stop, s.step) // self.factor for s in (rows, columns))
        window = self.coarse.read(*(slice(int(at[0]), int(at[-1]) + 1, 1) for at in (down, across)))
        return window[np.ix_(down - down[0], across - across[0])]


@dataclass(frozen=True)
class AveragingReader:
    """Reads a fine band on a grid that is `factor` times coarser."""

    fine: Reader
    factor: int
    fills: tuple[float, ...]  # if any fine pixel holds one of these, so does the coarse pixel
    shape: tuple[int, ...]
    dtype: np.dtype

    def read(self, rows: slice, columns: slice) -> NDArray[Any]:
        size = self.factor
        spans = (slice(s.start * size, s.stop * size, 1) for s in (rows, columns))
        window = self.fine.read(*spans)
        cells = window.reshape(len(window) // size, size, -1, size, window.shape[2])
        cells = cells[:: rows.step, :, :: columns.step]
        means = cells.mean(axis=(1, 3))
        if self.dtype.kind != "f":
            means = means.round()
        for fill in self.fills:
            means[(cells == fill).any(axis=(1, 3))] = fill
        return means.astype(self.dtype)


@dataclass(frozen=True)
class _PickingReader:
    whole: Reader
    kept: tuple[int, ...]
    alpha: int | None
    shape: tuple[int, ...]
    dtype: np.dtype

    def read(self, rows: slice, columns: slice) -> NDArray[Any]:
        return _pick(self.whole.read(rows, columns), self.kept, self.alpha, self.dtype)


def hdf5_tile(dataset: Any, order: str) -> tuple[int, int] | None:
    """Return the rows and columns of a chunk, if chunks must be unpacked whole."""
    if not dataset.chunks or not dataset.id.get_create_plist().get_nfilters():
        return None
    rows, columns, _ = cube_shape(dataset.chunks, order)
    return rows, columns


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    """Open an HDF5 file for reading, and turn whatever is wrong with it into an InputError."""
    with _open_stored(path) as (file, _):
        yield file


@contextmanager
def _open_stored(path: Path) -> Iterator[tuple[Any, Any]]:
    import h5py

    with reading(path, "HDF5 or NetCDF"), for_h5py(path) as stored, h5py.File(stored, "r") as file:
        yield file, stored


def _read_dataset(dataset: Any, index: tuple[Any, ...], stored: Any) -> NDArray[Any]:
    """HDF5 would ask a server for one piece after another, and hold up all threads meanwhile."""
    if isinstance(stored, Path):
        return dataset[index]
    parts = (part if isinstance(part, slice) else slice(part, part + 1) for part in index)
    spans = [range(size)[part] for size, part in zip(dataset.shape, parts, strict=True)]
    if dataset.chunks:
        corners = (
            sorted({place - place % side for place in span})
            for span, side in zip(spans, dataset.chunks, strict=True)
        )
        chunks = map(dataset.id.get_chunk_info_by_coord, islice(product(*corners), _MAX_CHUNKS))
        found = [(chunk.byte_offset, chunk.size) for chunk in chunks if chunk.size]
        ahead = np.cumsum([size for _, size in found]) <= _MAX_AHEAD
        stored.expect(compress(found, ahead))
    elif dataset.ndim == 3 and _is_plain(dataset) and all(isinstance(p, slice) for p in index):
        _, lines, width = dataset.shape
        strides = tuple(step * dataset.dtype.itemsize for step in (lines * width, width, 1))
        return read_strided(stored, dataset.id.get_offset(), dataset.dtype, strides, spans)
    return dataset[index]


def _is_plain(dataset: Any) -> bool:
    """Tell whether the values lie in this file, in one piece, just as numpy holds them."""
    import h5py

    is_native = dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype)
    return is_native and dataset.id.get_offset() is not None and not dataset.file.userblock_size


def attribute_text(value: Any) -> str:
    """Return an attribute as text, whether it is stored as text, bytes or an array of one."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def pick_bands(reader: Reader, kept: tuple[int, ...], alpha: int | None) -> Reader:
    """Return a reader of the `kept` bands, which gives NaN where the band `alpha` is zero."""
    dtype = reader.dtype if alpha is None else np.result_type(reader.dtype, np.float32)
    if isinstance(reader, ArrayReader):
        return ArrayReader(_pick(da.asanyarray(reader.array), kept, alpha, dtype))
    return _PickingReader(reader, kept, alpha, (*reader.shape[:2], len(kept)), dtype)


def _pick(window: Any, kept: tuple[int, ...], alpha: int | None, dtype: np.dtype) -> Any:
    picked = window[..., list(kept)].astype(dtype)
    return picked if alpha is None else np.where(window[..., [alpha]] == 0, np.nan, picked)
