"""From stored values to reflectance: order the bands, mask, then scale."""

from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

_STRIP_VALUES = 2**17  # a strip stays in the processor's cache through every step
_LOWEST, _HIGHEST = -0.9, 1.5  # a marker is one only where it cannot be reflectance
_HIGH_MARKERS = (9999, 32767, 65535)
_FEWEST_FLAT_BANDS = 8  # fewer bands may be equal by chance
_FEWEST_BRIGHT_BANDS = 4  # or, at a value that is too high, by being a grey picture


class Fill(Enum):
    """How much undeclared fill to recognise."""

    NONE = "none"
    BLATANT = "blatant"  # markers such as -9999, and pixels that no noise could make negative
    ALL = "all"  # also pixels with no value above zero, or with one high value in every band


@dataclass(frozen=True, eq=False)
class Decoder:
    """Band i of the result is stored[..., order[i]] / scale[i] + offset[i], or NaN."""

    order: NDArray[np.intp]
    scale: NDArray[np.float32]
    offset: NDArray[np.float32]
    nodata: tuple[float, ...]
    fill: Fill

    def __call__(self, stored: NDArray[Any]) -> NDArray[np.float32]:
        rows, columns, bands = stored.shape
        cube = np.empty((rows, columns, len(self.order)), np.float32)
        # Indexing is also the quickest way to gather bands that lie far apart in memory.
        in_place = stored.strides[2] <= 1024 and np.array_equal(self.order, np.arange(bands))
        order = slice(None) if in_place else self.order
        height = max(1, _STRIP_VALUES // max(1, columns * bands))
        with np.errstate(over="ignore", invalid="ignore"):
            for top in range(0, rows if cube.size else 0, height):
                strip = cube[top : top + height]
                window = stored[top : top + height]
                strip[...] = window[..., order]
                if np.ma.is_masked(window):
                    strip[np.ma.getmaskarray(window)[..., order]] = np.nan
                self._convert(strip.reshape(-1, len(self.order)))
        return cube

    def _convert(self, pixels: NDArray[np.float32]) -> None:
        low, high = np.fmin.reduce(pixels, None), np.fmax.reduce(pixels, None)
        self._mask_values(pixels, low, high)
        fill = None if self.fill is Fill.NONE else self._find_fill(pixels, low, high)
        if (self.scale != 1).any():
            pixels /= self.scale
        if self.offset.any():
            pixels += self.offset
        if fill is not None:
            pixels[fill] = np.nan

    def _mask_values(self, pixels: NDArray[np.float32], low: float, high: float) -> None:
        """Mask single values. `low` and `high` bound them, so most strips need no work."""
        floor, ceiling, markers = -np.inf, np.inf, list(map(np.float32, self.nodata))
        if self.fill is not Fill.NONE:
            floor = min(-999.0, self._stored(_LOWEST).min())
            highest = self._stored(_HIGHEST).max()
            ceiling = max(2.0**31, highest)
            markers += [np.float32(marker) for marker in _HIGH_MARKERS if marker > highest]
        if low <= floor:
            np.copyto(pixels, np.nan, where=pixels <= floor)
        if high >= ceiling:
            np.copyto(pixels, np.nan, where=pixels >= ceiling)
        for marker in markers:
            if max(low, floor) <= marker <= high:
                np.copyto(pixels, np.nan, where=pixels == marker)

    def _find_fill(
        self, pixels: NDArray[np.float32], low: float, high: float
    ) -> NDArray[np.bool_] | None:
        """Judge each pixel by its whole spectrum, as stored."""
        black, white = self._stored(0).min(), min(9999.0, self._stored(_HIGHEST).max())
        if low > max(black, 0) and high < white:
            return None
        top, bottom = np.fmax.reduce(pixels, 1), np.fmin.reduce(pixels, 1)
        flat, bands = top == bottom, pixels.shape[1]
        if self.fill is Fill.BLATANT:
            flat &= bands >= _FEWEST_FLAT_BANDS
            return (top < black) & (flat | (top < self._stored(-0.5).min()))
        if bands < _FEWEST_BRIGHT_BANDS:
            flat &= (bands > 1) & (top == _HIGH_MARKERS[0])
        return (top <= black) | ((top == 0) & (bottom == 0)) | (flat & (top >= white))

    def _stored(self, reflectance: float) -> NDArray[np.float32]:
        return (reflectance - self.offset) * self.scale
