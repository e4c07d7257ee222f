"""The active-set method at its most stable, for the pixels that the warm start leaves in doubt.

Where several minimisers exist, the one found depends on the path. This path starts afresh and
computes everything from the pixel itself, so neither neighbours nor blocking can change it.
"""

import numpy as np

from unmix._jit import dot, inline_kernel, kernel
from unmix._typing import Floats
from unmix.solvers._active_set.cholesky_face import Face, descend
from unmix.solvers._active_set.mixtures import Mixtures, store
from unmix.solvers._active_set.problem import Problem, enter_spectrum, gram_entry, tolerance_for


@kernel
def solve_cold(
    problem: Problem, pixels: Floats, face: Face, work: Floats, mixtures: Mixtures
) -> None:
    """Solve those of the centred `pixels` that are not marked converged.

    `work` has three rows, as long as the library and as a pixel.
    """
    n = len(problem.atoms)
    linear, gains, fitted = work[0, :n], work[1, :n], work[2, : pixels.shape[1]]
    for row in range(len(pixels)):
        if mixtures.converged[row]:
            continue
        for j in range(n):
            linear[j] = dot(pixels[row], problem.atoms[j]) if problem.usable[j] else -np.inf
            gains[j] = linear[j] - 0.5 * gram_entry(problem, j, j)
        face.size[0] = 0
        entering, abundance, pivots = _argmax(gains), 1.0, 0
        tolerance = tolerance_for(problem, pixels[row])
        while face.size[0] < problem.capacity and pivots < 1000 + 50 * problem.capacity:
            enter_spectrum(face, problem, entering, linear[entering], abundance)
            pivots += 1 + descend(face)
            _price(face, problem, linear, fitted, gains, tolerance)
            entering, abundance = _argmax(gains), 0.0
            if gains[entering] <= tolerance:
                mixtures.converged[row] = True
                break
        store(face, mixtures, row)
        for i in range(mixtures.size[row]):
            mixtures.linear[row, i] = linear[mixtures.support[row, i]]
        mixtures.pivots[row] = pivots


@inline_kernel
def _price(
    face: Face, problem: Problem, linear: Floats, fitted: Floats, gains: Floats, tolerance: float
) -> None:
    """Set `gains` to c + μ − Qx, and to −∞ on the face.

    Without a Gram matrix that is slow, so the spectra that gained before are tried alone first.
    """
    multiplier = face.multiplier[0]
    matrix, sums = (problem.gram, gains) if len(problem.gram) else (problem.atoms, fitted)
    for j in range(len(sums)):
        sums[j] = 0.0
    for i in range(face.size[0]):
        row, fraction = matrix[face.support[i]], face.abundance[i]
        for j in range(len(sums)):
            sums[j] += fraction * row[j]
    for everyone in range(2):
        for j in range(len(gains)):
            if len(problem.gram):
                gains[j] = linear[j] + multiplier - gains[j]
            elif everyone or gains[j] > tolerance:
                gains[j] = linear[j] + multiplier - dot(fitted, problem.atoms[j]) - problem.lift
        for i in range(face.size[0]):
            gains[face.support[i]] = -np.inf
        if len(problem.gram) or gains[_argmax(gains)] > tolerance:
            break


@kernel
def _argmax(values: Floats) -> int:
    best = 0
    for j in range(len(values)):
        if values[j] > values[best]:
            best = j
    return best
