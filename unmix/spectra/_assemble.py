"""One library from spectra that may lie on different channels."""

from collections import Counter
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from unmix.errors import InputError
from unmix.parsing import limits, name_some
from unmix.spectra._fields import PROPERTIES
from unmix.spectra._reading import Spectra, check_size

_END_OF_REFLECTED_LIGHT = 3000.0  # nm


def assemble(parts: list[Spectra], source: str, notes: list[str]) -> xr.DataArray:
    """Return standardised `parts` as one array, sorted by wavelength.

    Nothing is interpolated: each set of channels gets bands of its own, and a spectrum is NaN in
    the bands of the others.
    """
    count = sum(len(part.names) for part in parts)
    if any(part.wavelength is None for part in parts):
        _check_same_bands(parts, source)
        grids, starts = parts[:1], [0] * len(parts)
    else:
        grids, starts = _share_channels(parts)
        if 8 * count * sum(map(_width, grids)) > limits.LIBRARY_BYTES:
            parts = [_reflected_part(part) for part in parts]
            grids, starts = _share_channels(parts)
            notes.append("To fit in memory, the library's channels beyond 3000 nm are left out.")
    width = sum(map(_width, grids))
    check_size(count, width, source)

    bands: dict[str, NDArray] = {"band": np.arange(1, width + 1)}
    order = np.arange(width)
    if grids[0].wavelength is not None:
        bands["wavelength"] = np.concatenate([_channels(grid)[0] for grid in grids])
        fwhm = np.concatenate([_channels(grid)[1] for grid in grids])
        if fwhm.any():
            bands["fwhm"] = np.where(fwhm > 0, fwhm, np.nan)
        order = np.argsort(bands["wavelength"], kind="stable")
    if len(grids) == 1 and grids[0].band_names and len(grids[0].band_names) == width:
        bands["band_name"] = np.array(grids[0].band_names)
    place = np.argsort(order)

    values, good, row = np.full((count, width), np.nan), np.zeros(width, bool), 0
    for part, start in zip(parts, starts, strict=True):
        columns, block = place[start : start + _width(part)], part.values
        if part.good is not None and len(parts) > 1:  # another part may be good in these bands
            block = np.where(part.good, block, np.nan)
        values[row : row + len(block), columns] = block
        good[columns] |= np.isfinite(block).any(0) & (True if part.good is None else part.good)
        row += len(block)

    names = [name for part in parts for name in part.names]
    library = xr.DataArray(
        values,
        dims=("spectrum", "band"),
        name="reflectance",
        coords={
            "spectrum": _unique(names, notes),
            "material": ("spectrum", _one_spelling([m for p in parts for m in p.materials or ()])),
            "category": ("spectrum", [c for part in parts for c in part.categories or ()]),
            **{key: ("spectrum", numbers) for key, numbers in _properties(parts).items()},
            **{name: ("band", along[order]) for name, along in bands.items()},
            "good": ("band", good),
        },
    )
    return _without_empty_spectra(library, source, notes)


def _properties(parts: list[Spectra]) -> dict[str, NDArray[np.float64]]:
    joined = {
        key: np.concatenate(
            [(part.properties or {}).get(key, np.full(len(part.names), np.nan)) for part in parts]
        )
        for key in PROPERTIES
    }
    return {key: numbers for key, numbers in joined.items() if np.isfinite(numbers).any()}


def _check_same_bands(parts: list[Spectra], source: str) -> None:
    if any(part.wavelength is not None or _width(part) != _width(parts[0]) for part in parts):
        raise InputError(
            f"The libraries {source} cannot be merged: some have no wavelengths, and their bands "
            "are not known to be the same. Add wavelengths to them, or use one at a time."
        )


def _share_channels(parts: list[Spectra]) -> tuple[list[Spectra], list[int]]:
    """Return the parts whose channels hold those of all, and the first band of every part."""
    grids: list[tuple[Spectra, NDArray[np.float64], int]] = []
    starts, width = [0] * len(parts), 0
    for index in sorted(range(len(parts)), key=lambda index: -_width(parts[index])):
        channels = _channels(parts[index])
        for _, known, start in grids:
            offset = int(np.argmax(known[0] == channels[0, 0]))
            if np.array_equal(known[:, offset : offset + channels.shape[1]], channels):
                starts[index] = start + offset
                break
        else:
            grids.append((parts[index], channels, width))
            starts[index] = width
            width += channels.shape[1]
    return [grid for grid, _, _ in grids], starts


def _channels(part: Spectra) -> NDArray[np.float64]:
    """Return the wavelengths above the widths, which are zero where unknown."""
    assert part.wavelength is not None
    fwhm = np.zeros(_width(part)) if part.fwhm is None else np.nan_to_num(part.fwhm)
    return np.array([part.wavelength, fwhm])


def _width(part: Spectra) -> int:
    return part.values.shape[1]


def _reflected_part(part: Spectra) -> Spectra:
    wavelength, fwhm = _channels(part)
    kept = wavelength <= max(_END_OF_REFLECTED_LIGHT, wavelength.min())
    good = None if part.good is None else part.good[kept]
    return replace(
        part, values=part.values[:, kept], wavelength=wavelength[kept], fwhm=fwhm[kept], good=good
    )


def _unique(names: list[str], notes: list[str]) -> list[str]:
    taken, seen, unique = set(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        if seen[name] > 1:
            while f"{name} ({seen[name]})" in taken:
                seen[name] += 1
            name = f"{name} ({seen[name]})"
            taken.add(name)
        unique.append(name)
    if repeated := [name for name, times in seen.items() if times > 1]:
        notes.append(f"Repeated names in the library are numbered: {name_some(repeated)}.")
    return unique


def _one_spelling(materials: list[str]) -> list[str]:
    first: dict[str, str] = {}
    return [first.setdefault(material.casefold(), material) for material in materials]


def _without_empty_spectra(library: xr.DataArray, source: str, notes: list[str]) -> xr.DataArray:
    empty = np.isnan(library.values).all(1)
    if empty.all():
        raise InputError(f"{source} holds no spectra: every value is missing or deleted.")
    if not empty.any():
        return library
    names = library["spectrum"].values[empty].tolist()
    notes.append(f"Spectra with no values are left out: {name_some(names)}.")
    return library.isel(spectrum=~empty)
