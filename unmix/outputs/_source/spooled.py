"""A result opened for export: its maps in the spool, its frame, and its statistics.

Statistics are added up block by block in a fixed order, so they do not depend on the threads.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse

from unmix._mixing import Fit, rebuild_fit
from unmix._schema import ABUNDANCE_BY, LAYERS, SHADE, Status, is_verified, unnamed_in
from unmix._sparse import BlockReader
from unmix.outputs._source.dataset import check_result, displayed_by, sample_positions
from unmix.outputs._source.frame import Frame, north_up_frame
from unmix.outputs._source.legends import ClassMap, MapClass, class_maps_of, classed_by
from unmix.outputs._source.masks import (
    as_stored,
    is_solved,
    masked_entries,
    pack_masked,
    side_arrays,
    spread_unsolved,
    without_mask_dimensions,
)
from unmix.outputs._source.spool import (
    Packed,
    Pixels,
    Spool,
    Window,
    active_client,
    csr_arrays,
    open_spool,
    pack_plane,
    run_on_threads,
)

# Percentiles of the fit error come from a histogram whose bin is the upper 16 bits of the float32.
# Such a bin is under 0.8% wide, whatever the size of the number.
_BIN_SHIFT = 16
_BINS = 1 << (31 - _BIN_SHIFT)


_FEWEST_BANDS = 20
# A spectrum that departs from a parabola by less reflectance than this is called featureless:
# diluted in a pixel, its features are lost among the errors of calibration.
_LEAST_RELIEF = 0.03
_FITS = ("abundance", "library", "observed")  # what fitted spectra are rebuilt from


@dataclass(frozen=True, eq=False)
class Totals:
    """Sums over the solved pixels for each label of a stack, in the result's order."""

    names: list[str]
    amount: NDArray[np.float64]  # the sum of the fractions
    peak: NDArray[np.float32]
    pixels: NDArray[np.int64]  # in which it occurs
    area: NDArray[np.float64] | None  # square metres, each pixel weighted by the fraction
    extent: NDArray[np.float64] | None  # square metres of the pixels in which it occurs
    unnamed: tuple[str, ...]  # Unassigned and Shade, which stand for no entry of the library

    @cached_property
    def named(self) -> list[int]:
        """The indices of the library's entries that occur, the most abundant first."""
        occurring = np.flatnonzero(self.pixels).tolist()
        named = (index for index in occurring if self.names[index] not in self.unnamed)
        return sorted(named, key=lambda index: -self.amount[index])

    @cached_property
    def ranking(self) -> list[int]:
        """`named`, followed by those of `unnamed` that occur."""
        occurring = np.flatnonzero(self.pixels).tolist()
        return self.named + [i for name in self.unnamed for i in occurring if self.names[i] == name]


class Quality(NamedTuple):
    """How many pixels were solved, and how well, under the keys of summary.json."""

    pixels: dict[str, int]
    fit: dict[str, float | None]


class SampledFits(NamedTuple):
    """The fit at the grid of pixels whose spectra a result keeps, flattened row by row."""

    rows: NDArray[np.int32]
    columns: NDArray[np.int32]
    weights: sparse.csr_array  # (pixel, spectrum)
    fit: Fit
    residual: NDArray[np.float32]  # (pixel, band): observed less fitted; NaN if either is missing

    def by_band(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the root mean square and the mean of the residual; NaN where there is none."""
        known = np.isfinite(self.residual)
        values, count = np.where(known, self.residual, 0), known.sum(axis=0)
        count = np.where(count, count, np.nan)
        return np.sqrt(np.einsum("pb,pb->b", values, values) / count), values.sum(axis=0) / count


class SpooledResult:
    """What every output is made from."""

    def __init__(
        self, result: xr.Dataset, spool: Spool, frame: Frame, class_maps: list[ClassMap]
    ) -> None:
        self.result, self.spool, self.frame = result, spool, frame
        self.class_maps = class_maps
        """Empty unless the fractions that they are made from were spooled."""
        self.by = displayed_by(result)
        self._totals: dict[str, Totals] = {}
        self._counts: dict[str, NDArray[np.int64]] = {}

    def cells(self, rows: slice, columns: slice) -> Pixels:
        """Select the pixels that fill a window of the frame."""
        return self.spool.locate(*self.frame.pixels_of(np.r_[rows], np.r_[columns]))

    def solved(self, pixels: Pixels) -> NDArray[np.bool_]:
        """Tell which of `pixels` have abundances."""
        return is_solved(self.spool.plane("status", pixels, Status.NO_DATA))

    def masked(self, name: str, pixels: Pixels) -> sparse.csr_array:
        """Mark the entries of the stack `name` that are masked in otherwise solved `pixels`."""
        return masked_entries(self.spool, name, pixels, self.result[name].shape[-1])

    def dominant(self, by: str, pixels: Pixels) -> NDArray[np.int32]:
        """Return the index of the dominant material or group in each of `pixels`, or -1."""
        return self.spool.plane(f"dominant {by}", pixels, -1)

    def classes(self, class_map: ClassMap, pixels: Pixels) -> NDArray[np.unsignedinteger]:
        """Return the number of the class of each of `pixels`, and 0 where it is not solved."""
        return class_map.numbers(self.spool.plane(class_map.stem, pixels, -1)) * self.solved(pixels)

    def sampled_fits(self) -> SampledFits:
        """Rebuild the fitted spectra. The result must have been spooled with `fits`."""
        rows, columns = sample_positions(self.result)
        observed = self.result["observed"].values[np.ix_(rows >= 0, columns >= 0)]
        observed = observed.reshape(-1, observed.shape[-1])
        rows, columns = rows[rows >= 0], columns[columns >= 0]
        pixels = self.spool.locate(*np.ix_(rows, columns))
        weights = self.spool.stack("abundance", pixels)
        fit = rebuild_fit(self.result, weights, observed)
        residual = observed - fit.reflectance
        residual[~self.solved(pixels).ravel()] = np.nan
        return SampledFits(rows, columns, weights, fit, residual)

    def totals(self, name: str) -> Totals:
        """Add up each label of the stack `name`."""
        if name not in self._totals:
            self._totals[name] = self._add_up(name)
        return self._totals[name]

    @property
    def materials(self) -> Totals:
        """The totals of each material."""
        return self.totals(ABUNDANCE_BY["material"])

    @property
    def displayed(self) -> Totals:
        """The totals of the groups or materials that the figures show."""
        return self.totals(ABUNDANCE_BY[self.by])

    def dominance(self, by: str) -> NDArray[np.int64]:
        """Count the pixels in which each material or group is dominant."""
        return self._count_indices(f"dominant {by}", self.result.sizes[by])[:-1]

    def coverage(self, class_map: ClassMap) -> dict[MapClass, int]:
        """Count the pixels of each class that occurs, in the order of their numbers."""
        size = len(class_map.classes)
        counts = self._count_indices(class_map.stem, size)
        by_number = np.bincount(class_map.numbers(np.arange(size + 1)), counts)
        found = {each: int(by_number[each.number]) for each in class_map.entries}
        return {each: count for each, count in found.items() if count}

    @cached_property
    def mean_confidence(self) -> NDArray[np.float64]:
        """The mean confidence of each group, over the pixels in which it has a fraction."""

        def add_up(block: int) -> NDArray[np.float64]:
            occurs = self.spool.block_stack(block, "group_abundance").sign()
            return (self.spool.block_stack(block, "confidence") * occurs).sum(axis=0)

        sums = sum(self.spool.map_blocks(add_up), np.zeros(self.result.sizes["group"]))
        return sums / np.maximum(self.totals("group_abundance").pixels, 1)

    @cached_property
    def featureless(self) -> list[bool]:
        """Whether each material's typical spectrum is nearly a smooth curve on the bands used."""
        measurable = "wavelength" in self.result and self.result.sizes["band"] >= _FEWEST_BANDS
        if is_verified(self.result) or not measurable:
            return [False] * len(self.materials.names)
        spectra, wavelength = self.result["library"].values, self.result["wavelength"].values
        parabolas = np.linalg.qr(np.vander(wavelength - wavelength.mean(), 3)).Q
        relief = np.ptp(spectra - spectra @ parabolas @ parabolas.T, axis=1)
        material = self.result["spectrum_material"].values
        return [
            name != SHADE and bool(np.median(relief[material == name]) < _LEAST_RELIEF)
            for name in self.materials.names
        ]

    @cached_property
    def sparsity(self) -> dict[str, Any]:
        """The `min`, `mean`, `max` and `histogram` of the number of spectra per solved pixel."""
        histogram = np.zeros(0, np.int64)
        for n_active in self._solved_values("n_active"):
            counts = np.bincount(n_active, minlength=len(histogram))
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

    @cached_property
    def quality(self) -> Quality:
        """The number of pixels with each status, and the fit error of the solved ones."""
        return Quality(self._count_statuses(), self._describe_errors())

    def _solved_values(self, name: str) -> Iterator[NDArray[Any]]:
        """Yield the values of a plane in the solved pixels of each block."""
        for block in range(self.spool.n_blocks):
            solved = is_solved(self.spool.block_plane(block, "status"))
            yield self.spool.block_plane(block, name)[solved]

    def _count_indices(self, name: str, size: int) -> NDArray[np.int64]:
        """Count the solved pixels at each of `size` indices in a plane, and last those at -1."""
        if name not in self._counts:
            counts = np.zeros(size + 1, np.int64)
            for indices in self._solved_values(name):
                counts += np.bincount(indices + 1, minlength=size + 1)
            self._counts[name] = np.roll(counts, -1)
        return self._counts[name]

    def _add_up(self, name: str) -> Totals:
        names = [str(label) for label in self.result[self.result[name].dims[-1]].values]
        pixel_areas = self.frame.pixel_areas()

        def add_up(block: int) -> tuple[NDArray[np.float64], NDArray[np.float32]]:
            fractions, indices, indptr = self.spool.load(block, name)
            stack = sparse.csr_array((fractions, indices, indptr), (len(indptr) - 1, len(names)))
            weights = np.ones((stack.shape[0], 2))  # of a pixel, and of its area
            if pixel_areas is not None:
                weights[:, 1] = pixel_areas(self.spool.window(block)).ravel()
            peak = np.zeros(len(names), np.float32)
            np.maximum.at(peak, stack.indices, fractions)
            return np.hstack([stack.T @ weights, stack.sign().T @ weights]).T, peak

        sums, peak = np.zeros((4, len(names))), np.zeros(len(names), np.float32)
        for of_block, block_peak in self.spool.map_blocks(add_up):
            sums, peak = sums + of_block, np.maximum(peak, block_peak)
        amount, area, count, extent = sums
        pixels = count.astype(np.int64)
        unnamed = unnamed_in(self.result)
        if pixel_areas is None:
            return Totals(names, amount, peak, pixels, None, None, unnamed)
        return Totals(names, amount, peak, pixels, area, extent, unnamed)

    def _count_statuses(self) -> dict[str, int]:
        counts = np.zeros(256, np.int64)
        for block in range(self.spool.n_blocks):
            counts += np.bincount(self.spool.block_plane(block, "status"), minlength=256)
        flagged = {
            str(bit.name).lower(): int(counts[np.arange(256) & bit.value > 0].sum())
            for bit in Status
        }
        if not flagged["clipped"]:  # only intimate mixing clips
            del flagged["clipped"]
        total = int(counts.sum())
        return {"total": total, "solved": total - flagged["no_data"]} | flagged

    def _describe_errors(self) -> dict[str, float | None]:
        keys = ("rmse_mean", "rmse_median", "rmse_p95", "rmse_max")
        histogram, total, least, most = np.zeros(_BINS, np.int64), 0.0, np.inf, 0.0
        for rmse in self._solved_values("rmse"):
            errors = rmse.astype(np.float32)
            errors = np.abs(errors[np.isfinite(errors)])
            histogram += np.bincount(errors.view(np.int32) >> _BIN_SHIFT, minlength=_BINS)
            total += float(errors.sum(dtype=np.float64))
            least, most = errors.min(initial=least), errors.max(initial=most)
        count = int(histogram.sum())
        if not count:
            return dict.fromkeys(keys)
        bins = np.searchsorted(np.cumsum(histogram), [0.5 * count, 0.95 * count]).astype(np.int32)
        middles = ((bins << _BIN_SHIFT) + (1 << _BIN_SHIFT - 1)).view(np.float32)
        values = [total / count, *middles.clip(least, most), most]
        return {key: float(value) for key, value in zip(keys, values, strict=True)}


@contextmanager
def spool_result(
    result: xr.Dataset,
    names: Iterable[str],
    *,
    fits: bool = False,
    folder: Path | None = None,
    north_up: bool = False,
    blocks: BlockReader | None = None,
) -> Iterator[SpooledResult]:
    """Compute the maps `names` of `result`, once. A large scene spills into `folder`.

    `fits` prepares for `sampled_fits`. Unless `names` asks for all of `abundance`, that is then
    kept only at the pixels of `observed`. `blocks` is as for `open_spool`.
    """
    wanted = list(dict.fromkeys(["status", *names]))
    background = ["background"] if displayed_by(result) == "group" else []
    check_result(result, [*wanted, *_FITS, *background] if fits else wanted)
    result = without_mask_dimensions(result, wanted, fits=fits).transpose("y", "x", ...)
    result = _with_loaded(result, [name for name in side_arrays(fits=fits) if name in result])
    samples = None
    if fits and "abundance" not in wanted:
        wanted, samples = [*wanted, "abundance"], sample_positions(result)
    has_classes = ABUNDANCE_BY[classed_by(result)] in wanted and "spectrum" in result.dims
    class_maps = class_maps_of(result) if has_classes else []
    pack = partial(_pack, dominants=_dominant_planes(result, class_maps), samples=samples)
    with open_spool(result[wanted], pack, folder, blocks) as spool:
        spread_unsolved(spool, [name for name in wanted if LAYERS[name].kind == "fraction"])
        frame = north_up_frame(result) if north_up else Frame(result)
        yield SpooledResult(result, spool, frame, class_maps)


def _with_loaded(result: xr.Dataset, names: list[str]) -> xr.Dataset:
    """Read the coordinates and the variables `names` now, once, as many outputs use them."""
    loaded = result.coords.to_dataset().assign({name: result[name].variable for name in names})
    loaded = loaded.compute(scheduler=active_client() or run_on_threads)
    return result.assign_coords(loaded.coords).assign(loaded.data_vars)


class _DominantPlane(NamedTuple):
    """A plane that is derived from a stack: the index of each pixel's largest fraction."""

    name: str
    stack: str
    demoted: NDArray[np.int64]
    """0 for the labels that compete. Others win only if none of those occurs, the higher first."""


def _dominant_planes(result: xr.Dataset, class_maps: list[ClassMap]) -> list[_DominantPlane]:
    planes = [_DominantPlane(m.stem, ABUNDANCE_BY[m.by], 1 - m.members) for m in class_maps]
    ranks = {name: rank for rank, name in enumerate(reversed(unnamed_in(result)), 1)}
    for by in ("material", "group"):
        if by in result.coords:
            demoted = np.array([ranks.get(name, 0) for name in result[by].values.ravel()])
            planes.append(_DominantPlane(f"dominant {by}", ABUNDANCE_BY[by], demoted))
    return planes


def _pack(
    name: str,
    block: Any,
    window: Window,
    *,
    dominants: list[_DominantPlane],
    samples: tuple[NDArray[np.int32], NDArray[np.int32]] | None,
) -> Packed:
    if LAYERS[name].kind != "fraction":
        return pack_plane(name, as_stored(block, LAYERS[name]), window)
    if name == "abundance" and samples:
        rows, columns = (
            np.unique(places[(places >= span.start) & (places < span.stop)]) - span.start
            for places, span in zip(samples, window, strict=True)
        )
        only = (rows[:, None] * (window[1].stop - window[1].start) + columns).ravel()
        return {name: csr_arrays(block, only)} | pack_masked(name, block, by_label=False)
    arrays = csr_arrays(block)
    derived = {p.name: (_argmax(*arrays, demoted=p.demoted),) for p in dominants if p.stack == name}
    return {name: arrays} | derived | pack_masked(name, block, by_label=True)


def _argmax(*csr: NDArray[Any], demoted: NDArray[np.int64]) -> NDArray[np.int32]:
    """Return the column of each row's largest entry, the first of equals; -1 for an empty row."""
    data, indices, indptr = csr
    largest = np.full(len(indptr) - 1, -1, np.int32)
    filled = np.flatnonzero(np.diff(indptr))
    # Positive floats sort as their bits do, and above the small integers of `demoted`. With those
    # bits in the upper half of a key and the column subtracted, one maximum finds the column.
    ranks = demoted.take(indices)
    keys = np.where(ranks, ranks, data.view(np.int32)).astype(np.int64, copy=False) << 32
    keys -= indices
    largest[filled] = -np.maximum.reduceat(keys, indptr[filled]) & 0xFFFFFFFF
    return largest
