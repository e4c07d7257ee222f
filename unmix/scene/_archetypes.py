"""Archetypal analysis (Cutler and Breiman 1994) on the exact core.

Minimise Σᵢ wᵢ‖xᵢ − aᵢBX‖² for points X (n, dimensions) of unit norm, with aᵢ ≥ 0 and B ≥ 0. The
archetypes BX are mixtures of the points, and the points nearly mixtures of them. In the paper each
aᵢ and each row of B sums to one (`on_simplex`); `in_cone` leaves that out.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from unmix._typing import Floats, Indices
from unmix.solvers import fcls

_MOST_ROUNDS = 100
_TOLERANCE = 1e-4  # fall of the misfit in a round, relative to the misfit
_ENTERING = 24  # points that join the search for an archetype at once
_LONGEST = 100.0  # no mixture takes more than this of its spectra, in all

Mixer = Callable[[Floats, Floats], tuple[Floats, Floats]]


class WeightedPoints(NamedTuple):
    """The points, their weights, and how they mix."""

    points: Floats
    weights: Floats
    mix: Mixer


class Archetypes(NamedTuple):
    """Archetypes, and how well they fit."""

    coefficients: Floats  # B (archetypes, points)
    shares: Floats  # A (points, archetypes)
    misfits: Floats  # ½‖x − aBX‖² of each point
    misfit: float


def on_simplex(points: Floats, spectra: Floats) -> tuple[Floats, Floats]:
    """Return the shares a ≥ 0, Σa = 1 that minimise ½‖x − a · spectra‖², and that minimum."""
    solution = fcls(points, spectra)
    return solution.abundance, solution.objective


def in_cone(points: Floats, spectra: Floats) -> tuple[Floats, Floats]:
    """As `on_simplex`, with any sum. Zero and the much lengthened spectra stand for the cone."""
    shares, misfits = on_simplex(points, np.vstack([_LONGEST * spectra, 0 * spectra[0]]))
    return _LONGEST * shares[..., :-1], misfits


def find_archetypes(data: WeightedPoints, start: Indices) -> Archetypes:
    """Solve for the shares and for each archetype in turn, from the points numbered `start`."""
    coefficients = np.zeros((len(start), len(data.points)))
    coefficients[np.arange(len(start)), start] = 1
    best, stride = _fit(data, coefficients), 1.0
    for _ in range(_MOST_ROUNDS):
        trial = _fit(data, _move(data, best, stride))
        converged = best.misfit - trial.misfit <= _TOLERANCE * best.misfit
        if trial.misfit < best.misfit:
            best = trial
        if converged and stride == 1:
            break
        # Plain alternation creeps, so the steps lengthen for as long as that pays.
        stride = 1.0 if converged else 1.5 * stride
    return best


def farthest_points(data: WeightedPoints, count: int, first: int) -> Indices:
    """Choose points, each as far as can be from all mixtures of those before it.

    The point numbered `first` only leads to the first of them.
    """
    chosen: list[int] = []
    for _ in range(count):
        misfits = data.weights * data.mix(data.points, data.points[chosen or [first]])[1]
        misfits[chosen] = -np.inf
        chosen.append(int(misfits.argmax()))
    return np.array(chosen)


def _fit(data: WeightedPoints, coefficients: Floats) -> Archetypes:
    shares, misfits = data.mix(data.points, coefficients @ data.points)
    return Archetypes(coefficients, shares, misfits, float(data.weights @ misfits))


def _move(data: WeightedPoints, now: Archetypes, stride: float) -> Floats:
    """Return B after each archetype has moved `stride` times as far as is best for it."""
    coefficients, weighted = now.coefficients.copy(), now.shares.T * data.weights
    gram, pull, archetypes = (
        weighted @ now.shares,
        weighted @ data.points,
        coefficients @ data.points,
    )
    for k in np.flatnonzero(gram.diagonal() > 0):
        target = archetypes[k] + stride * (pull[k] - gram[k] @ archetypes) / gram[k, k]
        coefficients[k] = _nearest_mixture(data, target, coefficients[k])
        archetypes[k] = coefficients[k] @ data.points
    return coefficients / coefficients.sum(axis=1, keepdims=True)


def _nearest_mixture(data: WeightedPoints, target: Floats, coefficient_row: Floats) -> Floats:
    """Improve one row of B for `target`, among its own points and the most promising others."""
    mixture = coefficient_row @ data.points
    pull = target - mixture
    if data.mix is in_cone:  # where length is free, only a change of direction is a gain
        pull -= mixture * (pull @ mixture) / (mixture @ mixture)
    gain = data.points @ pull
    entering = np.argpartition(-gain, min(_ENTERING, len(gain) - 1))[:_ENTERING]
    among = np.union1d(np.flatnonzero(coefficient_row), entering)
    improved = np.zeros(len(coefficient_row))
    improved[among] = data.mix(target, data.points[among])[0]
    return improved if improved.any() else coefficient_row
