"""Fit the weights that turn evidence into confidence: `python -m naming.fit_confidence`."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import expit

from common import Floats
from naming.truth import Truth, counts, load_truth, mix_samples, scored_group
from unmix.identification import CONSTANTS, Catalogue, make_catalogue
from unmix.identification.constants import Constants, SpectrumWeights
from unmix.identification.single import SpectrumTest
from unmix.spectra import match_bands

_RIDGE = 0.5
_MIXTURES = 80  # the samples are mostly single minerals, and the ground is not


def prepare(
    cube: xr.DataArray, range: str | None = None, constants: Constants = CONSTANTS
) -> tuple[Floats, Catalogue, list[str]]:
    """Return the pixels, the bundled library's catalogue, and each group's scored name."""
    library = match_bands("usgs", cube, range=range)
    pixels = cube.sel(band=library["band"]).values.reshape(-1, library.sizes["band"]).astype(float)
    catalogue = make_catalogue(library, library["wavelength"].values, [], constants=constants)
    first = np.unique(catalogue.group, return_index=True)[1]
    return pixels, catalogue, [scored_group(catalogue.materials[row]) for row in first]


def fit_spectrum_weights(truth: Truth) -> SpectrumWeights:
    """Fit to the samples, to intimate mixtures of them, and to their bands beyond 2000 nm."""
    terms, right = [], []
    for each, range in ((truth, None), (mix_samples(truth, _MIXTURES), None), (truth, "2000-2500")):
        pixels, catalogue, names = prepare(each.cube, range)
        test = SpectrumTest(catalogue)
        for fit in test.fits:
            for pixel, group, line, _ in zip(
                *fit.evidence(pixels, test.noise(pixels))[0], strict=True
            ):
                if counts(names[group], pixel, each):
                    terms.append(line)
                    right.append(names[group] in each.allowed[pixel])
    return SpectrumWeights(*_regress(np.array(terms), np.array(right)))


def _regress(terms: Floats, right: NDArray[np.bool_]) -> list[float]:
    """Logistic regression by Newton's method."""
    weights = np.zeros(terms.shape[1])
    for _ in range(25):
        chance = expit(terms @ weights)
        curvature = terms.T * (chance * (1 - chance)) @ terms + _RIDGE * np.eye(len(weights))
        weights += np.linalg.solve(curvature, terms.T @ (right - chance) - _RIDGE * weights)
    return weights.round(2).tolist()


if __name__ == "__main__":
    print(fit_spectrum_weights(load_truth("samples")))
