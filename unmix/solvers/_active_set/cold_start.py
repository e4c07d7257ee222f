"""The active-set method at its most stable, for the pixels that the warm start leaves in doubt.

Where several minimisers exist, the one found depends on the path. This path starts afresh and
computes everything from the pixel itself, so neither neighbours nor blocking can change it.
"""

import numpy as np

from unmix._jit import kernel
from unmix._typing import Floats
from unmix.solvers._active_set.cholesky_face import Face, descend, dot, enter
from unmix.solvers._active_set.mixtures import Mixtures, store
from unmix.solvers._active_set.problem import Problem, tolerance_for


@kernel
def solve_cold(
    problem: Problem, pixels: Floats, face: Face, linear: Floats, gains: Floats, mixtures: Mixtures
) -> None:
    """Solve those of the centred `pixels` that are not marked converged."""
    for row in range(len(pixels)):
        if mixtures.converged[row]:
            continue
        for j in range(len(linear)):
            linear[j] = dot(pixels[row], problem.atoms[j]) if problem.usable[j] else -np.inf
            gains[j] = linear[j] - 0.5 * problem.gram[j, j]
        face.size[0] = 0
        entering, abundance, pivots = _argmax(gains), 1.0, 0
        tolerance = tolerance_for(problem, pixels[row])
        while face.size[0] < problem.capacity and pivots < 1000 + 50 * problem.capacity:
            enter(face, problem.gram, entering, linear[entering], abundance)
            pivots += 1 + descend(face)
            _price(face, problem.gram, linear, gains)
            entering, abundance = _argmax(gains), 0.0
            if gains[entering] <= tolerance:
                mixtures.converged[row] = True
                break
        store(face, mixtures, row)
        mixtures.pivots[row] = pivots


@kernel
def _price(face: Face, gram: Floats, linear: Floats, gains: Floats) -> None:
    """Set `gains` to c + μ − Qx, and to −∞ on the face."""
    multiplier = face.multiplier[0]
    for j in range(len(gains)):
        gains[j] = linear[j] + multiplier
    for i in range(face.size[0]):
        row, fraction = gram[face.support[i]], face.abundance[i]
        for j in range(len(gains)):
            gains[j] -= fraction * row[j]
        gains[face.support[i]] = -np.inf


@kernel
def _argmax(values: Floats) -> int:
    best = 0
    for j in range(len(values)):
        if values[j] > values[best]:
            best = j
    return best
