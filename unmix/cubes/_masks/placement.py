"""Lay a mask on a cube: pixel for pixel, or else by its value at the centre of each pixel."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from unmix._grid import Grid, Lookup, read_grid
from unmix._notes import warning
from unmix._typing import Floats
from unmix.cubes._lazy import Decoder
from unmix.cubes._masks.layer import MaskLayer, decoder_of
from unmix.cubes._readers import ArrayReader
from unmix.cubes._source import Reader, Source
from unmix.errors import InputError

_READ_TOGETHER = (512, 512)
_PROBES = 65  # along each side, to see how much of the cube a mask covers

_READ_PIXELS = 2**22
_NODE_STEP = 16  # pixels between the points that are projected; those between are interpolated
_MAX_BEND = 0.05  # mask pixels, from one node to the next


@dataclass(frozen=True, eq=False)
class MaskTarget:
    """A cube, and the window of all its pixels from which it was cut."""

    cube: xr.DataArray
    window: tuple[slice, slice]
    full_size: tuple[int, ...]

    @property
    def map(self) -> tuple[Grid, tuple[int, ...]] | None:
        """The map grid with its rows and columns; for a swath, those of its lookup table."""
        if lookup := self.cube.attrs.get("lookup"):
            return lookup.grid, lookup.row.shape
        grid = read_grid(self.cube)
        return None if grid is None else (grid, self.cube.shape[:2])

    def from_map(self, layer: MaskLayer) -> MaskLayer:
        """Bring a layer that covers `map` to the pixels of the cube."""
        if not (lookup := self.cube.attrs.get("lookup")):
            return layer
        down, across = _places_on_map(lookup, self.cube["row"].values, self.cube["column"].values)
        values = _values_at(layer.source.reader, decoder_of(layer.source), down, across)
        source = replace(layer.source, reader=ArrayReader(values[..., None]), tile=None)
        return MaskLayer.whole(source, *layer.notes)


@dataclass(frozen=True, eq=False)
class RegriddedReader:
    """Reads `mask`, which lies on `its_grid`, at the pixels of `grid`. Outside it is NaN."""

    mask: Reader
    decode: Decoder
    its_grid: Grid
    grid: Grid
    shape: tuple[int, ...]
    dtype: np.dtype = np.dtype(np.float32)  # noqa: RUF009

    def read(self, rows: slice, columns: slice) -> NDArray[np.float32]:
        across, down = self._locate(np.r_[rows], np.r_[columns])
        return _values_at(self.mask, self.decode, down, across)[..., None]

    def _locate(self, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> Floats:
        if not _differ(self.grid.crs, self.its_grid.crs):
            return self._exactly(rows, columns)
        # The nodes are fixed on the grid, so that no value depends on the blocking.
        down, across = (
            np.arange(places[0] // _NODE_STEP, places[-1] // _NODE_STEP + 3) * _NODE_STEP
            for places in (rows, columns)
        )
        found = self._exactly(down, across)
        if not all((abs(np.diff(found, 2, axis)) < _MAX_BEND).all() for axis in (1, 2)):
            return self._exactly(rows, columns)
        for axis, places, first in ((1, rows, down[0]), (2, columns, across[0])):
            node, rest = np.divmod(places - first, _NODE_STEP)
            share = np.expand_dims(rest / _NODE_STEP, 2 - axis)
            found = found.take(node, axis) * (1 - share) + found.take(node + 1, axis) * share
        return found

    def _exactly(self, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> Floats:
        return to_pixels(self.grid, self.its_grid, *np.meshgrid(columns + 0.5, rows + 0.5))


def place_mask(source: Source, target: MaskTarget, option: str) -> MaskLayer:
    """Lay the raster that was given to `option` on the cube."""
    size, grid = source.reader.shape[:2], read_grid(target.cube)
    if size in (target.cube.shape[:2], target.full_size[:2]):
        is_cut = size == target.cube.shape[:2]
        layer = MaskLayer.whole(source) if is_cut else MaskLayer(source, *target.window)
        if grid is None or source.grid is None:
            return layer
        across = np.array([layer.columns.start, layer.columns.stop])[[0, 1, 0]]
        down = np.array([layer.rows.start, layer.rows.start, layer.rows.stop])
        shift = to_pixels(source.grid, grid, across, down) - [across - across[0], down - down[0]]
        if abs(shift).max() <= 0.51:
            return layer
        if np.ptp(shift, axis=1).max() < 0.01:
            raise InputError(
                f"The mask {source.name} has the size and the pixels of the cube, but lies "
                f"elsewhere on the map, so one of them may be misplaced. Give {option} a raster on "
                "the grid of the cube, such as 'rio warp --like' makes."
            )
    on_map = target.map
    if on_map and source.grid:
        return target.from_map(_regrid(source, source.grid, *on_map, option))
    if on_map and size == on_map[1]:
        return target.from_map(MaskLayer.whole(source))
    raise InputError(
        f"The mask {source.name} has {size[0]} rows and {size[1]} columns, but the cube has "
        f"{target.full_size[0]} and {target.full_size[1]}, and {'the mask' if on_map else 'it'} "
        f"has no map grid to go by. Give {option} a raster of the size of the cube."
    )


def _regrid(source: Source, own: Grid, grid: Grid, size: tuple[int, ...], option: str) -> MaskLayer:
    covered = _share_inside(grid, size, own, source.reader.shape)
    if not covered and not _share_inside(own, source.reader.shape, grid, size):
        raise InputError(
            f"The mask {source.name} lies elsewhere on the map than the cube. Check its CRS, or "
            f"give {option} a raster that covers the cube."
        )
    notes = [f"The mask {source.name} is on another grid, and is read at each pixel's centre."]
    if covered < 1 and option != "--mask":
        notes.append(
            warning(
                f"{source.name} covers only {covered:.0%} of the cube; it skips nothing beyond."
            )
        )
    reader = RegriddedReader(source.reader, decoder_of(source), own, grid, (*size, 1))
    placed = replace(source, reader=reader, nodata=(), grid=grid, tile=_READ_TOGETHER)
    return MaskLayer.whole(placed, *notes)


def _share_inside(
    grid: Grid, size: tuple[int, ...], other: Grid, other_size: tuple[int, ...]
) -> float:
    probes = (np.linspace(0.5, count - 0.5, min(count, _PROBES)) for count in size[1::-1])
    across, down = to_pixels(grid, other, *np.meshgrid(*probes))
    inside = (down >= 0) & (down <= other_size[0]) & (across >= 0) & (across <= other_size[1])
    return float(inside.mean())


def _places_on_map(lookup: Lookup, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return the map row and column of swath pixels: the middle of the cells that each fills."""
    from scipy.ndimage import distance_transform_edt

    height = max(rows.max(), lookup.row.max()) + 1
    width = max(columns.max(), lookup.column.max()) + 1
    cells = np.nonzero(lookup.row >= 0)
    pixels = lookup.row[cells].astype(np.intp) * width + lookup.column[cells]
    count = np.bincount(pixels, minlength=height * width)
    sums = np.array([np.bincount(pixels, axis + 0.5, height * width) for axis in cells])
    places = (sums / np.where(count, count, np.nan)).reshape(2, height, width)
    # A pixel that fills no cell goes with the nearest that does.
    nearest = distance_transform_edt(
        np.isnan(places[0]), return_distances=False, return_indices=True
    )[:, rows[:, None], columns]
    return places[:, nearest[0], nearest[1]]


def to_pixels(start: Grid, end: Grid, across: ArrayLike, down: ArrayLike) -> Floats:
    """Return the columns and rows of `end` at these of `start`; NaN where there are none."""
    points = _apply(start.transform, np.array([across, down], float))
    if _differ(start.crs, end.crs):
        points = _project(start.crs, end.crs, *points)
    return _apply(~end.transform, points)


def _apply(transform: Any, points: Floats) -> Floats:
    return np.array(transform * tuple(points))


def _values_at(mask: Reader, decode: Decoder, down: Floats, across: Floats) -> NDArray[np.float32]:
    """Return the values of `mask` at points in its pixels, reading little at a time."""
    values = np.full(down.shape, np.nan, np.float32)
    # A centre on the edge between two pixels must not fall either way by rounding.
    down, across = down + 1e-6, across + 1e-6
    inside = (down >= 0) & (down < mask.shape[0]) & (across >= 0) & (across < mask.shape[1])
    if inside.any():
        values[inside] = _gather(mask, decode, down[inside].astype(int), across[inside].astype(int))
    return values


def _gather(
    mask: Reader, decode: Decoder, rows: NDArray[np.intp], columns: NDArray[np.intp]
) -> NDArray[np.float32]:
    top, left = int(rows.min()), int(columns.min())
    height, width = int(rows.max()) + 1 - top, int(columns.max()) + 1 - left
    if height * width <= _READ_PIXELS:
        window = mask.read(slice(top, top + height, 1), slice(left, left + width, 1))
        return decode(window[rows - top, columns - left][None])[0, :, 0]
    first = rows < top + height // 2 if height > width else columns < left + width // 2
    values = np.empty(len(rows), np.float32)
    for half in (first, ~first):
        values[half] = _gather(mask, decode, rows[half], columns[half])
    return values


def _differ(one: str | None, other: str | None) -> bool:
    """A CRS that is missing, or not on the Earth, is taken to be the other's."""
    if not one or not other or one == other:
        return False
    from rasterio.crs import CRS

    pair = CRS.from_user_input(one), CRS.from_user_input(other)
    return all(crs.is_projected or crs.is_geographic for crs in pair) and pair[0] != pair[1]


def _project(start: Any, end: Any, x: Floats, y: Floats) -> Floats:
    from rasterio._err import CPLE_BaseError
    from rasterio.warp import transform

    try:
        points = np.reshape(transform(start, end, x.ravel(), y.ravel()), (2, *x.shape))
    except CPLE_BaseError:  # they lie beyond what `end` can show
        return np.full((2, *x.shape), np.nan)
    return np.where(np.isfinite(points), points, np.nan)
