"""What a format's reader hands over: the stored values, and what the file declares about them.

Readers return (y, x, band). An "order" spells the axes as they are stored: "byx" is band, y, x.
A "-" is an axis of which one step is read, and an order without "b" is that of a single band.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from unmix._grid import Grid, Lookup
from unmix._notes import log_warnings, warning
from unmix.remote import RemotePath

_PEEK_HEIGHT, _PEEK_WIDTH = 8, 32
_PEEK_PLACES = ((0.5, 0.5), (0.25, 0.25), (0.75, 0.75), (0.25, 0.75), (0.75, 0.25), (0, 0), (1, 1))


class Reader(Protocol):
    """Stored values as (y, x, band). For a file it is small, and opens the file at each read."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def read(self, rows: slice, columns: slice) -> NDArray[Any]:
        """Return all bands of a window that is not empty. The slices are as `range` takes them."""


@dataclass(frozen=True)
class Hints:
    """What the user said that helps to find the cube in a file."""

    variable: str | None = None
    band_count: int | None = None  # the length of --wavelengths, which replaces the file's own
    date: tuple[str, str] | None = None  # a dimension, and the step along it that is wanted


@dataclass(frozen=True, eq=False)
class BandTable:
    """Band centres and widths as they were written down, in the order of the file."""

    centre: ArrayLike
    fwhm: ArrayLike | None = None
    units: str | None = None
    channels: NDArray[np.int64] | None = None  # 1-based, where the table may skip some
    notes: tuple[str, ...] = ()


@dataclass(eq=False)
class Source:
    """A cube as stored: reflectance = stored / scale + offset, if it declares a scale."""

    name: str
    format: str
    reader: Reader
    files: list[Path] = field(default_factory=list)
    bands: BandTable | None = None
    channels: NDArray[np.int64] | None = None  # the sensor's numbers, if the file kept only some
    good: NDArray[np.bool_] | None = None
    scale: ArrayLike | None = None
    offset: ArrayLike = 0.0
    nodata: tuple[float, ...] = ()
    grid: Grid | None = None
    band_names: list[str] | None = None  # as the file has them, in its order
    lookup: Lookup | None = None
    tile: tuple[int, int] | None = None  # rows and columns that are decompressed as one
    chunk: tuple[int, int] | None = None  # those that are stored together, compressed or not
    samples_few_tiles: bool = False  # as when only a window is fetched from a server
    why_radiance: str | None = None  # for the error, if the metadata say that it is radiance
    variable: str | None = None  # the name of the cube, in a container that gives it one
    notes: list[str] = field(default_factory=list)

    @property
    def is_remote(self) -> bool:
        return any(isinstance(file, RemotePath) for file in self.files)

    def warn(self, sentence: str) -> None:
        """Add a warning, and log it at once: it may explain an error that follows."""
        self.notes.append(warning(sentence))
        log_warnings(self.notes[-1:])


def with_files(cube: xr.DataArray, files: Iterable[object]) -> xr.DataArray:
    """Add to the files that an open cube was read from."""
    return cube.assign_attrs(files=list(dict.fromkeys([*cube.attrs["files"], *map(str, files)])))


def scale_of(gain: ArrayLike) -> NDArray[np.float64]:
    """Return the divisor that equals multiplying by `gain`; NaN for a band without a gain."""
    gains = np.asarray(gain, dtype=np.float64)
    return 1 / np.where(abs(gains) > 1e-30, gains, np.nan)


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


def peek(source: Source) -> NDArray[np.float64]:
    """Read a few stored pixels (pixel, band), to check what the metadata claim.

    They come from the first small window that has data. Fill, zero and below become NaN.
    """
    rows, columns, bands = source.reader.shape
    height, width = min(rows, _PEEK_HEIGHT), min(columns, _PEEK_WIDTH)
    corners = [(int(y * (rows - height)), int(x * (columns - width))) for y, x in _PEEK_PLACES]
    if source.samples_few_tiles and source.tile:  # move each window inside one tile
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


def combine_scales(source: Source, bands: list[Source], counts: Sequence[int] = ()) -> None:
    """Give a stack the scale, offset and fill of its parts, which have `counts` bands, or one."""
    source.nodata = tuple(dict.fromkeys(value for band in bands for value in band.nodata))
    if any(band.scale is not None for band in bands):
        pairs = [
            np.broadcast_arrays(1.0 if p.scale is None else p.scale, p.offset, np.empty(count))[:2]
            for p, count in zip(bands, counts or [1] * len(bands), strict=True)
        ]
        source.scale, source.offset = np.hstack(pairs)
    source.notes += dict.fromkeys(note for band in bands for note in band.notes)
