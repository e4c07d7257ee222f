"""Turn what is found in some pixels into a plain problem, which any of the methods can solve."""

import numpy as np

from unmix._typing import Floats
from unmix.identification.catalogue import Catalogue
from unmix.identification.constants import Constants
from unmix.identification.fitting import ANY_LEVEL, spectrum_errors
from unmix.identification.identifier import Candidates
from unmix.identification.mapping import scene_whitening
from unmix.identification.model import SceneModel
from unmix.scene import Weighting, norm_keeping_scale, smooth_errors, whitening
from unmix.solvers import fcls

_LEAST_SINGULAR = 1e-6  # of the largest; spectra that differ by less are one


def weighting_of(
    model: SceneModel, library: Floats, slope: float, constants: Constants
) -> Weighting:
    """Return the weighting under which the smooth background hardly counts.

    `library` is what mixes linearly, which changes by `slope` for each unit of reflectance.
    """
    wavelength = model.wavelength
    if model.is_scene:
        matrix = scene_whitening(model, constants) * model.brightness
    else:
        # Among the iron's absorptions, a spectrum can be matched only roughly.
        rough, fine = (
            spectrum_errors(wavelength, e, constants) for e in (constants.broad, constants.narrow)
        )
        kernels = (ANY_LEVEL, constants.background, constants.narrow.kernels[0])
        of_bands = np.where(wavelength < constants.vibrations_from, rough, fine)
        matrix = whitening(of_bands, smooth_errors(wavelength, kernels))
    scale = norm_keeping_scale(matrix, library)
    return Weighting(scale * matrix, error=scale * slope * model.brightness)


def bounded_fractions(
    pixels: Floats,
    spectra: Floats,
    candidates: Candidates,
    weighting: Weighting,
    catalogue: Catalogue,
) -> tuple[Floats, Floats]:
    """Return the bounded fractions of the candidate `spectra`, and their least-squares ones.

    The former keep within the limits of the `candidates`, and have a ridge penalty on their sum.
    Without it, a weakly absorbing spectrum would take the whole pixel.
    """
    directions, sizes, mixtures = np.linalg.svd(weighting.apply(spectra).T, full_matrices=False)
    rank = np.count_nonzero(sizes > _LEAST_SINGULAR * sizes[0])
    basis = sizes[:rank, None] * mixtures[:rank]
    assert weighting.matrix is not None
    coordinates = pixels @ (weighting.matrix @ directions[:, :rank])
    ridge = np.full(len(spectra), weighting.error / catalogue.constants.usual_fraction)
    vertices = np.pad(np.column_stack([basis.T, ridge]), [(0, 1), (0, 0)])  # the last is the rest
    fractions = fcls(np.pad(coordinates, [(0, 0), (0, 1)]), vertices).abundance[:, :-1] + 1e-15
    group = catalogue.group[candidates.rows]
    total = fractions @ np.equal.outer(group, group)
    fractions *= np.clip(total, candidates.least, candidates.most) / total
    return fractions, coordinates / sizes[:rank] @ mixtures[:rank]
