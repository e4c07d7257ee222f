"""Bounded lists of a scene's pixels, and the seeded sample."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._typing import Floats, Indices, Mask

_SAMPLED = 4000


class PixelSet(NamedTuple):
    """Some pixels, each with the `rank` by which it is kept: the lowest of each `kind` stay."""

    spectra: NDArray[Any]  # (pixels, bands)
    place: Indices  # (pixels, 2): row and column
    rank: Floats
    kind: Indices

    def take(self, rows: Indices | Mask) -> "PixelSet":
        """Return some of the pixels."""
        return PixelSet._make(part[rows] for part in self)


def join(*lists: PixelSet) -> PixelSet:
    """Return all the pixels, in order."""
    return PixelSet._make(np.concatenate(parts) for parts in zip(*lists, strict=True))


def keep_first(pixels: PixelSet, most: int) -> PixelSet:
    """Keep at most `most` of each kind. The order in which lists were joined has no say."""
    order = np.lexsort((*pixels.place.T, pixels.rank, pixels.kind))
    kinds = pixels.kind[order]
    return pixels.take(order[np.arange(len(order)) - np.searchsorted(kinds, kinds) < most])


def places(rows: Indices, corner: tuple[int, int], width: int) -> Indices:
    """Return where in the scene the numbered pixels of a block lie."""
    return np.column_stack(np.divmod(rows, width)) + corner


def holds_spectrum(pixels: NDArray[np.floating]) -> Mask:
    """Tell spectra from no data, and from fill that was not declared: one value in all bands."""
    return np.asarray(np.fmax.reduce(pixels, axis=1) > np.fmin.reduce(pixels, axis=1).clip(0))


def sample_block(block: NDArray[np.float32], corner: tuple[int, int], seed: int) -> PixelSet:
    """Draw a lot for each pixel of `block` (y, x, bands), and keep those that may be sampled."""
    pixels = block.reshape(-1, block.shape[2])
    lots = np.random.default_rng([seed, *corner]).random(len(pixels))
    rows = np.flatnonzero(holds_spectrum(pixels))
    rows = rows[np.argsort(lots[rows])[:_SAMPLED]]
    return PixelSet(pixels[rows], places(rows, corner, block.shape[1]), lots[rows], 0 * rows)


def merge_samples(*samples: PixelSet) -> PixelSet:
    """Return a uniform sample of all the pixels that `samples` were drawn from."""
    return keep_first(join(*samples), _SAMPLED)
