"""A result opened for output: its maps spooled, its grid known and its totals at hand."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse

from unmix._schema import ABUNDANCE_BY, LAYERS, SHADE, Status, is_verified, unnamed_in
from unmix.errors import InputError
from unmix.outputs._source.blocks import with_labels_loaded
from unmix.outputs._source.frame import Frame, north_up_frame, positions
from unmix.outputs._source.legends import Legend, MapClass, classed_by, legends_of
from unmix.outputs._source.masked import (
    as_stored,
    pack_unknown,
    spread_unsolved,
    unknown_layers,
    without_mask_dimensions,
)
from unmix.outputs._source.spool import Packed, Pixels, Spool, open_spool, pack_plane, pack_stack
from unmix.outputs._source.statistics import (
    Quality,
    Totals,
    tally_quality,
    tally_stack,
    where_solved,
)

_LED = ("material", "group")  # each has a plane of the position of the leading one, or -1
_FEWEST_BANDS = 20
_LEAST_RELIEF = 0.03  # reflectance; diluted in a pixel, less is lost in the errors of calibration
_FITS = ("abundance", "library", "observed")


@dataclass(frozen=True, eq=False)
class SpooledResult:
    """What every output is made from."""

    result: xr.Dataset
    spool: Spool
    frame: Frame
    legends: list[Legend]  # none unless the fractions that they go by were spooled
    _totals: dict[str, Totals] = field(default_factory=dict)
    _dominance: dict[str, NDArray[np.int64]] = field(default_factory=dict)
    _coverage: dict[str, dict[MapClass, int]] = field(default_factory=dict)

    def cells(self, rows: slice, columns: slice) -> Pixels:
        """Locate the pixels in a window of the frame."""
        return self.spool.locate(*self.frame.pixels_of(np.r_[rows], np.r_[columns]))

    def solved(self, pixels: Pixels) -> NDArray[np.bool_]:
        """Tell which of `pixels` have abundances."""
        return self.spool.plane("status", pixels, Status.NO_DATA) & Status.NO_DATA.value == 0

    def unknown(self, name: str, pixels: Pixels) -> sparse.csr_array:
        """Mark the layers of the stack `name` that are masked in otherwise solved `pixels`."""
        return unknown_layers(self.spool, name, pixels, self.result[name].shape[-1])

    def totals(self, name: str) -> Totals:
        """Add up each layer of the stack `name`."""
        if name not in self._totals:
            names = [str(label) for label in self.result[self.result[name].dims[-1]].values]
            areas, last = self.frame.pixel_areas(), unnamed_in(self.result)
            self._totals[name] = tally_stack(self.spool, name, names, areas, last)
        return self._totals[name]

    @property
    def materials(self) -> Totals:
        """The totals of each material."""
        return self.totals(ABUNDANCE_BY["material"])

    @property
    def by(self) -> str:
        """What the pictures and the report lead with."""
        return shown_by(self.result)

    @property
    def shown(self) -> Totals:
        """The totals of each of those."""
        return self.totals(ABUNDANCE_BY[self.by])

    def labels(self, label: str, by: str) -> list[str]:
        """Return a coordinate along `spectrum` at the first of each material or group."""
        pairs = (self.result[name].values[::-1] for name in (f"spectrum_{by}", label))
        found = dict(zip(*pairs, strict=True))
        return [str(found.get(name, "")) for name in self.result[by].values]

    def dominant(self, by: str, pixels: Pixels) -> NDArray[np.int32]:
        """Return the position of the material or group that leads each of `pixels`, or -1."""
        return self.spool.plane(f"dominant {by}", pixels, -1)

    def dominance(self, by: str) -> NDArray[np.int64]:
        """Count the pixels that each material or group leads."""
        if by not in self._dominance:
            size, blocks = self.result.sizes[by] + 1, range(self.spool.n_blocks)
            planes = (self.spool.block_plane(block, f"dominant {by}") for block in blocks)
            counts = [np.bincount(plane + 1, minlength=size)[1:] for plane in planes]
            self._dominance[by] = np.sum(counts, axis=0)
        return self._dominance[by]

    def classes(self, legend: Legend, pixels: Pixels) -> NDArray[np.unsignedinteger]:
        """Return the number of the class of each of `pixels`, and 0 where it is not solved."""
        return legend.numbers(self.spool.plane(legend.stem, pixels, -1)) * self.solved(pixels)

    def coverage(self, legend: Legend) -> dict[MapClass, int]:
        """Count the pixels of each class that occurs, in the order of their numbers."""
        if legend.stem not in self._coverage:
            counts = np.zeros(legend.entries[-1].number + 1, np.int64)
            for block in range(self.spool.n_blocks):
                numbers = legend.numbers(where_solved(self.spool, block, legend.stem))
                counts += np.bincount(numbers, minlength=len(counts))
            found = {each: int(counts[each.number]) for each in legend.entries}
            self._coverage[legend.stem] = {each: n for each, n in found.items() if n}
        return self._coverage[legend.stem]

    @cached_property
    def mean_confidence(self) -> NDArray[np.float64]:
        """Of each group, over the pixels in which it has a fraction."""
        sums = np.zeros(self.result.sizes["group"])
        for block in range(self.spool.n_blocks):
            confidence = self.spool.block_stack(block, "confidence")
            sums += (confidence * self.spool.block_stack(block, "group_abundance").sign()).sum(
                axis=0
            )
        return sums / np.maximum(self.totals("group_abundance").pixels, 1)

    @cached_property
    def featureless(self) -> list[bool]:
        """Whether each material's typical spectrum is all but a smooth curve on the bands used."""
        measurable = "wavelength" in self.result and self.result.sizes["band"] >= _FEWEST_BANDS
        if is_verified(self.result) or not measurable:
            return [False] * len(self.materials.names)
        spectra, place = self.result["library"].values, self.result["wavelength"].values
        curves = np.linalg.qr(np.vander(place - place.mean(), 3)).Q
        relief = np.ptp(spectra - spectra @ curves @ curves.T, axis=1)
        of = self.result["spectrum_material"].values
        return [
            name != SHADE and bool(np.median(relief[of == name]) < _LEAST_RELIEF)
            for name in self.materials.names
        ]

    @cached_property
    def quality(self) -> Quality:
        """Counts of pixels by status, sparsity and fit error."""
        return tally_quality(self.spool)


@contextmanager
def spool_result(
    result: xr.Dataset,
    names: Iterable[str],
    *,
    fits: bool = False,
    folder: Path | None = None,
    north_up: bool = False,
) -> Iterator[SpooledResult]:
    """Compute the maps `names` of `result`, once. A large scene spills into `folder`.

    With `fits`, `abundance` is there at the pixels of `observed` at least.
    """
    wanted = list(dict.fromkeys(["status", *names]))
    background = ["background"] * (shown_by(result) == "group")
    check_result(result, [*wanted, *_FITS, *background] if fits else wanted)
    result = with_labels_loaded(result)
    result = without_mask_dimensions(result, wanted, fits=fits).transpose("y", "x", ...)
    result = result.assign_coords(result.coords.to_dataset().compute().coords)
    samples = None
    if fits and "abundance" not in wanted:
        wanted, samples = [*wanted, "abundance"], sample_positions(result)
    maps = result[wanted]
    last = {
        by: sum((maps[by].values == name) * n for n, name in enumerate(unnamed_in(result)[::-1], 1))
        for by in _LED
        if by in maps.coords
    }
    has_classes = ABUNDANCE_BY[classed_by(result)] in wanted and "spectrum" in result.dims
    legends = legends_of(result) if has_classes else []
    pack = partial(_pack, last=last, legends=legends, samples=samples)
    with open_spool(maps, pack, folder) as spool:
        spread_unsolved(spool, [name for name in wanted if LAYERS[name].kind == "fraction"])
        frame = north_up_frame(result) if north_up else Frame(result)
        yield SpooledResult(result, spool, frame, legends)


def shown_by(result: xr.Dataset) -> str:
    """Return "group" if names are verified, which tells groups apart, and else "material"."""
    return "group" if isinstance(result, xr.Dataset) and is_verified(result) else "material"


def sample_positions(result: xr.Dataset) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Return the rows and the columns of `observed` in `result`; -1 for any that are cut off."""
    return (
        positions(result["sample_y"].values, result, "y"),
        positions(result["sample_x"].values, result, "x"),
    )


def check_result(result: xr.Dataset, names: Iterable[str]) -> None:
    """Refuse what is no result, or lacks the variables `names`."""
    way_out = "Pass the whole Dataset from unmix.unmix or unmix.open_result, or a window of it."
    if not isinstance(result, xr.Dataset):
        raise InputError(f"A {type(result).__name__} is not a result. {way_out}")
    if missing := [name for name in names if name not in result]:
        if missing == [ABUNDANCE_BY["group"]]:
            way_out = "For a result from before there were groups, use unmix.export."
        raise InputError(f"The result lacks {', '.join(missing)}. {way_out}")
    if not (result.sizes.get("y") and result.sizes.get("x")):
        raise InputError(f"The result has no pixels along y and x. {way_out}")


def _pack(
    name: str,
    block: NDArray[Any],
    window: tuple[slice, slice],
    *,
    last: dict[str, Any],
    legends: list[Legend],
    samples: tuple[NDArray[np.int32], NDArray[np.int32]] | None,
) -> Packed:
    if LAYERS[name].kind != "fraction":
        return {name: pack_plane(as_stored(block, LAYERS[name]))}
    if name == "abundance" and samples:
        rows, columns = (
            np.unique(places[(places >= span.start) & (places < span.stop)]) - span.start
            for places, span in zip(samples, window, strict=True)
        )
        only = (rows[:, None] * block.shape[1] + columns).ravel()
        return {name: pack_stack(block, only)} | pack_unknown(name, block, by_layer=False)
    packed = {name: pack_stack(block)} | pack_unknown(name, block, by_layer=True)
    for by in _LED:
        if name == ABUNDANCE_BY[by]:
            packed[f"dominant {by}"] = (_leaders(last[by], *packed[name]),)
    for legend in legends:
        if name == ABUNDANCE_BY[legend.by]:
            packed[legend.stem] = (_leaders(1 - legend.members, *packed[name]),)
    return packed


def _leaders(last: NDArray[np.int64], *stack: NDArray[Any]) -> NDArray[np.int32]:
    """Return each pixel's largest layer. Those that `last` marks yield to the rest, and 1 to 2."""
    values, layers, starts = stack
    leaders = np.full(len(starts) - 1, -1, np.int32)
    filled = np.flatnonzero(np.diff(starts))
    # Positive floats order as their bits do, so one maximum finds the value and its layer.
    keys = np.where(last[layers], last[layers], values.view(np.int32)).astype(np.int64) << 32
    keys -= layers
    leaders[filled] = -np.maximum.reduceat(keys, starts[filled]) & 0xFFFFFFFF
    return leaders
