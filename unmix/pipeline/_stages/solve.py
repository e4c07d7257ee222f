"""Share each pixel among the library's spectra, by the chosen method."""

from unmix._schema import Status
from unmix.pipeline._stages.stage import Batch, Plan, Stage


def _solve(batch: Batch, plan: Plan) -> None:
    weighting = batch.weighting
    solution = plan.solver(weighting.prepare(batch.cleaned), weighting.apply(plan.library))
    batch.abundance = solution.abundance
    batch.maps["status"][batch.rows[~solution.converged]] |= Status.NOT_CONVERGED.value


SOLVE = Stage(_solve)
