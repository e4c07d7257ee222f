"""Add up each pixel's fractions, and judge its fit."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._jit import kernel
from unmix._schema import Status
from unmix._typing import Floats, Indices
from unmix.identification import Background
from unmix.pipeline._stages.stage import Batch, Plan, Stage

_PIXELS_AT_ONCE = 2048  # whose spectra stay in the cache from step to step


class _Spectra(NamedTuple):
    """The selected spectra."""

    values: Floats
    row: Indices
    material: Indices
    group: Indices
    named: int  # the first this many are neither background nor shade


class _Sums(NamedTuple):
    """The layers that follow from the abundances, a pixel a row."""

    abundance: NDArray[np.float32]
    material_abundance: NDArray[np.float32]
    group_abundance: NDArray[np.float32]
    n_active: NDArray[np.int16]


def _assess(batch: Batch, plan: Plan) -> None:
    maps, rows, model = batch.maps, batch.rows, plan.model
    spectra = _Spectra(plan.library, plan.rows, plan.materials, plan.groups, plan.named)
    sums = _Sums(*(maps[name] for name in _Sums._fields))
    mixed, every = np.zeros(batch.observed.shape), np.arange(len(rows))
    for (pixels, offered), abundance in zip(batch.parts, batch.abundances, strict=True):
        reported = plan.reported(abundance, offered)
        _add_up(spectra, offered, abundance, reported, every[pixels], rows, sums, mixed)
    level = np.empty(len(rows))
    for start in range(0, len(rows), _PIXELS_AT_ONCE):
        some = slice(start, start + _PIXELS_AT_ONCE)
        if model.background is not None:
            level[some] = model.background.add_to(mixed[some], batch.cleaned[some])
        _judge(batch, plan, some, mixed[some])
    if model.background is not None:
        _share_the_rest(batch, plan, model.background, level)


def _judge(batch: Batch, plan: Plan, some: slice, mixed: Floats) -> None:
    maps, rows = batch.maps, batch.rows[some]
    fitted = plan.model.mixing.to_reflectance(mixed)
    if plan.model.ripple is not None:
        fitted = fitted * plan.model.ripple
    if fitted is not mixed:  # a fit is judged where it was made, but the rmse is of reflectance
        _to_residual(batch.linear[some], mixed, rows, maps["rmse"])
    _to_residual(batch.observed[some], fitted, rows, maps["rmse"])
    poor = plan.model.poor_fit_test(batch.cleaned[some], mixed)
    maps["status"][rows[poor]] |= Status.POOR_FIT.value


def _share_the_rest(batch: Batch, plan: Plan, background: Background, level: Floats) -> None:
    """Part what the solver left between shade and a background of this mean `level`."""
    rest = batch.maps["abundance"][batch.rows, plan.rows[plan.named]].astype(np.float64)
    if not plan.unit_sum:
        shares = [np.maximum(level / background.brightness, 0)]
    elif len(plan.library) > plan.named + 1:
        unassigned = background.fraction(level, rest, plan.floor)
        shares = [unassigned, rest - unassigned]
    else:
        shares = [rest]
    places = {
        "abundance": plan.rows,
        "material_abundance": plan.materials,
        "group_abundance": plan.groups,
    }
    for name, place in places.items():
        for column, share in zip(place[plan.named :], shares, strict=False):
            batch.maps[name][batch.rows, column] = share


@kernel
def _add_up(
    spectra: _Spectra,
    offered: Indices,
    abundance: Floats,
    reported: Floats,
    pixels: Indices,
    rows: Indices,
    sums: _Sums,
    mixed: Floats,
) -> None:
    """Fill the `sums` of some `pixels`, and mix their named spectra, in one pass."""
    for i, pixel in enumerate(pixels):
        mixture, fractions, row = mixed[pixel], abundance[i], rows[pixel]
        for k in range(len(fractions)):
            if fractions[k] != 0:
                weight, fraction, j = fractions[k], reported[i, k], offered[k]
                sums.abundance[row, spectra.row[j]] = fraction
                sums.material_abundance[row, spectra.material[j]] += fraction
                sums.group_abundance[row, spectra.group[j]] += fraction
                if j < spectra.named:
                    sums.n_active[row] += 1
                    spectrum = spectra.values[j]
                    for band in range(len(mixture)):
                        mixture[band] += weight * spectrum[band]


@kernel
def _to_residual(
    observed: Floats, fitted: Floats, rows: Indices, rmse: NDArray[np.float32]
) -> None:
    """Turn `fitted` into observed less fitted, and 0 in missing bands."""
    for i, row in enumerate(rows):
        squares, known = 0.0, 0
        for band in range(observed.shape[1]):
            finite = np.isfinite(observed[i, band])
            fitted[i, band] = observed[i, band] - fitted[i, band] if finite else 0.0
            squares += fitted[i, band] ** 2
            known += finite
        rmse[row] = np.sqrt(squares / known)


ASSESS = Stage(_assess, (*_Sums._fields, "rmse"))


def rehearse_assessing() -> None:
    """Compile this stage's kernels, by assessing no pixel."""
    values, places, fractions = (
        np.empty((0, 1)),
        np.empty(0, np.int64),
        np.empty((0, 1), np.float32),
    )
    sums = _Sums(fractions, fractions, fractions, np.empty(0, np.int16))
    spectra = _Spectra(values, places, places, places, 0)
    _add_up(spectra, places, values, values, places, places, sums, values)
    _to_residual(values, values, places, fractions.ravel())
