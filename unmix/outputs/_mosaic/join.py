"""Build a mosaic: first its labels and attributes, and then its maps block by block.

A cell takes all its values from one pixel of one source, so its fractions still sum to one.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from unmix._grid import BLOCK_SIDE, attach_grid
from unmix._schema import FORMAT_VERSION, LAYERS, MODEL_PREFIX, Layer, is_verified, unnamed_in
from unmix.outputs._figures.preview import evenly_spaced
from unmix.outputs._mosaic.grid import MosaicGrid, project
from unmix.outputs._mosaic.sources import SOURCE_NUMBER, MosaicSource
from unmix.outputs._source.dataset import sample_positions
from unmix.outputs._source.masks import without_mask_dimensions
from unmix.outputs._source.spool import thread_count
from unmix.outputs._source.spooled import spool_result

_SOURCE_LAYER = Layer("class", "the result that fills the cell, from 1", dtype="int32", unsolved=0)
_MOST_SAMPLES = 12_000  # pixels of `observed`, as in any result
# Attributes that the report needs. Where the sources differ, the mosaic has those of the first.
_FROM_THE_FIRST = ("library", "mixing", "geometry", "versions")
_NEVER_INHERITED = ("crs", "transform", "window", "bbox", "command")

# In an overlap the least rmse wins. These stand in for it, and lose to any that was measured.
_UNMEASURED, _UNSOLVED = np.float32(1e30), np.float32(2e30)

BlockWriter = Callable[[dict[str, NDArray[Any]], tuple[int, ...]], None]


def empty_mosaic(
    sources: list[MosaicSource], target: MosaicGrid, warnings: list[str]
) -> xr.Dataset:
    """Return the mosaic with empty maps and `observed`. What is lost is added to `warnings`."""
    first = sources[0].result
    layers = {name: LAYERS[name] for name in _layers(sources, warnings)}
    bands = {name: c.variable for name, c in first.coords.items() if c.dims == ("band",)}
    mosaic = xr.Dataset(coords=bands)
    for dimension in dict.fromkeys(filter(None, (layer.dimension for layer in layers.values()))):
        mosaic = mosaic.assign_coords(_labels(sources, dimension))
    for name, layer in (layers | {SOURCE_NUMBER: _SOURCE_LAYER}).items():
        depth = {layer.dimension: mosaic.sizes[layer.dimension]} if layer.dimension else {}
        shape, chunks = (*target.shape, *depth.values()), (BLOCK_SIDE, BLOCK_SIDE, *depth.values())
        mosaic[name] = (("y", "x", *depth), da.empty(shape, dtype=layer.dtype, chunks=chunks))

    step = np.sqrt(max(1, target.shape[0] * target.shape[1] / _MOST_SAMPLES))
    rows, columns = (
        evenly_spaced(side, min(max(1, int(side / step)), _MOST_SAMPLES)) for side in target.shape
    )
    observed = np.full((len(rows), len(columns), first.sizes["band"]), np.nan, np.float32)
    mosaic = mosaic.assign_coords(sample_y=rows, sample_x=columns).assign(
        observed=(("sample_y", "sample_x", "band"), observed),
        library=(("spectrum", "band"), _library(sources, mosaic)),
    )

    shares_model = _share_a_model(sources)
    if is_verified(first) and not shares_model:
        warnings.append(
            "Each result has learnt from its own scene which minerals to expect, so a faint one "
            "may stop at a seam. `unmix batch --model shared` learns once from all."
        )
    for name in map(str, first.data_vars):
        if name in ("noise", "background") or (name.startswith(MODEL_PREFIX) and shares_model):
            mosaic[name] = first[name].variable.compute()

    grid = target.grid if sources[0].is_on_map else None
    attrs = _attributes(sources, shares_model)
    if grid:
        attrs["transform"] = list(grid.transform[:6])
    if grid and grid.crs:
        attrs["crs"] = grid.crs
    return attach_grid(mosaic, grid).drop_encoding().assign_attrs(attrs)


def _on_bands_of(mosaic: xr.Dataset, result: xr.Dataset, spectra: NDArray[Any]) -> NDArray[Any]:
    """Interpolate spectra of `result` to the bands of `mosaic`; NaN where it has none."""
    by = "wavelength" if "wavelength" in mosaic.coords and "wavelength" in result.coords else "band"
    if np.array_equal(mosaic[by].values, result[by].values):
        return spectra
    ends = {"left": np.nan, "right": np.nan}
    return np.array([np.interp(mosaic[by].values, result[by].values, s, **ends) for s in spectra])


def _layers(sources: list[MosaicSource], warnings: list[str]) -> list[str]:
    """Keep the layers that any source has, but a fraction only if all do, or it would read as 0."""
    held = {name: sum(name in source.result for source in sources) for name in LAYERS}
    partly = [n for n in LAYERS if LAYERS[n].kind == "fraction" and 0 < held[n] < len(sources)]
    if partly:
        warnings.append(f"Not every result has {' and '.join(partly)}, so the mosaic has none.")
    return [name for name in LAYERS if held[name] and name not in partly]


def _labels(sources: list[MosaicSource], dimension: str) -> dict[str, tuple[str, NDArray[Any]]]:
    """Return the coordinates along `dimension`, with each name once, in the libraries' order."""
    tables = [
        pd.DataFrame(
            {n: c.values for n, c in source.result.coords.items() if c.dims == (dimension,)}
        )
        for source in sources
        if dimension in source.result.dims
    ]
    table = pd.concat(tables, join="inner")
    if "selected" in table:
        table["selected"] = table.groupby(dimension)["selected"].transform("any")
    last = {name: place for place, name in enumerate(unnamed_in(sources[0].result), 1)}
    table = table.drop_duplicates(dimension)
    table = table.iloc[np.argsort([last.get(name, 0) for name in table[dimension]], kind="stable")]
    return {str(name): (dimension, column.to_numpy()) for name, column in table.items()}


def _library(sources: list[MosaicSource], mosaic: xr.Dataset) -> NDArray[np.float32]:
    """Take each spectrum from the first source that has it."""
    spectra: dict[str, NDArray[Any]] = {}
    for source in sources:
        if not spectra.keys() >= set(names := source.result["spectrum"].values.tolist()):
            rows = _on_bands_of(mosaic, source.result, source.result["library"].values)
            spectra = dict(zip(names, rows, strict=True)) | spectra
    return np.nan_to_num([spectra[name] for name in mosaic["spectrum"].values]).astype(np.float32)


def _share_a_model(sources: list[MosaicSource]) -> bool:
    first = sources[0].result
    names = [str(name) for name in first.data_vars if str(name).startswith(MODEL_PREFIX)]
    names = names or ["noise"]  # all that older results keep of what was learnt
    learnt = {name: first[name].variable.compute() for name in names if name in first}
    return all(
        name in source.result and source.result[name].variable.equals(values)
        for source in sources[1:]
        for name, values in learnt.items()
    )


def _attributes(sources: list[MosaicSource], shares_model: bool) -> dict[str, Any]:
    """Keep the settings that all results have in common."""
    attrs = {
        name: value
        for name, value in sources[0].result.attrs.items()
        if name in _FROM_THE_FIRST
        or all(str(source.result.attrs.get(name)) == str(value) for source in sources)
        if name not in _NEVER_INHERITED and (shares_model or not name.startswith(MODEL_PREFIX))
    }
    return attrs | {"format_version": FORMAT_VERSION, "source": f"Mosaic of {len(sources)} results"}


class _Choice(NamedTuple):
    """The pixel that fills each of some cells. The source is -1 where there is none."""

    source: NDArray[np.intp]
    row: NDArray[np.intp]
    column: NDArray[np.intp]


def fill_mosaic(
    mosaic: xr.Dataset,
    sources: list[MosaicSource],
    target: MosaicGrid,
    write: BlockWriter,
    scratch: Path,
    progress: Callable[[int, int], None] | None,
) -> NDArray[np.int64]:
    """Hand every block to `write`, fill `observed`, and count the cells that each source fills.

    A source is read once, into a spool that stays open while the rows of blocks cross it.
    """
    downs, acrosses = (-(-side // BLOCK_SIDE) for side in target.shape)
    first_down, last_down = (target.bounds[:, :, 0] // BLOCK_SIDE).T
    filler, counts = _Filler(mosaic, target, write), np.zeros(len(sources) + 1, np.int64)
    with closing(filler), ThreadPoolExecutor(thread_count()) as pool:
        for down in range(downs):
            crossed = np.flatnonzero((first_down <= down) & (down <= last_down)).tolist()
            filler.keep_open({number: sources[number] for number in crossed}, scratch)
            for cells in pool.map(partial(filler.write_block, down), range(acrosses)):
                counts[: len(cells)] += cells
            if progress:
                progress(down + 1, downs)
    for number, source in enumerate(sources):
        _copy_observed(mosaic, source.result, number, filler.sampled)
    return counts[1:]


class _SourceReader:
    """Reads the pixels of one source for the mosaic."""

    def __init__(self, source: MosaicSource, mosaic: xr.Dataset, scratch: Path) -> None:
        result, self._grid, self._stack = source.result, source.grid, ExitStack()
        self._names = [name for name in LAYERS if name in mosaic and name in result]
        # Where the source's labels lie among the mosaic's, by dimension.
        self._indices = {
            dimension: mosaic.indexes[dimension].get_indexer(result[dimension].values)
            for name in self._names
            if (dimension := LAYERS[name].dimension)
        }
        self._spooled = self._stack.enter_context(spool_result(result, self._names, folder=scratch))

    def close(self) -> None:
        self._stack.close()

    def pixels_under(self, crs: str | None, x: Any, y: Any) -> tuple[NDArray[Any], ...]:
        """Return the row and the column of the pixel at each point; the row -1 is none."""
        frame, (x, y) = self._spooled.frame, project(crs, self._grid.crs, x, y)
        cells = frame.cells_at(x, y) if frame.grid else (~self._grid.transform * (x, y))[::-1]
        # A centre on the edge between two pixels must not fall either way by rounding.
        rows, columns = np.floor(np.add(cells, 1e-6))
        inside = (rows >= 0) & (rows < frame.shape[0]) & (columns >= 0) & (columns < frame.shape[1])
        rows, columns = frame.pixels_at(*np.where(inside, (rows, columns), 0).astype(np.intp))
        return np.where(inside, rows, -1), columns.clip(min=0)

    def misfit(self, rows: NDArray[Any], columns: NDArray[Any]) -> NDArray[np.float32]:
        """Return each pixel's rmse or what stands in for it, and infinity for no pixel."""
        pixels = self._spooled.spool.locate(rows, columns)
        rmse = np.fmin(self._spooled.spool.plane("rmse", pixels, np.nan), _UNMEASURED)
        unsolved = np.where(rows < 0, np.inf, _UNSOLVED)
        return np.where(self._spooled.solved(pixels), rmse, unsolved).astype(np.float32)

    def copy(
        self,
        maps: dict[str, NDArray[Any]],
        cells: NDArray[np.intp],
        rows: NDArray[np.intp],
        columns: NDArray[np.intp],
    ) -> None:
        """Put the pixels at `rows` and `columns` into `cells` of the flattened `maps`."""
        spool = self._spooled.spool
        pixels = spool.locate(rows, columns)
        for name in self._names:
            layer, values = LAYERS[name], maps[name]
            if layer.dimension is None:
                values[cells] = spool.plane(name, pixels, layer.unsolved)
                continue
            indices = self._indices[layer.dimension]
            if layer.kind != "fraction":
                values[np.ix_(cells, indices)] = spool.plane(name, pixels, layer.unsolved)
                continue
            for block, asked, inside in pixels.groups:
                found = spool.block_stack(block, name)[inside]
                starts = np.repeat(cells[asked] * values.shape[1], np.diff(found.indptr))
                values.put(starts + indices[found.indices], found.data)
            masked = self._spooled.masked(name, pixels).tocoo()
            values[cells[masked.row], indices[masked.col]] = np.nan


class _Filler:
    """Makes the blocks of a mosaic, on any thread, from the sources that are open."""

    def __init__(self, mosaic: xr.Dataset, target: MosaicGrid, write: BlockWriter) -> None:
        self._mosaic, self._target, self._write = mosaic, target, write
        self._readers: dict[int, _SourceReader] = {}
        self._depths = {name: mosaic[name].shape[2:] for name in LAYERS if name in mosaic}
        self._sample_y, self._sample_x = mosaic["sample_y"].values, mosaic["sample_x"].values
        self.sampled = _Choice(*np.full((3, len(self._sample_y), len(self._sample_x)), -1))
        """Where each pixel of `observed` comes from."""

    def keep_open(self, sources: dict[int, MosaicSource], scratch: Path) -> None:
        """Open `sources`, given by their numbers, and close all others."""
        for number in self._readers.keys() - sources.keys():
            self._readers.pop(number).close()
        for number in sources.keys() - self._readers.keys():
            self._readers[number] = _SourceReader(sources[number], self._mosaic, scratch)

    def close(self) -> None:
        while self._readers:
            self._readers.popitem()[1].close()

    def write_block(self, down: int, across: int) -> NDArray[np.int64]:
        """Write one block, and count its cells by source number, which is 0 if unsolved."""
        corner = BLOCK_SIDE * np.array([down, across])
        shape = tuple(np.minimum(BLOCK_SIDE, self._target.shape - corner))
        choice, solved = self._choose(corner, shape)
        maps = {name: _blank(name, depth, solved) for name, depth in self._depths.items()}
        for number in np.unique(choice.source[choice.source >= 0]):
            cells = np.flatnonzero(choice.source == number)
            self._readers[number].copy(maps, cells, choice.row[cells], choice.column[cells])
        maps[SOURCE_NUMBER] = np.where(solved, choice.source + 1, 0).astype(np.int32)
        self._write({n: m.reshape(shape + m.shape[1:]) for n, m in maps.items()}, (down, across))

        ys = np.flatnonzero(self._sample_y // BLOCK_SIDE == down)
        xs = np.flatnonzero(self._sample_x // BLOCK_SIDE == across)
        within = np.ix_(self._sample_y[ys] % BLOCK_SIDE, self._sample_x[xs] % BLOCK_SIDE)
        for sampled, chosen in zip(self.sampled, choice, strict=True):
            sampled[np.ix_(ys, xs)] = chosen.reshape(shape)[within]
        return np.bincount(maps[SOURCE_NUMBER])

    def _choose(
        self, corner: NDArray[Any], shape: tuple[int, ...]
    ) -> tuple[_Choice, NDArray[np.bool_]]:
        """Return each cell's best-fitting pixel, the first of equals, and whether it is solved."""
        rows, columns = np.indices(shape).reshape(2, -1) + corner[:, None] + 0.5
        grid, bounds = self._target.grid, self._target.bounds
        x, y = np.array(grid.transform * (columns, rows))
        choice, least = _Choice(*np.full((3, len(x)), -1)), np.full(len(x), np.inf, np.float32)
        overlaps = ((bounds[:, 0] < corner + shape) & (bounds[:, 1] >= corner)).all(axis=1)
        for number in np.flatnonzero(overlaps).tolist():
            rows, columns = self._readers[number].pixels_under(grid.crs, x, y)
            misfit = self._readers[number].misfit(rows, columns)
            better = misfit < least
            least[better], choice.source[better] = misfit[better], number
            choice.row[better], choice.column[better] = rows[better], columns[better]
        return choice, least <= _UNMEASURED


def _blank(name: str, depth: tuple[int, ...], solved: NDArray[np.bool_]) -> NDArray[Any]:
    """Return a layer's flattened block before any pixel is copied. Only non-zero fractions are."""
    layer = LAYERS[name]
    if layer.kind != "fraction":
        return np.full((len(solved), *depth), layer.unsolved, layer.dtype)
    values = np.zeros((len(solved), *depth), layer.dtype)
    values[~solved] = layer.unsolved
    return values


def _copy_observed(mosaic: xr.Dataset, result: xr.Dataset, number: int, sampled: _Choice) -> None:
    """Fill `observed` where source `number` fills the cell, if it kept that pixel's spectrum."""
    found = []
    for kept, wanted in zip(sample_positions(result), (sampled.row, sampled.column), strict=True):
        position = np.full(max(kept.max(), wanted.max()) + 2, -1)  # -1 indexes a spare last entry
        position[kept] = np.arange(len(kept))
        found.append(position[wanted])
    rows, columns = found
    known = (sampled.source == number) & (rows >= 0) & (columns >= 0)
    if known.any():
        observed = without_mask_dimensions(result, [], fits=True)["observed"].values
        spectra = observed[rows[known], columns[known]]
        mosaic["observed"].values[known] = _on_bands_of(mosaic, result, spectra)
