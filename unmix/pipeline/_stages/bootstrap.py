"""Solve each pixel again with errors added, to see how far its fractions can be trusted."""

from functools import partial

from unmix.pipeline._stages.solve import subproblems
from unmix.pipeline._stages.stage import Batch, Plan, Stage
from unmix.scene import bootstrap


def _bootstrap(batch: Batch, plan: Plan) -> None:
    for problem, abundance in zip(subproblems(batch, plan), batch.abundances, strict=True):
        pixels, spectra = problem.part
        rows = batch.rows[pixels]
        batch.maps["material_std"][rows], batch.maps["material_presence"][rows] = bootstrap(
            problem.solver,
            problem.pixels,
            problem.library,
            abundance,
            noise=plan.model.noise,
            weighting=problem.weighting,
            materials=plan.materials[spectra],
            n_materials=plan.sizes["material"],
            pixel_ids=batch.place[pixels],
            replicates=plan.replicates,
            seed=plan.seed,
            reported=partial(plan.reported, spectra=spectra),
        )


def _is_wanted(plan: Plan) -> bool:
    return plan.replicates > 0


BOOTSTRAP = Stage(_bootstrap, ("material_std", "material_presence"), _is_wanted)
