"""Lay a mask on a cube: pixel for pixel if it can be, and else by the map."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from unmix._grid import Grid, Lookup, read_grid
from unmix._notes import warning
from unmix.cubes._masks.layer import MaskLayer, decoder_of
from unmix.cubes._masks.regrid import RegriddedReader, to_pixels, values_at
from unmix.cubes._reading.readers import ArrayReader
from unmix.cubes._source import Source
from unmix.errors import InputError

_READ_TOGETHER = (512, 512)
_PROBES = 65  # along each side, to see how much of the cube a mask covers


@dataclass(frozen=True, eq=False)
class Target:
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
        values = values_at(layer.source.reader, decoder_of(layer.source), down, across)
        source = replace(layer.source, reader=ArrayReader(values[..., None]), tile=None)
        return MaskLayer.whole(source, *layer.notes)


def place(source: Source, target: Target, option: str) -> MaskLayer:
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
