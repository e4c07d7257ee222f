"""Choose the library spectra that a scene needs."""

import logging
import math

import dask
import dask.array as da
import numpy as np
from numpy.typing import NDArray

from unmix._grid import BLOCK_SIDE
from unmix._typing import Floats
from unmix.pipeline._engine import merge_as_tree, one_blas_thread
from unmix.scene import (
    MatchedFilters,
    RarePixels,
    SubsetSearch,
    Weighting,
    cluster_pixels,
    cluster_rare_pixels,
    find_rare_pixels,
    measure_noise,
    merge_rare_pixels,
    plan_matched_filters,
)

_CLEARLY_NEEDED = 100.0  # noise variances; what is worth less waits for the pass over the cube
_MOST = 48  # spectra, unless a number is asked for


def select_spectra(
    cube: da.Array,
    sample: Floats,
    library: Floats,
    weighting: Weighting,
    noise: Floats,
    *,
    count: int | None,
    shade: bool,
) -> NDArray[np.int64]:
    """Return the ascending rows of `library` that explain `cube` (y, x, bands).

    There are `count` of them, or as many as the scene needs. With `shade`, the last row is always
    among them and is not counted.
    """
    if len(library) - shade <= (count or 1):
        return np.arange(len(library))
    library = weighting.apply(library)
    significance = measure_noise(weighting, noise)
    clusters = cluster_pixels(sample, noise)
    search = SubsetSearch(clusters, library, significance, shade=shade)
    common = search.cheapest(_CLEARLY_NEEDED, _MOST)
    # The sample shows a scarce material only diluted, so its own pixels must confirm it.
    filters = plan_matched_filters(
        library, search.widespread(), significance, math.prod(cube.shape[:2])
    )
    clusters = clusters.joined(cluster_rare_pixels(_rare_pixels_of(cube, filters)))
    search = SubsetSearch(clusters, library, significance, shade=shade, start=common)
    selected = search.cheapest(filters.threshold, _MOST)
    if count is not None:
        return search.of_size(count)
    if len(selected) - shade == _MOST < len(library) - shade:
        logging.getLogger("unmix").warning(
            "--select auto stopped at its limit of %d spectra, and the scene may need more. "
            "--select N keeps any number.",
            _MOST,
        )
    return search.with_plausible(_MOST)


def _rare_pixels_of(cube: da.Array, filters: MatchedFilters) -> RarePixels:
    """Read the cube once, merging the blocks' rare pixels on the workers."""
    # Blocks of its own make the outcome independent of the cube's, down to the rounding.
    blocks = cube.rechunk((BLOCK_SIDE, BLOCK_SIDE, -1)).to_delayed().ravel()
    shared = dask.delayed(filters, traverse=False)
    lists = [dask.delayed(_look_through)(block, shared) for block in blocks]
    return merge_as_tree(lists, merge_rare_pixels)


def _look_through(block: NDArray[np.float32], filters: MatchedFilters) -> RarePixels:
    with one_blas_thread():
        return find_rare_pixels(block, filters)
