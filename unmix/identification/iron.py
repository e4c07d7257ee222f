"""Iron oxide, by its band near 900 nm and its edge in the visible (Haest et al. 2012).

Nearly all ground is tan or red, so a fit that follows the colour finds iron wherever the ground is
bright. The edge is therefore only a condition, and the depth of the band gives the amount.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from unmix._typing import Floats, Spans
from unmix.identification.constants import Constants
from unmix.identification.fitting import norms
from unmix.identification.water import passes
from unmix.scene import project


def is_ferric(absorptions: Spans, constants: Constants) -> bool:
    """Tell an iron oxide: it absorbs across the edge, and across the band, and nowhere beyond."""
    marks = (constants.iron_edge[0][0], constants.iron_band[1][0])
    across = [{span for span in absorptions if span[0] < mark < span[1]} for mark in marks]
    apart = all(across) and across[0] != across[1]
    return apart and max(end for _, end in absorptions) <= constants.iron_ends


class IronMeasures(NamedTuple):
    """What an `IronBand` reads from each of some spectra."""

    level: Floats  # of the continuum
    dip: Floats
    shoulder: Floats
    redness: Floats  # the ratio across the edge


@dataclass(frozen=True)
class IronBand:
    """Linear measures of a spectrum, so that other minerals' parts can be taken from them."""

    continuum: Floats  # (bands,) weights
    dip: Floats  # the continuum less the band
    shoulder: Floats  # how far the first shoulder stands above the line from the edge to the band
    below_edge: Floats
    above_edge: Floats
    constants: Constants

    @classmethod
    def on(cls, wavelength: Floats, constants: Constants) -> "IronBand | None":
        """Return the measures on these bands, or None if the bands do not reach."""
        spans = (*constants.iron_band, *constants.iron_edge)
        inside = np.array([abs(wavelength - centre) <= reach for centre, reach in spans])
        if not inside.any(axis=1).all():
            return None
        left, band, right, below, above = inside / inside.sum(axis=1, keepdims=True)

        def line(at: Floats, first: Floats, last: Floats) -> Floats:
            return first + (last - first) * ((at - first) @ wavelength) / (
                (last - first) @ wavelength
            )

        continuum, shoulder = line(band, left, right), left - line(left, above, band)
        return cls(continuum, continuum - band, shoulder, below, above, constants)

    def dip_of(self, spectra: Floats) -> Floats:
        """Return how far each spectrum's band lies below its continuum, if it does."""
        return np.maximum(spectra @ self.dip, 0)

    def measure(self, spectra: Floats) -> IronMeasures:
        """Take all the measures of `spectra` (spectra, bands), in one pass."""
        weights = [self.continuum, self.dip, self.shoulder, self.below_edge, self.above_edge]
        continuum, dip, shoulder, below, above = project(spectra, np.transpose(weights)).T
        darkest = self.constants.darkest
        redness = above / np.maximum(below, darkest)
        return IronMeasures(np.maximum(continuum, 3 * darkest), dip, shoulder, redness)

    @staticmethod
    def depth(measures: IronMeasures, others: Floats) -> Floats:
        """Return the band's relative depth, less the dip that `others`, such as jarosite, make."""
        return (measures.dip - others) / measures.level

    def confidence(self, measures: IronMeasures, depth: Floats, noise: Floats) -> Floats:
        """Return how sure it is that the spectra, whose band has this `depth`, hold iron oxide.

        `noise` broadcasts against the spectra. A dark or noisy one needs a deeper band.
        """
        constants, (limit, step) = self.constants, self.constants.iron_depth
        is_red = passes(measures.redness, *constants.iron_redness)
        by_chance = constants.iron_significance * norms(noise * self.dip) / measures.level
        # Bark and litter are brown and rise ever faster, which makes a dip with no shoulder.
        has_shoulder = passes(measures.shoulder / measures.level, *constants.iron_shoulder)
        return is_red * has_shoulder * passes(depth / np.maximum(by_chance / limit, 1), limit, step)

    def fraction(self, dip: Floats, oxide: Floats) -> Floats:
        """Return how much of the spectrum `oxide` would make this `dip`: depth times level."""
        return np.clip(dip / np.maximum(self.dip_of(oxide), self.constants.iron_least_dip), 0, 1)
