"""From stored values to a dask array of reflectance: each task reads and decodes one block."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

import dask.array as da
import numpy as np
from dask.base import tokenize
from numpy.typing import NDArray

from unmix._grid import BLOCK_SIDE
from unmix.cubes._raw import RawReader
from unmix.cubes._readers import ArrayReader
from unmix.cubes._source import Reader, Source
from unmix.parsing import limits
from unmix.remote import file_version

CHUNKS = (BLOCK_SIDE, BLOCK_SIDE, -1)
# A task reads up to this much at once, so as not to decompress a tile for each of its blocks.
_UNPACKED_BYTES = 80 * limits.MIB

# The flat file behind each dask array, by the array's name. Any operation on an array gives it a
# new name, so only one that still equals its file is found here.
_flat_files: "WeakValueDictionary[str, _FileWindow]" = WeakValueDictionary()

_STRIP_VALUES = 2**19  # decoded at a time, so that they stay in the processor's cache
_LOWEST, _HIGHEST = -0.9, 1.5  # reflectance; a value in this range is never a no-data marker
_HIGH_MARKERS = (9999, 32767, 65535)
_MIN_FLAT_BANDS = 8  # fewer bands may be equal by chance
_MIN_BRIGHT_BANDS = 4  # fewer equal, bright bands may be a grey RGB picture


@dataclass(frozen=True, eq=False)
class _FileWindow:
    """Part of a file as an array. dask folds later slices into the index, so less is read."""

    reader: Reader
    corner: tuple[int, int]
    shape: tuple[int, ...]
    dtype: np.dtype
    decode: Callable[[NDArray[Any]], NDArray[Any]] | None
    ndim = 3

    def __getitem__(self, index: tuple[Any, ...]) -> NDArray[Any]:
        remaining, spans = list(index), []
        places = [place for place, part in enumerate(index) if part is not None]
        for place, size, start in zip(places, self.shape, self.corner, strict=False):
            span, remaining[place] = _split_index(index[place], size)
            spans.append(range(start + span.start, start + span.stop, span.step))
        if all(spans):
            block = self.reader.read(*(slice(s[0], s[-1] + 1, s.step) for s in spans))
            block = self.decode(block) if self.decode else block
        else:
            block = np.empty((*map(len, spans), self.shape[2]), self.dtype)
        return block[tuple(remaining)]


class Fill(Enum):
    """How much undeclared fill to recognise."""

    NONE = "none"
    OBVIOUS = "blatant"  # markers such as -9999, and pixels that no noise could make negative
    ALL = "all"  # also pixels with no value above zero, or with one high value in every band


@dataclass(frozen=True, eq=False)
class Decoder:
    """Band i of the result is stored[..., order[i]] / scale[i] + offset[i], or NaN."""

    order: NDArray[np.intp]
    scale: NDArray[np.float32]
    offset: NDArray[np.float32]
    nodata: tuple[float, ...]
    fill: Fill

    def __call__(self, stored: NDArray[Any]) -> NDArray[np.float32]:
        rows, columns, bands = stored.shape
        cube = np.empty((rows, columns, len(self.order)), np.float32)
        # Indexing is also the quickest way to gather bands that lie far apart in memory.
        in_place = stored.strides[2] <= 1024 and np.array_equal(self.order, np.arange(bands))
        order = slice(None) if in_place else self.order
        height = max(1, _STRIP_VALUES // max(1, columns * bands))
        with np.errstate(over="ignore", invalid="ignore"):
            for top in range(0, rows if cube.size else 0, height):
                strip = cube[top : top + height]
                window = stored[top : top + height]
                strip[...] = window[..., order]
                if np.ma.is_masked(window):
                    strip[np.ma.getmaskarray(window)[..., order]] = np.nan
                self._convert(strip.reshape(-1, len(self.order)))
        return cube

    def _convert(self, pixels: NDArray[np.float32]) -> None:
        low, high = np.fmin.reduce(pixels, None), np.fmax.reduce(pixels, None)
        self._mask_values(pixels, low, high)
        fill = None if self.fill is Fill.NONE else self._find_fill(pixels, low, high)
        if (self.scale != 1).any():
            pixels /= self.scale
        if self.offset.any():
            pixels += self.offset
        if fill is not None:
            pixels[fill] = np.nan

    def _mask_values(self, pixels: NDArray[np.float32], low: float, high: float) -> None:
        """Mask single values. `low` and `high` bound them, so most strips need no work."""
        floor, ceiling, markers = -np.inf, np.inf, list(map(np.float32, self.nodata))
        if self.fill is not Fill.NONE:
            floor = min(-999.0, self._stored(_LOWEST).min())
            highest = self._stored(_HIGHEST).max()
            ceiling = max(2.0**31, highest)
            markers += [np.float32(marker) for marker in _HIGH_MARKERS if marker > highest]
        if low <= floor:
            np.copyto(pixels, np.nan, where=pixels <= floor)
        if high >= ceiling:
            np.copyto(pixels, np.nan, where=pixels >= ceiling)
        for marker in markers:
            if max(low, floor) <= marker <= high:
                np.copyto(pixels, np.nan, where=pixels == marker)

    def _find_fill(
        self, pixels: NDArray[np.float32], low: float, high: float
    ) -> NDArray[np.bool_] | None:
        """Judge each pixel by its whole spectrum, as stored."""
        black, white = self._stored(0).min(), min(9999.0, self._stored(_HIGHEST).max())
        if low > max(black, 0) and high < white:
            return None
        top, bottom = np.fmax.reduce(pixels, 1), np.fmin.reduce(pixels, 1)
        flat, bands = top == bottom, pixels.shape[1]
        if self.fill is Fill.OBVIOUS:
            flat &= bands >= _MIN_FLAT_BANDS
            return (top < black) & (flat | (top < self._stored(-0.5).min()))
        if bands < _MIN_BRIGHT_BANDS:
            flat &= (bands > 1) & (top == _HIGH_MARKERS[0])
        return (top <= black) | ((top == 0) & (bottom == 0)) | (flat & (top >= white))

    def _stored(self, reflectance: float) -> NDArray[np.float32]:
        return (reflectance - self.offset) * self.scale


def lazy_cube(source: Source, decoder: Decoder, rows: slice, columns: slice) -> da.Array:
    """Return the decoded window of `source`, in blocks that start at its corner."""
    reader = source.reader
    shape = (rows.stop - rows.start, columns.stop - columns.start, len(decoder.order))
    if 0 in shape:
        return da.zeros(shape, dtype=np.float32, chunks=CHUNKS)
    if isinstance(reader, ArrayReader):
        stored = _in_blocks(reader.array[rows, columns])
    else:
        stamps = [(str(path), file_version(path)) for path in source.files]
        read = partial(_read_lazily, reader, (rows.start, columns.start), stamps)
        if (span := _read_span(source)) == (BLOCK_SIDE, BLOCK_SIDE):
            return read(shape, CHUNKS, decoder)
        stored = read((*shape[:2], reader.shape[2]), (*span, -1), None).rechunk(CHUNKS)
    return da.map_blocks(
        decoder,
        stored,
        name=f"cube-{tokenize(stored.name, decoder)}",
        chunks=(*stored.chunks[:2], shape[2:]),
        meta=np.empty((0, 0, 0), np.float32),
    )


def subsample(cube: da.Array, rows: slice, columns: slice) -> da.Array:
    """Return `cube[rows, columns]`, for slices that leave few pixels.

    A flat file is read across its whole width, or each page would be visited for every block.
    """
    if window := _flat_files.get(cube.name):
        cube = _as_array(window, (BLOCK_SIDE, -1, -1), f"strips-{cube.name}")
    return cube[rows, columns]


def in_quickest_blocks(cube: da.Array) -> da.Array:
    """Return `cube`, in blocks of the same area that are twice as wide if that halves the reading.

    In BIL and BSQ a block lies in short runs, and the gaps between those are read with them.
    """
    window = _flat_files.get(cube.name)
    if not (window and isinstance(window.reader, RawReader) and window.reader.has_short_runs):
        return cube
    if cube.shape[1] < 4 * BLOCK_SIDE:
        return cube
    return _as_array(window, (BLOCK_SIDE // 2, 2 * BLOCK_SIDE, -1), f"wide-{cube.name}")


def _read_span(source: Source) -> tuple[int, int]:
    """Return the rows and columns to read at once: a block, or more to cover a compressed tile."""
    rows, columns, bands = source.reader.shape
    # A remote flat file is fetched in whole lines. Read them once, not once for each block.
    is_by_lines = isinstance(source.reader, RawReader) and source.is_remote
    tile = np.minimum(source.tile or (1, columns if is_by_lines else 1), (rows, columns))
    down, across = (-(-int(size) // BLOCK_SIDE) for size in tile)
    most = max(
        1, _UNPACKED_BYTES // (BLOCK_SIDE * BLOCK_SIDE * bands * source.reader.dtype.itemsize)
    )
    across = min(across, most)
    return min(down, most // across) * BLOCK_SIDE, across * BLOCK_SIDE


def _in_blocks(array: Any) -> da.Array:
    if isinstance(array, da.Array):
        return array.rechunk(CHUNKS)
    # `from_array` would copy the array, which may be a memory map larger than memory.
    views = {
        (top // BLOCK_SIDE, left // BLOCK_SIDE, 0): array[
            top : top + BLOCK_SIDE, left : left + BLOCK_SIDE
        ]
        for top in range(0, array.shape[0], BLOCK_SIDE)
        for left in range(0, array.shape[1], BLOCK_SIDE)
    }
    name = f"stored-{tokenize([tokenize(view.copy()) for view in views.values()], array.shape)}"
    graph = {(name, *place): view for place, view in views.items()}
    chunks = da.core.normalize_chunks(CHUNKS, array.shape)
    return da.Array(graph, name, chunks, meta=np.empty((0, 0, 0), array.dtype))


def _read_lazily(
    reader: Reader,
    corner: tuple[int, int],
    stamps: object,
    shape: tuple[int, ...],
    chunks: tuple[int, ...],
    decoder: Decoder | None,
) -> da.Array:
    dtype = np.dtype(np.float32) if decoder else reader.dtype
    window = _FileWindow(reader, corner, shape, dtype, decoder)
    name = f"{'cube' if decoder else 'stored'}-{tokenize(window, stamps, chunks)}"
    if isinstance(reader, RawReader):
        _flat_files[name] = window
    return _as_array(window, chunks, name)


def _as_array(window: _FileWindow, chunks: tuple[int, ...], name: str) -> da.Array:
    meta = np.empty((0, 0, 0), window.dtype)
    return da.from_array(window, chunks, name=name, inline_array=True, meta=meta)


def _split_index(index: Any, size: int) -> tuple[range, Any]:
    """Split the index of one axis into an ascending range to read, and an index into that."""
    if isinstance(index, slice) and (index.step or 1) > 0:
        return range(size)[index], slice(None)
    positions = np.arange(size)[index]
    first, last = (int(positions.min()), int(positions.max())) if positions.size else (0, -1)
    return range(first, last + 1), positions - first
