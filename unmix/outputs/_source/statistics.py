"""Totals over a whole scene, added up block by block in a fixed order."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unmix._schema import Status
from unmix.outputs._source.blocks import thread_count
from unmix.outputs._source.frame import PixelAreas
from unmix.outputs._source.spool import Spool

# The upper half of a float32 names a bin under 0.8% wide, whatever the size of the number.
_BIN_SHIFT = 16
_BINS = 1 << (31 - _BIN_SHIFT)


@dataclass(frozen=True, eq=False)
class Totals:
    """Sums over the solved pixels for each material or spectrum, in the result's order."""

    names: list[str]
    amount: NDArray[np.float64]
    peak: NDArray[np.float32]
    pixels: NDArray[np.int64]
    area: NDArray[np.float64] | None  # square metres, each pixel weighted by the fraction
    extent: NDArray[np.float64] | None  # square metres of the pixels in which it occurs
    last: tuple[str, ...]  # the names that stand for no entry of the library

    @cached_property
    def ranking(self) -> list[int]:
        """The positions of those that occur: most abundant first, and `last` last."""
        last = [
            i for name in self.last for i in np.flatnonzero(self.pixels) if self.names[i] == name
        ]
        return [*self.named, *map(int, last)]

    @cached_property
    def named(self) -> list[int]:
        """The `ranking` without `last`."""
        occurring = [
            i for i in np.flatnonzero(self.pixels).tolist() if self.names[i] not in self.last
        ]
        return sorted(occurring, key=lambda i: -self.amount[i])


@dataclass(frozen=True, eq=False)
class Quality:
    """How many pixels were solved, and how well."""

    pixels: dict[str, int]
    fit: dict[str, float | None]


def tally_stack(
    spool: Spool,
    name: str,
    names: list[str],
    areas: PixelAreas | None,
    last: tuple[str, ...],
) -> Totals:
    """Add up each layer of the stack `name`, given the area of each pixel if that is known."""

    def tally(block: int) -> tuple[NDArray[Any], ...]:
        stack = spool.block_stack(block, name)
        weights = np.ones((stack.shape[0], 2))
        if areas is not None:
            weights[:, 1] = areas(spool.window(block)).ravel()
        peak = np.zeros(len(names), np.float32)
        np.maximum.at(peak, stack.indices, stack.data)
        sums = np.column_stack([stack.T @ weights, stack.sign().T @ weights[:, 1]])
        return sums, peak, np.bincount(stack.indices, minlength=len(names))

    sums, peak = np.zeros((len(names), 3)), np.zeros(len(names), np.float32)
    pixels = np.zeros(len(names), np.int64)
    with ThreadPoolExecutor(thread_count()) as pool:
        for block_sums, block_peak, block_pixels in pool.map(tally, range(spool.n_blocks)):
            sums += block_sums
            pixels += block_pixels
            np.maximum(peak, block_peak, out=peak)
    area, extent = (None, None) if areas is None else sums.T[1:]
    return Totals(names, sums[:, 0], peak, pixels, area, extent, last)


def tally_sparsity(spool: Spool) -> dict[str, Any]:
    """Return the `min`, `mean`, `max` and `histogram` of spectra per solved pixel."""
    histogram = np.zeros(0, np.int64)
    for block in range(spool.n_blocks):
        counts = np.bincount(where_solved(spool, block, "n_active"), minlength=len(histogram))
        counts[: len(histogram)] += histogram
        histogram = counts
    found = np.flatnonzero(histogram)
    if not len(found):
        return {"min": None, "mean": None, "max": None, "histogram": []}
    return {
        "min": int(found[0]),
        "mean": float(np.average(found, weights=histogram[found])),
        "max": int(found[-1]),
        "histogram": histogram.tolist(),
    }


def tally_quality(spool: Spool) -> Quality:
    """Count pixels by status, and describe the fit error of the solved ones."""
    by_status, by_error = np.zeros(256, np.int64), np.zeros(_BINS, np.int64)
    total, least, most = 0.0, np.inf, 0.0
    for block in range(spool.n_blocks):
        by_status += np.bincount(spool.block_plane(block, "status"), minlength=256)
        errors = where_solved(spool, block, "rmse").astype(np.float32)
        errors = np.abs(errors[np.isfinite(errors)])
        by_error += np.bincount(errors.view(np.int32) >> _BIN_SHIFT, minlength=_BINS)
        total += float(errors.sum(dtype=np.float64))
        least, most = errors.min(initial=least), errors.max(initial=most)
    flagged = {
        str(bit.name).lower(): int(by_status[np.arange(256) & bit.value > 0].sum())
        for bit in Status
    }
    if not flagged["clipped"]:  # only intimate mixing clips
        del flagged["clipped"]
    pixels = {"total": int(by_status.sum()), "solved": int(by_status.sum()) - flagged["no_data"]}
    fit: dict[str, float | None] = dict.fromkeys(
        ["rmse_mean", "rmse_median", "rmse_p95", "rmse_max"]
    )
    if count := int(by_error.sum()):
        bins = np.searchsorted(np.cumsum(by_error), [0.5 * count, 0.95 * count]).astype(np.int32)
        middles = ((bins << _BIN_SHIFT) + (1 << _BIN_SHIFT - 1)).view(np.float32)
        values = [total / count, *middles.clip(least, most), most]
        fit = {key: float(value) for key, value in zip(fit, values, strict=True)}
    return Quality(pixels | flagged, fit)


def where_solved(spool: Spool, block: int, name: str) -> NDArray[Any]:
    """Return the values of a plane in the solved pixels of one block."""
    solved = spool.block_plane(block, "status") & Status.NO_DATA.value == 0
    return spool.block_plane(block, name)[solved]
