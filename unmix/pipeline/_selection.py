"""Choose the library spectra that a scene needs."""

import logging
import math

import dask
import dask.array as da
import numpy as np
from numpy.typing import NDArray

from unmix.pipeline._blas import one_blas_thread
from unmix.scene._subset import SubsetSearch
from unmix.scene._summary import summarise
from unmix.scene._suspects import (
    Screen,
    Suspects,
    find_suspects,
    merge_suspects,
    plan_screen,
    summarise_suspects,
)
from unmix.scene._weighting import Weighting
from unmix.scene._yardstick import measure_noise

Floats = NDArray[np.float64]

_SIDE = 128
_FAN_IN = 8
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
    yardstick = measure_noise(weighting, noise)
    summary = summarise(sample, noise)
    search = SubsetSearch(summary, library, yardstick, shade=shade)
    common = search.cheapest(_CLEARLY_NEEDED, _MOST)
    # The sample shows a scarce material only diluted, so its own pixels must confirm it.
    screen = plan_screen(library, search.widespread(), yardstick, math.prod(cube.shape[:2]))
    summary = summary.joined(summarise_suspects(_survey(cube, screen)))
    search = SubsetSearch(summary, library, yardstick, shade=shade, start=common)
    selected = search.cheapest(screen.threshold, _MOST)
    if count is not None:
        return search.of_size(count)
    if len(selected) - shade == _MOST < len(library) - shade:
        logging.getLogger("unmix").warning(
            "--select auto stopped at its limit of %d spectra, and the scene may need more. "
            "--select N keeps any number.",
            _MOST,
        )
    return search.with_plausible(_MOST)


def _survey(cube: da.Array, screen: Screen) -> Suspects:
    """Read the cube once, merging the blocks' suspects on the workers."""
    # Blocks of its own make the outcome independent of the cube's, down to the rounding.
    blocks = cube.rechunk((_SIDE, _SIDE, -1)).to_delayed().ravel()
    shared = dask.delayed(screen, traverse=False)
    lists = [dask.delayed(_look_through)(block, shared) for block in blocks]
    while len(lists) > 1:
        starts = range(0, len(lists), _FAN_IN)
        lists = [dask.delayed(merge_suspects)(*lists[i : i + _FAN_IN]) for i in starts]
    return lists[0].compute()


def _look_through(block: NDArray[np.float32], screen: Screen) -> Suspects:
    with one_blas_thread():
        return find_suspects(block, screen)
