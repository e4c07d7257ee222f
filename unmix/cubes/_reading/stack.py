"""Readers made of other readers: bands put together, resampled, or picked out."""

from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from unmix.cubes._reading.readers import ArrayReader
from unmix.cubes._source import Reader


@dataclass(frozen=True)
class StackReader:
    """Reads the bands of several readers of one size, one after another."""

    parts: tuple[Reader, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return *self.parts[0].shape[:2], sum(part.shape[2] for part in self.parts)

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(*(part.dtype for part in self.parts))

    def read(self, rows: slice, columns: slice) -> NDArray[Any]:
        return np.concatenate([part.read(rows, columns) for part in self.parts], 2)


@dataclass(frozen=True)
class RepeatingReader:
    """Reads a coarse band on a grid that is `factor` times finer."""

    coarse: Reader
    factor: int
    shape: tuple[int, ...]
    dtype: np.dtype

    def read(self, rows: slice, columns: slice) -> NDArray[Any]:
        down, across = (np.arange(s.start, s.stop, s.step) // self.factor for s in (rows, columns))
        window = self.coarse.read(*(slice(int(at[0]), int(at[-1]) + 1, 1) for at in (down, across)))
        return window[np.ix_(down - down[0], across - across[0])]


@dataclass(frozen=True)
class AveragingReader:
    """Reads a fine band on a grid that is `factor` times coarser."""

    fine: Reader
    factor: int
    fills: tuple[float, ...]  # a cell that holds one of these becomes that, and no mean
    shape: tuple[int, ...]
    dtype: np.dtype

    def read(self, rows: slice, columns: slice) -> NDArray[Any]:
        size = self.factor
        spans = (slice(s.start * size, s.stop * size, 1) for s in (rows, columns))
        window = self.fine.read(*spans)
        cells = window.reshape(len(window) // size, size, -1, size, window.shape[2])
        cells = cells[:: rows.step, :, :: columns.step]
        means = cells.mean(axis=(1, 3))
        if self.dtype.kind != "f":
            means = means.round()
        for fill in self.fills:
            means[(cells == fill).any(axis=(1, 3))] = fill
        return means.astype(self.dtype)


@dataclass(frozen=True)
class _PickingReader:
    whole: Reader
    kept: tuple[int, ...]
    alpha: int | None
    shape: tuple[int, ...]
    dtype: np.dtype

    def read(self, rows: slice, columns: slice) -> NDArray[Any]:
        return _pick(self.whole.read(rows, columns), self.kept, self.alpha, self.dtype)


def pick_bands(reader: Reader, kept: tuple[int, ...], alpha: int | None) -> Reader:
    """Return a reader of the `kept` bands, which gives NaN where the band `alpha` is zero."""
    dtype = reader.dtype if alpha is None else np.result_type(reader.dtype, np.float32)
    if isinstance(reader, ArrayReader):
        return ArrayReader(_pick(da.asanyarray(reader.array), kept, alpha, dtype))
    return _PickingReader(reader, kept, alpha, (*reader.shape[:2], len(kept)), dtype)


def _pick(window: Any, kept: tuple[int, ...], alpha: int | None, dtype: np.dtype) -> Any:
    picked = window[..., list(kept)].astype(dtype)
    return picked if alpha is None else np.where(window[..., [alpha]] == 0, np.nan, picked)
