"""Measure the absorptions of the minerals that each pixel names."""

from unmix.pipeline._stages.stage import Batch, Plan, Stage


def _compose(batch: Batch, plan: Plan) -> None:
    assert plan.composition is not None
    maps, rows = batch.maps, batch.rows
    maps["parameters"][rows], maps["overlap"][rows] = plan.composition.measure(
        batch.observed, maps["material_abundance"], rows
    )


def _is_wanted(plan: Plan) -> bool:
    return plan.composition is not None


COMPOSE = Stage(_compose, ("parameters", "overlap"), _is_wanted)
