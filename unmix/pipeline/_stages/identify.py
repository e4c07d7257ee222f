"""Name each pixel's minerals, and hand the solver those alone, with the part that is theirs."""

import numpy as np

from unmix.identification import credited
from unmix.pipeline._stages.stage import Batch, Part, Plan, Stage
from unmix.scene import Weighting, blind_to


def _identify(batch: Batch, plan: Plan) -> None:
    identifier, mixing, background = plan.model.identifier, plan.model.mixing, plan.model.background
    assert identifier is not None and background is not None
    reflectance = mixing.to_reflectance(batch.cleaned)
    if batch.gap is None:
        confidence, offers, unnamed = identifier(reflectance)
    else:
        unnamed, known = np.zeros(reflectance.shape), ~batch.gap
        confidence, offers, unnamed[:, known] = identifier.without(batch.gap)(reflectance[:, known])
    batch.maps["confidence"][batch.rows, : confidence.shape[1]] = confidence

    batch.target, batch.parts = mixing.to_linear(np.subtract(reflectance, unnamed, unnamed)), []
    for offer in offers:
        columns = np.searchsorted(plan.rows[: plan.named], offer.rows)
        # Background and shade are one zero spectrum to the solver, as neither has absorptions.
        batch.parts.append(Part(offer.pixels, np.append(columns, plan.named)))
        if not len(columns):
            continue
        pixels, spectra = batch.target[offer.pixels], plan.library[columns]
        earned, plain = credited(pixels, spectra, offer, batch.weighting, identifier.catalogue)
        if plan.model.plainly:
            pixels -= background.part_of(pixels - plain @ spectra)
        # What the spectra cannot fit stays in the pixel, for the method to make of it what it will.
        pixels += (earned - plain) @ spectra
        batch.target[offer.pixels] = pixels
    if plan.model.plainly:
        batch.weighting = Weighting() if batch.gap is None else blind_to(batch.gap, Weighting())


def _is_wanted(plan: Plan) -> bool:
    return plan.model.identifier is not None


IDENTIFY = Stage(_identify, ("confidence",), _is_wanted)
