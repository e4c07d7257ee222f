"""The compiled passes over a block before and after its solver."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._jit import kernel
from unmix._schema import Status
from unmix._typing import Floats, Indices
from unmix.scene import MOST_MISSING


@kernel
def take_bands(
    block: NDArray[np.float32], bands: Indices, observed: Floats, status: NDArray[np.uint8]
) -> None:
    """Copy the fitted bands, and note what each pixel lacks."""
    for y in range(block.shape[0]):
        for x in range(block.shape[1]):
            source, pixel, missing = block[y, x], observed[y, x], 0
            for i in range(len(bands)):
                pixel[i] = source[bands[i]]
            for i in range(len(bands)):
                missing += not np.isfinite(pixel[i])
            status[y, x] = Status.MISSING_BANDS.value if 0 < missing < len(bands) else 0
            if missing > MOST_MISSING * len(bands):
                status[y, x] |= Status.NO_DATA.value


class Spectra(NamedTuple):
    """The spectra that the solver was given."""

    values: Floats
    library_row: Indices
    material: Indices
    counted: int  # the first this many count in n_active


class Tallies(NamedTuple):
    """The layers that follow from the abundances, a pixel a row."""

    abundance: NDArray[np.float32]
    material_abundance: NDArray[np.float32]
    rmse: NDArray[np.float32]
    n_active: NDArray[np.int16]


@kernel
def tally(
    spectra: Spectra,
    abundance: Floats,
    observed: Floats,
    rows: Indices,
    residuals: Floats,
    maps: Tallies,
) -> None:
    """Fill `maps` at `rows` in one pass over the abundances; `residuals` are 0 in missing bands."""
    for i, row in enumerate(rows):
        residual, fractions = residuals[i], abundance[i]
        for band in range(len(residual)):
            residual[band] = observed[row, band]
        for j in range(len(fractions)):
            if fractions[j] != 0:
                fraction, spectrum = fractions[j], spectra.values[j]
                maps.abundance[row, spectra.library_row[j]] = fraction
                maps.material_abundance[row, spectra.material[j]] += fraction
                maps.n_active[row] += j < spectra.counted
                for band in range(len(residual)):
                    residual[band] -= fraction * spectrum[band]
        squares, known = 0.0, 0
        for band in range(len(residual)):
            finite = np.isfinite(residual[band])
            residual[band] = residual[band] if finite else 0.0
            squares += residual[band] ** 2
            known += finite
        maps.rmse[row] = np.sqrt(squares / known)
