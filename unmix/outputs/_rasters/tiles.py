"""The tiles of a raster and of its overviews, from one pass over its values.

Tiles are visited as a quadtree, so an overview's tile is complete soon after it is begun, and only
one of each level is in memory.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

from unmix.outputs._rasters.raster import ONE_VIEW, TILE, Raster, fitted_tile
from unmix.outputs._source.blocks import thread_count

_OVERVIEWS_ABOVE = ONE_VIEW  # pixels along the longer side
_SMALLEST_OVERVIEW = 256
_FIRST_FACTOR = 4  # a half-size level would take three times the room of all the others
_OVERVIEW_TILE = 2 * TILE // _FIRST_FACTOR  # covers two by two tiles of the level below
_MOST_THREADS = 8  # each holds some tens of megabytes


class Level(NamedTuple):
    """The full raster, or one of its overviews."""

    shape: tuple[int, int]
    tile_shape: tuple[int, int]

    @property
    def counts(self) -> tuple[int, int]:
        """The number of tiles down and across."""
        return -(-self.shape[0] // self.tile_shape[0]), -(-self.shape[1] // self.tile_shape[1])

    def window(self, down: int, across: int) -> tuple[slice, slice]:
        """Return the rows and columns of a tile, without its padding."""
        rows, columns = (
            slice(index * step, min(index * step + step, size))
            for index, step, size in zip((down, across), self.tile_shape, self.shape, strict=True)
        )
        return rows, columns


class Place(NamedTuple):
    """Of a tile. Level 0 is the full raster."""

    level: int
    down: int
    across: int


# Takes a tile's place, the position of a band, and the values from that band on.
Pack = Callable[[Place, int, NDArray[Any]], list[bytes]]


class _Patch(NamedTuple):
    """Cells of an overview."""

    values: NDArray[Any]  # (bands, rows, columns): sums over the pixels with data, or samples
    counts: NDArray[np.float32] | None  # of those pixels, band by band; None for samples


def plan_levels(raster: Raster) -> list[Level]:
    """Return the full raster, and then its overviews from the finest down."""
    height, width = raster.frame.shape
    levels, factor = [Level((height, width), raster.tile_shape)], _FIRST_FACTOR
    side = max(height, width)
    while side > _OVERVIEWS_ABOVE and (len(levels) == 1 or side >= factor * _SMALLEST_OVERVIEW):
        shape = (-(-height // factor), -(-width // factor))
        levels.append(Level(shape, fitted_tile(shape, _OVERVIEW_TILE)))
        factor *= 2
    return levels


def deflate_tiles(
    raster: Raster, levels: list[Level], keep: Callable[[Place, list[bytes]], None]
) -> None:
    """Hand every tile to `keep`, in this thread, as one stream for each band."""

    def pack(place: Place, first: int, planes: NDArray[Any]) -> list[bytes]:
        return _deflate_planes(planes, levels[place.level].tile_shape)

    visit_tiles(raster, levels, pack, keep)


def visit_tiles(
    raster: Raster, levels: list[Level], pack: Pack, keep: Callable[[Place, list[bytes]], None]
) -> None:
    """Call `pack` on any thread, and `keep` in this one with all that it made of a tile."""
    tops = [Place(len(levels) - 1, *at) for at in np.ndindex(levels[-1].counts)]
    leaves = (leaf for top in tops for leaf in _leaves(top, levels))
    threads = min(thread_count(), _MOST_THREADS)

    def finish(place: Place) -> _Patch | None:
        """Keep the tile and all below it, and return its quarter of the tile above."""
        if place.level == 0:
            streams, quarter = next(done)
        else:
            quarters = ((child, finish(child)) for child in _children(place, levels))
            patch = _joined(quarters, levels[place.level].window(place.down, place.across))
            streams = pack(place, 0, _cell_values(patch))
            quarter = _shrunk(patch, 2, raster)
        keep(place, streams)
        return quarter

    with ThreadPoolExecutor(threads) as pool:
        done = _in_order(pool, partial(_full_tile, raster, levels, pack), leaves, ahead=2 * threads)
        for top in tops:
            finish(top)


def _deflate_planes(planes: NDArray[Any], shape: tuple[int, int]) -> list[bytes]:
    """Return a zlib stream of each plane, little-endian and padded to `shape`."""
    stored = planes.dtype.newbyteorder("<")
    if planes.shape[1:] != shape:
        padded = np.zeros((len(planes), *shape), stored)
        padded[:, : planes.shape[1], : planes.shape[2]] = planes
        planes = padded
    # On maps that are mostly zeros, ISA-L is seven times as quick as zlib, and packs as tightly.
    return [isal_zlib.compress(plane.data, 1) for plane in np.ascontiguousarray(planes, stored)]


def _children(place: Place, levels: list[Level]) -> Iterator[Place]:
    downs, acrosses = (
        range(2 * index, min(2 * index + 2, count))
        for index, count in zip(place[1:], levels[place.level - 1].counts, strict=True)
    )
    return (Place(place.level - 1, *at) for at in product(downs, acrosses))


def _leaves(place: Place, levels: list[Level]) -> Iterator[Place]:
    if place.level == 0:
        yield place
    else:
        for child in _children(place, levels):
            yield from _leaves(child, levels)


def _in_order(
    pool: ThreadPoolExecutor, work: Callable[[Place], Any], places: Iterable[Place], *, ahead: int
) -> Iterator[Any]:
    """As `pool.map`, which would not wait for a slow disk, and so fill the memory."""
    waiting: deque[Any] = deque()
    for place in places:
        waiting.append(pool.submit(work, place))
        if len(waiting) > ahead:
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()


def _full_tile(
    raster: Raster, levels: list[Level], pack: Pack, place: Place
) -> tuple[list[bytes], _Patch | None]:
    streams, parts = [], []
    for first, values in raster.read(*levels[0].window(place.down, place.across)):
        streams += pack(place, first, values)
        if len(levels) > 1:
            parts.append(_first_overview(values, raster))
    if not parts:
        return streams, None
    values, counts = zip(*parts, strict=True)
    return streams, _Patch(
        np.concatenate(values), np.concatenate(counts) if raster.dimension else None
    )


def _first_overview(values: NDArray[Any], raster: Raster) -> _Patch:
    # Fractions can be averaged, and still sum to one; classes and status bits cannot.
    if not raster.dimension:
        return _shrunk(_Patch(values, None), _FIRST_FACTOR, raster)
    sums, known = _box_sums(values, _FIRST_FACTOR), np.ones(values.shape[1:], bool)
    if np.isnan(sums).any():
        known = ~np.isnan(values)
        sums = _box_sums(np.where(known, values, 0), _FIRST_FACTOR)
    counts = _box_sums(known.view(np.uint8), _FIRST_FACTOR).astype(np.float32)
    return _Patch(sums, np.broadcast_to(counts, sums.shape))


def _shrunk(patch: _Patch, factor: int, raster: Raster) -> _Patch:
    if patch.counts is not None:
        return _Patch(_box_sums(patch.values, factor), _box_sums(patch.counts, factor))
    # A cell shows its first pixel that has data, in all bands alike.
    samples = patch.values[:, ::factor, ::factor].copy()
    for down, across in np.ndindex(factor, factor):
        other = patch.values[:, down::factor, across::factor]
        cells = samples[:, : other.shape[1], : other.shape[2]]
        np.copyto(cells, other, where=_is_blank(cells, raster) & ~_is_blank(other, raster))
    return _Patch(samples, None)


def _is_blank(values: NDArray[Any], raster: Raster) -> NDArray[np.bool_]:
    return np.asarray((values == 0 if raster.nodata == 0 else np.isnan(values)).any(axis=0))


def _box_sums(values: NDArray[Any], side: int) -> NDArray[Any]:
    """Add up squares along the last two axes. Those at the far edges may be incomplete."""
    for _ in range(2):
        sums = values[..., ::side, :].copy("K")
        for first in range(1, side):
            rows = values[..., first::side, :]
            sums[..., : rows.shape[-2], :] += rows
        values = sums.swapaxes(-1, -2)
    return values


def _joined(quarters: Iterable[tuple[Place, Any]], window: tuple[slice, slice]) -> _Patch:
    shape, whole = [span.stop - span.start for span in window], None
    for place, quarter in quarters:
        whole = whole or _Patch._make(
            None if part is None else np.empty((*part.shape[:-2], *shape), part.dtype)
            for part in quarter
        )
        top, left = (index % 2 * _OVERVIEW_TILE // 2 for index in place[1:])
        for target, part in zip(whole, quarter, strict=True):
            if target is not None:
                target[..., top : top + part.shape[-2], left : left + part.shape[-1]] = part
    assert whole is not None
    return whole


def _cell_values(patch: _Patch) -> NDArray[Any]:
    if patch.counts is None:
        return patch.values
    return patch.values / np.where(patch.counts > 0, patch.counts, np.float32(np.nan))
