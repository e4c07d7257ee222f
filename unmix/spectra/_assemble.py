"""Join spectra into one library, although they may lie on different channels."""

from collections import Counter
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from unmix._notes import Code, Note, name_some
from unmix.errors import InputError
from unmix.parsing import limits
from unmix.spectra._contents import Spectra, check_size
from unmix.spectra._fields import PROPERTIES
from unmix.spectra._pairing import pair_by_name
from unmix.spectra._resample import is_contiguous

_END_OF_REFLECTED_LIGHT = 3000.0  # nm

# The parts whose channels make up the library's bands, and the first band of every part.
Sharing = tuple[list[Spectra], list[int]]


def assemble(
    parts: list[Spectra], source: str, notes: list[str], *, keep_empty: bool = False
) -> xr.DataArray:
    """Return standardised `parts` as one array, sorted by wavelength.

    If memory allows, nothing is interpolated: each set of channels gets bands of its own, and a
    spectrum is NaN in the bands of the others.
    """
    count = sum(len(part.names) for part in parts)
    if any(part.wavelength is None for part in parts):
        _check_same_bands(parts, source)
        parts = [parts[0], *(_in_same_order(part, parts[0]) for part in parts[1:])]
        grids, starts = parts[:1], [0] * len(parts)
    else:
        check_size(count, 1, source)
        parts, sharing = _fit_channels(parts, notes)
        grids, starts = sharing or (parts, [])  # without sharing, `check_size` refuses them
    width = sum(grid.width for grid in grids)
    check_size(count, width, source)

    bands: dict[str, NDArray] = {"band": np.arange(1, width + 1)}
    order = np.arange(width)
    if grids[0].wavelength is not None:
        bands["wavelength"] = np.concatenate([_channels(grid)[0] for grid in grids])
        fwhm = np.concatenate([_channels(grid)[1] for grid in grids])
        if fwhm.any():
            bands["fwhm"] = np.where(fwhm > 0, fwhm, np.nan)
        order = np.argsort(bands["wavelength"], kind="stable")
    if len(grids) == 1 and grids[0].band_names:
        bands["band_name"] = np.array(grids[0].band_names)
    place = np.argsort(order)

    values, good, row = np.full((count, width), np.nan), np.zeros(width, bool), 0
    for part, start in zip(parts, starts, strict=True):
        columns, block = place[start : start + part.width], part.values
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
            "spectrum": _unique(names, "" if keep_empty else " in the library", notes),
            "material": ("spectrum", _one_spelling([m for p in parts for m in p.materials or ()])),
            "category": ("spectrum", [c for part in parts for c in part.categories or ()]),
            **{key: ("spectrum", numbers) for key, numbers in _properties(parts).items()},
            **{name: ("band", along[order]) for name, along in bands.items()},
            "good": ("band", good),
        },
    )
    filled = _without_empty_spectra(library, source, [] if keep_empty else notes)
    return library if keep_empty else filled


def _properties(parts: list[Spectra]) -> dict[str, NDArray[np.float64]]:
    joined = {
        key: np.concatenate(
            [(part.properties or {}).get(key, np.full(len(part.names), np.nan)) for part in parts]
        )
        for key in PROPERTIES
    }
    return {key: numbers for key, numbers in joined.items() if np.isfinite(numbers).any()}


def _check_same_bands(parts: list[Spectra], source: str) -> None:
    if any(part.wavelength is not None or part.width != parts[0].width for part in parts):
        raise InputError(
            f"The libraries {source} cannot be merged: some have no wavelengths, and their bands "
            "are not known to be the same. Add wavelengths to them, or use one at a time."
        )


def _in_same_order(part: Spectra, first: Spectra) -> Spectra:
    """Line up bands that two tables name alike, but list in different orders."""
    if not (part.band_names and first.band_names):
        return part
    columns = pair_by_name(first.band_names, part.band_names)
    if columns is not None and (columns < 0).any():
        raise InputError(
            f"Libraries with the bands {name_some(first.band_names, 12)} and "
            f"{name_some(part.band_names, 12)} cannot be merged. Give them the same bands."
        )
    return part if columns is None else part.take_channels(columns)


def _unique(names: list[str], where: str, notes: list[str]) -> list[str]:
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
        template = f"Repeated names{where} are numbered: {{}}."
        notes.append(Note(template, *repeated, code=Code.REPEATED_NAMES))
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


def _fit_channels(parts: list[Spectra], notes: list[str]) -> tuple[list[Spectra], Sharing | None]:
    """Return `parts`, cut or interpolated only if they must be, and how they share channels."""
    count = sum(len(part.names) for part in parts)
    room = min(limits.BANDS, limits.LIBRARY_BYTES // (8 * count))
    if sharing := _share(parts, room):
        return parts, sharing
    parts = [_reflected_part(part) for part in parts]
    notes.append("To fit in memory, the library's channels beyond 3000 nm are left out.")
    if sharing := _share(parts, room):
        return parts, sharing
    first = min(_channels(part)[0].min() for part in parts)
    last = max(_channels(part)[0].max() for part in parts)
    grid = np.arange(np.ceil(first), min(last, _END_OF_REFLECTED_LIGHT) + 0.5)
    if not 0 < len(grid) <= room:
        return parts, None
    notes.append(
        "The library has too many different sets of channels to hold, so its spectra are "
        "interpolated to every nanometre (fewer spectra, chosen with --include, keep their own)."
    )
    parts = [_interpolated(part, grid) for part in parts]
    return parts, (parts[:1], [0] * len(parts))


def _channels(part: Spectra) -> NDArray[np.float64]:
    """Return two rows: the wavelengths, and the widths, which are zero where unknown."""
    assert part.wavelength is not None
    fwhm = np.zeros(part.width) if part.fwhm is None else np.nan_to_num(part.fwhm)
    return np.array([part.wavelength, fwhm])


def _share(parts: list[Spectra], room: int) -> Sharing | None:
    """Let parts share bands where one's channels lie within another's; None if over `room`."""
    grids: list[tuple[Spectra, NDArray[np.float64], int]] = []
    starts, width = [0] * len(parts), 0
    for index in sorted(range(len(parts)), key=lambda index: -parts[index].width):
        own = _channels(parts[index])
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
    wavelength = _channels(part)[0]
    return part.take_channels(wavelength <= max(_END_OF_REFLECTED_LIGHT, wavelength.min()))


def _interpolated(part: Spectra, grid: NDArray[np.float64]) -> Spectra:
    part = part.take_channels(np.argsort(_channels(part)[0], kind="stable"))
    centre = _channels(part)[0]
    known = part.values if part.good is None else np.where(part.good, part.values, np.nan)
    values = np.array([np.interp(grid, centre, row, np.nan, np.nan) for row in known])
    for gap in np.flatnonzero(~is_contiguous(centre)):
        values[:, (grid > centre[gap]) & (grid < centre[gap + 1])] = np.nan
    return replace(part, values=values, wavelength=grid, fwhm=None, good=None, band_names=None)
