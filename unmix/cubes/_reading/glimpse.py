"""A few stored pixels, to check what a file's metadata claim before it is sampled in earnest."""

import numpy as np
from numpy.typing import NDArray

from unmix.cubes._source import Source

_HEIGHT, _WIDTH = 8, 32
_PLACES = ((0.5, 0.5), (0.25, 0.25), (0.75, 0.75), (0.25, 0.75), (0.75, 0.25), (0, 0), (1, 1))


def glimpse(source: Source) -> NDArray[np.float64]:
    """Return (pixel, band) from the first window with data, NaN where not above zero or fill."""
    rows, columns, bands = source.reader.shape
    height, width = min(rows, _HEIGHT), min(columns, _WIDTH)
    corners = [(int(y * (rows - height)), int(x * (columns - width))) for y, x in _PLACES]
    if source.is_sampled_sparingly and source.tile:  # within one tile, and not where four meet
        ends = np.add(corners, (height - 1, width - 1))
        corners = np.minimum(ends - ends % source.tile, (rows - height, columns - width)).tolist()
        corners = [(top, left) for top, left in corners]
    for top, left in dict.fromkeys(corners) if height and width else ():
        window = source.reader.read(slice(top, top + height, 1), slice(left, left + width, 1))
        with np.errstate(invalid="ignore", over="ignore"):
            pixels = np.ma.filled(window.astype(float), np.nan).reshape(-1, bands)
        pixels[np.isin(pixels, source.nodata) | (pixels <= 0) | (pixels > 1e9)] = np.nan
        if (has_data := ~np.isnan(pixels).all(axis=1)).any():
            return pixels[has_data]
    return np.empty((0, bands))
