"""Solve one block of pixels."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._schema import Status
from unmix._typing import Floats, Indices
from unmix.pipeline._block.tally import Spectra, Tallies, take_bands, tally
from unmix.pipeline._engines.blas import one_blas_thread
from unmix.pipeline._prepare.methods import Solver
from unmix.pipeline._prepare.model import SceneModel
from unmix.scene import Weighting, blind_to, bootstrap, fill_gaps, interpolate_gaps, which_gap

Maps = dict[str, NDArray[Any]]

_PIXELS_AT_ONCE = 8192  # enough to repay preparing the library, which each call of a solver does


class Layer(NamedTuple):
    """A variable of the result that every block has a piece of."""

    dimension: str | None  # after y and x
    dtype: type
    unsolved: float
    description: str


_LAYERS = {
    "abundance": Layer("spectrum", np.float32, np.nan, "fraction of each spectrum"),
    "material_abundance": Layer("material", np.float32, np.nan, "fraction of each material"),
    "rmse": Layer(None, np.float32, np.nan, "root-mean-square misfit in reflectance"),
    "n_active": Layer(None, np.int16, 0, "spectra in the pixel, shade not counted"),
    "status": Layer(None, np.uint8, Status.NO_DATA, "status bits"),
    "color": Layer("channel", np.float32, np.nan, "reflectance in three bands, for pictures"),
}
_BOOTSTRAP_LAYERS = {
    "material_std": Layer("material", np.float32, np.nan, "standard deviation of the fraction"),
    "material_presence": Layer("material", np.float32, np.nan, "probability of presence"),
}


@dataclass(frozen=True)
class Plan:
    """All that a worker needs besides its block. It travels to each worker once."""

    shape: tuple[int, int]  # of the scene
    block_shape: tuple[int, int]
    bands: Indices  # the cube's bands that are fitted
    color_bands: Indices
    gaps: NDArray[np.bool_]  # (sets, bands): missing bands that get a library of their own
    library: Floats  # the selected spectra
    materials: Indices  # of each selected spectrum
    shade: bool  # whether the last selected spectrum is shade
    sizes: dict[str, int]  # of the dimensions after y and x
    model: SceneModel
    solver: Solver
    replicates: int
    seed: int

    @property
    def layers(self) -> dict[str, Layer]:
        """The variables that `solve_block` returns."""
        return _LAYERS | _BOOTSTRAP_LAYERS if self.replicates else _LAYERS

    @property
    def halo(self) -> int:
        """How many pixels beyond a block its result depends on."""
        return self.model.smoother.halo if self.model.smoother else 0


def solve_block(block: NDArray[np.float32], plan: Plan, block_id: tuple[int, ...]) -> Maps:
    """Solve the block at `block_id`, which comes with its halo, into one array per layer."""
    top, left = (block_id[axis] * plan.block_shape[axis] for axis in (0, 1))
    height = min(plan.block_shape[0], plan.shape[0] - top)
    width = min(plan.block_shape[1], plan.shape[1] - left)
    core = np.s_[plan.halo : plan.halo + height, plan.halo : plan.halo + width]
    place = np.add.outer(np.arange(top, top + height) * plan.shape[1], np.arange(width) + left)
    with one_blas_thread():
        observed = np.empty((*block.shape[:2], len(plan.bands)))
        status = np.empty(block.shape[:2], np.uint8)
        take_bands(np.require(block, np.float32, ["C", "W"]), plan.bands, observed, status)
        cleaned, gap = _cleaned(observed, status, plan)
        maps = _solve(
            observed[core].reshape(place.size, -1),
            cleaned[core].reshape(place.size, -1),
            status[core].flatten(),
            gap[core].ravel(),
            place.ravel(),
            plan,
        )
    maps = {name: flat.reshape(height, width, *flat.shape[1:]) for name, flat in maps.items()}
    return maps | {"color": block[core][..., plan.color_bands]}


def _cleaned(observed: Floats, status: NDArray[np.uint8], plan: Plan) -> tuple[Floats, Indices]:
    """Return the pixels with gaps filled, smoothed if asked, and each one's row of `plan.gaps`."""
    cleaned, smoother, gap = observed, plan.model.smoother, np.full(status.shape, -1)
    gappy = status == Status.MISSING_BANDS
    if gappy.any():
        cleaned, filled = observed.copy(), observed[gappy]
        gap[gappy] = which_gap(filled, plan.gaps)
        interpolate_gaps(filled)
        cleaned[gappy] = filled
        # Smoothing shows what is filled in to the neighbours, so there every gap needs a good fill.
        refined = gappy if smoother else gappy & (gap < 0)
        if refined.any():
            filled = observed[refined]
            unsettled = np.zeros_like(refined)
            unsettled[refined] = ~fill_gaps(filled, plan.library, plan.model.weighting)
            cleaned[refined] = filled
            status[unsettled & (gap < 0)] |= Status.NOT_CONVERGED.value
    return smoother(cleaned) if smoother else cleaned, gap


def _batches(rows: Indices, gap: Indices, plan: Plan) -> Iterator[tuple[Indices, Weighting]]:
    """Divide `rows` into those that one call of the solver can take."""
    for number in np.unique(gap[rows]):
        alike, weighting = rows[gap[rows] == number], plan.model.weighting
        if number >= 0:
            weighting = blind_to(plan.gaps[number], weighting)
        for batch in np.array_split(alike, -(-len(alike) // _PIXELS_AT_ONCE)):
            yield batch, weighting


def _solve(
    observed: Floats,
    cleaned: Floats,
    status: NDArray[np.uint8],
    gap: Indices,
    place: Indices,
    plan: Plan,
) -> Maps:
    solvable = status & Status.NO_DATA == 0
    maps = {}
    for name, layer in plan.layers.items():
        trailing = (plan.sizes[layer.dimension],) if layer.dimension else ()
        maps[name] = np.zeros((len(status), *trailing), layer.dtype)
        maps[name][~solvable] = layer.unsolved
    maps["status"] = status
    for rows, weighting in _batches(np.flatnonzero(solvable), gap, plan):
        library = weighting.apply(plan.library)
        in_one_run = rows[-1] - rows[0] == len(rows) - 1
        inputs = cleaned[rows[0] : rows[-1] + 1] if in_one_run else cleaned[rows]  # spares a copy
        pixels = weighting.prepare(inputs)
        solution = plan.solver(pixels, library)
        residual = np.empty((len(rows), observed.shape[1]))
        tally(
            Spectra(plan.library, plan.model.selected, plan.materials, len(library) - plan.shade),
            solution.abundance,
            observed,
            rows,
            residual,
            Tallies(*(maps[name] for name in Tallies._fields)),
        )
        status[rows[~solution.converged]] |= Status.NOT_CONVERGED.value
        status[rows[plan.model.poor_fit_test(inputs, residual)]] |= Status.POOR_FIT.value
        if plan.replicates:
            maps["material_std"][rows], maps["material_presence"][rows] = bootstrap(
                plan.solver,
                pixels,
                library,
                solution.abundance,
                noise=plan.model.noise,
                weighting=weighting,
                materials=plan.materials,
                n_materials=plan.sizes["material"],
                pixel_ids=place[rows],
                replicates=plan.replicates,
                seed=plan.seed,
            )
    return maps
