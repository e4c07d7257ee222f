"""Observed and fitted spectra at the pixels whose spectra a result keeps."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse

from unmix._mixing import Fit, rebuild_fit
from unmix.outputs._source.spooled import SpooledResult, sample_positions

_GAP = 4  # usual band spacings
_FEW_BANDS = 20


@dataclass(frozen=True, eq=False)
class Fits:
    """A grid of pixels, flattened row by row."""

    rows: NDArray[np.int32]
    columns: NDArray[np.int32]
    weights: sparse.csr_array  # (pixel, spectrum)
    fit: Fit
    residual: NDArray[np.float32]  # (pixel, band): observed less fitted; NaN if either is missing

    def by_band(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the root mean square and the mean of the residual; NaN where there is none."""
        known = np.isfinite(self.residual)
        values, count = np.where(known, self.residual, 0), known.sum(axis=0)
        count = np.where(count, count, np.nan)
        return np.sqrt(np.einsum("pb,pb->b", values, values) / count), values.sum(axis=0) / count


def fits_of(spooled: SpooledResult) -> Fits:
    """Rebuild the fitted spectra of a result that was opened with `fits`."""
    rows, columns = sample_positions(spooled.result)
    observed = spooled.result["observed"].values[np.ix_(rows >= 0, columns >= 0)]
    rows, columns = rows[rows >= 0], columns[columns >= 0]
    pixels = spooled.spool.locate(*np.ix_(rows, columns))
    weights = spooled.spool.stack("abundance", pixels)
    residual = observed.reshape(-1, observed.shape[-1])
    fit = rebuild_fit(spooled.result, weights, residual)
    residual = residual - fit.reflectance
    residual[~spooled.solved(pixels).ravel()] = np.nan
    return Fits(rows, columns, weights, fit, residual)


def spectral_axis(result: xr.Dataset) -> tuple[NDArray[Any], str, NDArray[np.intp]]:
    """Return each band's place along a plot, the axis label, and the bands that follow a gap."""
    name, label = ("wavelength", "Wavelength (nm)") if "wavelength" in result else ("band", "Band")
    places = result[name].values.astype(float)
    spacing = np.diff(places)
    widest = _GAP * np.median(spacing) if len(places) > _FEW_BANDS else np.inf
    return places, label, np.flatnonzero(spacing > widest) + 1
