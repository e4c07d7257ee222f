"""Solve each pixel again with errors added, to see how far its fractions can be trusted."""

from unmix.pipeline._stages.stage import Batch, Plan, Stage
from unmix.scene import bootstrap


def _bootstrap(batch: Batch, plan: Plan) -> None:
    maps, rows, weighting = batch.maps, batch.rows, batch.weighting
    maps["material_std"][rows], maps["material_presence"][rows] = bootstrap(
        plan.solver,
        weighting.prepare(batch.cleaned),
        weighting.apply(plan.library),
        batch.abundance,
        noise=plan.model.noise,
        weighting=weighting,
        materials=plan.materials,
        n_materials=plan.sizes["material"],
        pixel_ids=batch.place,
        replicates=plan.replicates,
        seed=plan.seed,
    )


def _is_wanted(plan: Plan) -> bool:
    return plan.replicates > 0


BOOTSTRAP = Stage(_bootstrap, ("material_std", "material_presence"), _is_wanted)
