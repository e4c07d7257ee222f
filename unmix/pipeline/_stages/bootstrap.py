"""Solve each pixel again with errors added, to see how far its fractions can be trusted."""

from functools import partial

import numpy as np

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
    if len(plan.library) > plan.named + 1:
        _share_with_shade(batch, plan)


def _share_with_shade(batch: Batch, plan: Plan) -> None:
    """The solver sees Unassigned and shade as one, so each gets a part of its deviation."""
    unassigned = plan.materials[plan.named]
    both = np.ix_(batch.rows, plan.materials[plan.named :])
    fractions = batch.maps["material_abundance"][both]
    total = fractions.sum(axis=1, keepdims=True)
    parts = np.where(total > 0, fractions / np.where(total > 0, total, 1), [1, 0])
    for name, weights in (("material_std", parts), ("material_presence", parts > 0)):
        batch.maps[name][both] = batch.maps[name][batch.rows, unassigned, None] * weights


def _is_wanted(plan: Plan) -> bool:
    return plan.replicates > 0


BOOTSTRAP = Stage(_bootstrap, ("material_std", "material_presence"), _is_wanted)
