"""A mask as one band of values: read from a file or an array, and laid on the cube's pixels."""

import math
import os
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from unmix._grid import Grid, read_grid
from unmix.cubes._formats import open_source
from unmix.cubes._inference.sample import scattered_tiles
from unmix.cubes._lazy import Decoder, Fill, lazy_cube
from unmix.cubes._source import Hints, Source
from unmix.errors import InputError
from unmix.parsing import reading
from unmix.remote import input_path

_TILE = (1024, 1024)
_COUNTED_TILES = 16
_MAX_CLASSES = 32


@dataclass(frozen=True)
class MaskCoverage:
    """What a mask does to the pixels that were looked at."""

    pixels: int
    removed: int
    is_whole: bool
    classes: tuple[float, ...]  # none if it holds too many values for classes

    def describe(self) -> str:
        share = f"{100 * self.removed / self.pixels:.3g}%"
        if self.is_whole:
            return f"{self.removed:,} of {self.pixels:,} pixels ({share})"
        return f"about {share} of the pixels"


@dataclass(frozen=True)
class MaskRule:
    """Which values of a mask remove a pixel. NaN stands for no data, which marks nothing."""

    keeps_marked: bool
    classes: tuple[int, ...] | None = None  # those that mark a pixel, if not all but zero

    def __call__(self, values: NDArray[np.float32]) -> NDArray[np.bool_]:
        marked = abs(values) > 0 if self.classes is None else np.isin(values, self.classes)
        return marked != self.keeps_marked


@dataclass(frozen=True, eq=False)
class MaskLayer:
    """The window of a one-band `source` whose pixels are those of the cube."""

    source: Source
    rows: slice
    columns: slice
    notes: tuple[str, ...] = ()

    @classmethod
    def whole(cls, source: Source, *notes: str) -> "MaskLayer":
        rows, columns, _ = source.reader.shape
        return cls(source, slice(0, rows), slice(0, columns), notes)

    def blank(self, cube: xr.DataArray, rule: MaskRule) -> xr.DataArray:
        """Return `cube` with NaN at the pixels that `rule` removes, lazily."""
        blocks = cube.data
        values = lazy_cube(self.source, decoder_of(self.source), self.rows, self.columns)
        values = values.rechunk((*blocks.chunks[:2], 1))
        return cube.copy(data=da.map_blocks(_blank, blocks, values, rule, meta=blocks._meta))

    def coverage(self, rule: MaskRule) -> MaskCoverage:
        """Count what `rule` removes. A large mask is sampled, until some but not all is removed."""
        top, left = self.rows.start, self.columns.start
        size = self.rows.stop - top, self.columns.stop - left
        decode, classes = decoder_of(self.source), np.empty(0, np.float32)
        pixels = removed = 0
        for count, (rows, columns) in enumerate(scattered_tiles(size, _TILE), 1):
            rows = slice(top + rows.start, top + rows.stop, 1)
            columns = slice(left + columns.start, left + columns.stop, 1)
            values = decode(self.source.reader.read(rows, columns))
            pixels, removed = pixels + values.size, removed + int(rule(values).sum())
            if len(classes) <= _MAX_CLASSES:
                classes = np.union1d(classes, values[~np.isnan(values)])
            if count >= _COUNTED_TILES and 0 < removed < pixels:
                break
        listed = tuple(classes.tolist()) if len(classes) <= _MAX_CLASSES else ()
        return MaskCoverage(pixels, removed, pixels == math.prod(size), listed)


def decoder_of(source: Source) -> Decoder:
    """Return what gives the values of a mask as they are stored, with NaN for no data."""
    one, zero = np.ones(1, np.float32), np.zeros(1, np.float32)
    return Decoder(np.arange(1), one, zero, source.nodata, Fill.NONE)


def open_raster(mask: Any, option: str) -> Source:
    """Open the file or array given to `option`."""
    source = _open(mask)
    if (bands := source.reader.shape[2]) != 1:
        raise InputError(f"The mask {source.name} has {bands} bands. Give {option} a single band.")
    return source


def _open(mask: Any) -> Source:
    if isinstance(mask, str | os.PathLike):
        with reading(path := input_path(mask), "a mask"):
            source = open_source(mask, Hints())
        if path.suffix.lower() != ".npy":
            return source
        # To the reader of cubes, a 2-D array is a list of spectra.
        rows, columns, _ = source.reader.shape
        mask = source.reader.read(slice(0, rows, 1), slice(0, columns, 1)).squeeze()
        return replace(_open(mask), name=source.name, files=source.files)
    if isinstance(mask, xr.DataArray):
        if not {"y", "x"} <= set(mask.dims):
            return _open(mask.data)
        return replace(_open(mask.transpose(..., "y", "x").data), grid=_grid_of(mask))
    array = mask if isinstance(mask, da.Array) else np.asanyarray(mask)
    if array.ndim == 3 and 1 in (array.shape[0], array.shape[2]):
        array = array[..., 0] if array.shape[2] == 1 else array[0]
    if array.ndim not in (1, 2):
        raise InputError(f"A mask has rows and columns, but this one has the shape {array.shape}.")
    return open_source(array.reshape(len(array), -1, 1), Hints())


def _grid_of(mask: xr.DataArray) -> Grid | None:
    """Without coordinates, a transform may be that of the raster from which the mask was cut."""
    grid = read_grid(mask)
    is_upright = grid is not None and grid.transform.b == grid.transform.d == 0
    coords = set(mask.coords)
    return grid if {"row", "column"} <= coords or (is_upright and {"x", "y"} <= coords) else None


def _blank(
    block: NDArray[np.float32], values: NDArray[np.float32], rule: MaskRule
) -> NDArray[np.float32]:
    return np.where(rule(values), np.float32(np.nan), block)
