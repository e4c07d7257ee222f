"""From pixels to endmembers in reflectance."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from unmix._typing import Floats, Indices
from unmix.scene._endmembers.archetypes import (
    Archetypes,
    Cloud,
    farthest_points,
    find_archetypes,
    in_cone,
    on_simplex,
)
from unmix.scene._endmembers.pixels import join
from unmix.scene._endmembers.population import Population
from unmix.scene._endmembers.rare import RareMaterial

_STARTS = 3
# What a rare material weighs against the sample: where an endmember is to spare for it, and else.
_WITH_ROOM, _WITHOUT_ROOM = 0.2, 0.005
_PURE = 0.9  # of the largest share that any pixel has
_ALIKE = 3.0  # times the usual misfit of the pure pixels
_SUNLIT = 0.98  # quantile of their brightness


class Endmembers(NamedTuple):
    """The commonest comes first."""

    spectra: Floats  # (n, bands)
    place: Indices  # (n, 2): row and column of the pixel most like each


def extract_endmembers(
    population: Population, count: int, rare: Sequence[RareMaterial], seed: int
) -> Endmembers:
    """Find `count` archetypes of the shapes of the ordinary and the `rare` pixels."""
    pixels = join(population.pixels, *(material.pixels for material in rare))
    shapes = pixels.spectra * population.weights
    brightness = np.linalg.norm(shapes, axis=1)
    shapes /= brightness[:, None]
    # The shape of a dark pixel is unsure: at full weight, water would take two archetypes.
    weights = (
        _weights(population, count, rare) * np.minimum(1, brightness / np.median(brightness)) ** 2
    )
    directions = np.linalg.eigh((shapes.T * weights) @ shapes).eigenvectors[:, -2 * count :]
    # Mixtures of unit vectors fall short of unit length. Where materials vary, the unit sum thereby
    # holds an archetype back from freaks; where they do not, it would only be an error.
    cloud = Cloud(shapes @ directions, weights, on_simplex if population.varies else in_cone)

    firsts = np.random.default_rng(seed).integers(len(population.pixels.rank), size=_STARTS)
    starts = sorted({tuple(np.sort(farthest_points(cloud, count, first))) for first in firsts})
    found = min((find_archetypes(cloud, np.array(s)) for s in starts), key=lambda one: one.misfit)

    spectra, nearest = np.empty((count, shapes.shape[1])), np.empty(count, int)
    for k in range(count):
        recipe, nearest[k], sunlit = _settle(cloud, found, k, brightness)
        spectra[k] = sunlit * (recipe @ shapes) / population.weights
    shares = on_simplex(population.pixels.spectra, np.vstack([spectra, 0 * spectra[0]]))[0][:, :-1]
    cover = np.sum(shares / shares.sum(axis=1, keepdims=True).clip(1e-9), axis=0)
    order = np.argsort(-cover, kind="stable")
    return Endmembers(spectra[order], pixels.place[nearest[order]])


def _weights(population: Population, count: int, rare: Sequence[RareMaterial]) -> Floats:
    sampled, room = len(population.pixels.rank), count - population.materials
    otherwise = 0 if population.varies else _WITHOUT_ROOM  # or it would drag a common one off
    weights = [np.ones(sampled)]
    for material in rare:
        share = _WITH_ROOM if material.is_new and room > 0 else otherwise
        room -= material.is_new
        size = len(material.pixels.rank)
        weights.append(np.full(size, max(1, share * sampled / size)))
    return np.concatenate(weights)


def _settle(
    cloud: Cloud, found: Archetypes, k: int, brightness: Floats
) -> tuple[Floats, int, float]:
    """Return the recipe of endmember `k`, the pixel most like it, and its brightness in full sun.

    An archetype is made of a few extreme pixels, noise and all. The pixels that cannot be told
    from it are averaged instead. A run can darken an endmember with shade, but not brighten it.
    """
    recipe, shares = found.recipes[k], found.shares[:, k]
    pure = shares >= _PURE * shares.max()
    distance = np.sum((cloud.points - recipe @ cloud.points) ** 2, axis=1) / 2
    alike = cloud.weights * (distance <= _ALIKE**2 * np.median(found.misfits[pure]))
    if alike.any():
        recipe = alike / alike.sum()
    sunlit = max(recipe @ brightness, np.quantile((shares * brightness)[pure], _SUNLIT))
    return recipe, int(distance.argmin()), float(sunlit)
