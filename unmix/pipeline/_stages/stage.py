"""What a stage is, and what it is given."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from numpy.typing import NDArray

from unmix._mixing import reweighted
from unmix._options import MethodOptions
from unmix._typing import Floats, Indices, Mask
from unmix.composition import Composition
from unmix.pipeline._prepare.methods import Solver
from unmix.pipeline._prepare.model import Setup
from unmix.scene import Weighting

Maps = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Plan:
    """All that a worker needs besides its block. It travels to each worker once."""

    shape: tuple[int, int]  # of the scene
    block_shape: tuple[int, int]
    bands: Indices  # the cube's bands that are fitted
    color_bands: Indices
    library: Floats  # the selected spectra, as what mixes linearly
    named: int  # so many of them come before Unassigned and Shade, where there are those
    rows: Indices  # of each selected spectrum in the result
    materials: Indices  # and its material
    groups: Indices  # and its group
    factors: Floats | None  # and what makes its fraction a share of mass; NaN if it is not named
    sizes: dict[str, int]  # of the dimensions after y and x
    model: Setup
    method: MethodOptions
    solver: Solver
    unit_sum: bool
    floor: float  # the least fraction that the method keeps
    replicates: int
    seed: int
    composition: Composition | None

    @property
    def halo(self) -> int:
        """How many pixels beyond a block its result depends on."""
        return self.model.smoother.halo if self.model.smoother else 0

    def reported(self, abundance: Floats, spectra: Indices) -> Floats:
        """Return the fractions to report, given the weights of some `spectra` in the mixture."""
        return abundance if self.factors is None else reweighted(abundance, self.factors[spectra])


class Part(NamedTuple):
    """Pixels of a batch, and the rows of the plan's library that are on offer to them."""

    pixels: Indices | slice
    spectra: Indices


@dataclass
class Batch:
    """Pixels of a block that lack the same bands, and what the stages have made of them so far."""

    rows: Indices  # their places in `maps`
    place: Indices  # their numbers in the scene
    observed: Floats  # (pixels, bands): reflectance as it was read
    linear: Floats  # the same as what mixes linearly
    cleaned: Floats  # and with gaps filled, and smoothed if asked
    target: Floats  # what the solver fits: those, or the part of them that named minerals make
    gap: Mask | None  # the missing bands, unless they are filled well enough to count
    weighting: Weighting  # under which the missing bands do not count
    maps: Maps  # the block's layers, a pixel a row
    parts: list[Part]
    abundances: list[Floats] = field(init=False)  # of each part, once solved


class Stage(NamedTuple):
    """A step that fills the batch's rows of some of `_schema.LAYERS`, and may set status bits."""

    run: Callable[[Batch, Plan], None]
    layers: tuple[str, ...] = ()
    wanted: Callable[[Plan], bool] | None = None  # always, if None
