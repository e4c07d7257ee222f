"""What a sample of the scene says about how well the library suits it."""

from typing import NamedTuple

import numpy as np

from unmix._typing import Floats
from unmix.solvers import solve_among

_PROBES = 48  # pixels that are fitted
_PARTS = 5  # of the sample, whose means are fitted
_COMPARED = 1500  # pixels among which a library spectrum is looked for
_NEGLIGIBLE = 2e-4  # of the brightness: rounding, or another program's resampling
_FEWEST_VALUES = 1000  # below this, the noise is hardly more than a name for the misfit
_UNEVEN = 2.0  # the noisiest bands over the quietest, from which weighting them pays
_ALIKE = 0.05  # distance between two spectra of one surface, relative to their norm


class Suitability(NamedTuple):
    """The findings that decide how a scene is fitted."""

    explained: bool  # noise is all that the library leaves over
    beyond_doubt: bool  # in nearly every pixel, and in enough of them to tell
    uneven_noise: bool
    from_scene: bool  # the spectra that make up the fit occur as pixels


def brightness(spectra: Floats) -> float:
    """Return a typical reflectance of `spectra` (n, bands), or 0 if there are none."""
    return float(np.median(np.abs(spread_out(spectra, 200)).mean(axis=1))) if len(spectra) else 0.0


def trial_fit(sample: Floats, library: Floats, matrix: Floats | None) -> tuple[Floats, Floats]:
    """Return a few pixels that are not black, and their residuals when weighted by `matrix`."""
    pixels = spread_out(sample, _PROBES)
    pixels = pixels[pixels.any(axis=1)]
    weighted = (pixels, library) if matrix is None else (pixels @ matrix, library @ matrix)
    return pixels, pixels - solve_among(*weighted).abundance @ library


def examine(sample: Floats, library: Floats, noise: Floats) -> Suitability:
    """Fit a little of `sample`, which is not empty, by plain least squares and judge the result.

    A mean of mixtures is a mixture, with far less noise. So the means of parts of the scene show a
    misfit that is hidden in the noise of single pixels.
    """
    parts = np.array_split(sample, min(_PARTS, len(sample)))
    spectra = np.vstack([*(part.mean(axis=0) for part in parts), spread_out(sample, _PROBES)])
    abundance = solve_among(spectra, library).abundance
    of_means, of_pixels = np.split(spectra - abundance @ library, [len(parts)])
    negligible = _NEGLIGIBLE * brightness(sample)
    noise_level = 1.5 * _rms(noise)  # with room for its own error
    explained = (
        np.median(_rms(of_means)) <= noise_level / np.sqrt(len(parts[-1])) + negligible
        and np.median(_rms(of_pixels)) <= noise_level + negligible
    )
    usual, high = np.quantile(_rms(of_pixels), [0.5, 0.8])
    measured = _rms(noise) * (sample.size >= _FEWEST_VALUES)
    closely = usual <= 1.2 * measured + negligible and high <= 1.5 * measured + negligible
    scatter = _rms(of_pixels.T)
    uneven = (
        len(of_pixels) == _PROBES
        and _rms(scatter) > negligible
        and _is_uneven(noise)
        and _is_uneven(scatter)
    )
    shares = abundance[len(parts) :].sum(axis=0) * library.any(axis=1)
    used = shares > 0
    found = _distances(library[used], spread_out(sample, _COMPARED)) < _ALIKE
    from_scene = shares[used] @ found > shares.sum() / 2
    return Suitability(bool(explained), bool(explained and closely), bool(uneven), bool(from_scene))


def spread_out(pixels: Floats, most: int) -> Floats:
    """Return at most `most` rows, evenly scattered, and not in step with the scene's width."""
    if len(pixels) <= most:
        return pixels
    golden = (np.sqrt(5) - 1) / 2
    return pixels[np.sort((np.arange(most) * golden % 1 * len(pixels)).astype(int))]


def _rms(values: Floats) -> Floats:
    return np.sqrt(np.mean(values**2, axis=-1))


def _is_uneven(deviations: Floats) -> bool:
    quiet, noisy = np.quantile(deviations, [0.1, 0.9])
    return bool(max(noisy, _rms(deviations)) > _UNEVEN * quiet)


def _distances(spectra: Floats, pixels: Floats) -> Floats:
    """Return how far each spectrum is from its nearest pixel, relative to its norm."""
    squares = np.sum(spectra**2, axis=1)
    nearest = np.min(np.sum(pixels**2, axis=1) - 2 * spectra @ pixels.T, axis=1) + squares
    return np.sqrt(np.maximum(nearest, 0) / squares)
