"""Which spectra share their channels, and how to make do with fewer when all would not fit."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from unmix.parsing import limits
from unmix.spectra._matching.resample import is_solid
from unmix.spectra._reading import Spectra

_END_OF_REFLECTED_LIGHT = 3000.0  # nm

Sharing = tuple[list[Spectra], list[int]]


def fit_channels(parts: list[Spectra], notes: list[str]) -> tuple[list[Spectra], Sharing | None]:
    """Return `parts`, cut or interpolated only if they must be, and how they share channels."""
    count = sum(len(part.names) for part in parts)
    room = min(limits.BANDS, limits.LIBRARY_BYTES // (8 * count))
    if sharing := _share(parts, room):
        return parts, sharing
    parts = [_reflected_part(part) for part in parts]
    notes.append("To fit in memory, the library's channels beyond 3000 nm are left out.")
    if sharing := _share(parts, room):
        return parts, sharing
    first = min(channels(part)[0].min() for part in parts)
    last = max(channels(part)[0].max() for part in parts)
    grid = np.arange(np.ceil(first), min(last, _END_OF_REFLECTED_LIGHT) + 0.5)
    if not 0 < len(grid) <= room:
        return parts, None
    notes.append(
        "The library has too many different sets of channels to hold, so its spectra are "
        "interpolated to every nanometre (fewer spectra, chosen with --include, keep their own)."
    )
    parts = [_interpolated(part, grid) for part in parts]
    return parts, (parts[:1], [0] * len(parts))


def channels(part: Spectra) -> NDArray[np.float64]:
    """Return the wavelengths above the widths, which are zero where unknown."""
    assert part.wavelength is not None
    fwhm = np.zeros(part.width) if part.fwhm is None else np.nan_to_num(part.fwhm)
    return np.array([part.wavelength, fwhm])


def _share(parts: list[Spectra], room: int) -> Sharing | None:
    """Return the parts whose channels hold those of all, and the first band of every part."""
    grids: list[tuple[Spectra, NDArray[np.float64], int]] = []
    starts, width = [0] * len(parts), 0
    for index in sorted(range(len(parts)), key=lambda index: -parts[index].width):
        own = channels(parts[index])
        for _, known, start in grids:
            offset = int(np.argmax(known[0] == own[0, 0]))
            if np.array_equal(known[:, offset : offset + own.shape[1]], own):
                starts[index] = start + offset
                break
        else:
            grids.append((parts[index], own, width))
            starts[index] = width
            width += own.shape[1]
            if width > room:
                return None
    return [grid for grid, _, _ in grids], starts


def _reflected_part(part: Spectra) -> Spectra:
    wavelength = channels(part)[0]
    return part.take_channels(wavelength <= max(_END_OF_REFLECTED_LIGHT, wavelength.min()))


def _interpolated(part: Spectra, grid: NDArray[np.float64]) -> Spectra:
    part = part.take_channels(np.argsort(channels(part)[0], kind="stable"))
    centre = channels(part)[0]
    known = part.values if part.good is None else np.where(part.good, part.values, np.nan)
    values = np.array([np.interp(grid, centre, row, np.nan, np.nan) for row in known])
    for gap in np.flatnonzero(~is_solid(centre)):
        values[:, (grid > centre[gap]) & (grid < centre[gap + 1])] = np.nan
    return replace(part, values=values, wavelength=grid, fwhm=None, good=None, band_names=None)
