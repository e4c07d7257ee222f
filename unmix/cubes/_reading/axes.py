"""Which axis is which.

An order spells the stored axes: "byx" is band, y, x. A "-" is an axis of which one step is
read, and an order without "b" is that of a single band.
"""

from collections.abc import Sequence
from typing import Any


def stored_index(
    order: str, rows: slice, columns: slice, start: Sequence[int] = ()
) -> tuple[Any, ...]:
    """Return the index of a window in an array that is stored in `order`.

    `start` has an index for each axis, which counts for those that are a "-".
    """
    spans = {"y": rows, "x": columns, "b": slice(None)}
    return tuple(spans.get(axis, start[at] if start else 0) for at, axis in enumerate(order))


def to_cube(window: Any, order: str) -> Any:
    """Return the result of a `stored_index` as (y, x, band)."""
    if "b" not in order:
        window, order = window[..., None], order + "b"
    return window.transpose([order.replace("-", "").index(axis) for axis in "yxb"])


def cube_shape(sizes: Sequence[int], order: str) -> tuple[int, ...]:
    """Return `sizes`, one for each stored axis, as (y, x, band)."""
    return tuple(int(sizes[order.index(axis)]) if axis in order else 1 for axis in "yxb")


def guess_order(shape: Sequence[int], band_count: int | None) -> tuple[str, list[str]]:
    """Return the order of three unnamed axes, and the assumption if the bands are not last."""
    if band_count == shape[2] or band_count not in shape:
        return "yxb", []
    order = "byx" if shape[0] == band_count else "ybx"
    return order, [
        f"Axis {order.index('b')} of the shape {tuple(shape)} is taken for the bands, because "
        f"there are {band_count} wavelengths."
    ]
