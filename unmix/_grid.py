"""Where pixels lie on the ground, kept on xarray objects in rioxarray's convention."""

from dataclasses import dataclass
from typing import TypeVar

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
    terms = stored.transform
    if "row" in raster.coords and "column" in raster.coords:
        across = _edge_and_step(raster["column"].values + 0.5, 1.0)
        down = _edge_and_step(raster["row"].values + 0.5, 1.0)
    elif "x" in raster.coords and "y" in raster.coords and terms.b == terms.d == 0:
        across = _edge_and_step(raster["x"].values, terms.a)
        down = _edge_and_step(raster["y"].values, terms.e)
        terms = Affine.identity()
    else:
        return stored
    if across is None or down is None:
        return None
    return Grid(stored.crs, terms @ Affine(across[1], 0, across[0], 0, down[1], down[0]))


def _edge_and_step(centres: NDArray[np.floating], lone_step: float) -> tuple[float, float] | None:
    """Return the outer edge and spacing of evenly spaced pixel centres; None if uneven."""
    step = float(centres[-1] - centres[0]) / (len(centres) - 1) if len(centres) > 1 else lone_step
    if not np.allclose(np.diff(centres), step, rtol=1e-2, atol=0):
        return None
    return float(centres[0]) - step / 2, step
