"""The ripple: what a sensor's calibration and the correction for the air leave in every pixel."""

import numpy as np

from unmix._typing import Floats
from unmix.identification.absorptions import bands_across
from unmix.identification.catalogue import Catalogue
from unmix.identification.constants import Constants
from unmix.identification.fitting import ANY_LEVEL, Lasso, norms, scene_errors
from unmix.identification.model import SceneModel
from unmix.parsing import name_some
from unmix.scene import smooth_errors, whitening

_BOUNDS = (0.25, 4.0)  # a band that is further off is dead, and dividing would not mend it


def estimate_ripple(means: Floats, noise: Floats, catalogue: Catalogue) -> Floats:
    """Return the factor that the `means` of clusters share, and that no mineral explains.

    It is the median of observed over fitted, much as in EFFORT (Boardman 1998).
    The `noise` is a share of the scene's brightness.
    """
    constants, wavelength = catalogue.constants, catalogue.wavelength
    library = catalogue.spectra[catalogue.can_be_fitted]
    l1 = constants.l1_ripple + constants.l1_rarity_step * catalogue.rarity[catalogue.can_be_fitted]
    of_bands, smooth = scene_errors(wavelength, noise, constants)
    continuum = smooth_errors(wavelength, (*constants.scene.kernels[1:], ANY_LEVEL))
    means = means / np.maximum(means.mean(axis=1, keepdims=True), constants.darkest)

    def observed_over_fitted(ripple: Floats, matrix: Floats, lasso: Lasso) -> Floats:
        fitted = lasso.fractions(means / ripple @ matrix) @ library
        # The library's own errors grow with the absorptions, so bland ground tells the most.
        weights = (norms(fitted @ matrix) + 1) ** -constants.ripple_blandness
        fitted += (means / ripple - fitted) @ matrix @ (matrix.T @ continuum) @ continuum.T
        ratios = means / np.maximum(fitted, constants.darkest)
        return np.quantile(ratios, 0.5, 0, method="inverted_cdf", weights=weights).clip(*_BOUNDS)

    # The first fit only finds the rough bands, which then count less, lest a mineral mimic them.
    ripple, matrix = np.ones(len(wavelength)), whitening(of_bands, smooth)
    rough = observed_over_fitted(ripple, matrix, Lasso(library @ matrix, l1))
    doubt = np.sqrt(constants.ripple_doubt) * roughness(rough, wavelength, constants)
    matrix = whitening(np.hypot(of_bands, doubt), smooth)
    lasso = Lasso(library @ matrix, l1)
    for _ in range(constants.ripple_rounds):
        ripple = observed_over_fitted(ripple, matrix, lasso)
    return ripple


def roughness(ripple: Floats, wavelength: Floats, constants: Constants) -> Floats:
    """Return the deviation of `ripple` from band to band, about each band."""
    squares = np.pad(np.diff(ripple, 2), 1, "edge") ** 2 / 6
    near = np.exp(-0.5 * (np.subtract.outer(wavelength, wavelength) / constants.ripple_window) ** 2)
    return np.sqrt(near @ squares / near.sum(axis=1))


def artefact_warning(model: SceneModel, catalogue: Catalogue) -> str | None:
    """Say which bands' ripple or noise is as deep as the absorptions that lie there."""
    constants, wavelength = catalogue.constants, catalogue.wavelength
    limit, most = constants.artefact
    spoilt = (
        np.hypot(roughness(model.ripple, wavelength, constants), model.noise / model.brightness)
        > limit
    )
    common = catalogue.can_be_fitted & catalogue.may_be_named & (catalogue.rarity == 0)
    main = {(catalogue.group[row], catalogue.shown[row][0]) for row in np.flatnonzero(common)}
    hidden = {g for g, span in main if spoilt[bands_across(span, wavelength)].mean() > most}
    if not hidden:
        return None
    runs = np.flatnonzero(np.diff(spoilt, prepend=False, append=False)).reshape(-1, 2)
    spans = ",".join(
        f"{np.floor(wavelength[start]):.0f}-{np.ceil(wavelength[stop - 1]):.0f}nm"
        for start, stop in runs
    )
    groups = name_some(sorted(catalogue.groups[number] for number in hidden))
    return (
        f"Ripple or noise exceeds {limit:.0%} of the reflectance at {spans}, which leaves little "
        f"to go on for {groups}. These may be missed or mistaken: compare the scene's spectra "
        "with the library's in the report."
    )
