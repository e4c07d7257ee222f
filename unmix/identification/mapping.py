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
from unmix.identification.iron import IronBand, IronMeasures
from unmix.identification.model import SceneModel
from unmix.identification.ripple import roughness
from unmix.scene import project_with_power, smooth_errors, whitening

_MINOR = 0.25  # of a group's part; a member with less does not speak for its shape


class Mapped(NamedTuple):
    """The fit of some pixels. The groups are those of `SceneFit.groups`."""

    fractions: Floats  # (pixels, the scene's spectra)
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
        # The fit needs only the few coordinates in which the spectra lie, and the norm of the rest.
        inside, outside = np.split(np.linalg.qr(whitened.T, "complete").Q, [len(whitened)], axis=1)
        self.projection = np.column_stack(
            [self.matrix @ inside, np.full(len(inside), 1 / len(inside))]
        )
        self.triangle = np.linalg.qr((self.matrix @ outside).T).R.T  # a rotation keeps that norm
        self.coordinates = whitened @ inside
        self.likely = np.linalg.qr(whitened[model.presence >= 0.5].T).Q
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
        model = self.model
        projected, outside = project_with_power(pixels, self.projection, self.triangle)
        inside, brightness = projected[:, :-1], projected[:, -1]
        power = outside + norms(inside) ** 2
        fractions = self.lasso.fractions(np.column_stack([inside, np.sqrt(outside)]))
        residual = outside + norms(inside - fractions @ self.coordinates) ** 2
        confidence = self._confidence(fractions, power, residual / pixels.shape[1], brightness)

        # An unlisted mineral may be fitted by an unlikely group, so its excess counts as misfit.
        excess = np.maximum(fractions - model.usual_fraction, 0) * (model.presence < 0.5)
        misfit = residual + norms(excess @ self.coordinates) ** 2
        relative = (1 - self.noise_share) * (brightness / model.brightness) ** 2
        expected = pixels.shape[1] * (self.noise_share + relative)
        unexplained = (misfit - model.usual_misfit * expected) / power
        return Mapped(fractions, confidence, misfit / expected, unexplained)

    def residual_directions(self, spectra: Floats) -> Floats:
        """Return what the likely groups cannot make of `spectra`, whitened and of unit norm."""
        whitened = spectra @ self.matrix
        whitened -= whitened @ self.likely @ self.likely.T
        return whitened / norms(whitened)[:, None]

    def _confidence(
        self, fractions: Floats, power: Floats, variance: Floats, brightness: Floats
    ) -> Floats:
        """Judge each group in the pixels that hold more than a trace of it."""
        model, constants = self.model, self.constants
        most = constants.pedestal[1] * self.systematic_error * model.brightness
        pedestal = np.minimum(model.pedestal @ self.belongs, most)
        totals = self.belongs.T @ fractions.T
        confidence = np.zeros((len(fractions), len(self.groups)))
        for group, members in enumerate(self.belongs.T):
            at = np.flatnonzero(totals[group] > constants.trace)
            total, held = totals[group, at], fractions[at]
            above = np.maximum(1 - pedestal[group] / (total + 1e-12), 0)
            error = variance[at] * self.random_error[group] ** 2
            error += (brightness[at] * self.systematic_error[group]) ** 2
            significance = above * total / np.sqrt(error)
            part = held @ (members * self.lasso.norm)
            share = above * part / np.sqrt(power[at])
            log_odds = (
                constants.pixel.intercept
                + constants.pixel.log_significance * np.log(significance + 0.3)
                + constants.pixel.log_share * np.log(share + 0.01)
            )
            limit, slope = constants.feature_penalty
            log_odds -= slope * np.maximum(limit - self._correlation(held, members, part), 0)
            confidence[at, group] = self.presence[group] * expit(log_odds)
        return confidence

    def _correlation(self, fractions: Floats, members: Mask, part: Floats) -> Floats:
        """Return the best feature correlation of each fitted pixel with a group's `members`."""
        best = np.full(len(fractions), -1.0)
        for line in np.flatnonzero(members):
            gram, products = self.dips[line]
            power = np.einsum("pl,pl->p", fractions @ gram, fractions)
            speaks = fractions[:, line] * self.lasso.norm[line] >= _MINOR * part
            own = fractions @ products / np.sqrt(power + 1e-24)
            best = np.maximum(best, np.where(speaks, own, -1))
        return best


def is_iron_oxide(model: SceneModel, catalogue: Catalogue) -> Mask:
    """Tell which of the scene's spectra are iron oxides."""
    groups = [catalogue.groups[number] for number in set(catalogue.group[catalogue.is_ferric])]
    return np.array([group in groups for group in model.group], bool)


def iron_depth(
    iron: IronBand,
    measures: IronMeasures,
    fractions: Floats,
    model: SceneModel,
    catalogue: Catalogue,
) -> Floats:
    """Return the depth of the 900 nm band that the scene's other minerals do not make.

    They count by the library's spectra, as the scene's own may have learnt the stain on them.
    """
    others = (model.presence >= 0.5) & ~is_iron_oxide(model, catalogue)
    return (
        iron.depth(measures, fractions @ (others * iron.dip_of(model.references)))
        - model.iron_baseline
    )
