"""Turn --bbox, which is in map coordinates, into a window of rows and columns."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from affine import Affine
from numpy.typing import NDArray

from unmix._grid import Grid, Lookup
from unmix.cubes._masks.placement import to_pixels
from unmix.errors import InputError

Window = tuple[slice, slice]

_OUTLINE_POINTS = 65  # along each side, which may bend in another projection
_DEGREES = "EPSG:4326"


class BoxWindow(NamedTuple):
    """The pixels inside a box, and a note on the unit that the box was taken to be in."""

    window: Window
    lookup: Lookup | None  # of a swath, cut to the box
    note: str


def parse_bbox(bbox: Any) -> tuple[float, ...]:
    """Return west, south, east and north of "W,S,E,N" or of four numbers."""
    try:
        parts = (
            re.findall(r"[^\s,;()\[\]]+", bbox.replace("−", "-")) if isinstance(bbox, str) else bbox
        )
        west, south, east, north = box = tuple(map(float, parts))
    except (TypeError, ValueError):
        west, south, east, north = box = (np.nan,) * 4
    is_across_date_line = 90 < west <= 180 and -180 <= east < -90
    if not (np.isfinite(box).all() and south < north and (west < east or is_across_date_line)):
        raise InputError(
            "--bbox must be WEST,SOUTH,EAST,NORTH in degrees or in map units, the lesser first, "
            f"such as -117.25,37.5,-117.15,37.6; not {bbox!r}."
        )
    return box


def window_in(
    box: tuple[float, ...], name: str, size: tuple[int, ...], placed: Grid | Lookup | None
) -> BoxWindow:
    """Return the smallest window that holds every pixel whose centre is in `box`."""
    if placed is None:
        raise InputError(
            f"{name} has no map grid, so --bbox cannot be placed on it. Give rows and columns "
            "with --window, or its location file with --lookup."
        )
    grid, shape = (
        (placed.grid, placed.row.shape) if isinstance(placed, Lookup) else (placed, size[:2])
    )
    cells, unit = _cells_in(box, name, grid, shape)
    note = f"--bbox is taken to be in {unit}."
    if not isinstance(placed, Lookup):
        return BoxWindow(cells, None, note)
    corner = Affine.translation(cells[1].start, cells[0].start)
    cut = Lookup(
        replace(grid, transform=grid.transform * corner), placed.row[cells], placed.column[cells]
    )
    if not (filled := cut.row >= 0).any():
        raise InputError(f"--bbox lies on the map of {name}, but beside its swath. Widen it.")
    rows, columns = (
        slice(int(t[filled].min()), int(t[filled].max()) + 1) for t in (cut.row, cut.column)
    )
    return BoxWindow((rows, columns), cut, note)


def bounds_of(grid: Grid, shape: tuple[int, ...]) -> dict[str, tuple[float, ...]]:
    """Return west, south, east and north in "map units" and in "degrees", as far as known."""
    outline = _outline((0, 0, shape[1], shape[0]))
    found: dict[str, tuple[float, ...]] = {}
    for unit, crs in _systems(grid):
        x, y = to_pixels(grid, Grid(crs, Affine.identity()), *outline)
        if np.isfinite(x).all():
            is_split = unit == "degrees" and np.ptp(x % 360) < np.ptp(x) - 1  # by the date line
            west, east = (x[x > 0].min(), x[x < 0].max()) if is_split else (x.min(), x.max())
            found[unit] = (float(west), float(y.min()), float(east), float(y.max()))
    return found


def _systems(grid: Grid) -> list[tuple[str, str | None]]:
    """Return what coordinates may be in, with its CRS; None is the grid's own."""
    from rasterio.crs import CRS

    crs = CRS.from_user_input(grid.crs) if grid.crs else None
    if crs and crs.is_geographic:
        return [("degrees", None)]
    return [("map units", None), *[("degrees", _DEGREES)] * bool(crs and crs.is_projected)]


def _cells_in(
    box: tuple[float, ...], name: str, grid: Grid, shape: tuple[int, ...]
) -> tuple[Window, str]:
    bounds, systems = bounds_of(grid, shape), dict(_systems(grid))
    for unit, own in bounds.items():
        if unit == "degrees" and not (np.abs(box) <= (360, 90, 360, 90)).all():
            continue
        asked, own = (
            _unwrapped(each, own[0]) if unit == "degrees" else each for each in (box, own)
        )
        # Points far outside the cube may not project at all, so the box is clipped to a margin.
        margin = np.subtract(own[2:], own[:2]) / 10
        low, high = np.maximum(asked[:2], own[:2] - margin), np.minimum(asked[2:], own[2:] + margin)
        if (low < high).all():
            ends = to_pixels(
                Grid(systems[unit], Affine.identity()), grid, *_outline((*low, *high))
            )[::-1]
            first = np.ceil(ends.min(axis=1) - 0.5 - 1e-6).clip(0, shape)
            stop = np.ceil(ends.max(axis=1) - 0.5 - 1e-6).clip(0, shape)
            if (first < stop).all():
                return (
                    slice(int(first[0]), int(stop[0])),
                    slice(int(first[1]), int(stop[1])),
                ), unit
    spans = " or ".join(f"{format_bounds(each)} in {unit}" for unit, each in bounds.items())
    raise InputError(
        f"--bbox {format_bounds(box)} holds the centre of no pixel of {name}, which spans {spans}. "
        "Give WEST,SOUTH,EAST,NORTH, with the longitude or easting first."
    )


def format_bounds(box: tuple[float, ...]) -> str:
    """Return bounds as --bbox takes them."""
    return ",".join(f"{round(end, 6):.12g}" for end in box)


def _unwrapped(box: tuple[float, ...], near: float) -> tuple[float, ...]:
    """Make a box continuous across the date line, and shift it by 360° to lie closest to `near`."""
    west, south, east, north = box
    east += 360 * (east < west)
    turn = 360 * round(((west + east) / 2 - near) / 360)
    return west - turn, south, east - turn, north


def _outline(box: tuple[float, ...]) -> NDArray[np.float64]:
    x, y = np.meshgrid(*(np.linspace(box[at], box[at + 2], _OUTLINE_POINTS) for at in (0, 1)))
    return np.array([np.concatenate([v[0], v[-1], v[:, 0], v[:, -1]]) for v in (x, y)])
