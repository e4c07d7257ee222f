"""A small sample of a cube's pixels: the same every time, and spread over the whole file."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unmix.cubes._reading.decode import Decoder, Fill
from unmix.cubes._source import Source

_KEPT_PIXELS = 2048
_WINDOW_VALUES = 2**21  # read at a time
_UNPACKED_VALUES = 2**25  # unpacked in all, if two tiles are not more than that
_MOST_WINDOWS = 32
_SPARING = 16  # tiles, of which one is fetched
_MOST_FILLS = 3
_GOLDEN_SHARE = 0.6180339887


@dataclass(frozen=True, eq=False)
class StoredSample:
    """Pixels that hold data, as stored (pixels, bands), and one of each kind of undeclared fill."""

    stored: NDArray[Any]
    fills: list[NDArray[Any]]


def take_sample(source: Source, decoder: Decoder) -> StoredSample:
    """Sample the pixels in which `decoder` finds data.

    The sample is empty only if the whole file is: where it finds nothing, the rest is searched.
    """
    rows, columns, bands = source.reader.shape
    tile = source.tile or (1, columns)
    if rows * columns * bands <= _WINDOW_VALUES and not source.is_sampled_sparingly:
        tile = (rows, columns)
    count = min(_MOST_WINDOWS, max(2, _UNPACKED_VALUES // (math.prod(tile) * bands)))
    tiles = math.ceil(rows / tile[0]) * math.ceil(columns / tile[1])
    count = min(count, tiles, max(2, tiles // _SPARING) if source.is_sampled_sparingly else tiles)
    kept: list[NDArray[Any]] = []
    fills: dict[float, NDArray[Any]] = {}
    declared = replace(decoder, fill=Fill.NONE)

    def look_at(window: tuple[slice, slice], most: int) -> None:
        stored = source.reader.read(*window)
        has_data = _has_data(decoder, stored)
        if len(fills) < _MOST_FILLS and not has_data.all():
            empty = stored[~has_data][None]
            empty = empty[_has_data(declared, empty)]
            tops, first, times = np.unique(
                np.asarray(np.fmax.reduce(empty, 1)), return_index=True, return_counts=True
            )
            for kind in np.argsort(-times)[:_MOST_FILLS]:
                if not fills or times[kind] > 1:  # else it is noise below zero
                    fills.setdefault(float(tops[kind]), empty[first[kind]])
        if (found := np.argwhere(has_data)).size:
            picks = np.linspace(0, len(found) - 1, min(most, len(found))).round().astype(int)
            kept.append(stored[tuple(found[picks].T)])

    for _, window in zip(range(count), scattered_tiles((rows, columns), tile), strict=False):
        look_at(_thinned(window, bands), _KEPT_PIXELS // count)
    if not kept and (rows * columns * bands > _WINDOW_VALUES or source.is_sampled_sparingly):
        logging.getLogger("unmix").info("Searching %s for a pixel with data", source.name)
        width = min(columns, max(1, 4 * _WINDOW_VALUES // (bands * min(tile[0], 128))))
        height = max(1, 4 * _WINDOW_VALUES // (bands * width))
        for window in scattered_tiles((rows, columns), (height, width)):
            look_at(window, _KEPT_PIXELS)
            if kept:
                break
    kinds = list(fills.values())[:_MOST_FILLS]
    if not kept:
        return StoredSample(np.empty((0, bands), source.reader.dtype), kinds)
    join = np.ma.concatenate if any(map(np.ma.is_masked, kept)) else np.concatenate
    return StoredSample(join(kept), kinds)


def _has_data(decoder: Decoder, stored: NDArray[Any]) -> NDArray[np.bool_]:
    return ~np.isnan(np.fmax.reduce(decoder(stored), -1))


def scattered_tiles(size: tuple[int, int], tile: tuple[int, int]) -> Iterator[tuple[slice, slice]]:
    """Yield every tile once, from the centre on, each far from those before it."""
    down, across = math.ceil(size[0] / tile[0]), math.ceil(size[1] / tile[1])
    total, centre = down * across, down // 2 * across + across // 2
    stride = round(total * _GOLDEN_SHARE)
    while math.gcd(stride, total) != 1:
        stride += 1
    for step in range(total):
        row, column = divmod((centre + step * stride) % total, across)
        top, left = row * tile[0], column * tile[1]
        yield (
            slice(top, min(top + tile[0], size[0]), 1),
            slice(left, min(left + tile[1], size[1]), 1),
        )


def _thinned(window: tuple[slice, slice], bands: int) -> tuple[slice, slice]:
    """Skip rows of a window that is too large, and columns only if one row is."""
    rows, columns = window
    width = columns.stop - columns.start
    across = math.ceil(width * bands / _WINDOW_VALUES)
    down = math.ceil((rows.stop - rows.start) * width * bands / _WINDOW_VALUES)
    return slice(rows.start, rows.stop, down), slice(columns.start, columns.stop, across)
