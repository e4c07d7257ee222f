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
_SETTLED = 1e-4  # fall of the misfit in a round, relative to the misfit
_ENTERING = 24  # points that join the search for an archetype at once
_LONGEST = 100.0  # no mixture takes more than this of its spectra, in all

Mixer = Callable[[Floats, Floats], tuple[Floats, Floats]]


class Cloud(NamedTuple):
    """The points, their weights, and how they mix."""

    points: Floats
    weights: Floats
    mix: Mixer


class Archetypes(NamedTuple):
    """Archetypes, and how well they fit."""

    recipes: Floats  # B (archetypes, points)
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


def find_archetypes(cloud: Cloud, start: Indices) -> Archetypes:
    """Solve for the shares and for each archetype in turn, from the points numbered `start`."""
    recipes = np.zeros((len(start), len(cloud.points)))
    recipes[np.arange(len(start)), start] = 1
    best, stride = _fit(cloud, recipes), 1.0
    for _ in range(_MOST_ROUNDS):
        trial = _fit(cloud, _move(cloud, best, stride))
        settled = best.misfit - trial.misfit <= _SETTLED * best.misfit
        if trial.misfit < best.misfit:
            best = trial
        if settled and stride == 1:
            break
        # Plain alternation creeps, so the steps lengthen for as long as that pays.
        stride = 1.0 if settled else 1.5 * stride
    return best


def farthest_points(cloud: Cloud, count: int, first: int) -> Indices:
    """Choose points, each as far as can be from all mixtures of those before it.

    The point numbered `first` only leads to the first of them.
    """
    chosen: list[int] = []
    for _ in range(count):
        misfits = cloud.weights * cloud.mix(cloud.points, cloud.points[chosen or [first]])[1]
        misfits[chosen] = -np.inf
        chosen.append(int(misfits.argmax()))
    return np.array(chosen)


def _fit(cloud: Cloud, recipes: Floats) -> Archetypes:
    shares, misfits = cloud.mix(cloud.points, recipes @ cloud.points)
    return Archetypes(recipes, shares, misfits, float(cloud.weights @ misfits))


def _move(cloud: Cloud, now: Archetypes, stride: float) -> Floats:
    """Return the recipes after each archetype has moved `stride` times as far as is best for it."""
    recipes, weighted = now.recipes.copy(), now.shares.T * cloud.weights
    gram, pull, archetypes = weighted @ now.shares, weighted @ cloud.points, recipes @ cloud.points
    for k in np.flatnonzero(gram.diagonal() > 0):
        target = archetypes[k] + stride * (pull[k] - gram[k] @ archetypes) / gram[k, k]
        recipes[k] = _nearest_mixture(cloud, target, recipes[k])
        archetypes[k] = recipes[k] @ cloud.points
    return recipes / recipes.sum(axis=1, keepdims=True)


def _nearest_mixture(cloud: Cloud, target: Floats, recipe: Floats) -> Floats:
    """Improve the `recipe` for `target`. The core sees only its points and the most promising."""
    mixture = recipe @ cloud.points
    pull = target - mixture
    if cloud.mix is in_cone:  # where length is free, only a change of direction is a gain
        pull -= mixture * (pull @ mixture) / (mixture @ mixture)
    gain = cloud.points @ pull
    entering = np.argpartition(-gain, min(_ENTERING, len(gain) - 1))[:_ENTERING]
    among = np.union1d(np.flatnonzero(recipe), entering)
    improved = np.zeros(len(recipe))
    improved[among] = cloud.mix(target, cloud.points[among])[0]
    return improved if improved.any() else recipe
