"""Look through every pixel for materials that the sample missed."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._typing import Floats
from unmix.scene._endmembers.archetypes import in_cone
from unmix.scene._endmembers.pixels import Pixels, holds_spectrum, join, keep_first, places
from unmix.scene._endmembers.survey import FEWEST_FOR_SPIKES, Survey, median_of_three
from unmix.scene._gaps import interpolate_gaps, is_solvable

_FENCE = 8.0  # times the step from the median misfit to its ninth decile
_PROBES = 32  # directions by which misfits are sorted, so that one kind cannot crowd out the rest
_PER_KIND = 16
_ALIKE = 0.7  # cosine between the misfits of two pixels of one material
_MOST_MATERIALS = 8
_FILLING_ROUNDS = 20
_STRIP = 2048  # pixels that are fitted at once


class Sieve(NamedTuple):
    """What is needed to look through a block."""

    endmembers: Floats  # (n, bands), weighted
    weights: Floats  # of the bands
    level: float  # norm of a usual weighted pixel
    ceiling: float
    probes: Floats  # (bands, probes)
    limit: float = 0.0  # the misfit that an ordinary pixel does not reach


class RareMaterial(NamedTuple):
    """Pixels that agree with each other, and that no mixture of the endmembers explains."""

    pixels: Pixels
    is_new: bool  # rather than a purer form of an endmember


def plan_sieve(survey: Survey, endmembers: Floats) -> Sieve:
    """Learn from the sample how well the `endmembers` fit ordinary pixels."""
    weights = survey.weights
    spectra = survey.pixels.spectra * weights
    level = float(np.median(np.linalg.norm(spectra, axis=1)))
    probes = np.random.default_rng(0).normal(size=(len(weights), _PROBES))
    sieve = Sieve(endmembers * weights, weights, level, survey.ceiling, probes)
    misfit = _misfit(spectra, _residual(spectra, sieve.endmembers), level)
    usual, high = np.quantile(misfit, [0.5, 0.9])
    least = np.linalg.norm(survey.noise * weights) / level
    return sieve._replace(limit=float(max(usual + _FENCE * (high - usual), least)))


def sift_block(block: NDArray[np.float32], corner: tuple[int, int], sieve: Sieve) -> Pixels:
    """Return the worst fitted pixels of `block` (y, x, bands), with any gaps filled."""
    pixels, found = block.reshape(-1, block.shape[2]), []
    usable = holds_spectrum(pixels) & is_solvable(pixels)
    usable &= np.fmax.reduce(np.abs(pixels), axis=1) <= sieve.ceiling
    for rows in np.array_split(np.flatnonzero(usable), 1 + len(pixels) // _STRIP):
        spectra = pixels[rows] * sieve.weights
        _fill(spectra, sieve.endmembers)
        residual = _residual(spectra, sieve.endmembers)
        misfit = _misfit(spectra, residual, sieve.level)
        odd = misfit > sieve.limit
        place, kind = places(rows[odd], corner, block.shape[1]), residual[odd] @ sieve.probes
        found.append(Pixels(spectra[odd] / sieve.weights, place, -misfit[odd], kind.argmax(axis=1)))
    return merge_sifted(*found)


def merge_sifted(*lists: Pixels) -> Pixels:
    """Keep the worst fitted of each kind."""
    return keep_first(join(*lists), _PER_KIND)


def rare_materials(odd: Pixels, sieve: Sieve) -> list[RareMaterial]:
    """Group the `odd` pixels, the worst fitted first. One that no other bears out is a fault."""
    known, found = sieve.endmembers, list[RareMaterial]()
    while len(odd.rank) and len(found) < _MOST_MATERIALS:
        spectra = odd.spectra * sieve.weights
        residual = _residual(spectra, known)
        misfit = _misfit(spectra, residual, sieve.level)
        directions = residual / np.linalg.norm(residual, axis=1, keepdims=True).clip(1e-30)
        alike = (directions @ directions.T > _ALIKE) & (misfit > sieve.limit)
        borne_out = (alike.sum(axis=1) > 1) & (misfit > sieve.limit)
        if not borne_out.any():
            break
        worst = np.argmax(misfit * borne_out)
        members = alike[worst]
        basis = np.linalg.qr(known.T).Q
        beyond = _despiked(spectra[[worst]] - spectra[[worst]] @ basis @ basis.T)
        is_new = _misfit(spectra[[worst]], beyond, sieve.level)[0] > sieve.limit
        found.append(RareMaterial(odd.take(members), bool(is_new)))
        known, odd = np.vstack([known, spectra[worst]]), odd.take(~members)
    return found


def _fitted(spectra: Floats, endmembers: Floats) -> Floats:
    """Return the nearest mixtures of the `endmembers`, at any brightness."""
    basis, corners = np.linalg.qr(endmembers.T)
    return in_cone(spectra @ basis, corners.T)[0] @ endmembers


def _residual(spectra: Floats, endmembers: Floats) -> Floats:
    return _despiked(spectra - _fitted(spectra, endmembers))


def _despiked(residual: Floats) -> Floats:
    return median_of_three(residual) if residual.shape[1] >= FEWEST_FOR_SPIKES else residual


def _misfit(spectra: Floats, residual: Floats, level: float) -> Floats:
    """Measure against a pixel's brightness, but do not magnify the noise of a dark one."""
    squares = [np.einsum("pb,pb->p", values, values) for values in (residual, spectra)]
    return np.sqrt(squares[0] / np.maximum(squares[1], level**2))


def _fill(spectra: Floats, endmembers: Floats) -> None:
    """Replace NaN by the fit to a pixel's other bands, plus the misfit beside the gap."""
    gappy = ~np.isfinite(spectra).all(axis=1)
    if not gappy.any():
        return
    known = spectra[gappy]
    missing, filled = ~np.isfinite(known), known.copy()
    interpolate_gaps(filled)
    for _ in range(_FILLING_ROUNDS):
        fitted = _fitted(filled, endmembers)
        np.copyto(filled, fitted, where=missing)
    residual = known - fitted
    interpolate_gaps(residual)
    spectra[gappy] = fitted + residual
