"""Choose the CRS, the cell size and the bounds of a mosaic."""

from collections import Counter
from dataclasses import dataclass
from functools import cache
from math import prod
from typing import Any

import numpy as np
import pyproj
from affine import Affine
from numpy.typing import NDArray

from unmix._grid import Grid
from unmix.errors import InputError
from unmix.outputs._mosaic.sources import MosaicSource
from unmix.outputs._source.frame import is_north_up

_OUTLINE_POINTS = 33  # along each side, which may bend in another projection
_SAME_SIZE = 1.02  # two projections give one pixel slightly different sizes
_SLACK = 0.01  # cells; rounding must not add a row
# A mosaic that exceeds both is taken for a mistake.
_ALWAYS_ALLOWED_CELLS, _MOST_CELLS_A_PIXEL = 100_000_000, 30


@dataclass(frozen=True, eq=False)
class MosaicGrid:
    """The grid of a mosaic, and the first and last row and column that each source may fill."""

    grid: Grid
    shape: tuple[int, int]
    bounds: NDArray[np.int64]  # (source, first or last, row or column)


def choose_grid(sources: list[MosaicSource], crs: Any, resolution: float | None) -> MosaicGrid:
    """Cover all `sources`. Tiles of one grid keep it, so that no pixel of theirs moves."""
    crs = _choose_crs(sources, crs)
    outlines = _outlines(sources, crs)
    transform = _choose_transform(sources, crs, resolution)
    cells = [np.array(~transform * tuple(outline))[::-1] for outline in outlines]
    ends = [(np.floor(c.min(axis=1) + _SLACK), np.ceil(c.max(axis=1) - _SLACK)) for c in cells]
    (top, left), (bottom, right) = np.min(ends, axis=(0, 1)), np.max(ends, axis=(0, 1))
    shape = max(1, int(bottom - top)), max(1, int(right - left))
    pixels = sum(prod(source.shape) for source in sources)
    if prod(shape) > max(_ALWAYS_ALLOWED_CELLS, _MOST_CELLS_A_PIXEL * pixels):
        raise InputError(
            f"The mosaic would have {shape[0]:,} x {shape[1]:,} cells for {pixels:,} pixels: the "
            "results lie far apart, or the cells are far smaller than most pixels. Join each "
            "district by itself, or give larger cells with --resolution."
        )
    bounds = (np.array(ends) - (top, left) + [[-1], [1]]).astype(np.int64)
    return MosaicGrid(Grid(crs, transform * Affine.translation(left, top)), shape, bounds)


def project(start: str | None, end: str | None, x: Any, y: Any) -> tuple[Any, Any]:
    """Move points exactly. GDAL's warper interpolates, and may miss by an eighth of a pixel."""
    move = _transformer(start, end)
    return move.transform(x, y) if move else (x, y)


@cache
def _transformer(start: str | None, end: str | None) -> pyproj.Transformer | None:
    if not (start and end) or pyproj.CRS(start).equals(end, ignore_axis_order=True):
        return None
    return pyproj.Transformer.from_crs(start, end, always_xy=True)


def _choose_crs(sources: list[MosaicSource], given: Any) -> str | None:
    """Unless one is given, take the commonest, and a projection before degrees."""
    counts = Counter(source.grid.crs for source in sources if source.grid.crs)
    if given is None:
        return max(counts, key=lambda c: (counts[c], pyproj.CRS(c).is_projected), default=None)
    if not counts:
        raise InputError("The results have no CRS, so they cannot be projected. Leave out --crs.")
    try:
        return pyproj.CRS.from_user_input(given).to_wkt()
    except pyproj.exceptions.CRSError:
        raise InputError(f"--crs must be a CRS such as EPSG:32611, not {given!r}.") from None


def _on_map(source: MosaicSource, crs: str | None, columns: Any, rows: Any) -> NDArray[np.float64]:
    try:
        points = np.array(project(source.grid.crs, crs, *(source.grid.transform * (columns, rows))))
    except pyproj.exceptions.ProjError:
        points = np.array(np.nan)
    if not np.isfinite(points).all():
        raise InputError(
            f"{source.name} has no place in the mosaic's CRS, {pyproj.CRS(crs).name}. Leave it "
            "out, or name a CRS that holds all the results with --crs."
        )
    return points


def _outlines(sources: list[MosaicSource], crs: str | None) -> list[NDArray[np.float64]]:
    """Return x and y of points around the edge of each source."""
    along, edge = np.linspace(0, 1, _OUTLINE_POINTS), np.ones(_OUTLINE_POINTS)
    across, down = np.hstack([(along, 0 * edge), (along, edge), (0 * edge, along), (edge, along)])
    outlines = [
        _on_map(source, crs, across * source.shape[1], down * source.shape[0]) for source in sources
    ]
    if crs and pyproj.CRS(crs).is_geographic:
        longitudes = np.concatenate([outline[0] for outline in outlines])
        if np.ptp(longitudes % 360) < np.ptp(longitudes) - 1:  # across the date line
            outlines = [np.array([x % 360, y]) for x, y in outlines]
    return outlines


def _choose_transform(
    sources: list[MosaicSource], crs: str | None, resolution: float | None
) -> Affine:
    """Keep the finest source's grid, if it is in `crs` and is north up or parallel to all others.

    Otherwise return a north-up grid with cells as small.
    """
    if resolution is not None:
        if not 0 < resolution < np.inf:
            raise InputError(f"--resolution must be a cell's side in map units, not {resolution}.")
        return Affine.scale(resolution, -resolution)
    sides = {source: _shorter_side(source, crs) for source in sources}
    native = [source for source in sources if not _transformer(source.grid.crs, crs)]
    finest = min(sides.values())
    for source in sorted(native, key=lambda source: float(f"{sides[source]:.6g}")):
        transform = source.grid.transform
        is_shared = len(native) == len(sources) and all(
            _parallel(transform, other) for other in sources
        )
        if sides[source] <= _SAME_SIZE * finest and (is_north_up(transform) or is_shared):
            return transform
    side = float(f"{finest:.3g}")
    return Affine.scale(side, -side)


def _shorter_side(source: MosaicSource, crs: str | None) -> float:
    """Measure the middle pixel in the units of `crs`."""
    middle = np.array(source.shape[::-1])[:, None] / 2
    points = _on_map(source, crs, *(middle + np.eye(2, 3, 1)))
    return float(np.hypot(*(points[:, 1:] - points[:, :1])).min())


def _parallel(transform: Affine, source: MosaicSource) -> bool:
    between = ~transform * source.grid.transform
    return max(abs(between.b), abs(between.d)) < 1e-6
