"""Fit a library to a cube: put it on the cube's bands, and prune spectra that are too alike."""

import re
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from unmix._notes import add_notes, name_some
from unmix._typing import Floats, Mask
from unmix.errors import InputError
from unmix.spectra._open import open_library
from unmix.spectra._pairing import pair_bands
from unmix.spectra._resample import WIDEST_BRIDGE, bands_of, resample

_MIN_SHARE_KEPT = 0.95
_MAX_SENSOR_BANDS = 20
_NUMBER = r"\s*(\d+\.?\d*|\.\d+)?\s*(?:nm|[uµμ]m)?\s*"

_BLOCK = 512  # spectra compared at a time, which bounds the memory


def match_bands(
    library: Any, bands: xr.DataArray | xr.Dataset, *, range: Any = None
) -> xr.DataArray:
    """Return `library` resampled to the usable bands of a cube, and finite everywhere.

    Parameters
    ----------
    library
        A library, or anything that `open_library` takes.
    bands
        A cube, or anything else with its coordinates along `band`.
    range
        The wavelengths to use, in nm or µm: "2000-2500", "400-1300,2000-2500", or pairs.

    Returns
    -------
    The bands keep the cube's order and coordinates, so `cube.sel(band=matched.band)` lines up.
    `attrs["assumptions"]` tells which bands and spectra were left out, and why.
    """
    library = open_library(library)
    if "band" not in getattr(bands, "dims", ()):
        raise InputError("The bands to match must be a cube, or have a dimension called 'band'.")
    notes = list[str]()
    usable = bands["good"].values.astype(bool) if "good" in bands.coords else _every_band(bands)
    if not usable.any():
        raise InputError("Every band of the cube is marked bad. See --bad-bands.")

    bridged = None
    if "wavelength" in bands.coords and "wavelength" in library.coords:
        wavelength: Floats | None = bands_of(bands).centre
        usable &= in_range(range, wavelength, usable)
        values, bridged = _by_wavelength(library, bands, notes)
    else:
        values, wavelength = _without_wavelengths(library, bands, notes)
        usable &= in_range(range, wavelength, usable)

    covered = np.isfinite(values) & usable
    if not covered.any():
        raise _no_overlap(library, wavelength, usable)
    spectra, kept = _largest_block(covered)
    names = library["spectrum"].values
    if (lost := usable & ~kept).any():
        notes.append(
            f"Bands that the library's spectra do not all cover are left out ({lost.sum()} of "
            f"{usable.sum()}): {describe_spans(lost, wavelength, bands['band'].values)}."
        )
    if not spectra.all():
        notes.append(
            f"Spectra that do not cover the bands used are left out ({(~spectra).sum():,} of "
            f"{len(names):,}; a narrower --range may keep them): "
            f"{name_some(names[~spectra].tolist())}."
        )
    if bridged is not None and (interpolated := bridged[:, kept].any(1) & spectra).any():
        notes.append(
            f"Deleted channels are interpolated, across at most {WIDEST_BRIDGE:g} nm, in "
            f"{name_some(names[interpolated].tolist())}."
        )
    matched = xr.DataArray(
        values[np.ix_(spectra, kept)],
        dims=("spectrum", "band"),
        name=library.name,
        coords={
            **{k: ("spectrum", library[k].values[spectra]) for k in _along(library, "spectrum")},
            "band": bands["band"].values[kept],
            **{
                k: ("band", bands[k].values[kept])
                for k in ("wavelength", "fwhm", "band_name")
                if k in bands.coords
            },
            "good": ("band", np.ones(kept.sum(), bool)),
        },
        attrs=library.attrs,
    )
    return add_notes(matched, notes)


def _along(library: xr.DataArray, dim: str) -> list[str]:
    return [str(name) for name, coordinate in library.coords.items() if coordinate.dims == (dim,)]


def _every_band(bands: xr.DataArray | xr.Dataset) -> Mask:
    return np.ones(bands.sizes["band"], bool)


def _same_bands(library: xr.DataArray, cube: xr.DataArray | xr.Dataset) -> NDArray | None:
    """Return the library's column for each band of a known sensor, if it has one for each.

    Tables give nominal centres, which differ by some nm from those that were looked up.
    """
    is_looked_up = "fwhm" in cube.coords and "sensor" in cube["fwhm"].attrs
    if not is_looked_up or library.sizes["band"] > _MAX_SENSOR_BANDS:
        return None
    bands = bands_of(cube)
    distance = np.nan_to_num(abs(bands.centre[:, None] - bands_of(library).centre), nan=np.inf)
    nearest = distance.argmin(axis=1)
    is_close = (distance.min(axis=1) <= np.maximum(bands.fwhm / 3, 5)).all()
    return nearest if is_close and len(set(nearest)) == len(nearest) else None


def _by_wavelength(
    library: xr.DataArray, cube: xr.DataArray | xr.Dataset, notes: list[str]
) -> tuple[Floats, Mask]:
    bands = bands_of(cube)
    if (same := _same_bands(library, cube)) is not None:
        notes.append("The library is on the sensor's bands already, and is not resampled.")
        values = np.where(library["good"].values, library.values, np.nan)[:, same]
        return values, np.zeros(values.shape, bool)
    # In the order of the file, which tells apart two bands on one wavelength.
    placed = np.argsort(cube["band"].values)
    placed = placed[np.isfinite(bands.centre[placed])]
    values = np.full((len(library), len(bands.centre)), np.nan)
    bridged = np.zeros(values.shape, bool)
    if placed.size:
        values[:, placed], bridged[:, placed] = resample(
            library.values, bands_of(library), library["good"].values, bands.take(placed)
        )
    if np.isnan(bands.fwhm[placed]).any():
        notes.append("The cube gives no band widths: each is taken to equal the band spacing.")
    return values, bridged


def _without_wavelengths(
    library: xr.DataArray, cube: xr.DataArray | xr.Dataset, notes: list[str]
) -> tuple[Floats, Floats | None]:
    """Pair the bands by name or position. Also return the wavelengths, if either side has them."""
    columns = pair_bands(library, cube, notes)
    paired = (columns >= 0) & library["good"].values[columns]
    values = np.where(paired, library.values[:, columns], np.nan)
    if "wavelength" in cube.coords:
        return values, bands_of(cube).centre
    if "wavelength" in library.coords:
        return values, np.where(columns >= 0, bands_of(library).centre[columns], np.nan)
    return values, None


def in_range(ranges: Any, wavelength: Floats | None, usable: Mask) -> Mask:
    if ranges is None:
        return usable
    if wavelength is None:
        raise InputError("--range needs wavelengths. Give the cube's with --wavelengths FILE.")
    pairs = _parse_ranges(ranges)
    inside = ((wavelength >= pairs[:, :1]) & (wavelength <= pairs[:, 1:])).any(0)
    if not (inside & usable).any():
        raise InputError(
            f"--range {ranges} holds none of the cube's good bands, which lie within "
            f"{_extent(wavelength[usable])}."
        )
    return np.asarray(inside)


def _parse_ranges(ranges: Any) -> Floats:
    """Return the ranges as rows of (low, high) in nm."""
    refusal = InputError(
        f"--range must be like 2000-2500 or 400-1300,2000-2500, in nm or µm, not {ranges!r}."
    )
    try:
        pairs = ranges
        if all(isinstance(item, str) for item in ranges):
            pieces = re.split("[,;]", ranges if isinstance(ranges, str) else ",".join(ranges))
            found = [re.fullmatch(f"{_NUMBER}(?:[-–:]|to){_NUMBER}", piece) for piece in pieces]
            pairs = [(ends[1] or 0, ends[2] or np.inf) if ends else () for ends in found]
        pairs = np.atleast_2d(np.array(pairs, np.float64))
    except (TypeError, ValueError):
        raise refusal from None
    if pairs.shape[1:] != (2,) or not (pairs[:, 0] <= pairs[:, 1]).all():
        raise refusal
    in_microns = (np.where(np.isfinite(pairs), pairs, 0) < 100).all(1, keepdims=True)
    return np.where(in_microns, 1000 * pairs, pairs).round(8)


def _largest_block(covered: Mask) -> tuple[Mask, Mask]:
    """Return spectra and bands that cover each other fully and keep nearly the most values.

    So a gap that many spectra share costs its bands, and a wide gap in a few costs those spectra.
    """
    spectra_by_count, bands_shared = _nested_blocks(covered)
    bands_by_count, spectra_shared = _nested_blocks(covered.T)
    spectra = np.r_[1 : len(spectra_by_count) + 1, spectra_shared]
    bands = np.r_[bands_shared, 1 : len(bands_by_count) + 1]
    # A few bands hardly change a fit, but the spectrum that is lost may be the one in the scene.
    close = np.flatnonzero(spectra * bands >= _MIN_SHARE_KEPT * (spectra * bands).max())
    best = close[np.lexsort((bands[close], spectra[close]))[-1]]
    if best < len(spectra_by_count):
        rows = spectra_by_count[: spectra[best]]
    else:
        rows = np.flatnonzero(covered[:, bands_by_count[: bands[best]]].all(1))
    columns = np.asarray(covered[rows].all(0))
    return np.asarray(covered[:, columns].all(1)), columns


def _nested_blocks(covered: Mask) -> tuple[NDArray, NDArray]:
    """Return the rows from fullest to emptiest, and how many columns the first 1, 2... share."""
    order = np.argsort(-covered.sum(1), kind="stable")
    return order, np.logical_and.accumulate(covered[order]).sum(1)


def _no_overlap(library: xr.DataArray, wavelength: Floats | None, usable: Mask) -> InputError:
    source = library.attrs["source"]
    if wavelength is None or "wavelength" not in library.coords or not library["good"].any():
        return InputError(f"The library ({source}) has no values in the cube's good bands.")
    return InputError(
        f"The library ({source}) does not overlap the cube: it covers "
        f"{_extent(library['wavelength'].values[library['good'].values])}, and none of the bands "
        f"to use ({_extent(wavelength[usable])}). Choose another --library or --range, or correct "
        "the wavelengths with --library-units or --wavelengths."
    )


def _extent(wavelength: Floats) -> str:
    low, high = (f"{end.reduce(wavelength):.0f}" for end in (np.fmin, np.fmax))
    return f"{low} nm" if low == high else f"{low}-{high} nm"


def describe_spans(chosen: Mask, wavelength: Floats | None, numbers: NDArray) -> str:
    """Describe each run of `chosen` bands."""
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
    if wavelength is not None:
        return name_some([_extent(wavelength[start:stop]) for start, stop in edges], most=6)
    ends = [dict.fromkeys(map(str, numbers[[start, stop - 1]])) for start, stop in edges]
    return name_some([f"band {'-'.join(pair)}" for pair in ends], most=6)


def prune(library: Any, angle: float) -> xr.DataArray:
    """Return the spectra that lie at least `angle` degrees from every earlier one that is kept.

    Angles are taken over the bands that all spectra have, so prune after `match_bands`.
    """
    if not (isinstance(angle, Real) and 0 <= float(angle) < 90):
        raise InputError(f"--prune-angle must be from 0 to under 90 degrees, not {angle!r}.")
    library = open_library(library)
    if angle == 0:
        return library
    values = library.values[:, np.isfinite(library.values).all(0) & library["good"].values]
    if not values.size:
        raise InputError(
            "The spectra share no band, so --prune-angle cannot compare them. Resample the "
            "library to a cube's bands first."
        )
    unit = values / np.maximum(np.linalg.norm(values, axis=1, keepdims=True), 1e-300)
    kept = np.ones(len(unit), bool)
    for start in range(0, len(unit), _BLOCK):
        alike = unit[start : start + _BLOCK] @ unit[: start + _BLOCK].T > np.cos(np.radians(angle))
        for index, row in enumerate(alike, start):
            kept[index] = not (row[:index] & kept[:index]).any()

    note = f"Pruning at {angle:g}° keeps {kept.sum():,} of {len(kept):,} spectra."
    materials = library["material"].values
    if lost := sorted(set(materials.tolist()) - set(materials[kept].tolist())):
        note += f" Materials that lose every spectrum: {name_some(lost)}."
    return add_notes(library.isel(spectrum=kept), [note])
