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

from unmix._schema import ABUNDANCE_BY, LAYERS, SHADE, Status
from unmix.errors import InputError
from unmix.outputs._source.frame import Frame, positions
from unmix.outputs._source.spool import Packed, Pixels, Spool, open_spool, pack_plane, pack_stack
from unmix.outputs._source.statistics import Quality, Totals, tally_quality, tally_stack

# A plane that comes with `material_abundance`: the position of the leading material, or -1.
DOMINANT = "dominant"

_FEWEST_BANDS = 20
_LEAST_RELIEF = 0.03  # reflectance; diluted in a pixel, less is lost in the errors of calibration
_FITS = ("abundance", "library", "observed")


@dataclass(frozen=True, eq=False)
class SpooledResult:
    """What every output is made from."""

    result: xr.Dataset
    spool: Spool
    frame: Frame
    _totals: dict[str, Totals] = field(default_factory=dict)

    def cells(self, rows: slice, columns: slice) -> Pixels:
        """Locate the pixels in a window of the frame."""
        return self.spool.locate(*self.frame.pixels_of(np.r_[rows], np.r_[columns]))

    def solved(self, pixels: Pixels) -> NDArray[np.bool_]:
        """Tell which of `pixels` have abundances."""
        return self.spool.plane("status", pixels, Status.NO_DATA) & Status.NO_DATA.value == 0

    def totals(self, name: str) -> Totals:
        """Add up each layer of the stack `name`."""
        if name not in self._totals:
            names = [str(label) for label in self.result[self.result[name].dims[-1]].values]
            self._totals[name] = tally_stack(self.spool, name, names, self.frame.pixel_areas)
        return self._totals[name]

    @property
    def materials(self) -> Totals:
        """The totals of each material."""
        return self.totals(ABUNDANCE_BY["material"])

    @cached_property
    def categories(self) -> list[str]:
        """The category of each material, which is that of its first spectrum."""
        labels = (self.result[name].values[::-1] for name in ("spectrum_material", "category"))
        found = dict(zip(*labels, strict=True))
        return [str(found.get(name, "")) for name in self.materials.names]

    @cached_property
    def featureless(self) -> list[bool]:
        """Whether each material's typical spectrum is all but a smooth curve on the bands used."""
        if "wavelength" not in self.result or self.result.sizes["band"] < _FEWEST_BANDS:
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
    def dominance(self) -> NDArray[np.int64]:
        """The number of pixels that each material leads."""
        size = self.result.sizes["material"] + 1
        planes = (self.spool.block_plane(block, DOMINANT) for block in range(self.spool.n_blocks))
        return np.sum([np.bincount(plane + 1, minlength=size)[1:] for plane in planes], axis=0)

    @cached_property
    def quality(self) -> Quality:
        """Counts of pixels by status, sparsity and fit error."""
        return tally_quality(self.spool)


@contextmanager
def spool_result(
    result: xr.Dataset, names: Iterable[str], *, fits: bool = False, folder: Path | None = None
) -> Iterator[SpooledResult]:
    """Compute the maps `names` of `result`, once. A large scene spills into `folder`.

    With `fits`, `abundance` is there at the pixels of `observed` at least.
    """
    wanted = list(dict.fromkeys(["status", *names]))
    _check(result, [*wanted, *_FITS] if fits else wanted)
    result = result.transpose("y", "x", ...)
    result = result.assign_coords(result.coords.to_dataset().compute().coords)
    samples = None
    if fits and "abundance" not in wanted:
        wanted, samples = [*wanted, "abundance"], sample_positions(result)
    maps = result[wanted]
    shade = np.asarray(maps.coords.get("material", []), object) == SHADE
    with open_spool(maps, partial(_pack, shade=shade, samples=samples), folder) as spool:
        yield SpooledResult(result, spool, Frame(result))


def sample_positions(result: xr.Dataset) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Return the rows and the columns of `observed` in `result`; -1 for any that are cut off."""
    return (
        positions(result["sample_y"].values, result, "y"),
        positions(result["sample_x"].values, result, "x"),
    )


def _check(result: xr.Dataset, names: Iterable[str]) -> None:
    way_out = "Pass the whole Dataset from unmix.unmix or unmix.open_result, or a window of it."
    if not isinstance(result, xr.Dataset):
        raise InputError(f"A {type(result).__name__} is not a result. {way_out}")
    if missing := [name for name in names if name not in result]:
        raise InputError(f"The result lacks {', '.join(missing)}. {way_out}")
    if not (result.sizes.get("y") and result.sizes.get("x")):
        raise InputError(f"The result has no pixels along y and x. {way_out}")


def _pack(
    name: str,
    block: NDArray[Any],
    window: tuple[slice, slice],
    *,
    shade: NDArray[np.bool_],
    samples: tuple[NDArray[np.int32], NDArray[np.int32]] | None,
) -> Packed:
    if LAYERS[name].kind != "fraction":
        return {name: pack_plane(block)}
    if name == "abundance" and samples:
        rows, columns = (
            np.unique(places[(places >= span.start) & (places < span.stop)]) - span.start
            for places, span in zip(samples, window, strict=True)
        )
        return {name: pack_stack(block, (rows[:, None] * block.shape[1] + columns).ravel())}
    stack = pack_stack(block)
    if name == ABUNDANCE_BY["material"]:
        return {name: stack, DOMINANT: (_leaders(shade, *stack),)}
    return {name: stack}


def _leaders(shade: NDArray[np.bool_], *stack: NDArray[Any]) -> NDArray[np.int32]:
    """Return each pixel's largest material. Shade leads only where there is nothing else."""
    values, layers, starts = stack
    leaders = np.full(len(starts) - 1, -1, np.int32)
    filled = np.flatnonzero(np.diff(starts))
    # Positive floats order as their bits do, so one maximum finds the value and its layer.
    keys = np.where(shade[layers], 0, values.view(np.int32)).astype(np.int64) << 32
    keys -= layers
    leaders[filled] = -np.maximum.reduceat(keys, starts[filled]) & 0xFFFFFFFF
    return leaders
