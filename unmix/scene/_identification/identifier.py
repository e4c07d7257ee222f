"""From the evidence for each group to the probability that it is there."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from unmix._typing import Floats, Mask
from unmix.scene._identification.absorptions import IRON_ENDS, only_iron, visible
from unmix.scene._identification.errors import BROAD, DARKEST, NARROW, VIBRATIONS_FROM
from unmix.scene._identification.fit import AbsorptionFit, Reference, plan_fit
from unmix.scene._identification.measures import MEASURES, Evidence
from unmix.scene._identification.water import water_confidence
from unmix.scene._weighting.suitability import brightness, spread_out

_SAMPLED = 2000  # pixels from which the scene's prevalence is learnt
_HALF_SUPPORT = 0.15  # the prevalence that gives half of all the support that a scene can give
_TRACE = 0.1  # a share below which the support counts in proportion
_NEGLIGIBLE = 0.01
_ROUNDS = 3
_FEW = 10  # pixels; the support of so few counts half


class Odds(NamedTuple):
    """A logistic regression, fitted by scripts/naming/fit_confidence.py."""

    intercept: float
    weights: tuple[float, ...]  # of measures.MEASURES, and of the support of the rest of the scene

    def probability(self, measures: Floats, support: Floats) -> Floats:
        """Return the confidence in each row of `measures`."""
        own, weight = measures @ np.array(self.weights[:-1]), self.weights[-1]
        return expit(self.intercept + own + weight * supported(measures, support))


ODDS = Odds(intercept=-1.71, weights=(2.15, 2.39, 1.39, 0.32, -0.83, -0.75, 0.57, 1.77))


def supported(measures: Floats, support: Floats) -> Floats:
    """Weigh the scene's support, which strengthens a pixel's own evidence but is none itself.

    Broad absorptions get none: a faint tint of iron is in nearly all ground.
    """
    share, broad = (measures[:, MEASURES.index(name)] for name in ("share", "broad"))
    return support * np.minimum(share / _TRACE, 1) * (1 - broad)


class Names(NamedTuple):
    """What some pixels hold."""

    confidence: NDArray[np.float32]  # (pixels, groups)
    leading: Mask  # (pixels, members): those that gave their group's evidence


@dataclass(frozen=True)
class Identifier:
    """Names groups of minerals in pixels of reflectance, each pixel by itself."""

    library: Floats
    references: list[Reference]
    wavelength: Floats
    noise: Floats
    brightness: float  # of a typical pixel
    known: Mask  # the bands that count
    support: Floats  # (groups,) from 0 to 1: how widespread each is in the scene

    def __call__(self, pixels: Floats) -> Names:
        """Identify `pixels` (pixels, bands), which are finite."""
        confidence = np.zeros((len(pixels), len(self.support)), np.float32)
        leading = self._no_members(len(pixels))
        for fit in self.fits:
            pixel, group, measures = fit(pixels, leading)
            found = ODDS.probability(measures, self.support[group])
            confidence[pixel, group] = np.maximum(confidence[pixel, group], found)
        water = [reference for reference in self.references if reference.water]
        if water and (wet := water_confidence(pixels, self.wavelength, self.known)) is not None:
            for reference in water:
                confidence[:, reference.group] = np.where(wet < _NEGLIGIBLE, 0, wet)
                leading[:, reference.member] = True
        return Names(confidence, leading)

    def evidence(self, pixels: Floats) -> Evidence:
        """Return what the fits find in `pixels`. There must be one at least."""
        found = [fit(pixels, self._no_members(len(pixels))) for fit in self.fits]
        return Evidence(*map(np.concatenate, zip(*found, strict=True)))

    def without(self, gap: Mask) -> "Identifier":
        """Return the identifier of pixels that lack the bands `gap`."""
        return replace(self, known=self.known & ~gap)

    @cached_property
    def fits(self) -> list[AbsorptionFit]:
        """The fit of the narrow absorptions and that of the broad, if it can name anything."""
        order = np.argsort(self.wavelength, kind="stable")
        bands = order[self.known[order]]
        seen = {reference.absorptions for reference in self.references}
        shown = {spans: visible(spans, self.wavelength[bands]) for spans in seen}
        fits = []
        for errors, start in ((NARROW, VIBRATIONS_FROM), (BROAD, 0.0)):
            rows, taking_part, used = [], [], bands[self.wavelength[bands] >= start]
            beyond_iron = (self.wavelength[used] > IRON_ENDS).all()
            for row, reference in enumerate(self.references):
                spans = shown[reference.absorptions]
                judged = bool(spans) and (spans[0][0] < VIBRATIONS_FROM) == (errors is BROAD)
                if reference.absorptions and not (beyond_iron and only_iron(reference.absorptions)):
                    rows.append(row)
                    group = reference.group if judged and not reference.water else -1
                    taking_part.append(reference._replace(group=group, absorptions=spans))
            if any(reference.group >= 0 for reference in taking_part):
                scene = (self.wavelength, self.noise, self.brightness)
                fits.append(plan_fit(self.library[rows], taking_part, used, *scene, errors))
        return fits

    def _no_members(self, pixels: int) -> Mask:
        return np.zeros((pixels, 1 + max(reference.member for reference in self.references)), bool)


def plan_identification(
    sample: Floats,
    library: Floats,
    references: list[Reference],
    wavelength: Floats,
    noise: Floats,
    *,
    groups: int,
    denoise: bool,
) -> Identifier:
    """Learn from `sample` (pixels, bands), which may be empty, which groups are widespread.

    A geologist who has seen a mineral clearly all over an area accepts weaker signs of it there.
    """
    level, every_band = max(brightness(sample), DARKEST), np.ones(len(wavelength), bool)
    support = np.zeros(groups)
    identifier = Identifier(library, references, wavelength, noise, level, every_band, support)
    if len(sample) > 1 and identifier.fits:
        if denoise:  # but not the pixels that lack bands, whose identifiers are made anew
            identifier.fits[:] = [
                replace(fit, whitening=fit.whitening.filtering(sample, noise))
                for fit in identifier.fits
            ]
        pixels = spread_out(sample, _SAMPLED)
        support[:] = scene_support(identifier.evidence(pixels), ODDS, len(pixels), groups)
    return identifier


def scene_support(evidence: Evidence, odds: Odds, pixels: int, groups: int) -> Floats:
    """Return each group's support, from the `evidence` in so many `pixels` of a scene."""
    support = np.zeros(groups)
    for _ in range(_ROUNDS):
        named = odds.probability(evidence.measures, support[evidence.group]) >= 0.5
        others = np.maximum(np.bincount(evidence.group[named], minlength=groups) - 1, 0)
        prevalence = others / (pixels + _FEW)
        support = prevalence / (prevalence + _HALF_SUPPORT)
    return support
