"""Share each pixel among the spectra on offer, by the chosen method."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from unmix._schema import Status
from unmix._typing import Floats
from unmix.pipeline._prepare.methods import bind_materials
from unmix.pipeline._stages.stage import Batch, Part, Plan, Stage
from unmix.scene import Weighting
from unmix.solvers import Solution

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
    weighting, library = batch.weighting, batch.weighting.apply(plan.library)
    # To these two, the misfit outside the span of the spectra on offer makes no difference.
    method = plan.method
    projected &= method.method in ("fcls", "l0bpg") and method.init in (None, "exact")
    for part in batch.parts:
        solver = bind_materials(plan.solver, method, plan.materials[part.spectra])
        pixels, spectra = batch.target[part.pixels], library[part.spectra]
        if projected and not isinstance(part.pixels, slice):
            yield Subproblem(part, *_in_span(pixels, spectra, weighting), weighting, solver)
        else:
            yield Subproblem(part, weighting.prepare(pixels), spectra, weighting, solver)


def _in_span(pixels: Floats, library: Floats, weighting: Weighting) -> tuple[Floats, Floats]:
    """Weight the `pixels`. Where that is quicker, put both in a basis of the weighted `library`."""
    if weighting.matrix is None or 2 * len(library) > min(len(pixels) / 2, pixels.shape[1]):
        return weighting.apply(pixels), library
    basis = np.linalg.qr(library.T)[0]
    # Unlike BLAS, einsum keeps equal spectra equal to the last bit.
    return pixels @ (weighting.matrix @ basis), np.einsum("nb,bk->nk", library, basis)


def _solve(batch: Batch, plan: Plan) -> None:
    batch.abundances = []
    for part, pixels, library, _, solver in subproblems(batch, plan, projected=True):
        if len(library) == 1 and part.spectra[0] >= plan.named:  # nothing is named
            batch.abundances.append(np.ones((len(pixels), 1)))
            continue
        solution = solver(pixels, library)
        batch.abundances.append(solution.abundance)
        unsettled = batch.rows[part.pixels][~solution.converged]
        batch.maps["status"][unsettled] |= Status.NOT_CONVERGED.value


SOLVE = Stage(_solve)
