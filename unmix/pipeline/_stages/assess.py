"""Add up each pixel's fractions, and judge its fit."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._jit import kernel
from unmix._schema import Status
from unmix._typing import Floats, Indices
from unmix.pipeline._stages.stage import Batch, Plan, Stage


class _Spectra(NamedTuple):
    """The spectra that the solver was given."""

    values: Floats
    library_row: Indices
    material: Indices
    counted: int  # the first this many count in n_active


class _Sums(NamedTuple):
    """The layers that follow from the abundances, a pixel a row."""

    abundance: NDArray[np.float32]
    material_abundance: NDArray[np.float32]
    n_active: NDArray[np.int16]


def _assess(batch: Batch, plan: Plan) -> None:
    maps, rows, model = batch.maps, batch.rows, plan.model
    spectra = _Spectra(plan.library, model.selected, plan.materials, len(plan.library) - plan.shade)
    mixed = np.zeros(batch.observed.shape)
    _add_up(spectra, batch.abundance, rows, _Sums(*(maps[name] for name in _Sums._fields)), mixed)
    residual = model.mixing.to_reflectance(mixed)
    _to_residual(batch.observed, residual, rows, maps["rmse"])
    poor = model.poor_fit_test(model.mixing.to_reflectance(batch.cleaned), residual)
    maps["status"][rows[poor]] |= Status.POOR_FIT.value


@kernel
def _add_up(
    spectra: _Spectra, abundance: Floats, rows: Indices, sums: _Sums, mixed: Floats
) -> None:
    """Fill `sums` at `rows`, and mix the spectra, in one pass over the abundances."""
    for i, row in enumerate(rows):
        mixture, fractions = mixed[i], abundance[i]
        for j in range(len(fractions)):
            if fractions[j] != 0:
                fraction, spectrum = fractions[j], spectra.values[j]
                sums.abundance[row, spectra.library_row[j]] = fraction
                sums.material_abundance[row, spectra.material[j]] += fraction
                sums.n_active[row] += j < spectra.counted
                for band in range(len(mixture)):
                    mixture[band] += fraction * spectrum[band]


@kernel
def _to_residual(
    observed: Floats, fitted: Floats, rows: Indices, rmse: NDArray[np.float32]
) -> None:
    """Turn `fitted` into observed less fitted, and 0 in missing bands."""
    for i, row in enumerate(rows):
        squares, known = 0.0, 0
        for band in range(observed.shape[1]):
            misfit = observed[i, band] - fitted[i, band]
            finite = np.isfinite(misfit)
            fitted[i, band] = misfit if finite else 0.0
            squares += fitted[i, band] ** 2
            known += finite
        rmse[row] = np.sqrt(squares / known)


ASSESS = Stage(_assess, (*_Sums._fields, "rmse"))
