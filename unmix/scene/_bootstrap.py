"""How far each pixel's fractions can be trusted."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from unmix._jit import kernel
from unmix._typing import Floats, Indices
from unmix.scene._weighting import Weighting
from unmix.solvers import Solution

_VALUES_AT_ONCE = 2**21  # in the widest work array
# Replicates agree on a wrong material more often than chance, as they share the pixel's own error.
# This factor on the odds makes up for that: see scripts/benchmark_uncertainty.py.
_ODDS = 0.25
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def bootstrap(
    solver: Callable[[Floats, Floats], Solution],
    pixels: Floats,
    library: Floats,
    abundance: Floats,
    *,
    noise: Floats,
    weighting: Weighting,
    materials: Indices,
    n_materials: int,
    pixel_ids: Indices,
    replicates: int,
    seed: int,
    reported: Callable[[Floats], Floats] = np.asarray,
) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Return the deviation and the probability of presence, each (pixels, materials).

    `pixels` and `library` are weighted already, and `abundance` is what `solver` made of them.
    Each replicate solves the pixel again with a random error added, which depends on `seed`, the
    pixel's id and the replicate alone. The deviation is taken about `abundance`, not about the
    replicates' mean, so that it includes the bias of a sparse fit. `reported` turns the solver's
    abundances into the fractions that are compared.
    """
    deviation = np.zeros((len(pixels), n_materials), np.float32)
    presence = np.zeros_like(deviation)
    key = np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]
    noise_variance = np.sum(weighting.apply(np.diag(noise)) ** 2, axis=0)
    step = max(1, _VALUES_AT_ONCE // max(*library.shape, n_materials))
    for start in range(0, len(pixels), step):
        rows = slice(start, start + step)
        observed, estimate = pixels[rows], abundance[rows]
        expected = np.maximum(_misfit_variance(observed, library, estimate), weighting.error**2)
        spread = np.sqrt(noise_variance + np.maximum(expected - noise_variance.mean(), 0)[:, None])
        centre = np.zeros((len(observed), n_materials))
        _by_material(reported(estimate), materials, centre)
        squares, found = np.zeros_like(centre), np.zeros_like(centre)
        errors, fractions = np.empty(observed.shape), np.empty_like(centre)
        for replicate in range(replicates):
            _draw_normals(key, pixel_ids[rows], replicate, errors)
            solution = solver(observed + spread * errors, library)
            _by_material(reported(solution.abundance), materials, fractions)
            squares += (fractions - centre) ** 2
            found += fractions > 0
        deviation[rows] = np.sqrt(squares / replicates)
        presence[rows] = _ODDS * found / (_ODDS * found + (replicates - found))
    return deviation, presence


def _misfit_variance(pixels: Floats, library: Floats, abundance: Floats) -> Floats:
    freedom = np.maximum(library.shape[1] + 1 - np.count_nonzero(abundance, axis=1), 1)
    return np.sum((pixels - abundance @ library) ** 2, axis=1) / freedom


@kernel
def _by_material(abundance: Floats, materials: Indices, fractions: Floats) -> None:
    for row in range(len(abundance)):
        for material in range(fractions.shape[1]):
            fractions[row, material] = 0.0
        for spectrum in range(len(materials)):
            if abundance[row, spectrum] != 0:
                fractions[row, materials[spectrum]] += abundance[row, spectrum]


@kernel
def _draw_normals(key: np.uint64, pixel_ids: Indices, replicate: int, normals: Floats) -> None:
    """Fill each row from its own SplitMix64 stream, by the Box-Muller transform."""
    for row in range(len(normals)):
        pixel_key = _scramble(key + _GOLDEN * np.uint64(pixel_ids[row]))
        counter = _scramble(pixel_key + _GOLDEN * np.uint64(replicate))
        for band in range(0, normals.shape[1], 2):
            counter += _GOLDEN
            bits = _scramble(counter)
            radius = np.sqrt(-2 * np.log((float(bits >> np.uint64(32)) + 0.5) / 2**32))
            angle = float(bits & np.uint64(0xFFFFFFFF)) * (2 * np.pi / 2**32)
            normals[row, band] = radius * np.cos(angle)
            if band + 1 < normals.shape[1]:
                normals[row, band + 1] = radius * np.sin(angle)


@kernel
def _scramble(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
