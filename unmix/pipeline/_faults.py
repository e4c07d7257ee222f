"""Name the bands in which a poor fit lies."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from unmix.outputs import fits_of, spool_result

_FEWEST_BANDS = 20  # among fewer, least squares spreads one band's fault over the rest
_STANDS_OUT = 4  # times the misfit of the typical band
_STILL_RAISED = 2
_MOST_BANDS = 0.3  # of all; beyond this, the fault is the library's
_LEAST_SHARE = 0.5  # of the squared misfit
_MOST_SPANS = 6


def bands_at_fault(result: xr.Dataset) -> str | None:
    """Return a sentence that names the few bands that hold most of the misfit, if a few do."""
    if result.sizes["band"] < _FEWEST_BANDS:
        return None
    with spool_result(result, [], fits=True) as spooled:
        residual = fits_of(spooled).residual
    known = np.isfinite(residual).any(axis=0)
    if not known.any():
        return None
    # The median, as the fault must be that of most pixels.
    misfit = np.zeros(residual.shape[1])
    misfit[known] = np.nanmedian(abs(residual[:, known]), axis=0)
    typical = np.median(misfit[known])
    # A wild band drags the fit off its neighbours too, though by less.
    peak = max(_STANDS_OUT * typical, misfit.max() / _STANDS_OUT)
    runs = _runs(misfit > max(_STILL_RAISED * typical, peak / _STILL_RAISED))
    runs = [run for run in runs if misfit[run].max() > peak]
    runs = sorted(runs, key=lambda run: -np.sum(misfit[run] ** 2))[:_MOST_SPANS]
    if not runs:
        return None
    faulty = np.sort(np.concatenate(runs))
    share = np.sum(misfit[faulty] ** 2) / np.sum(misfit**2)
    if share < _LEAST_SHARE or len(faulty) > _MOST_BANDS * len(misfit):
        return None
    spans = _spans(result, _runs(np.isin(np.arange(len(misfit)), faulty)))
    return (
        f"{len(faulty)} of the {len(misfit)} bands hold{'s' * (len(faulty) == 1)} {share:.0%} of "
        f"the misfit. If the fault is the cube's, run again with --bad-bands {spans}."
    )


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
