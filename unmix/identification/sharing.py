"""Turn what is found in some pixels into a plain problem, which any of the methods can solve."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from unmix._typing import Floats, Indices, Mask
from unmix.identification.catalogue import Catalogue
from unmix.identification.constants import Constants
from unmix.identification.fitting import ANY_LEVEL, spectrum_errors
from unmix.identification.mapping import scene_whitening
from unmix.identification.model import SceneModel
from unmix.scene import Weighting, norm_keeping_scale, project, smooth_errors, whitening
from unmix.solvers import solve_among

_LEAST_SINGULAR = 1e-6  # of the largest; spectra that differ by less are one


class Candidates(NamedTuple):
    """Some pixels, the spectra that each is offered, and the limits of their fractions."""

    pixels: Indices
    rows: Indices  # of the catalogue
    offered: Mask  # (pixels, rows)
    least: Floats  # (pixels, rows): for the sum over the row's group
    most: Floats
    # What is in the fit but is not named: `unnamed @ absorptions` is taken out of the pixels.
    unnamed: Floats
    absorptions: Floats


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
) -> Floats:
    """Return the fractions of the candidate `spectra` in the candidates' rows of `pixels`.

    They keep within the limits of the `candidates`, and have a ridge penalty on their sum. Without
    it, a weakly absorbing spectrum would take the whole pixel.
    """
    at = candidates.pixels
    if not len(spectra):
        return np.empty((len(at), 0))
    matrix, basis = weighting.in_span(spectra)
    matrix = np.pad(matrix, [(0, 0), (0, 1)])  # a pixel is zero in the band of the ridge
    # Picking most of the pixels would take longer than projecting the others in vain.
    is_most = 2 * len(at) > len(pixels)
    coordinates = project(pixels, matrix)[at] if is_most else pixels[at] @ matrix
    coordinates -= candidates.unnamed @ (candidates.absorptions @ matrix)
    ridge = np.full(len(spectra), weighting.error / catalogue.constants.usual_fraction)
    vertices = np.pad(np.column_stack([basis, ridge]), [(0, 1), (0, 0)])  # the last is the rest
    offered = np.pad(candidates.offered, [(0, 0), (0, 1)], constant_values=True)
    fractions = solve_among(coordinates, vertices, offered).abundance[:, :-1]
    fractions = fractions + 1e-15 * candidates.offered  # so that a lower limit can be met
    group = catalogue.group[candidates.rows]
    total = np.maximum(fractions @ np.equal.outer(group, group), 1e-300)
    return fractions / total * np.clip(total, candidates.least, candidates.most)


def least_squares_fractions(pixels: Floats, spectra: Floats, weighting: Weighting) -> Floats:
    """Return the fractions of `spectra` that fit `pixels` best, with no limit of any kind."""
    assert weighting.matrix is not None
    return pixels @ (weighting.matrix @ np.linalg.pinv(weighting.apply(spectra), _LEAST_SINGULAR))


def equal_rows(held: Mask) -> Iterator[tuple[Indices, Indices]]:
    """Yield the rows of `held` that are equal, and their true columns."""
    packed = np.packbits(np.pad(held, [(0, 0), (0, 1)]), axis=1)
    keys = np.ascontiguousarray(packed).view(f"V{packed.shape[1]}").ravel()
    _, first, sets = np.unique(keys, return_index=True, return_inverse=True)
    members = np.split(np.argsort(sets, kind="stable"), np.cumsum(np.bincount(sets))[:-1])
    for line, some in zip(first, members, strict=False):
        yield some, np.flatnonzero(held[line])
