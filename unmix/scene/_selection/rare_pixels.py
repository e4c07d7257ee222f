"""Find the pixels that a spectrum outside the selection would explain much better."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._typing import Floats, Indices
from unmix.scene._selection.clusters import Clusters, cluster_means
from unmix.scene._selection.significance import Significance
from unmix.solvers import fcls

_LEVELS = 3  # single pixels, and squares of 2 and of 4
_CELL = 2 ** (_LEVELS - 1)
_PER_SPECTRUM = 16  # so that one badly fitted material cannot crowd out the others
_MOST = 1024
_ABSURD = 1e9  # an undeclared fill value, whose square could overflow float32
_MOST_GROUPS = 64
_STRIP = 2048  # pixels that are matched against the library at once


class RarePixels(NamedTuple):
    """A bounded list of pixels, or means of small squares of them, the most telling first."""

    score: Floats
    wanted: Indices  # the library row that helps most
    size: Floats  # pixels behind each
    spectra: Floats  # (pixels, bands), unweighted


class Screen(NamedTuple):
    """What is needed to look through a block."""

    selected: Floats  # weighted spectra
    probes: NDArray[np.float32]  # (bands, n): unit vectors of what each spectrum would add
    significance: Significance
    threshold: float  # the gain, in noise variances, that chance hardly gives any pixel


def plan_screen(
    library: Floats, selected: Indices, significance: Significance, pixels: int
) -> Screen:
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
    return Screen(chosen, np.ascontiguousarray(probes.T, np.float32), significance, threshold)


def find_rare_pixels(block: NDArray[np.float32], screen: Screen) -> RarePixels:
    """Look through `block` (y, x, bands), in which NaN marks no data."""
    found = []
    rows = max(1, _STRIP // block.shape[1] // _CELL) * _CELL
    for top in range(0, len(block), rows):
        pixels = block[top : top + rows].astype(float)
        valid = (np.abs(pixels) < _ABSURD).all(axis=-1)
        pixels[~valid] = 0
        weighted = screen.significance.weighting.apply(pixels[valid])
        residual = np.zeros((*valid.shape, weighted.shape[1]), np.float32)
        residual[valid] = weighted - fcls(weighted, screen.selected).abundance @ screen.selected
        sizes = valid.astype(float)
        # A small outcrop that is too faint in single pixels still shows in their sums.
        for level in range(_LEVELS):
            if level:
                pixels, residual, sizes = _binned(pixels), _binned(residual), _binned(sizes)
            found.append(_test(pixels[sizes > 0], residual[sizes > 0], sizes[sizes > 0], screen))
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
    means, counts = cluster_means(rare.spectra, labels.ravel())
    kept = np.argsort(first)[:_MOST_GROUPS]
    return Clusters(means[kept], (counts * rare.size[first])[kept], np.ones(len(kept), bool))


def _test(sums: Floats, residual: NDArray[np.float32], sizes: Floats, screen: Screen) -> RarePixels:
    """Test the sums of `sizes` pixels, given with the sums of their residuals."""
    response = residual @ screen.probes
    wanted = response.argmax(axis=1)
    gain = (response[np.arange(len(wanted)), wanted].clip(0) / sizes) ** 2
    misfit = np.einsum("pb,pb->p", residual, residual) / sizes**2
    rows = np.flatnonzero(gain * sizes > screen.threshold * screen.significance.noise)
    score = gain[rows] / screen.significance.variance((misfit - gain)[rows], sizes[rows], True)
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
