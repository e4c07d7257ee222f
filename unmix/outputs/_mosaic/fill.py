"""Fill a mosaic block by block. A cell takes all its values from one pixel of one result."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from unmix._grid import BLOCK_SIDE
from unmix._schema import LAYERS
from unmix.outputs._mosaic.grid import Layout, project
from unmix.outputs._mosaic.labels import on_bands_of
from unmix.outputs._mosaic.parts import SOURCE, Part
from unmix.outputs._source.blocks import thread_count
from unmix.outputs._source.masked import without_mask_dimensions
from unmix.outputs._source.spooled import SpooledResult, sample_positions, spool_result

_MOST_THREADS = 8  # each holds a block of every layer, some 40 MB
_UNMEASURED, _UNSOLVED = 1e30, 2e30  # in place of a fit error: worse than any, better than no pixel

Store = Callable[[dict[str, NDArray[Any]], tuple[int, ...]], None]


def fill(
    mosaic: xr.Dataset,
    parts: list[Part],
    layout: Layout,
    store: Store,
    scratch: Path,
    progress: Callable[[int, int], None],
) -> NDArray[np.int64]:
    """Hand every block to `store`, fill `observed`, and return the number of cells of each part.

    A result is read once, into a sparse spool, which is kept while the rows of blocks cross it.
    """
    filler, reach = _Filler(mosaic, layout, store), layout.reach // BLOCK_SIDE
    downs, acrosses = (-(-side // BLOCK_SIDE) for side in layout.shape)
    closers: dict[int, ExitStack] = {}
    counts = np.zeros(len(parts) + 1, np.int64)
    with ExitStack() as stack, ThreadPoolExecutor(min(thread_count(), _MOST_THREADS)) as pool:
        for down in range(downs):
            crossed = set(
                np.flatnonzero((reach[:, 0, 0] <= down) & (down <= reach[:, 1, 0])).tolist()
            )
            for number in filler.open.keys() - crossed:
                del filler.open[number]
                closers.pop(number).close()
            for number in crossed - filler.open.keys():
                closers[number], result = stack.enter_context(ExitStack()), parts[number].result
                names = [name for name in filler.layers if name in result]
                spooled = closers[number].enter_context(spool_result(result, names, folder=scratch))
                filler.open[number] = _Source(parts[number], spooled, mosaic)
            for cells in pool.map(partial(filler.store_block, down), range(acrosses)):
                counts[: len(cells)] += cells
            progress(down + 1, downs)
    for number, part in enumerate(parts):
        _observe(mosaic, part.result, filler.sampled[0] == number, *filler.sampled[1:])
    return counts[1:]


class _Source:
    """An open result, and the places of its labels among the mosaic's."""

    def __init__(self, part: Part, spooled: SpooledResult, mosaic: xr.Dataset) -> None:
        self.part, self.spooled = part, spooled
        self.places: dict[str, Any] = {
            name: mosaic.indexes[layer.dimension].get_indexer(part.result[layer.dimension].values)
            if layer.dimension
            else None
            for name, layer in LAYERS.items()
            if name in mosaic and name in part.result
        }

    def pixels_under(self, crs: str | None, x: Any, y: Any) -> tuple[NDArray[Any], ...]:
        """Return the row and the column of the pixel at each place; the row -1 is none."""
        frame, (x, y) = self.spooled.frame, project(crs, self.part.grid.crs, x, y)
        cells = frame.cells_at(x, y) if frame.grid else (~self.part.grid.transform @ (x, y))[::-1]
        # A centre on the edge between two pixels must not fall either way by rounding.
        rows, columns = np.floor(np.add(cells, 1e-6))
        inside = (rows >= 0) & (rows < frame.shape[0]) & (columns >= 0) & (columns < frame.shape[1])
        rows, columns = frame.pixels_at(*np.where(inside, (rows, columns), 0).astype(np.intp))
        return np.where(inside, rows, -1), columns.clip(min=0)

    def misfit(self, rows: NDArray[Any], columns: NDArray[Any]) -> NDArray[np.float32]:
        pixels = self.spooled.spool.locate(rows, columns)
        rmse = np.fmin(self.spooled.spool.plane("rmse", pixels, np.nan), _UNMEASURED)
        return np.where(self.spooled.solved(pixels), rmse, np.where(rows < 0, np.inf, _UNSOLVED))

    def copy(self, maps: dict[str, NDArray[Any]], cells: NDArray[np.intp], *at: Any) -> None:
        """Put the pixels `at` rows and columns into `cells` of the flattened `maps`."""
        spool = self.spooled.spool
        pixels = spool.locate(*at)
        for name, places in self.places.items():
            if LAYERS[name].kind != "fraction":
                target = cells if places is None else np.ix_(cells, places)
                maps[name][target] = spool.plane(name, pixels, LAYERS[name].unsolved)
                continue
            for block, asked, inside in pixels.groups:
                found = spool.block_stack(block, name)[inside]
                starts = np.repeat(cells[asked] * maps[name].shape[1], np.diff(found.indptr))
                maps[name].put(starts + places[found.indices], found.data)
            gaps = self.spooled.unknown(name, pixels).tocoo()
            maps[name][cells[gaps.row], places[gaps.col]] = np.nan


class _Filler:
    """Makes blocks, on any thread, from the results that are open."""

    def __init__(self, mosaic: xr.Dataset, layout: Layout, store: Store) -> None:
        self.open: dict[int, _Source] = {}
        self.layers = {name: mosaic[name].shape[2:] for name in LAYERS if name in mosaic}
        self.sampled = np.full((3, *mosaic["observed"].shape[:2]), -1)
        """The part, row and column that each pixel of `observed` comes from."""
        self._layout, self._store = layout, store
        self._samples = mosaic["sample_y"].values, mosaic["sample_x"].values

    def store_block(self, down: int, across: int) -> NDArray[np.int64]:
        """Return how many of its cells have no solved pixel, and how many each part has solved."""
        corner = BLOCK_SIDE * np.array([down, across])
        shape = tuple(np.minimum(BLOCK_SIDE, self._layout.shape - corner))
        chosen, misfit = self._choose(corner, shape)
        solved = misfit <= np.float32(_UNMEASURED)
        maps = {name: _blank(name, depth, solved) for name, depth in self.layers.items()}
        for number in np.unique(chosen[0][chosen[0] >= 0]):
            cells = np.flatnonzero(chosen[0] == number)
            self.open[number].copy(maps, cells, *chosen[1:, cells])
        maps[SOURCE] = np.where(solved, chosen[0] + 1, 0).astype(np.int32)
        self._store({n: m.reshape(shape + m.shape[1:]) for n, m in maps.items()}, (down, across))
        here = [
            np.flatnonzero(s // BLOCK_SIDE == b)
            for s, b in zip(self._samples, (down, across), strict=True)
        ]
        within = (s[at] % BLOCK_SIDE for s, at in zip(self._samples, here, strict=True))
        rows, columns = np.ix_(*within)
        self.sampled[:, here[0][:, None], here[1]] = chosen.reshape(3, *shape)[:, rows, columns]
        return np.bincount(maps[SOURCE])

    def _choose(self, corner: NDArray[Any], shape: tuple[int, ...]) -> tuple[NDArray[Any], ...]:
        """Return each cell's part, row and column, and its misfit. Of equal fits the first wins."""
        rows, columns = np.indices(shape).reshape(2, -1) + corner[:, None] + 0.5
        grid, reach = self._layout.grid, self._layout.reach
        x, y = grid.transform @ (columns, rows)
        chosen, least = np.full((3, len(x)), -1), np.full(len(x), np.inf, np.float32)
        near = ((reach[:, 0] < corner + shape) & (reach[:, 1] >= corner)).all(axis=1)
        for number in np.flatnonzero(near).tolist():
            rows, columns = self.open[number].pixels_under(grid.crs, x, y)
            misfit = self.open[number].misfit(rows, columns).astype(np.float32)
            better = misfit < least
            least[better], chosen[0, better] = misfit[better], number
            chosen[1:, better] = rows[better], columns[better]
        return chosen, least


def _blank(name: str, depth: tuple[int, ...], solved: NDArray[np.bool_]) -> NDArray[Any]:
    layer = LAYERS[name]
    if layer.kind != "fraction":
        return np.full((len(solved), *depth), layer.unsolved, layer.dtype)
    values = np.zeros((len(solved), *depth), layer.dtype)
    values[~solved] = layer.unsolved
    return values


def _observe(mosaic: xr.Dataset, result: xr.Dataset, filled: NDArray[np.bool_], *at: Any) -> None:
    """Copy the spectra that `result` has kept of the sampled pixels that it has `filled`."""
    found = []
    for kept, wanted in zip(sample_positions(result), at, strict=True):
        places = np.full(max(kept.max(), wanted.max()) + 2, -1)
        places[kept] = np.arange(len(kept))
        found.append(places[wanted])
    known = filled & (found[0] >= 0) & (found[1] >= 0)
    if known.any():
        observed = without_mask_dimensions(result, [], fits=True)["observed"].values
        spectra = observed[found[0][known], found[1][known]]
        mosaic["observed"].values[known] = on_bands_of(mosaic, result, spectra)
