"""Reduce a sample of pixels to the means of clusters, whatever the order of the pixels."""

import numpy as np

from unmix._typing import Floats

_ROUNDS = 8


def shuffled(sample: Floats) -> Floats:
    """Return the distinct pixels in an order that looks random, but that their values decide."""
    return sample[np.unique(_lots(sample, 1)[0], return_index=True)[1]]


def cluster_means(
    pixels: Floats, shapes: Floats, count: int, components: int
) -> tuple[Floats, Floats]:
    """Return the means and the sizes of clusters of `pixels` whose `shapes` are alike.

    This is k-means on the leading principal components, seeded as in k-means++ (Arthur and
    Vassilvitskii 2007). Each pixel draws its own lots, so a few more or fewer change little.
    """
    centred = shapes - shapes.mean(axis=0)
    points = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -components:]
    seeds, distance = [0], np.full(len(points), np.inf)
    for lots in _lots(pixels, count)[1:]:
        distance = np.minimum(distance, np.sum((points - points[seeds[-1]]) ** 2, axis=1))
        # In this race, each pixel's chance is in proportion to its distance.
        seeds.append(int(np.argmax(distance / -np.log(lots))))
    centres = points[seeds]
    for _ in range(_ROUNDS):
        nearest = np.argmax(points @ centres.T - 0.5 * np.vecdot(centres, centres), axis=1)
        members = np.equal.outer(np.unique(nearest), nearest).astype(float)
        sizes = members.sum(axis=1)
        centres = members @ points / sizes[:, None]
    return members @ pixels / sizes[:, None], sizes


def _lots(pixels: Floats, draws: int) -> Floats:
    """Hash each pixel to numbers between 0 and 1, as (draws, pixels)."""
    random, bits = np.random.default_rng(0), pixels.astype(np.float32).view(np.uint32)
    of_bands, of_draws = (
        random.integers(2**64, size=size, dtype=np.uint64) | 1 for size in (bits.shape[1], draws)
    )
    return ((np.outer(of_draws, bits @ of_bands) >> 12) + 0.5) / 2.0**52
