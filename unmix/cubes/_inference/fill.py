"""Say which undeclared fill a sample holds."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unmix._notes import warning
from unmix.cubes._reading.decode import Decoder, Fill

_FEWEST_BANDS = 4
_FEWEST_PIXELS = 10


def decode_pixels(decoder: Decoder, stored: NDArray[Any]) -> NDArray[np.float32]:
    """Return those of the `stored` (pixel, band) that hold data, decoded."""
    pixels = decoder(stored[:, None])[:, 0]
    return pixels[~np.isnan(pixels).all(axis=1)]


def fill_notes(decoder: Decoder, fills: list[NDArray[Any]]) -> list[str]:
    # What looked like fill before the scale was known may be a flat, grey pixel.
    kinds = [describe_fill(fill) for fill in fills if not len(decode_pixels(decoder, fill[None]))]
    if not kinds:
        return []
    return [f"Pixels that hold {' or '.join(kinds)} are taken for fill (--nodata none overrides)."]


def marker_notes(decoder: Decoder, stored: NDArray[Any], pixels: NDArray[np.float32]) -> list[str]:
    declared = decode_pixels(replace(decoder, fill=Fill.NONE), stored)
    if declared.shape != pixels.shape or len(stored) != len(pixels):
        return []
    markers = stored[:, decoder.order][np.isnan(pixels) & ~np.isnan(declared)]
    if not markers.size:
        return []
    return [f"Values such as {markers[0]:g} are taken for no data (--nodata none overrides)."]


def flat_notes(decoder: Decoder, stored: NDArray[Any]) -> list[str]:
    """Warn of a value that could be reflectance, but that many pixels hold in every band."""
    has_data = ~np.isnan(decoder(stored[:, None])[:, 0]).all(axis=1)
    values = np.asarray(stored)[has_data][:, decoder.order]
    flat = values[(values == values[:, :1]).all(axis=1), 0]
    if values.shape[1] < _FEWEST_BANDS or not 0 < len(flat) < len(values):
        return []
    kinds, times = np.unique(flat, return_counts=True)
    if times.max() < max(_FEWEST_PIXELS, len(flat) / 4):
        return []
    value = kinds[times.argmax()]
    note = f"Many pixels hold {value:g} in every band. If that is fill, give --nodata {value:g}."
    return [warning(note)]


def describe_fill(fill: NDArray[Any]) -> str:
    low, high = np.nanmin(fill), np.nanmax(fill)
    return f"{low:g} in every band" if low == high else f"only values from {low:g} to {high:g}"
