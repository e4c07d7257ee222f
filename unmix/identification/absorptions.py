"""Where a spectrum absorbs, whether the bands show it, and how like it another spectrum is."""

import numpy as np

from unmix._typing import Floats, Indices, Spans
from unmix.identification.constants import Constants


def bands_across(span: tuple[float, float], wavelength: Floats) -> slice:
    """Return the bands within `span`, given ascending wavelengths."""
    start = np.searchsorted(wavelength, span[0])
    return slice(int(start), int(np.searchsorted(wavelength, span[1], "right")))


def visible(absorptions: Spans, wavelength: Floats, constants: Constants) -> Spans:
    """Return those of a mineral's absorptions that the bands show, if they are enough to name it.

    Enough is the main one, or most of them.
    """
    if len(wavelength) < constants.fewest_bands:
        return ()
    shown = tuple(
        span
        for span in absorptions
        if len(wavelength[bands_across(span, wavelength)]) >= constants.fewest_across
        and wavelength[0] < (span[0] + span[1]) / 2 < wavelength[-1]
    )
    return shown if shown[:1] == absorptions[:1] or 2 * len(shown) > len(absorptions) else ()


def without_continuum(spectra: Floats, span: tuple[float, float], wavelength: Floats) -> Floats:
    """Return the bands of `spectra` across `span`, less the straight line that fits them best."""
    bands = bands_across(span, wavelength)
    count = max(bands.stop - bands.start, 1)
    slope = wavelength[bands] - wavelength[bands].sum() / count
    lines = np.array([np.full(len(slope), count**-0.5), slope / (np.sqrt(slope @ slope) or 1)])
    return spectra[..., bands] - spectra[..., bands] @ lines.T @ lines


def feature_correlation(
    spectra: Floats, references: Floats, span: tuple[float, float], wavelength: Floats
) -> Floats:
    """Correlate `spectra` with `references` across one absorption, with the continuum removed.

    This is the feature fit of Clark, Gallagher and Swayze (1990).
    """
    own, other = (without_continuum(each, span, wavelength) for each in (spectra, references))
    return np.vecdot(own, other) / np.sqrt(np.vecdot(own, own) * np.vecdot(other, other) + 1e-24)


def feature_correlations(
    spectra: Floats,
    references: Floats,
    pairs: tuple[Indices, Indices],
    spans: Floats,
    wavelength: Floats,
) -> Floats:
    """As `feature_correlation`, for `pairs` of rows that each have their own one of `spans`.

    The bands of all the spans are laid end to end, and summed by the pair to which they belong.
    """
    first = np.searchsorted(wavelength, spans[:, 0])
    count = np.searchsorted(wavelength, spans[:, 1], "right") - first
    pair = np.repeat(np.arange(len(spans)), count)
    band = np.arange(len(pair)) + (first + count - np.cumsum(count))[pair]

    def sums(values: Floats) -> Floats:
        return np.bincount(pair, values, len(spans)).astype(np.float64, copy=False)

    def centred(values: Floats) -> Floats:
        return values - sums(values)[pair] / count[pair]

    slope = centred(wavelength[band])
    slope /= np.sqrt(sums(slope**2))[pair] + 1e-300
    own, other = centred(spectra[pairs[0][pair], band]), centred(references[pairs[1][pair], band])
    own, other = (each - slope * sums(each * slope)[pair] for each in (own, other))
    return sums(own * other) / np.sqrt(sums(own**2) * sums(other**2) + 1e-24)


def find_absorptions(spectrum: Floats, wavelength: Floats, constants: Constants) -> Spans:
    """Return the two deepest absorptions of a material that no table describes."""
    from scipy.ndimage import grey_closing, uniform_filter1d  # slow to import, and seldom needed

    if len(wavelength) < constants.fewest_bands:
        return ()
    width = max(3, int(constants.widest_found / max(np.median(np.diff(wavelength)), 0.1)))
    steady = uniform_filter1d(spectrum, max(1, width // 10), mode="nearest")
    # A closing bridges every dip that is narrower than its window.
    continuum = grey_closing(np.pad(steady, width, "edge"), width)[width:-width]
    depth = (continuum - steady) / np.maximum(continuum, constants.least_found_depth)
    edges = np.flatnonzero(np.diff(depth > 1e-9, prepend=False, append=False)).reshape(-1, 2)
    dips = sorted(((depth[start:stop].max(), start, stop) for start, stop in edges), reverse=True)
    last = len(wavelength) - 1
    return tuple(
        (float(wavelength[max(start - 1, 0)]), float(wavelength[min(stop, last)]))
        for deepest, start, stop in dips[:2]
        if deepest >= constants.least_found_depth
    )
