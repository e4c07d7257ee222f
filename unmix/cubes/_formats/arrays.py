"""Plain numpy and dask arrays: (y, x, band), a list of spectra, or one spectrum."""

from typing import Any

import dask.array as da
import numpy as np

from unmix.cubes._reading.axes import guess_order, to_cube
from unmix.cubes._reading.mapped import mapped_reader
from unmix.cubes._reading.readers import ArrayReader
from unmix.cubes._source import Hints, Source
from unmix.errors import InputError


def read(given: Any, hints: Hints) -> Source:
    try:
        array: Any = given if isinstance(given, da.Array) else np.asanyarray(given)
    except (TypeError, ValueError) as error:
        raise InputError(f"The cube is not an array of numbers: {error}") from None
    if not 1 <= array.ndim <= 3 or np.isnan(array.shape).any():
        raise InputError(
            "A cube is a path, or an array of shape (y, x, band), (pixel, band) or (band,). "
            f"This {type(given).__name__} has the shape {array.shape}."
        )
    if not isinstance(array, da.Array | np.ma.MaskedArray):
        array = np.asarray(array)
    if array.ndim < 3:
        array = array[None, None] if array.ndim == 1 else array[:, None]
    order, assumptions = guess_order(array.shape, hints.band_count)
    array = to_cube(array, order)
    is_lazy = isinstance(array, da.Array)
    tile = (int(array.chunksize[0]), int(array.chunksize[1])) if is_lazy else None
    reader = mapped_reader(array) or ArrayReader(array)
    return Source("array", "array", reader, tile=tile, assumptions=assumptions)
