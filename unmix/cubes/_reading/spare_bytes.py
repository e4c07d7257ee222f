"""Which end of a flat file holds the bytes that its header does not account for."""

import numpy as np
from numpy.typing import NDArray

from unmix.parsing import Layout, unreadable

_FEWEST_VALUES, _MOST_VALUES = 4, 4096
_CLEARLY = 5  # times the other end's misfit


def find_spare_bytes(layout: Layout, spare: int) -> str | None:
    """Return "start" or "end", whichever is unlike its neighbours; None if neither clearly is.

    The neighbour of a value lies one band (BSQ) or one line (BIL, BIP) further into the file.
    """
    size = layout.dtype.itemsize
    planes = layout.bands if layout.interleave == "bsq" else layout.lines
    step = layout.nbytes // planes
    # An odd number of bytes also garbles every value that is counted from the wrong end.
    count = min(max(spare // size, 64 if spare % size else 0), _MOST_VALUES, step // size)
    if planes < 3 or count < _FEWEST_VALUES:
        return None
    first, last = layout.offset, layout.offset + layout.nbytes + spare - count * size
    head, after, tail, before = (
        _read(layout, start, count) for start in (first, first + step, last, last - step)
    )
    for end, suspect, beside, other, beside_other in (
        ("start", head, after, tail, before),
        ("end", tail, before, head, after),
    ):
        misfit = np.median(abs(suspect - beside))
        # One value throughout may be a border of fill, or padding: it vouches for nothing.
        is_data = np.ptp(other) > 0 and np.ptp(beside_other) > 0
        fit = np.median(abs(other - beside_other))
        is_like = fit < 0.25 * np.median(abs(beside_other))
        if is_data and is_like and misfit > _CLEARLY * fit:
            return end
    return None


def _read(layout: Layout, start: int, count: int) -> NDArray[np.float64]:
    try:
        with layout.path.open("rb") as file:
            file.seek(start)
            values = np.frombuffer(file.read(count * layout.dtype.itemsize), layout.dtype)
    except OSError as error:
        raise unreadable(layout.path, error) from error
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(values.astype(float), nan=1e30).clip(-1e30, 1e30)
