"""Where pixels lie on the ground, kept on xarray objects in rioxarray's convention."""

from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from affine import Affine
from numpy.typing import NDArray

BLOCK_SIDE = 128  # pixels; what is read, solved and stored together

Gridded = TypeVar("Gridded", xr.DataArray, xr.Dataset)


@dataclass(frozen=True)
class Grid:
    """A map grid: the CRS as WKT, if known, and the transform from (column, row) to (x, y)."""

    crs: str | None
    transform: Affine


@dataclass(frozen=True, eq=False)
class Lookup:
    """For each cell of a map grid, the swath pixel that fills it: 0-based, -1 where none does."""

    grid: Grid
    row: NDArray[np.int32]
    column: NDArray[np.int32]


def grid_variable(grid: Grid) -> xr.Variable:
    """Return the scalar whose attributes describe `grid`."""
    attrs = {"GeoTransform": " ".join(repr(float(term)) for term in grid.transform.to_gdal())}
    if grid.crs:
        attrs |= {"crs_wkt": grid.crs, "spatial_ref": grid.crs}
    return xr.Variable((), 0, attrs)


def parse_grid(attrs: dict[str, str]) -> Grid:
    """Invert `grid_variable`."""
    terms = attrs.get("GeoTransform", "0 1 0 0 0 1").split()
    crs = attrs.get("crs_wkt") or attrs.get("spatial_ref")
    return Grid(crs, Affine.from_gdal(*map(float, terms)))


def attach_grid(raster: Gridded, grid: Grid | None) -> Gridded:
    """Number the pixels of `raster` from 0 in `row` and `column`, and place them on `grid`.

    A rotated grid has no x and y coordinates; the numbers tell `read_grid` how it was sliced.
    """
    rows, columns = np.arange(raster.sizes["y"]), np.arange(raster.sizes["x"])
    raster = raster.drop_vars(["x", "y", "spatial_ref"], errors="ignore")
    raster = raster.assign_coords(row=("y", rows), column=("x", columns))
    if grid is None:
        return raster
    raster = raster.assign_coords(spatial_ref=grid_variable(grid))
    terms = grid.transform
    if terms.b == 0 and terms.d == 0:
        raster = raster.assign_coords(
            x=terms.c + terms.a * (columns + 0.5), y=terms.f + terms.e * (rows + 0.5)
        )
    return raster


def read_grid(raster: xr.DataArray | xr.Dataset) -> Grid | None:
    """Return the grid of `raster` as it is now, after any slicing, or None if it has none."""
    if "spatial_ref" not in raster.coords:
        return None
    stored = parse_grid(raster["spatial_ref"].attrs)
    terms, by_number, by_place = stored.transform, None, None
    is_numbered = "row" in raster.coords and "column" in raster.coords
    has_places = "x" in raster.coords and "y" in raster.coords and terms.b == terms.d == 0
    if not is_numbered and not has_places:
        return stored
    if is_numbered:
        window = even_transform(raster["column"].values + 0.5, raster["row"].values + 0.5)
        by_number = None if window is None else terms * window
    if has_places and (not is_numbered or raster["x"].dtype.kind == raster["y"].dtype.kind == "f"):
        by_place = even_transform(raster["x"].values, raster["y"].values, terms)
    # Numbers are exact, but x and y stay true where they were moved or the transform rewritten.
    if by_place is not None and by_number is not None and not by_place.is_degenerate:
        slack = 0.01 + max(precision_of(raster[n].values) for n in "xy") / abs(by_place.a)
        if not (~by_place * by_number).almost_equals(Affine.identity(), slack):
            by_number = by_place
    transform = by_number if is_numbered else by_place
    return None if transform is None else Grid(stored.crs, transform)


def even_transform(x: NDArray[Any], y: NDArray[Any], like: Affine | None = None) -> Affine | None:
    """Return the transform of evenly spaced centres of pixels; None if they are uneven.

    A lone row or column is as wide as the pixels of `like`, or 1.
    """
    like = like or Affine.identity()
    across, down = _edge_and_step(x, like.a), _edge_and_step(y, like.e)
    return Affine(across[1], 0, across[0], 0, down[1], down[0]) if across and down else None


def precision_of(values: NDArray[Any]) -> float:
    """Return how far rounding may have moved coordinates: float32 holds a northing to 0.5 m."""
    return float(np.spacing(abs(values).max())) if values.dtype.kind == "f" else 0.0


def _edge_and_step(centres: NDArray[Any], lone_step: float) -> tuple[float, float] | None:
    first, last = float(centres[0]), float(centres[-1])
    step = (last - first) / (len(centres) - 1) if len(centres) > 1 else lone_step
    steps = np.diff(centres.astype(float))
    if not step or not np.allclose(steps, step, rtol=1e-2, atol=precision_of(centres)):
        return None
    return first - step / 2, step
