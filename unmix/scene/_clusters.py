"""Reduce a scene to the clusters for which spectra are selected.

Most are means of similar pixels. The others are of rare pixels, which a spectrum outside the
selection would explain much better.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from unmix._typing import Floats, Indices
from unmix.scene._noise import signal_components, without_wild
from unmix.scene._weighting import Weighting
from unmix.solvers import fcls

_CLUSTERS = 128
_MOST_COMPONENTS = 32
_K_MEANS_ROUNDS = 6

# The share of a library's own misfit that counts as variance. Among pixels that were picked for
# their misfit, some spectrum will match a good part of it by chance.
_SHARE = 1 / 150
_SINGLED_OUT_SHARE = 1 / 10

_LEVELS = 3  # single pixels, and squares of 2 and of 4
_CELL = 2 ** (_LEVELS - 1)
_PER_SPECTRUM = 16  # so that one badly fitted material cannot crowd out the others
_MOST = 1024
_ABSURD = 1e9  # an undeclared fill value, whose square could overflow float32
_MOST_GROUPS = 64
_STRIP = 2048  # pixels that are matched against the library at once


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
    means, sizes = _label_means(sample, labels)
    means -= _label_means(draw, labels)[0] @ basis.T * noise
    return Clusters(means, sizes, np.zeros(len(sizes), bool))


def _label_means(values: Floats, labels: NDArray[np.int64]) -> tuple[Floats, Floats]:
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
    for _ in range(_K_MEANS_ROUNDS):
        labels = (points @ centres.T - 0.5 * (centres**2).sum(axis=1)).argmax(axis=1)
        centres = _label_means(points, labels)[0]
    return labels


class Significance(NamedTuple):
    """The noise of one pixel after weighting."""

    weighting: Weighting
    noise: float  # the variance along one direction
    ceiling: float  # the squared norm that noise alone hardly exceeds

    def variance(self, misfit: Floats, sizes: Floats, singled_out: ArrayLike) -> Floats:
        """Return the error variance of means of `sizes` pixels, whose best fits leave `misfit`."""
        share = np.where(singled_out, _SINGLED_OUT_SHARE, _SHARE)
        return self.noise / sizes + share * np.maximum(misfit - self.ceiling / sizes, 0)

    def unexplained(self, misfit: Floats, sizes: Floats) -> NDArray[np.bool_]:
        """Tell which means have a `misfit` that is clearly more than noise."""
        return misfit * sizes > 2 * self.ceiling


def measure_noise(weighting: Weighting, noise: Floats) -> Significance:
    """Carry the bands' standard deviations through the `weighting`."""
    root = weighting.apply(np.diag(noise))
    covariance = root.T @ root
    total, squares = float(np.trace(covariance)), float(np.sum(covariance**2))
    # This mean passes over directions that hardly count; the bound, over one very noisy band.
    typical = min(squares / total, 4 * total / len(noise))
    return Significance(weighting, typical, total + 4 * (2 * squares) ** 0.5)


class RarePixels(NamedTuple):
    """A bounded list of pixels, or means of small squares of them, the most telling first."""

    score: Floats
    wanted: Indices  # the library row that helps most
    size: Floats  # pixels behind each
    spectra: Floats  # (pixels, bands), unweighted


class MatchedFilters(NamedTuple):
    """What is needed to look through a block."""

    selected: Floats  # weighted spectra
    probes: NDArray[np.float32]  # (bands, n): unit vectors of what each spectrum would add
    significance: Significance
    threshold: float  # the gain, in noise variances, that chance hardly gives any pixel


def plan_matched_filters(
    library: Floats, selected: Indices, significance: Significance, pixels: int
) -> MatchedFilters:
    """Prepare to test `pixels` pixels against each spectrum of the weighted `library`."""
    chosen = library[selected]
    offsets = library - chosen.mean(axis=0)
    _, lengths, span = np.linalg.svd(offsets[selected], full_matrices=False)
    span = span[lengths > 1e-9 * lengths[0]][: library.shape[1] // 2]
    probes = offsets - offsets @ span.T @ span
    probes[selected] = 0
    norms = np.linalg.norm(probes, axis=1)
    probes /= np.maximum(norms, 1e-6 * np.abs(offsets).max() or 1.0)[:, None]
    # The largest of m normal values squared is near 2 ln m.
    threshold = 2 * np.log(pixels * len(library))
    return MatchedFilters(
        chosen, np.ascontiguousarray(probes.T, np.float32), significance, threshold
    )


def find_rare_pixels(block: NDArray[np.float32], filters: MatchedFilters) -> RarePixels:
    """Look through `block` (y, x, bands), in which NaN marks no data."""
    found = []
    rows = max(1, _STRIP // block.shape[1] // _CELL) * _CELL
    for top in range(0, len(block), rows):
        pixels = block[top : top + rows].astype(float)
        valid = (np.abs(pixels) < _ABSURD).all(axis=-1)
        pixels[~valid] = 0
        weighted = filters.significance.weighting.apply(pixels[valid])
        residual = np.zeros((*valid.shape, weighted.shape[1]), np.float32)
        residual[valid] = weighted - fcls(weighted, filters.selected).abundance @ filters.selected
        sizes = valid.astype(float)
        # A small outcrop that is too faint in single pixels still shows in their sums.
        for level in range(_LEVELS):
            if level:
                pixels, residual, sizes = _binned(pixels), _binned(residual), _binned(sizes)
            found.append(_test(pixels[sizes > 0], residual[sizes > 0], sizes[sizes > 0], filters))
    return merge_rare_pixels(*found)


def merge_rare_pixels(*lists: RarePixels) -> RarePixels:
    """Keep the most telling of all. The result is the same however the lists were gathered."""
    joined = RarePixels(*(np.concatenate(parts) for parts in zip(*lists, strict=True)))
    kept = _most_telling(joined.score, joined.wanted)
    return RarePixels._make(part[kept] for part in joined)


def cluster_rare_pixels(rare: RarePixels) -> Clusters:
    """Average the rare pixels that want the same spectrum."""
    kinds = np.c_[rare.wanted, rare.size]
    _, first, labels = np.unique(kinds, axis=0, return_index=True, return_inverse=True)
    means, counts = _label_means(rare.spectra, labels.ravel())
    kept = np.argsort(first)[:_MOST_GROUPS]
    return Clusters(means[kept], (counts * rare.size[first])[kept], np.ones(len(kept), bool))


def _test(
    sums: Floats, residual: NDArray[np.float32], sizes: Floats, filters: MatchedFilters
) -> RarePixels:
    """Test the sums of `sizes` pixels, given with the sums of their residuals."""
    response = residual @ filters.probes
    wanted = response.argmax(axis=1)
    gain = (response[np.arange(len(wanted)), wanted].clip(0) / sizes) ** 2
    misfit = np.einsum("pb,pb->p", residual, residual) / sizes**2
    rows = np.flatnonzero(gain * sizes > filters.threshold * filters.significance.noise)
    score = gain[rows] / filters.significance.variance((misfit - gain)[rows], sizes[rows], True)
    order = _most_telling(score, wanted[rows])
    kept = rows[order]
    return RarePixels(score[order], wanted[kept], sizes[kept], sums[kept] / sizes[kept, None])


def _most_telling(score: Floats, wanted: Indices) -> Indices:
    by_spectrum = np.lexsort((-score, wanted))
    grouped = wanted[by_spectrum]
    kept = by_spectrum[np.arange(len(score)) - np.searchsorted(grouped, grouped) < _PER_SPECTRUM]
    return kept[np.argsort(-score[kept], kind="stable")[:_MOST]]


def _binned(values: NDArray[Any]) -> NDArray[Any]:
    """Add up squares of 2 by 2."""
    for axis in (0, 1):
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], 2), axis=axis)
    return values
