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


def subproblems(batch: Batch, plan: Plan) -> Iterator[Subproblem]:
    """Yield each part of `batch`, weighted."""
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
    pixels, library = weighting.prepare(batch.cleaned), weighting.apply(spectra)
    if verification is not None and verification.plainly:
        misfit = batch.cleaned.copy()
        for rows, columns in batch.parts:
            misfit[rows] -= fcls(pixels[rows], library[columns]).abundance @ spectra[columns]
        weighting = Weighting() if batch.gap is None else blind_to(batch.gap, Weighting())
        pixels = weighting.apply(batch.cleaned - verification.background.part_of(misfit))
        library = weighting.apply(spectra)
    for part in batch.parts:
        solver: Solver = bind_materials(plan.solver, plan.method, plan.materials[part.spectra])
        if verification is not None and not verification.plainly:
            solver = partial(_sparingly, solver, verification.background.reluctance)
        yield Subproblem(part, pixels[part.pixels], library[part.spectra], weighting, solver)


def _sparingly(solver: Solver, reluctance: float, pixels: Floats, library: Floats) -> Solution:
    """Charge the named fraction in one more band, or a faint spectrum would fill the pixel."""
    charged = np.pad(library, [(0, 0), (0, 1)])
    charged[:-1, -1] = reluctance
    return solver(np.column_stack([pixels, np.zeros(len(pixels))]), charged)


def _solve(batch: Batch, plan: Plan) -> None:
    batch.abundances = []
    for part, pixels, library, _, solver in subproblems(batch, plan):
        if plan.model.verification is not None and len(library) == 1:
            batch.abundances.append(np.ones((len(pixels), 1)))
            continue
        solution = solver(pixels, library)
        batch.abundances.append(solution.abundance)
        unsettled = batch.rows[part.pixels][~solution.converged]
        batch.maps["status"][unsettled] |= Status.NOT_CONVERGED.value


SOLVE = Stage(_solve)
