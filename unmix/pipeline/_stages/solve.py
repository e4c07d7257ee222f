"""Share each pixel among the spectra on offer, by the chosen method."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from unmix._schema import Status
from unmix._typing import Floats
from unmix.pipeline._prepare.methods import bind_materials
from unmix.pipeline._stages.stage import Batch, Part, Plan, Stage
from unmix.scene import Weighting, blind_to
from unmix.solvers import Solution, fcls

Solver = Callable[[Floats, Floats], Solution]


class Subproblem(NamedTuple):
    """A part of a batch as the solver sees it."""

    part: Part
    pixels: Floats
    library: Floats
    weighting: Weighting  # that both have been through
    solver: Solver


def subproblems(batch: Batch, plan: Plan, *, projected: bool = False) -> Iterator[Subproblem]:
    """Yield each part of `batch`, weighted.

    If `projected`, the bands may give way to fewer coordinates that leave the abundances the same.
    """
    weighting, spectra, verification = batch.weighting, plan.library, plan.model.verification
    if verification is not None:
        # Background and shade are one zero spectrum to the solver, as neither has absorptions.
        spectra = spectra.copy()
        spectra[plan.named :] = 0
        iron, wavelength = (
            np.flatnonzero(verification.colouring),
            verification.identifier.wavelength,
        )
        spectra[iron] = verification.background.purified(spectra[iron], wavelength)
    library = weighting.apply(spectra)
    if projected and _sees_only_the_span(plan) and weighting.denoiser is None:
        assert verification is not None
        solver: Solver = partial(_sparingly, plan.solver, verification.background.reluctance)
        for part in batch.parts:
            pair = _in_span(batch.cleaned[part.pixels], library[part.spectra], weighting)
            yield Subproblem(part, *pair, weighting, solver)
        return
    pixels = weighting.prepare(batch.cleaned)
    if verification is not None and verification.plainly:
        misfit = batch.cleaned.copy()
        for rows, columns in batch.parts:
            misfit[rows] -= fcls(pixels[rows], library[columns]).abundance @ spectra[columns]
        weighting = Weighting() if batch.gap is None else blind_to(batch.gap, Weighting())
        pixels = weighting.apply(batch.cleaned - verification.background.part_of(misfit))
        library = weighting.apply(spectra)
    for part in batch.parts:
        solver = bind_materials(plan.solver, plan.method, plan.materials[part.spectra])
        if verification is not None and not verification.plainly:
            solver = partial(_sparingly, solver, verification.background.reluctance)
        yield Subproblem(part, pixels[part.pixels], library[part.spectra], weighting, solver)


def _sees_only_the_span(plan: Plan) -> bool:
    """Tell if a part's spectra are few, and the misfit outside their span has no say."""
    verification = plan.model.verification
    if verification is None or verification.plainly:
        return False
    return plan.method.method in ("fcls", "l0bpg") and plan.method.init in (None, "exact")


def _in_span(pixels: Floats, library: Floats, weighting: Weighting) -> tuple[Floats, Floats]:
    """Weight the `pixels`. Where that is quicker, put both in a basis of the weighted `library`."""
    if weighting.matrix is None or 2 * len(library) > min(len(pixels) / 2, pixels.shape[1]):
        return weighting.apply(pixels), library
    basis = np.linalg.qr(library.T)[0]
    # Unlike BLAS, einsum keeps equal spectra equal to the last bit.
    return pixels @ (weighting.matrix @ basis), np.einsum("nb,bk->nk", library, basis)


def _sparingly(solver: Solver, reluctance: float, pixels: Floats, library: Floats) -> Solution:
    """Charge the named fraction in one more band, or a faint spectrum would fill the pixel."""
    charged = np.column_stack([library, np.zeros(len(library))])
    charged[:-1, -1] = reluctance
    return solver(np.column_stack([pixels, np.zeros(len(pixels))]), charged)


def _solve(batch: Batch, plan: Plan) -> None:
    batch.abundances = []
    for part, pixels, library, _, solver in subproblems(batch, plan, projected=True):
        if plan.model.verification is not None and len(library) == 1:
            batch.abundances.append(np.ones((len(pixels), 1)))
            continue
        solution = solver(pixels, library)
        batch.abundances.append(solution.abundance)
        unsettled = batch.rows[part.pixels][~solution.converged]
        batch.maps["status"][unsettled] |= Status.NOT_CONVERGED.value


SOLVE = Stage(_solve)
