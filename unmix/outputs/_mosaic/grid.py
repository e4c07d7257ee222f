"""The grid of a mosaic, and the way between it and each result's own."""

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
from unmix.outputs._mosaic.parts import Part

_OUTLINE_POINTS = 33  # along each side, which may bend in another projection
_AS_FINE = 1.02  # two projections give one pixel slightly different sizes
_SLACK = 0.01  # cells; rounding must not add a row
_FEW_CELLS, _MOST_CELLS_A_PIXEL = 100_000_000, 30


@dataclass(frozen=True, eq=False)
class Layout:
    """The grid of a mosaic, and the first and last row and column that each part may fill."""

    grid: Grid
    shape: tuple[int, int]
    reach: NDArray[np.int64]  # (part, first or last, row or column)


def lay_out(parts: list[Part], crs: Any, resolution: float | None) -> Layout:
    """Cover all `parts`. Tiles of one grid keep it, so that no pixel of theirs moves."""
    crs = _choose_crs(parts, crs)
    outlines = _outlines(parts, crs)
    lattice = _lattice(parts, crs, resolution)
    cells = [np.array(~lattice @ tuple(outline))[::-1] for outline in outlines]
    ends = [(np.floor(c.min(axis=1) + _SLACK), np.ceil(c.max(axis=1) - _SLACK)) for c in cells]
    (top, left), (bottom, right) = np.min(ends, axis=(0, 1)), np.max(ends, axis=(0, 1))
    shape = max(1, int(bottom - top)), max(1, int(right - left))
    pixels = sum(prod(part.shape) for part in parts)
    if prod(shape) > max(_FEW_CELLS, _MOST_CELLS_A_PIXEL * pixels):
        raise InputError(
            f"The mosaic would have {shape[0]:,} x {shape[1]:,} cells for {pixels:,} pixels: the "
            "results lie far apart, or the cells are far smaller than most pixels. Join each "
            "district by itself, or give larger cells with --resolution."
        )
    reach = (np.array(ends) - (top, left) + [[-1], [1]]).astype(np.int64)
    return Layout(Grid(crs, lattice @ Affine.translation(left, top)), shape, reach)


def project(start: str | None, end: str | None, x: Any, y: Any) -> tuple[Any, Any]:
    """Move points exactly. GDAL's warper interpolates, and may miss by an eighth of a pixel."""
    move = _transformer(start, end)
    return move.transform(x, y) if move else (x, y)


@cache
def _transformer(start: str | None, end: str | None) -> pyproj.Transformer | None:
    if not (start and end) or pyproj.CRS(start).equals(end, ignore_axis_order=True):
        return None
    return pyproj.Transformer.from_crs(start, end, always_xy=True)


def _choose_crs(parts: list[Part], given: Any) -> str | None:
    """Unless one is given, take the commonest, and a projection before degrees."""
    counts = Counter(part.grid.crs for part in parts if part.grid.crs)
    if given is None:
        return max(counts, key=lambda c: (counts[c], pyproj.CRS(c).is_projected), default=None)
    if not counts:
        raise InputError("The results have no CRS, so they cannot be projected. Leave out --crs.")
    try:
        return pyproj.CRS.from_user_input(given).to_wkt()
    except pyproj.exceptions.CRSError:
        raise InputError(f"--crs must be a CRS such as EPSG:32611, not {given!r}.") from None


def _on_map(part: Part, crs: str | None, columns: Any, rows: Any) -> NDArray[np.float64]:
    try:
        points = np.array(project(part.grid.crs, crs, *(part.grid.transform @ (columns, rows))))
    except pyproj.exceptions.ProjError:
        points = np.array(np.nan)
    if not np.isfinite(points).all():
        raise InputError(
            f"{part.name} has no place in the mosaic's CRS, {pyproj.CRS(crs).name}. Leave it out, "
            "or name a CRS that holds all the results with --crs."
        )
    return points


def _outlines(parts: list[Part], crs: str | None) -> list[NDArray[np.float64]]:
    along, edge = np.linspace(0, 1, _OUTLINE_POINTS), np.ones(_OUTLINE_POINTS)
    across, down = np.hstack([(along, 0 * edge), (along, edge), (0 * edge, along), (edge, along)])
    outlines = [_on_map(p, crs, across * p.shape[1], down * p.shape[0]) for p in parts]
    if crs and pyproj.CRS(crs).is_geographic:
        longitudes = np.concatenate([outline[0] for outline in outlines])
        if np.ptp(longitudes % 360) < np.ptp(longitudes) - 1:  # across the date line
            outlines = [np.array([x % 360, y]) for x, y in outlines]
    return outlines


def _lattice(parts: list[Part], crs: str | None, resolution: float | None) -> Affine:
    """Return the grid of the finest result if it will do, and else one as fine with north up."""
    if resolution is not None:
        if not 0 < resolution < np.inf:
            raise InputError(f"--resolution must be a cell's side in map units, not {resolution}.")
        return Affine.scale(resolution, -resolution)
    sides = {part: _shorter_side(part, crs) for part in parts}
    native = [part for part in parts if not _transformer(part.grid.crs, crs)]
    finest = min(sides.values())
    for part in sorted(native, key=lambda part: float(f"{sides[part]:.6g}")):
        terms = part.grid.transform
        is_north_up = terms.b == terms.d == 0 and terms.a > 0 > terms.e
        is_shared = len(native) == len(parts) and all(_parallel(terms, other) for other in parts)
        if sides[part] <= _AS_FINE * finest and (is_north_up or is_shared):
            return terms
    side = float(f"{finest:.3g}")
    return Affine.scale(side, -side)


def _shorter_side(part: Part, crs: str | None) -> float:
    middle = np.array(part.shape[::-1])[:, None] / 2
    points = _on_map(part, crs, *(middle + np.eye(2, 3, 1)))
    return float(np.hypot(*(points[:, 1:] - points[:, :1])).min())


def _parallel(terms: Affine, part: Part) -> bool:
    between = ~terms @ part.grid.transform
    return max(abs(between.b), abs(between.d)) < 1e-6
