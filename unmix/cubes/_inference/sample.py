"""A small, repeatable sample of pixels from all over a cube, and the undeclared fill in it."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unmix._notes import warning
from unmix.cubes._lazy import Decoder, Fill
from unmix.cubes._source import Source

_KEPT_PIXELS = 2048
_WINDOW_VALUES = 2**21  # read at a time
_MAX_UNPACKED_VALUES = 2**25  # decompressed in all, but at least two tiles are read
_MAX_WINDOWS = 32
_TILES_PER_FETCH = 16  # of a remote cube with a window, one tile in so many is sampled
_MAX_FILLS = 3
_GOLDEN_RATIO = 0.6180339887

_MIN_BANDS = 4
_MIN_PIXELS = 10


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
    if rows * columns * bands <= _WINDOW_VALUES and not source.samples_few_tiles:
        tile = (rows, columns)
    count = min(_MAX_WINDOWS, max(2, _MAX_UNPACKED_VALUES // (math.prod(tile) * bands)))
    tiles = math.ceil(rows / tile[0]) * math.ceil(columns / tile[1])
    count = min(
        count, tiles, max(2, tiles // _TILES_PER_FETCH) if source.samples_few_tiles else tiles
    )
    kept: list[NDArray[Any]] = []
    fills: dict[float, NDArray[Any]] = {}
    declared = replace(decoder, fill=Fill.NONE)

    def look_at(window: tuple[slice, slice], most: int) -> None:
        stored = source.reader.read(*window)
        has_data = _has_data(decoder, stored)
        if len(fills) < _MAX_FILLS and not has_data.all():
            empty = stored[~has_data][None]
            empty = empty[_has_data(declared, empty)]
            tops, first, times = np.unique(
                np.asarray(np.fmax.reduce(empty, 1)), return_index=True, return_counts=True
            )
            for kind in np.argsort(-times)[:_MAX_FILLS]:
                if not fills or times[kind] > 1:  # a value seen once is noise below zero
                    fills.setdefault(float(tops[kind]), empty[first[kind]])
        if (found := np.argwhere(has_data)).size:
            picks = np.linspace(0, len(found) - 1, min(most, len(found))).round().astype(int)
            kept.append(stored[tuple(found[picks].T)])

    for _, window in zip(range(count), scattered_tiles((rows, columns), tile), strict=False):
        look_at(_subsampled(window, bands), _KEPT_PIXELS // count)
    if not kept and (rows * columns * bands > _WINDOW_VALUES or source.samples_few_tiles):
        logging.getLogger("unmix").info("Searching %s for a pixel with data", source.name)
        width = min(columns, max(1, 4 * _WINDOW_VALUES // (bands * min(tile[0], 128))))
        height = max(1, 4 * _WINDOW_VALUES // (bands * width))
        for window in scattered_tiles((rows, columns), (height, width)):
            look_at(window, _KEPT_PIXELS)
            if kept:
                break
    kinds = list(fills.values())[:_MAX_FILLS]
    if not kept:
        return StoredSample(np.empty((0, bands), source.reader.dtype), kinds)
    join = np.ma.concatenate if any(map(np.ma.is_masked, kept)) else np.concatenate
    return StoredSample(join(kept), kinds)


def _has_data(decoder: Decoder, stored: NDArray[Any]) -> NDArray[np.bool_]:
    return ~np.isnan(np.fmax.reduce(decoder(stored), -1))


def scattered_tiles(size: tuple[int, int], tile: tuple[int, int]) -> Iterator[tuple[slice, slice]]:
    """Yield every tile once, from the centre on. Golden-ratio steps spread them evenly."""
    down, across = math.ceil(size[0] / tile[0]), math.ceil(size[1] / tile[1])
    total, centre = down * across, down // 2 * across + across // 2
    stride = round(total * _GOLDEN_RATIO)
    while math.gcd(stride, total) != 1:
        stride += 1
    for step in range(total):
        row, column = divmod((centre + step * stride) % total, across)
        top, left = row * tile[0], column * tile[1]
        yield (
            slice(top, min(top + tile[0], size[0]), 1),
            slice(left, min(left + tile[1], size[1]), 1),
        )


def _subsampled(window: tuple[slice, slice], bands: int) -> tuple[slice, slice]:
    """Skip rows of a window that is too large, and columns only if one row is."""
    rows, columns = window
    width = columns.stop - columns.start
    across = math.ceil(width * bands / _WINDOW_VALUES)
    down = math.ceil((rows.stop - rows.start) * width * bands / _WINDOW_VALUES)
    return slice(rows.start, rows.stop, down), slice(columns.start, columns.stop, across)


def decode_pixels(decoder: Decoder, stored: NDArray[Any]) -> NDArray[np.float32]:
    """Return those of the `stored` (pixel, band) that hold data, decoded."""
    pixels = decoder(stored[:, None])[:, 0]
    return pixels[~np.isnan(pixels).all(axis=1)]


def fill_notes(decoder: Decoder, fills: list[NDArray[Any]]) -> list[str]:
    # What looked like fill before the scale was known may be a flat, grey pixel.
    kinds = [describe_fill(fill) for fill in fills if not len(decode_pixels(decoder, fill[None]))]
    if not kinds:
        return []
    return [f"Pixels that hold {' or '.join(kinds)} are taken for fill (--nodata none overrides)."]


def marker_notes(decoder: Decoder, stored: NDArray[Any], pixels: NDArray[np.float32]) -> list[str]:
    """Say so if single values, such as -9999, are taken for no data without being declared."""
    declared = decode_pixels(replace(decoder, fill=Fill.NONE), stored)
    if declared.shape != pixels.shape or len(stored) != len(pixels):
        return []
    markers = stored[:, decoder.order][np.isnan(pixels) & ~np.isnan(declared)]
    if not markers.size:
        return []
    return [f"Values such as {markers[0]:g} are taken for no data (--nodata none overrides)."]


def flat_notes(decoder: Decoder, stored: NDArray[Any]) -> list[str]:
    """Warn of a value that could be reflectance, but that many pixels hold in every band."""
    has_data = ~np.isnan(decoder(stored[:, None])[:, 0]).all(axis=1)
    values = np.asarray(stored)[has_data][:, decoder.order]
    flat = values[(values == values[:, :1]).all(axis=1), 0]
    if values.shape[1] < _MIN_BANDS or not 0 < len(flat) < len(values):
        return []
    kinds, times = np.unique(flat, return_counts=True)
    if times.max() < max(_MIN_PIXELS, len(flat) / 4):
        return []
    value = kinds[times.argmax()]
    note = f"Many pixels hold {value:g} in every band. If that is fill, give --nodata {value:g}."
    return [warning(note)]


def describe_fill(fill: NDArray[Any]) -> str:
    low, high = np.nanmin(fill), np.nanmax(fill)
    return f"{low:g} in every band" if low == high else f"only values from {low:g} to {high:g}"
