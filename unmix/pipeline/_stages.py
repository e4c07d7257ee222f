"""What happens to the pixels of a block. To add a step, add a `Stage` to `STAGES`."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._jit import kernel
from unmix._mixing import reweighted
from unmix._options import MethodOptions
from unmix._schema import LAYERS, Layer, Status
from unmix._typing import Floats, Indices, Mask
from unmix.composition import Composition
from unmix.identification import Background, bounded_fractions
from unmix.pipeline._settings import Solver, bind_materials
from unmix.pipeline._setup import Setup
from unmix.scene import Weighting, blind_to, bootstrap

Maps = dict[str, NDArray[Any]]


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
    factors: Floats | None  # and what makes its fraction a share of mass; NaN if it is not named
    sizes: dict[str, int]  # of the dimensions after y and x
    setup: Setup
    method: MethodOptions
    solver: Solver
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

    rows: Indices  # their places in `maps`
    place: Indices  # their numbers in the scene
    observed: Floats  # (pixels, bands): reflectance as it was read
    linear: Floats  # the same as what mixes linearly
    cleaned: Floats  # and with gaps filled, and smoothed if asked
    target: Floats  # what the solver fits: those, or the part of them that named minerals make
    gap: Mask | None  # the missing bands, unless they are filled well enough to count
    weighting: Weighting  # under which the missing bands do not count
    maps: Maps  # the block's layers, a pixel a row
    parts: list[Subset]
    abundances: list[Floats] = field(init=False)  # of each part, once solved


class Stage(NamedTuple):
    """A step that fills the batch's rows of some of `_schema.LAYERS`, and may set status bits."""

    run: Callable[[PixelBatch, Plan], None]
    layers: tuple[str, ...] = ()
    wanted: Callable[[Plan], bool] | None = None  # always, if None


def _identify(batch: PixelBatch, plan: Plan) -> None:
    """Name each pixel's minerals, and hand the solver those alone, with the part that is theirs."""
    identifier, mixing, background = plan.setup.identifier, plan.setup.mixing, plan.setup.background
    assert identifier is not None and background is not None
    reflectance = mixing.to_reflectance(batch.cleaned)
    if batch.gap is None:
        confidence, subsets, unnamed = identifier(reflectance)
    else:
        unnamed, known = np.zeros(reflectance.shape), ~batch.gap
        confidence, subsets, unnamed[:, known] = identifier.without(batch.gap)(
            reflectance[:, known]
        )
    batch.maps["confidence"][batch.rows, : confidence.shape[1]] = confidence

    batch.target, batch.parts = mixing.to_linear(np.subtract(reflectance, unnamed, unnamed)), []
    for subset in subsets:
        columns = np.searchsorted(plan.rows[: plan.named], subset.rows)
        # Background and shade are one zero spectrum to the solver, as neither has absorptions.
        batch.parts.append(Subset(subset.pixels, np.append(columns, plan.named)))
        if not len(columns):
            continue
        pixels, spectra = batch.target[subset.pixels], plan.library[columns]
        bounded, plain = bounded_fractions(
            pixels, spectra, subset, batch.weighting, identifier.catalogue
        )
        if plan.setup.plainly:
            pixels -= background.part_of(pixels - plain @ spectra)
        # Swap the least-squares fit for the bounded one. The residual stays, for robust losses.
        pixels += (bounded - plain) @ spectra
        batch.target[subset.pixels] = pixels
    if plan.setup.plainly:
        batch.weighting = Weighting() if batch.gap is None else blind_to(batch.gap, Weighting())


class _Subproblem(NamedTuple):
    """A part of a batch as the solver sees it."""

    part: Subset
    pixels: Floats
    library: Floats
    weighting: Weighting  # that both have been through
    solver: Solver


def _subproblems(
    batch: PixelBatch, plan: Plan, *, projected: bool = False
) -> Iterator[_Subproblem]:
    """Yield each part of `batch`, weighted.

    If `projected`, the bands may give way to fewer coordinates that leave the abundances the same.
    """
    weighting, library = batch.weighting, batch.weighting.apply(plan.library)
    # To these two, the misfit outside the span of the candidates makes no difference.
    method = plan.method
    projected &= method.method in ("fcls", "l0bpg") and method.init in (None, "exact")
    for part in batch.parts:
        solver = bind_materials(plan.solver, method, plan.materials[part.spectra])
        pixels, spectra = batch.target[part.pixels], library[part.spectra]
        if projected and not isinstance(part.pixels, slice):
            yield _Subproblem(part, *_in_span(pixels, spectra, weighting), weighting, solver)
        else:
            yield _Subproblem(part, weighting.prepare(pixels), spectra, weighting, solver)


def _in_span(pixels: Floats, library: Floats, weighting: Weighting) -> tuple[Floats, Floats]:
    """Weight the `pixels`. Where that is quicker, put both in a basis of the weighted `library`."""
    if weighting.matrix is None or 2 * len(library) > min(len(pixels) / 2, pixels.shape[1]):
        return weighting.apply(pixels), library
    basis = np.linalg.qr(library.T)[0]
    # Unlike BLAS, einsum keeps equal spectra equal to the last bit.
    return pixels @ (weighting.matrix @ basis), np.einsum("nb,bk->nk", library, basis)


def _solve(batch: PixelBatch, plan: Plan) -> None:
    """Share each pixel among its candidate spectra, by the chosen method."""
    batch.abundances = []
    for part, pixels, library, _, solver in _subproblems(batch, plan, projected=True):
        if len(library) == 1 and part.spectra[0] >= plan.named:  # nothing is named
            batch.abundances.append(np.ones((len(pixels), 1)))
            continue
        solution = solver(pixels, library)
        batch.abundances.append(solution.abundance)
        unconverged = batch.rows[part.pixels][~solution.converged]
        batch.maps["status"][unconverged] |= Status.NOT_CONVERGED.value


class _Spectra(NamedTuple):
    """The selected spectra."""

    values: Floats
    row: Indices
    material: Indices
    group: Indices
    named: int  # the first this many are neither background nor shade


class _Sums(NamedTuple):
    """The layers that follow from the abundances, a pixel a row."""

    abundance: NDArray[np.float32]
    material_abundance: NDArray[np.float32]
    group_abundance: NDArray[np.float32]
    n_active: NDArray[np.int16]


def _assess(batch: PixelBatch, plan: Plan) -> None:
    """Add up each pixel's fractions, and judge its fit."""
    maps, rows, setup = batch.maps, batch.rows, plan.setup
    spectra = _Spectra(plan.library, plan.rows, plan.materials, plan.groups, plan.named)
    sums = _Sums(*(maps[name] for name in _Sums._fields))
    mixed, every = np.zeros(batch.observed.shape), np.arange(len(rows))
    for (pixels, candidates), abundance in zip(batch.parts, batch.abundances, strict=True):
        reported = plan.reported(abundance, candidates)
        _add_up(spectra, candidates, abundance, reported, every[pixels], rows, sums, mixed)
    level = np.empty(len(rows))
    for start in range(0, len(rows), _PIXELS_IN_CACHE):
        some = slice(start, start + _PIXELS_IN_CACHE)
        if setup.background is not None:
            level[some] = setup.background.add_to(mixed[some], batch.cleaned[some])
        _measure_misfit(batch, plan, some, mixed[some])
    if setup.background is not None:
        _share_the_rest(batch, plan, setup.background, level)


def _measure_misfit(batch: PixelBatch, plan: Plan, some: slice, mixed: Floats) -> None:
    maps, rows = batch.maps, batch.rows[some]
    fitted = plan.setup.mixing.to_reflectance(mixed)
    if plan.setup.ripple is not None:
        fitted = fitted * plan.setup.ripple
    if fitted is not mixed:  # a fit is judged where it was made, but the rmse is of reflectance
        _to_residual(batch.linear[some], mixed, rows, maps["rmse"])
    _to_residual(batch.observed[some], fitted, rows, maps["rmse"])
    poor = plan.setup.poor_fit_test(batch.cleaned[some], mixed)
    maps["status"][rows[poor]] |= Status.POOR_FIT.value


def _share_the_rest(batch: PixelBatch, plan: Plan, background: Background, level: Floats) -> None:
    """Divide the zero spectrum's fraction between Shade and Unassigned, of this mean `level`."""
    rest = batch.maps["abundance"][batch.rows, plan.rows[plan.named]].astype(np.float64)
    if not plan.unit_sum:
        shares = [np.maximum(level / background.brightness, 0)]
    elif len(plan.library) > plan.named + 1:
        unassigned = background.fraction(level, rest, plan.floor)
        shares = [unassigned, rest - unassigned]
    else:
        shares = [rest]
    places = {
        "abundance": plan.rows,
        "material_abundance": plan.materials,
        "group_abundance": plan.groups,
    }
    for name, place in places.items():
        for column, share in zip(place[plan.named :], shares, strict=False):
            batch.maps[name][batch.rows, column] = share


@kernel
def _add_up(
    spectra: _Spectra,
    candidates: Indices,
    abundance: Floats,
    reported: Floats,
    pixels: Indices,
    rows: Indices,
    sums: _Sums,
    mixed: Floats,
) -> None:
    """Fill the `sums` of some `pixels`, and mix their named spectra, in one pass."""
    for i, pixel in enumerate(pixels):
        mixture, fractions, row = mixed[pixel], abundance[i], rows[pixel]
        for k in range(len(fractions)):
            if fractions[k] != 0:
                weight, fraction, j = fractions[k], reported[i, k], candidates[k]
                sums.abundance[row, spectra.row[j]] = fraction
                sums.material_abundance[row, spectra.material[j]] += fraction
                sums.group_abundance[row, spectra.group[j]] += fraction
                if j < spectra.named:
                    sums.n_active[row] += 1
                    spectrum = spectra.values[j]
                    for band in range(len(mixture)):
                        mixture[band] += weight * spectrum[band]


@kernel
def _to_residual(
    observed: Floats, fitted: Floats, rows: Indices, rmse: NDArray[np.float32]
) -> None:
    """Turn `fitted` into observed less fitted, and 0 in missing bands."""
    for i, row in enumerate(rows):
        squares, known = 0.0, 0
        for band in range(observed.shape[1]):
            finite = np.isfinite(observed[i, band])
            fitted[i, band] = observed[i, band] - fitted[i, band] if finite else 0.0
            squares += fitted[i, band] ** 2
            known += finite
        rmse[row] = np.sqrt(squares / known)


def precompile_assessing() -> None:
    """Compile this stage's kernels, by assessing no pixel."""
    values, places, fractions = (
        np.empty((0, 1)),
        np.empty(0, np.int64),
        np.empty((0, 1), np.float32),
    )
    sums = _Sums(fractions, fractions, fractions, np.empty(0, np.int16))
    spectra = _Spectra(values, places, places, places, 0)
    _add_up(spectra, places, values, values, places, places, sums, values)
    _to_residual(values, values, places, fractions.ravel())


def _measure_parameters(batch: PixelBatch, plan: Plan) -> None:
    """Measure the absorptions of the minerals that each pixel names."""
    assert plan.composition is not None
    maps, rows = batch.maps, batch.rows
    maps["parameters"][rows], maps["overlap"][rows] = plan.composition.measure(
        batch.observed, maps["material_abundance"], rows
    )


def _bootstrap(batch: PixelBatch, plan: Plan) -> None:
    """Solve each pixel again with errors added, to see how far its fractions can be trusted."""
    for problem, abundance in zip(_subproblems(batch, plan), batch.abundances, strict=True):
        pixels, spectra = problem.part
        rows = batch.rows[pixels]
        batch.maps["material_std"][rows], batch.maps["material_presence"][rows] = bootstrap(
            problem.solver,
            problem.pixels,
            problem.library,
            abundance,
            noise=plan.setup.noise,
            weighting=problem.weighting,
            materials=plan.materials[spectra],
            n_materials=plan.sizes["material"],
            pixel_ids=batch.place[pixels],
            replicates=plan.replicates,
            seed=plan.seed,
            reported=partial(plan.reported, spectra=spectra),
        )
    if len(plan.library) > plan.named + 1:
        _share_with_shade(batch, plan)


def _share_with_shade(batch: PixelBatch, plan: Plan) -> None:
    """The solver sees Unassigned and shade as one, so each gets a part of its deviation."""
    unassigned = plan.materials[plan.named]
    both = np.ix_(batch.rows, plan.materials[plan.named :])
    fractions = batch.maps["material_abundance"][both]
    total = fractions.sum(axis=1, keepdims=True)
    parts = np.where(total > 0, fractions / np.where(total > 0, total, 1), [1, 0])
    for name, weights in (("material_std", parts), ("material_presence", parts > 0)):
        batch.maps[name][both] = batch.maps[name][batch.rows, unassigned, None] * weights


STAGES = [
    Stage(_identify, ("confidence",), lambda plan: plan.setup.identifier is not None),
    Stage(_solve),
    Stage(_assess, (*_Sums._fields, "rmse")),
    Stage(_measure_parameters, ("parameters", "overlap"), lambda plan: bool(plan.composition)),
    Stage(_bootstrap, ("material_std", "material_presence"), lambda plan: plan.replicates > 0),
]
