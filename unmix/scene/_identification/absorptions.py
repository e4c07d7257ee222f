"""Where a spectrum absorbs, and whether a sensor's bands show it."""

import numpy as np

from unmix._typing import Floats, Spans

FEWEST_BANDS = 20  # that can tell one mineral's absorptions from another's
IRON_ENDS = 1250.0  # nm
_FEWEST_ACROSS = 4  # bands; with the continuum removed, fewer have no shape
_WIDEST_FOUND = 300.0  # nm
_LEAST_DEPTH = 0.05
_MOST_FOUND = 2


def bands_across(span: tuple[float, float], wavelength: Floats) -> slice:
    """Return the bands within `span`, given ascending wavelengths."""
    start = np.searchsorted(wavelength, span[0])
    return slice(int(start), int(np.searchsorted(wavelength, span[1], "right")))


def visible(absorptions: Spans, wavelength: Floats) -> Spans:
    """Return those of a mineral's absorptions that the bands show, if they are enough to name it.

    Enough is the main one, or most of them.
    """
    if len(wavelength) < FEWEST_BANDS:
        return ()
    shown = tuple(
        span
        for span in absorptions
        if len(wavelength[bands_across(span, wavelength)]) >= _FEWEST_ACROSS
        and wavelength[0] < (span[0] + span[1]) / 2 < wavelength[-1]
    )
    return shown if shown[:1] == absorptions[:1] or 2 * len(shown) > len(absorptions) else ()


def only_iron(absorptions: Spans) -> bool:
    """Tell a mineral that is known by its colour. Any narrow absorption in it is an impurity."""
    return bool(absorptions) and max(end for _, end in absorptions) <= IRON_ENDS


def find_absorptions(spectrum: Floats, wavelength: Floats) -> Spans:
    """Return the deepest absorptions of a material that no table describes."""
    from scipy.ndimage import grey_closing, uniform_filter1d  # slow to import, and seldom needed

    if len(wavelength) < FEWEST_BANDS:
        return ()
    width = max(3, int(_WIDEST_FOUND / max(np.median(np.diff(wavelength)), 0.1)))
    steady = uniform_filter1d(spectrum, max(1, width // 10), mode="nearest")
    # A closing bridges every dip that is narrower than its window.
    continuum = grey_closing(np.pad(steady, width, "edge"), width)[width:-width]
    depth = (continuum - steady) / np.maximum(continuum, _LEAST_DEPTH)
    edges = np.flatnonzero(np.diff(depth > 1e-9, prepend=False, append=False)).reshape(-1, 2)
    dips = sorted(((depth[start:stop].max(), start, stop) for start, stop in edges), reverse=True)
    last = len(wavelength) - 1
    return tuple(
        (float(wavelength[max(start - 1, 0)]), float(wavelength[min(stop, last)]))
        for deepest, start, stop in dips[:_MOST_FOUND]
        if deepest >= _LEAST_DEPTH
    )
