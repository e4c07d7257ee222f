"""What a format's reader hands over: the stored values, and what the file declares about them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from unmix._grid import Grid, Lookup
from unmix._notes import log_warnings, warning
from unmix.remote import RemotePath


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
    assumptions: tuple[str, ...] = ()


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
    tile: tuple[int, int] | None = None  # the rows and columns that can only be unpacked together
    chunk: tuple[int, int] | None = None  # those that lie together in the file, packed or not
    is_sampled_sparingly: bool = False  # as when only a window is fetched from a server
    radiance_sign: str | None = None  # a clause, if the metadata show that this is radiance
    variable: str | None = None  # the name of the cube, in a container that gives it one
    assumptions: list[str] = field(default_factory=list)

    @property
    def is_remote(self) -> bool:
        return any(isinstance(file, RemotePath) for file in self.files)

    def warn(self, sentence: str) -> None:
        """Add a warning, and log it at once: it may explain an error that follows."""
        self.assumptions.append(warning(sentence))
        log_warnings(self.assumptions[-1:])


def with_files(cube: xr.DataArray, files: Iterable[object]) -> xr.DataArray:
    """Add to the files that an open cube was read from."""
    return cube.assign_attrs(files=list(dict.fromkeys([*cube.attrs["files"], *map(str, files)])))


def scale_of(gain: ArrayLike) -> NDArray[np.float64]:
    """Return the divisor that equals multiplying by `gain`; NaN for a band without a gain."""
    gains = np.asarray(gain, dtype=np.float64)
    return 1 / np.where(abs(gains) > 1e-30, gains, np.nan)
