"""Look through every pixel for materials that the sample missed."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._typing import Floats
from unmix.scene._endmembers.archetypes import in_cone
from unmix.scene._endmembers.pixels import PixelSet, holds_spectrum, join, keep_first, places
from unmix.scene._endmembers.population import FEWEST_FOR_SPIKES, Population, median_of_three
from unmix.scene._gaps import interpolate_gaps, is_solvable

_FENCE = 1.5  # times the misfit that one ordinary pixel in a hundred has
_PROBES = 32  # directions by which misfits are sorted, so that one kind cannot crowd out the rest
_PER_KIND = 16
_ALIKE = 0.7  # cosine between the misfits of two pixels of one material
_MOST_MATERIALS = 8
_FILLING_ROUNDS = 20
_STRIP = 2048  # pixels that are fitted at once


class Sieve(NamedTuple):
    """What is needed to look through a block."""

    span: Floats  # (n, bands): the directions of the common materials, weighted
    endmembers: Floats | None  # whose mixtures are ordinary; without them, all in the span is
    weights: Floats  # of the bands
    level: float  # norm of a usual weighted pixel
    ceiling: float
    probes: Floats  # (bands, probes)
    limit: float = 0.0  # the misfit that an ordinary pixel does not reach


class RareMaterial(NamedTuple):
    """Pixels that agree with each other, and that no mixture of the endmembers explains."""

    pixels: PixelSet
    is_new: bool  # rather than a purer form of an endmember
    interpolated: bool  # all its pixels lack some bands


def plan_sieve(population: Population, endmembers: Floats | None) -> Sieve:
    """Learn how well ordinary pixels are fitted. With `endmembers`, purer forms are sought too."""
    weights = population.weights
    spectra = population.pixels.spectra * weights
    level = float(np.median(np.linalg.norm(spectra, axis=1)))
    probes = np.random.default_rng(0).normal(size=(len(weights), _PROBES))
    span = np.linalg.eigh(spectra.T @ spectra).eigenvectors[:, -population.materials :].T
    weighted = None if endmembers is None else endmembers * weights
    sieve = Sieve(span, weighted, weights, level, population.ceiling, probes)
    misfit = _misfit(spectra, _residual(spectra, sieve), level)
    least = np.linalg.norm(population.noise * weights) / level
    return sieve._replace(limit=float(max(_FENCE * np.quantile(misfit, 0.99), least)))


def sift_block(block: NDArray[np.float32], corner: tuple[int, int], sieve: Sieve) -> PixelSet:
    """Return the worst fitted pixels of `block` (y, x, bands)."""
    pixels, found = block.reshape(-1, block.shape[2]), []
    usable = holds_spectrum(pixels) & is_solvable(pixels)
    usable &= np.fmax.reduce(np.abs(pixels), axis=1) <= sieve.ceiling
    for rows in np.array_split(np.flatnonzero(usable), 1 + len(pixels) // _STRIP):
        spectra = _filled(pixels[rows] * sieve.weights, sieve)
        misfit = _misfit(spectra, spectra - _fitted(spectra, sieve), sieve.level)
        rows, spectra = rows[misfit > sieve.limit], spectra[misfit > sieve.limit]
        residual = _residual(spectra, sieve)
        misfit = _misfit(spectra, residual, sieve.level)
        odd = misfit > sieve.limit
        place, kind = places(rows[odd], corner, block.shape[1]), residual[odd] @ sieve.probes
        found.append(PixelSet(pixels[rows[odd]], place, -misfit[odd], kind.argmax(axis=1)))
    return merge_sifted(*found)


def merge_sifted(*lists: PixelSet) -> PixelSet:
    """Keep the worst fitted of each kind."""
    return keep_first(join(*lists), _PER_KIND)


def rare_materials(odd: PixelSet, sieve: Sieve) -> list[RareMaterial]:
    """Group the `odd` pixels, the worst fitted first. One that no other bears out is a fault."""
    found: list[RareMaterial] = []
    while len(odd.rank) and len(found) < _MOST_MATERIALS:
        spectra = _filled(odd.spectra * sieve.weights, sieve)
        residual = _residual(spectra, sieve)
        misfit = _misfit(spectra, residual, sieve.level)
        directions = residual / np.linalg.norm(residual, axis=1, keepdims=True).clip(1e-30)
        alike = (directions @ directions.T > _ALIKE) & (misfit > sieve.limit)
        borne_out = (alike.sum(axis=1) > 1) & (misfit > sieve.limit)
        if not borne_out.any():
            break
        worst = np.argmax(misfit * borne_out)
        members = alike[worst]
        beyond = _residual(spectra[[worst]], sieve._replace(endmembers=None))
        is_new = _misfit(spectra[[worst]], beyond, sieve.level)[0] > sieve.limit
        found.append(_describe(odd.take(members), bool(is_new)))
        odd = odd.take(~members)
        if is_new:
            sieve = sieve._replace(span=np.vstack([sieve.span, spectra[worst]]))
        if sieve.endmembers is not None:
            sieve = sieve._replace(endmembers=np.vstack([sieve.endmembers, spectra[worst]]))
    return found


def _describe(pixels: PixelSet, is_new: bool) -> RareMaterial:
    whole = np.isfinite(pixels.spectra).all(axis=1)
    if whole.any():
        return RareMaterial(pixels.take(whole), is_new, False)
    spectra = pixels.spectra.astype(float)
    interpolate_gaps(spectra)
    return RareMaterial(pixels._replace(spectra=spectra), is_new, True)


def _fitted(spectra: Floats, sieve: Sieve) -> Floats:
    """Return the nearest ordinary spectra, at any brightness."""
    if sieve.endmembers is None:
        basis = np.linalg.qr(sieve.span.T).Q
        return spectra @ basis @ basis.T
    basis, corners = np.linalg.qr(sieve.endmembers.T)
    return in_cone(spectra @ basis, corners.T)[0] @ sieve.endmembers


def _residual(spectra: Floats, sieve: Sieve) -> Floats:
    """Return what the fit leaves, but for spikes, which must not bend the fit either."""
    fitted = _fitted(spectra, sieve)
    for _ in range(2):
        fitted = _fitted(fitted + _despiked(spectra - fitted), sieve)
    return _despiked(spectra - fitted)


def _despiked(residual: Floats) -> Floats:
    return median_of_three(residual) if residual.shape[1] >= FEWEST_FOR_SPIKES else residual


def _misfit(spectra: Floats, residual: Floats, level: float) -> Floats:
    """Measure against a pixel's brightness, but do not magnify the noise of a dark one."""
    squares = [np.einsum("pb,pb->p", values, values) for values in (residual, spectra)]
    return np.sqrt(squares[0] / np.maximum(squares[1], level**2))


def _filled(spectra: Floats, sieve: Sieve) -> Floats:
    """Replace NaN, in place, by the fit to a pixel's other bands, and the misfit beside it."""
    gappy = ~np.isfinite(spectra).all(axis=1)
    if not gappy.any():
        return spectra
    known = spectra[gappy]
    missing, filled = ~np.isfinite(known), known.copy()
    interpolate_gaps(filled)
    for _ in range(_FILLING_ROUNDS):
        fitted = _fitted(filled, sieve)
        np.copyto(filled, fitted, where=missing)
    residual = known - fitted
    interpolate_gaps(residual)
    spectra[gappy] = fitted + residual
    return spectra
