"""Find a scene's groups in each of its pixels.

The pixel is fitted with the scene's few spectra. A group's confidence is the probability that it
is in the scene, times a logistic regression on:

log_significance  its fraction over the standard error of that
log_share         the norm of its part over that of the whitened pixel

A mineral with broad absorptions fills in for whatever else is missing from the fit. So the odds
also fall where the fitted pixel does not have the shape of the group's main absorption.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from unmix._typing import Floats, Mask
from unmix.identification.absorptions import without_continuum
from unmix.identification.catalogue import Catalogue
from unmix.identification.constants import Constants
from unmix.identification.fitting import Lasso, bumps, norms, scene_errors
from unmix.identification.iron import IronBand
from unmix.identification.model import SceneModel
from unmix.identification.ripple import roughness
from unmix.scene import smooth_errors, whitening

_MINOR = 0.25  # of a group's part; a member with less does not speak for its shape


class Mapped(NamedTuple):
    """The fit of some pixels. The groups are those of `SceneFit.groups`."""

    fractions: Floats  # (pixels, the scene's spectra)
    terms: Floats  # (pixels, groups, terms), in the order of `PixelWeights`
    penalty: Floats  # (pixels, groups): what the shape takes from the log-odds
    confidence: Floats  # (pixels, groups)
    misfit: Floats  # (pixels,) over what the errors lead one to expect
    unexplained: Floats  # (pixels,) the share of the absorptions that is misfit beyond the usual


def scene_whitening(model: SceneModel, constants: Constants) -> Floats:
    """Return the matrix that gives the errors of a typical pixel a deviation of 1."""
    errors = scene_errors(model.wavelength, model.noise / model.brightness, constants)
    return whitening(*errors) / model.brightness


class SceneFit:
    """A scene's spectra, prepared for its pixels."""

    def __init__(self, model: SceneModel, constants: Constants) -> None:
        self.model, self.constants, wavelength = model, constants, model.wavelength
        self.matrix = scene_whitening(model, constants)
        self.groups = list(dict.fromkeys(model.group))
        self.belongs: Mask = np.equal.outer(np.array(model.group, str), np.array(self.groups, str))
        self.presence = (self.belongs * model.presence[:, None]).max(axis=0, initial=0)
        whitened = model.spectra @ self.matrix
        # The fit needs only the few coordinates in which the spectra lie.
        self.basis = np.linalg.qr(whitened.T).Q
        self.coordinates = whitened @ self.basis
        self.lasso = Lasso(
            np.pad(self.coordinates, [(0, 0), (0, 1)]), constants.l1_mapping * model.l1
        )

        gram = whitened @ whitened.T + 1e-6 * np.eye(len(whitened))
        # The least-squares filter of each group's fraction, through which errors are propagated.
        filters = self.belongs.T @ np.linalg.solve(gram, whitened)
        share, length = constants.ripple_left
        ripple = roughness(model.ripple, wavelength, constants)[:, None]
        systematic = [
            smooth_errors(wavelength, constants.systematic.kernels),
            constants.bound_water_error * bumps(wavelength, constants.bound_water),
            ripple * smooth_errors(wavelength, [(share, length)]),
        ]
        self.random_error = norms(filters)
        self.systematic_error = norms(filters @ self.matrix.T @ np.hstack(systematic))
        self.noise_share = np.mean(model.noise**2 @ self.matrix**2)

        self.dips = []  # for each spectrum: all the spectra across its main absorption, and its own
        spans = zip(model.main_from, model.main_to, strict=True)
        for reference, span in zip(model.references, spans, strict=True):
            dips, own = (without_continuum(s, span, wavelength) for s in (model.spectra, reference))
            self.dips.append((dips @ dips.T, dips @ own / norms(own)))

    def __call__(self, pixels: Floats) -> Mapped:
        """Fit `pixels` (pixels, bands), which have been divided by the ripple."""
        model, constants, whitened = self.model, self.constants, pixels @ self.matrix
        power, inside = norms(whitened) ** 2, whitened @ self.basis
        outside = np.maximum(power - np.vecdot(inside, inside), 0)
        fractions = self.lasso.fractions(np.column_stack([inside, np.sqrt(outside)]))
        residual = outside + norms(inside - fractions @ self.coordinates) ** 2
        variance, brightness = residual / pixels.shape[1], pixels.mean(axis=1)

        total, parts = fractions @ self.belongs, fractions * self.lasso.norm
        most = constants.pedestal[1] * self.systematic_error * model.brightness
        above = np.maximum(1 - np.minimum(model.pedestal @ self.belongs, most) / (total + 1e-12), 0)
        error = np.outer(variance, self.random_error**2)
        error += np.outer(brightness**2, self.systematic_error**2)
        significance = above * total / np.sqrt(error)
        share = above * (parts @ self.belongs) / np.sqrt(power)[:, None]
        terms = np.dstack([np.ones(total.shape), np.log(significance + 0.3), np.log(share + 0.01)])
        limit, slope = constants.feature_penalty
        penalty = slope * np.maximum(limit - self._correlation(fractions, parts), 0)
        confidence = (
            self.presence * expit(terms @ constants.pixel - penalty) * (total > constants.trace)
        )

        # An unlisted mineral may be fitted by an unlikely group, so its excess counts as misfit.
        excess = np.maximum(fractions - model.usual_fraction, 0) * (model.presence < 0.5)
        misfit = residual + norms(excess @ self.coordinates) ** 2
        relative = (1 - self.noise_share) * (brightness / model.brightness) ** 2
        expected = pixels.shape[1] * (self.noise_share + relative)
        unexplained = (misfit - model.usual_misfit * expected) / power
        return Mapped(fractions, terms, penalty, confidence, misfit / expected, unexplained)

    def residual_directions(self, spectra: Floats) -> Floats:
        """Return what the likely groups cannot make of `spectra`, whitened and of unit norm."""
        likely = np.linalg.qr((self.model.spectra[self.model.presence >= 0.5] @ self.matrix).T).Q
        whitened = spectra @ self.matrix
        whitened -= whitened @ likely @ likely.T
        return whitened / norms(whitened)[:, None]

    def _correlation(self, fractions: Floats, parts: Floats) -> Floats:
        """Return the feature correlation of each fitted pixel, which has no noise, by group."""
        correlation = np.full((len(fractions), len(self.groups)), -1.0)
        largest = _MINOR * parts @ self.belongs
        for line, (gram, products) in enumerate(self.dips):
            group = self.belongs[line].argmax()
            own = fractions @ products / np.sqrt(np.vecdot(fractions @ gram, fractions) + 1e-24)
            own[parts[:, line] < largest[:, group]] = -1
            correlation[:, group] = np.maximum(correlation[:, group], own)
        return correlation


def is_iron_oxide(model: SceneModel, catalogue: Catalogue) -> Mask:
    """Tell which of the scene's spectra are iron oxides."""
    groups = [catalogue.groups[number] for number in set(catalogue.group[catalogue.is_ferric])]
    return np.array([group in groups for group in model.group], bool)


def iron_depth(
    iron: IronBand, pixels: Floats, fractions: Floats, model: SceneModel, catalogue: Catalogue
) -> Floats:
    """Return the depth of the 900 nm band that the scene's other minerals do not make.

    They count by the library's spectra, as the scene's own may have learnt the stain on them.
    """
    others = (model.presence >= 0.5) & ~is_iron_oxide(model, catalogue)
    return (
        iron.depth(pixels, fractions @ (others * iron.dip_of(model.references)))
        - model.iron_baseline
    )
