"""Blank the pixels that a mask rules out."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from unmix._grid import Grid, read_grid
from unmix.cubes._formats import open_source
from unmix.cubes._reading.decode import Decoder, Fill
from unmix.cubes._reading.lazy import lazy_cube
from unmix.cubes._source import Hints, Source
from unmix.errors import InputError


def apply_mask(
    cube: xr.DataArray, mask: Any, window: tuple[slice, slice], full_size: tuple[int, ...]
) -> xr.DataArray:
    """Keep the pixels where `mask` is not zero. It covers `cube`, or all that `window` cut from."""
    source = _open_mask(mask)
    size, bands = source.reader.shape[:2], source.reader.shape[2]
    if bands != 1:
        raise InputError(f"The mask {source.name} has {bands} bands. Give --mask a single band.")
    if size == cube.shape[:2]:
        window = slice(0, size[0]), slice(0, size[1])
    elif size != full_size[:2]:
        raise InputError(
            f"The mask {source.name} has {size[0]} rows and {size[1]} columns, but the cube has "
            f"{full_size[0]} and {full_size[1]}. Give --mask a raster on the grid of the cube."
        )
    _check_place(source, window, read_grid(cube))
    one, zero = np.ones(1, np.float32), np.zeros(1, np.float32)
    values = lazy_cube(source, Decoder(np.arange(1), one, zero, source.nodata, Fill.NONE), *window)
    blocks = cube.data
    keep = values.rechunk((*blocks.chunks[:2], 1))
    masked = cube.copy(data=da.map_blocks(_blank, blocks, keep, meta=blocks._meta))
    note = f"Only pixels where the mask ({source.name}) is neither zero nor no-data are used."
    return masked.assign_attrs(
        files=[*cube.attrs["files"], *map(str, source.files)],
        assumptions=[*cube.attrs["assumptions"], note],
    )


def _open_mask(mask: Any) -> Source:
    if isinstance(mask, str | os.PathLike):
        source = open_source(mask, Hints())
        if Path(mask).suffix.lower() != ".npy":
            return source
        # To the reader of cubes, a 2-D array is a list of spectra.
        rows, columns, _ = source.reader.shape
        mask = source.reader.read(slice(0, rows, 1), slice(0, columns, 1)).squeeze()
        return replace(_open_mask(mask), name=source.name, files=source.files)
    if isinstance(mask, xr.DataArray):
        mask = (mask.transpose(..., "y", "x") if {"y", "x"} <= set(mask.dims) else mask).data
    array = mask if isinstance(mask, da.Array) else np.asanyarray(mask)
    if array.ndim == 3 and 1 in (array.shape[0], array.shape[2]):
        array = array[..., 0] if array.shape[2] == 1 else array[0]
    if array.ndim not in (1, 2):
        raise InputError(f"A mask has rows and columns, but this one has the shape {array.shape}.")
    return open_source(array.reshape(len(array), -1, 1), Hints())


def _check_place(source: Source, window: tuple[slice, slice], grid: Grid | None) -> None:
    if grid is None or source.grid is None:
        return
    rows, columns = window
    to_cube = ~grid.transform @ source.grid.transform
    for row, column in ((rows.start, columns.start), (rows.stop, columns.stop)):
        across, down = to_cube @ (column, row)
        if max(abs(across - column + columns.start), abs(down - row + rows.start)) > 0.51:
            raise InputError(
                f"The mask {source.name} lies elsewhere on the map than the cube. Give --mask a "
                "raster on the grid of the cube, such as 'rio warp --like' makes."
            )


def _blank(block: NDArray[np.float32], keep: NDArray[np.float32]) -> NDArray[np.float32]:
    return np.where(abs(keep) > 0, block, np.float32(np.nan))
