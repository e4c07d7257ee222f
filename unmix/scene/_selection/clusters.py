"""Reduce a scene to the means of clusters of similar pixels."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._typing import Floats
from unmix.scene._noise import signal_components, without_wild

_CLUSTERS = 128
_MOST_COMPONENTS = 32
_ROUNDS = 6


class Clusters(NamedTuple):
    """Mean spectra. A mean of mixtures is a mixture of the same materials, with less noise."""

    means: Floats  # (clusters, bands), unweighted
    sizes: Floats  # (clusters,) pixels behind each mean
    singled_out: NDArray[np.bool_]  # (clusters,) whether they were picked for fitting badly

    def joined(self, other: "Clusters") -> "Clusters":
        """Return the clusters of both."""
        return Clusters(*(np.concatenate(parts) for parts in zip(self, other, strict=True)))


def cluster_pixels(sample: Floats, noise: Floats) -> Clusters:
    """Group the finite `sample` (pixels, bands) by k-means in its signal subspace."""
    sample = without_wild(sample)
    if len(sample) <= _CLUSTERS:
        return Clusters(sample, np.ones(len(sample)), np.zeros(len(sample), bool))
    basis = signal_components(sample, noise)[1][:, -_MOST_COMPONENTS:]
    # Grouping by noisy values would sort the noise too, and push the means out of the simplex.
    # Noise plus a draw of its like is independent of noise minus that draw: group by the sum and
    # average the difference.
    random = np.random.default_rng(0)
    draw = random.normal(size=(len(sample), basis.shape[1]))
    labels = _k_means((sample - sample.mean(axis=0)) @ (basis / noise[:, None]) + draw, random)
    means, sizes = cluster_means(sample, labels)
    means -= cluster_means(draw, labels)[0] @ basis.T * noise
    return Clusters(means, sizes, np.zeros(len(sizes), bool))


def cluster_means(values: Floats, labels: NDArray[np.int64]) -> tuple[Floats, Floats]:
    """Average the rows of `values` that share a label, and count them."""
    order = np.argsort(labels, kind="stable")
    _, starts, sizes = np.unique(labels[order], return_index=True, return_counts=True)
    return np.add.reduceat(values[order], starts) / sizes[:, None], sizes.astype(float)


def _k_means(points: Floats, random: np.random.Generator) -> NDArray[np.int64]:
    """Label the points by Lloyd's iteration, from k-means++ seeds."""
    # scipy's kmeans2 takes 5 to 8 times as long: for each seed it measures all earlier ones again.
    if points.shape[1] == 0:
        return np.zeros(len(points), np.int64)
    seeds, distance = [0], np.full(len(points), np.inf)
    while len(seeds) < _CLUSTERS:
        offset = points - points[seeds[-1]]
        distance = np.minimum(distance, np.einsum("pc,pc->p", offset, offset))
        seeds.append(random.choice(len(points), p=distance / distance.sum()))
    centres = points[seeds]
    for _ in range(_ROUNDS):
        labels = (points @ centres.T - 0.5 * (centres**2).sum(axis=1)).argmax(axis=1)
        centres = cluster_means(points, labels)[0]
    return labels
