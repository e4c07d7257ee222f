"""What happens to the pixels of a block. To add a step, add a `Stage` to `STAGES`."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from unmix._mixing import Hapke, reweighted
from unmix._options import MethodOptions
from unmix._schema import ABUNDANCE_BY, LAYERS, Layer, Status
from unmix._sparse import Maps, from_pieces, summed_by
from unmix._typing import Floats, Indices, Mask
from unmix.composition import Composition
from unmix.identification import (
    Background,
    Candidates,
    bounded_fractions,
    equal_rows,
    least_squares_fractions,
)
from unmix.pipeline._settings import Solver, bind_materials, needs_only_a_floor
from unmix.pipeline._setup import Setup
from unmix.scene import Weighting, blind_to, bootstrap, weighted_power
from unmix.solvers import Sparsity, solve_among

_PIXELS_IN_CACHE = 2048  # whose spectra stay in the cache from step to step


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
    factors: Floats | None  # and its calibration factor, for mass fractions; NaN if it is not named
    sizes: dict[str, int]  # of the dimensions after y and x
    setup: Setup
    method: MethodOptions
    solver: Solver
    sparsity: Sparsity | None  # where that is all that the method asks
    unit_sum: bool
    floor: float  # the least fraction that the method keeps
    replicates: int
    seed: int
    composition: Composition | None
    stages: tuple["Stage", ...] = ()  # those that the rest of the plan calls for

    @property
    def layers(self) -> dict[str, Layer]:
        """All that is returned of a block."""
        names = [*(name for stage in self.stages for name in stage.layers), "status", "color"]
        return {name: LAYERS[name] for name in names}

    @property
    def halo(self) -> int:
        """How many pixels beyond a block its result depends on."""
        return self.setup.smoother.halo if self.setup.smoother else 0

    @property
    def solves_at_once(self) -> bool:
        """Whether one call of the solver can take pixels that name different minerals."""
        is_weighted = self.setup.identifier is not None and not self.setup.plainly
        return is_weighted and needs_only_a_floor(self.method) and not self.replicates

    def reported(self, abundance: Floats, spectra: Indices) -> Floats:
        """Return the fractions to report, given the weights of some `spectra` in the mixture."""
        return abundance if self.factors is None else reweighted(abundance, self.factors[spectra])


class Subset(NamedTuple):
    """Pixels of a batch, and the rows of the plan's library that are their candidates."""

    pixels: Indices | slice
    spectra: Indices


@dataclass
class PixelBatch:
    """Pixels of a block that lack the same bands, and what the stages have made of them so far."""

    rows: Indices  # their places in `maps`, ascending
    place: Indices  # their numbers in the scene
    observed: NDArray[np.float32]  # (pixels, bands): reflectance as it was read
    linear: Floats  # the same as what mixes linearly
    cleaned: Floats  # and with gaps filled, and smoothed if asked
    target: Floats  # what the solver fits: those, or the part of them that named minerals make
    gap: Mask | None  # the missing bands, unless they are filled well enough to count
    weighting: Weighting  # under which the missing bands do not count
    maps: Maps  # the block's layers, a pixel a row
    parts: list[Subset]
    identified: list[tuple[Candidates, Floats]] = field(init=False)  # with their bounded fractions
    abundances: list[Floats] = field(init=False)  # of each part, once solved
    stacks: dict[str, csr_array] = field(default_factory=dict)  # layers of fractions, of these rows


class Stage(NamedTuple):
    """A step that gives the batch some of `_schema.LAYERS`, and may set status bits.

    Layers of fractions go into its `stacks`, and the others into its rows of `maps`.
    """

    run: Callable[[PixelBatch, Plan], None]
    layers: tuple[str, ...] = ()
    wanted: Callable[[Plan], bool] | None = None  # always, if None


def _identify(batch: PixelBatch, plan: Plan) -> None:
    """Name each pixel's minerals, and find their fractions within the limits of that evidence."""
    identifier = plan.setup.identifier
    assert identifier is not None
    reflectance = plan.setup.mixing.to_reflectance(batch.cleaned)
    batch.target = plan.setup.mixing.to_linear(reflectance)  # which clips an albedo
    confidence, found = identifier(reflectance, batch.gap)
    confidence.resize(len(batch.rows), plan.sizes["group"])  # Unassigned and Shade have none
    batch.stacks["confidence"], batch.identified = confidence, []
    for candidates in found:
        spectra = plan.library[_offered_spectra(candidates, plan)[:-1]]
        bounded = bounded_fractions(
            batch.target, spectra, candidates, batch.weighting, identifier.catalogue
        )
        batch.identified.append((candidates, bounded))


def _offered_spectra(candidates: Candidates, plan: Plan) -> Indices:
    """Background and shade come last, as one zero spectrum, since neither has absorptions."""
    return np.append(np.searchsorted(plan.rows[: plan.named], candidates.rows), plan.named)


def _solve_at_once(batch: PixelBatch, plan: Plan) -> None:
    """Share the bounded mixture of each pixel among its named spectra.

    This gives what `_restate` and `_solve` do, as least squares ignores the misfit that they keep.
    """
    batch.parts, batch.abundances = [], []
    for candidates, bounded in batch.identified:
        spectra = _offered_spectra(candidates, plan)
        library = batch.weighting.in_span(plan.library[spectra])[1]
        offered = np.pad(candidates.offered, [(0, 0), (0, 1)], constant_values=True)
        abundance, converged = solve_among(bounded @ library[:-1], library, offered, plan.sparsity)
        batch.parts.append(Subset(candidates.pixels, spectra))
        batch.abundances.append(abundance)
        batch.maps["status"][batch.rows[candidates.pixels[~converged]]] |= (
            Status.NOT_CONVERGED.value
        )


def _restate(batch: PixelBatch, plan: Plan) -> None:
    """Hand the solver each set of named spectra alone, with their part of the pixels."""
    background = plan.setup.background
    assert background is not None
    batch.target, batch.parts = batch.target.copy(), []
    for candidates, bounded in batch.identified:
        offered = _offered_spectra(candidates, plan)
        for some, held in equal_rows(candidates.offered):
            at, spectra = candidates.pixels[some], plan.library[offered[held]]
            batch.parts.append(Subset(at, offered[np.append(held, -1)]))
            pixels = batch.target[at] - candidates.unnamed[some] @ candidates.absorptions
            if len(held):
                plain = least_squares_fractions(pixels, spectra, batch.weighting)
                if plan.setup.plainly:
                    pixels -= background.part_of(pixels - plain @ spectra)
                # Swap that fit for the bounded one. The residual stays, for robust losses.
                pixels += (bounded[np.ix_(some, held)] - plain) @ spectra
            batch.target[at] = pixels
    if plan.setup.plainly:
        batch.weighting = Weighting() if batch.gap is None else blind_to(batch.gap, Weighting())


class _Subproblem(NamedTuple):
    """A part of a batch as the solver sees it."""

    part: Subset
    pixels: Floats
    library: Floats
    solver: Solver


def _subproblems(batch: PixelBatch, plan: Plan) -> Iterator[_Subproblem]:
    """Yield each part of `batch`, weighted."""
    for part in batch.parts:
        solver = bind_materials(plan.solver, plan.method, plan.materials[part.spectra])
        pixels = batch.weighting.prepare(batch.target[part.pixels])
        yield _Subproblem(part, pixels, batch.weighting.apply(plan.library[part.spectra]), solver)


def _solve(batch: PixelBatch, plan: Plan) -> None:
    """Share each pixel among its candidate spectra, by the chosen method."""
    batch.abundances = []
    for part, pixels, library, solver in _subproblems(batch, plan):
        if len(library) == 1 and part.spectra[0] >= plan.named:  # nothing is named
            batch.abundances.append(np.ones((len(pixels), 1)))
            continue
        solution = solver(pixels, library)
        batch.abundances.append(solution.abundance)
        unconverged = batch.rows[part.pixels][~solution.converged]
        batch.maps["status"][unconverged] |= Status.NOT_CONVERGED.value


def _assess(batch: PixelBatch, plan: Plan) -> None:
    """Judge each pixel's fit, and add up its fractions."""
    every, shape = np.arange(len(batch.rows)), (len(batch.rows), len(plan.library))
    pieces = [
        (every[pixels], spectra, abundance)
        for (pixels, spectra), abundance in zip(batch.parts, batch.abundances, strict=True)
    ]
    weights = fractions = from_pieces(pieces, shape)
    level = np.zeros(len(every))
    for start in range(0, len(every), _PIXELS_IN_CACHE):
        some = slice(start, start + _PIXELS_IN_CACHE)
        residual = -weights[some] @ plan.library
        residual += batch.cleaned[some]
        if plan.setup.background is not None:
            level[some] = plan.setup.background.take_from(residual)
        _measure_misfit(batch, plan, some, residual)

    if plan.factors is not None:
        pieces = [(at, spectra, plan.reported(values, spectra)) for at, spectra, values in pieces]
        fractions = from_pieces(pieces, shape)
    fractions = fractions.astype(np.float32)
    fractions.eliminate_zeros()
    of_named = fractions[:, : plan.named]
    batch.maps["n_active"][batch.rows] = np.diff(of_named.indptr)
    if plan.setup.background is not None:
        rest = fractions[:, [plan.named]].toarray().ravel().astype(np.float64)
        shares = _share_the_rest(rest, level, plan, plan.setup.background)
        columns = plan.named + np.arange(shares.shape[1])
        of_named.resize(shape)
        fractions = of_named + from_pieces([(every, columns, shares.astype(np.float32))], shape)
    for by, labels in (
        ("spectrum", plan.rows),
        ("material", plan.materials),
        ("group", plan.groups),
    ):
        batch.stacks[ABUNDANCE_BY[by]] = summed_by(fractions, labels, plan.sizes[by])


def _measure_misfit(batch: PixelBatch, plan: Plan, some: slice, residual: Floats) -> None:
    """Set the rmse and the flag of a poor fit, given the `residual` of some cleaned pixels."""
    setup, rows, cleaned = plan.setup, batch.rows[some], batch.cleaned[some]
    count = np.full(len(rows), residual.shape[1])
    ripple = np.ones(residual.shape[1]) if setup.ripple is None else setup.ripple
    if isinstance(setup.mixing, Hapke):  # a fit is judged as albedo, but the rmse is of reflectance
        error = batch.observed[some] / ripple - setup.mixing.to_reflectance(cleaned - residual)
    else:
        error = residual  # one array, so what follows changes both
    if batch.linear is not batch.cleaned:
        residual += batch.linear[some] - cleaned
        is_missing = ~np.isfinite(batch.observed[some])
        residual[is_missing] = error[is_missing] = 0
        count -= is_missing.sum(axis=1)
    batch.maps["rmse"][rows] = np.sqrt(weighted_power(error, ripple**2) / count)
    batch.maps["status"][rows[setup.poor_fit_test(cleaned, residual)]] |= Status.POOR_FIT.value


def _share_the_rest(rest: Floats, level: Floats, plan: Plan, background: Background) -> Floats:
    """Divide the zero spectrum's fraction between Unassigned, of this mean `level`, and Shade."""
    if not plan.unit_sum:
        return np.maximum(level / background.brightness, 0)[:, None]
    if len(plan.library) == plan.named + 1:
        return rest[:, None]
    unassigned = background.fraction(level, rest, plan.floor)
    return np.column_stack([unassigned, rest - unassigned])


def _measure_parameters(batch: PixelBatch, plan: Plan) -> None:
    """Measure the absorptions of the minerals that each pixel names."""
    assert plan.composition is not None
    maps, rows = batch.maps, batch.rows
    maps["parameters"][rows], maps["overlap"][rows] = plan.composition.measure(
        batch.observed, batch.stacks["material_abundance"]
    )


def _bootstrap(batch: PixelBatch, plan: Plan) -> None:
    """Solve each pixel again with errors added, to see how far its fractions can be trusted."""
    deviation, presence = np.zeros((2, len(batch.rows), plan.sizes["material"]), np.float32)
    for problem, abundance in zip(_subproblems(batch, plan), batch.abundances, strict=True):
        pixels, spectra = problem.part
        deviation[pixels], presence[pixels] = bootstrap(
            problem.solver,
            problem.pixels,
            problem.library,
            abundance,
            noise=plan.setup.noise,
            weighting=batch.weighting,
            materials=plan.materials[spectra],
            n_materials=plan.sizes["material"],
            pixel_ids=batch.place[pixels],
            replicates=plan.replicates,
            seed=plan.seed,
            reported=partial(plan.reported, spectra=spectra),
        )
    if len(plan.library) > plan.named + 1:
        # The solver sees Unassigned and shade as one, so each gets a part of its deviation.
        both = plan.materials[plan.named :]
        fractions = batch.stacks["material_abundance"][:, both].toarray()
        total = fractions.sum(axis=1, keepdims=True)
        parts = np.where(total > 0, fractions / np.where(total > 0, total, 1), [1, 0])
        deviation[:, both] = deviation[:, both[:1]] * parts
        presence[:, both] = presence[:, both[:1]] * (parts > 0)
    batch.stacks |= {"material_std": csr_array(deviation), "material_presence": csr_array(presence)}


def _identifies(plan: Plan) -> bool:
    return plan.setup.identifier is not None


STAGES = [
    Stage(_identify, ("confidence",), _identifies),
    Stage(_solve_at_once, (), lambda plan: plan.solves_at_once),
    Stage(_restate, (), lambda plan: _identifies(plan) and not plan.solves_at_once),
    Stage(_solve, (), lambda plan: not plan.solves_at_once),
    Stage(_assess, ("abundance", "material_abundance", "group_abundance", "n_active", "rmse")),
    Stage(_measure_parameters, ("parameters", "overlap"), lambda plan: bool(plan.composition)),
    Stage(_bootstrap, ("material_std", "material_presence"), lambda plan: plan.replicates > 0),
]
