"""Name the bands in which a poor fit lies."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from unmix._mixing import mixing_of
from unmix._schema import is_verified
from unmix._typing import Floats

_FEWEST_BANDS = 20  # among fewer, a fault in one band cannot be told from a wrong library
_PIXELS, _MOST_SPECTRA, _ROUNDS = 15, 3000, 12
_STANDS_OUT = 5  # times the misfit of the typical band
_OF_THE_WORST = 0.1  # a fault that is less than this beside the worst is not worth naming
_MOST_BANDS = 0.3  # of all; beyond this, the fault is the library's
_LEAST_SHARE = 0.7  # of the squared misfit
_MOST_SPANS = 6


def bands_at_fault(result: xr.Dataset) -> str | None:
    """Return a sentence that names the few bands that hold most of the misfit, if a few do."""
    count = result.sizes["band"]
    if count < _FEWEST_BANDS or not (misfit := _typical_misfit(result)).any():
        return None
    limit = max(_STANDS_OUT * np.median(misfit), _OF_THE_WORST * misfit.max())
    runs = [run for run in _runs(misfit > limit / 2) if misfit[run].max() > limit]
    runs = sorted(runs, key=lambda run: -np.sum(misfit[run] ** 2))[:_MOST_SPANS]
    faulty = np.isin(np.arange(count), np.concatenate([[], *runs]))
    share = np.sum(misfit[faulty] ** 2) / np.sum(misfit**2)
    if share < _LEAST_SHARE or faulty.mean() > _MOST_BANDS:
        return None
    return (
        f"Most of the misfit lies in {faulty.sum()} of the {count} bands. If the cube is at fault "
        f"there, leave them out: --bad-bands {_spans(result, _runs(faulty))}."
    )


def _typical_misfit(result: xr.Dataset) -> Floats:
    """Return each band's median misfit over some pixels, once bad bands cannot pull the fit."""
    mixing = mixing_of(result)
    observed = result["observed"].transpose(..., "band").values.reshape(-1, result.sizes["band"])
    known = np.isfinite(observed).sum(axis=1)
    observed = observed[known >= max(known.max(initial=0), _FEWEST_BANDS)]
    if not len(observed):
        return np.zeros(0)
    library = mixing.to_linear(result["library"].transpose("spectrum", "band").values)
    library = library[:: -(-len(library) // _MOST_SPECTRA)]
    if is_verified(result):  # its own background is supple enough to follow a fault
        shapes = np.vander(np.linspace(-1, 1, library.shape[1]), 4).T
        library = np.vstack([library, shapes, -shapes])
    pixels = mixing.to_linear(observed[:: -(-len(observed) // _PIXELS)])
    return np.median([_robust_misfit(pixel, library) for pixel in pixels], axis=0)


def _robust_misfit(pixel: Floats, library: Floats) -> Floats:
    """Least squares would spread a fault over all bands, so this reweights by Cauchy's loss."""
    from scipy.optimize import nnls

    weight = np.isfinite(pixel).astype(float)
    known, pixel = weight > 0, np.nan_to_num(pixel)
    for _ in range(_ROUNDS):
        fractions, _ = nnls((library * weight).T, pixel * weight, maxiter=100 * len(library))
        misfit = abs(pixel - fractions @ library) * known
        weight = known / np.hypot(1, misfit / max(2 * np.median(misfit), 1e-6))
    return misfit


def _runs(chosen: NDArray[np.bool_]) -> list[NDArray[np.intp]]:
    places = np.flatnonzero(chosen)
    return np.split(places, np.flatnonzero(np.diff(places) > 1) + 1) if len(places) else []


def _spans(result: xr.Dataset, runs: list[NDArray[np.intp]]) -> str:
    """Spell the bands as --bad-bands takes them."""
    if "wavelength" in result.coords:
        centres = [result["wavelength"].values[run] for run in runs]
        return ",".join(f"{np.floor(c.min()):.0f}-{np.ceil(c.max()):.0f}nm" for c in centres)
    numbers = [result["band"].values[run] for run in runs]
    return ",".join("-".join(map(str, dict.fromkeys([n.min(), n.max()]))) for n in numbers)
