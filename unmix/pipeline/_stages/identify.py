"""Find the groups of minerals that each pixel's absorptions prove. Only those are solved for."""

import numpy as np

from unmix.pipeline._stages.stage import Batch, Part, Plan, Stage


def _identify(batch: Batch, plan: Plan) -> None:
    verification = plan.model.verification
    assert verification is not None
    reflectance = plan.model.mixing.to_reflectance(batch.cleaned)
    confidence, named = verification.named(reflectance, batch.gap)
    batch.maps["confidence"][batch.rows, : confidence.shape[1]] = confidence

    # A scene has far fewer sets of names than pixels, and each set is one call of the solver.
    packed = np.ascontiguousarray(np.packbits(named, axis=1))
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, first, sets = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(sets, kind="stable")
    member = verification.member_of_spectrum
    offered = named[first][:, member] & (member >= 0)
    rest = len(member)  # the zero spectrum after the named ones
    batch.parts = [
        Part(pixels, np.append(np.flatnonzero(spectra), rest))
        for pixels, spectra in zip(
            np.split(order, np.cumsum(np.bincount(sets))[:-1]), offered, strict=True
        )
    ]


def _is_wanted(plan: Plan) -> bool:
    return plan.model.verification is not None


IDENTIFY = Stage(_identify, ("confidence",), _is_wanted)
