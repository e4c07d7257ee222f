"""Resample spectra to other bands, each with a Gaussian spectral response."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from unmix._notes import add_notes
from unmix._typing import Floats

WIDEST_BRIDGE = 25.0  # nm; one deleted AVIRIS channel, and narrower than most absorptions
_FWHM_PER_SIGMA = float(np.sqrt(8 * np.log(2)))
_REACH = 4.0  # standard deviations of a band's response that are followed
_MIN_COVER = 0.95  # the share of a band's response that must fall on measured channels


class Passbands(NamedTuple):
    """Centres and widths in nm; a width is NaN if unknown."""

    centre: Floats
    fwhm: Floats

    def take(self, index: NDArray) -> "Passbands":
        return Passbands(self.centre[index], self.fwhm[index])


def resample(
    values: Floats, channels: Passbands, good: NDArray[np.bool_], bands: Passbands
) -> tuple[Floats, NDArray[np.bool_]]:
    """Return `values (spectrum, channel)` on `bands`, with NaN where a band is not covered.

    Also tell which spectra had deleted channels bridged under a band.
    """
    result = np.full((len(values), len(bands.centre)), np.nan)
    bridged = np.zeros(result.shape, bool)
    for rows, columns in _spectrometers(np.isfinite(values)):
        columns = columns[np.argsort(channels.centre[columns], kind="stable")]
        weights = _weights(channels.take(columns), bands)
        seen = np.flatnonzero(weights.any(1))
        if not seen.size:
            continue
        # The neighbours are needed to bridge deleted channels at either end.
        centre = channels.centre[columns]
        near = abs(centre - np.clip(centre, *centre[seen[[0, -1]]])) <= WIDEST_BRIDGE
        columns, weights = columns[near], weights[near]
        block, flagged = values[np.ix_(rows, columns)], ~good[columns]
        block[:, flagged] = np.nan
        filled = _bridge(block, centre[near])
        block[:, flagged] = np.nan
        result[rows] = _average(block, weights)
        interpolated = np.flatnonzero(filled.any(1))
        bridged[rows[interpolated]] = filled[interpolated] @ weights > 1 - _MIN_COVER
    return result, bridged


def _spacing(centre: Floats) -> Floats:
    """Return the usual step around each wavelength, unmoved by overlaps and removed bands."""
    order = np.argsort(centre, kind="stable")
    if len(centre) < 2:
        return np.zeros(len(centre))
    steps = np.diff(centre[order])
    # Where spectrometers overlap, bands interleave and a few steps in a row are short.
    windows = sliding_window_view(np.pad(steps, (8, 9), mode="symmetric"), 17)
    usual = np.empty(len(centre))
    usual[order] = np.partition(windows, 8, axis=1)[:, 8]
    return usual


def is_contiguous(centre: Floats) -> NDArray[np.bool_]:
    """Tell which gaps between sorted channels may be interpolated, unlike a removed range."""
    widest = np.minimum(2.5 * _spacing(centre)[1:], 0.1 * centre[1:])
    return np.diff(centre) <= np.maximum(WIDEST_BRIDGE, widest)


def _spectrometers(measured: NDArray[np.bool_]) -> Iterator[tuple[NDArray, NDArray]]:
    """Yield the rows and columns of each group of spectra that shares no channel with the rest."""
    bits = np.packbits(measured, axis=1)
    left = np.flatnonzero(bits.any(1))
    while left.size:
        rest, columns = bits[left], bits[left[0]]
        while True:
            members = (rest & columns).any(1)
            reached = np.bitwise_or.reduce(rest[members])
            if np.array_equal(reached, columns):
                break
            columns = reached
        yield left[members], np.flatnonzero(np.unpackbits(columns))
        left = left[~members]


def _weights(channels: Passbands, bands: Passbands) -> Floats:
    """Return the share of each band's response that falls on each of the sorted `channels`."""
    step, band_step = _spacing(channels.centre), _spacing(bands.centre)
    fwhm = np.where(np.isnan(bands.fwhm), band_step, bands.fwhm)
    weights = _gaussian_weights(channels, step, Passbands(bands.centre, fwhm))

    # A channel with a band's centre, and at least its width, is copied instead of blurred again.
    nearest = _nearest(channels.centre, bands.centre)
    widths_known = np.isfinite(channels.fwhm[nearest] + bands.fwhm)
    as_broad = np.where(
        widths_known,
        channels.fwhm[nearest] >= 0.95 * fwhm,
        step[nearest] >= 0.75 * np.minimum(band_step, fwhm),
    )
    coincides = abs(channels.centre[nearest] - bands.centre) <= np.clip(0.06 * fwhm, 1e-3, 0.51)
    # Allow for rounded wavelengths only if most bands coincide with a channel.
    inside = (bands.centre >= channels.centre[0]) & (bands.centre <= channels.centre[-1])
    if coincides.sum() < 0.8 * inside.sum() or np.median(step) < 2:
        coincides = abs(channels.centre[nearest] - bands.centre) <= np.clip(0.02 * fwhm, 1e-3, 0.06)
    same = np.flatnonzero(as_broad & coincides)
    weights[:, same] = 0
    weights[nearest[same], same] = 1
    return weights


def _gaussian_weights(channels: Passbands, step: Floats, bands: Passbands) -> Floats:
    """Integrate each band's response over the straight lines between channels."""
    centre, count = channels.centre, len(bands.centre)
    if len(centre) < 2:
        return np.zeros((len(centre), count))
    # Variances add under convolution, so only the blur that the library lacks is applied.
    # Linear interpolation itself adds a variance of step² / 6.
    present = (np.nan_to_num(channels.fwhm) / _FWHM_PER_SIGMA) ** 2 + step**2 / 6
    lacking = (bands.fwhm / _FWHM_PER_SIGMA) ** 2 - np.interp(bands.centre, centre, present)
    sigma = np.sqrt(np.maximum(lacking, 0))
    finest = np.maximum(np.interp(bands.centre, centre, step), 1e-3)
    offsets = np.linspace(
        -_REACH, _REACH, 2 * int(np.clip(8 * (sigma / finest).max(), 16, 512)) + 1
    )
    response = np.exp(-0.5 * offsets**2)
    points = bands.centre[:, None] + sigma[:, None] * offsets

    left = np.clip(np.searchsorted(centre, points) - 1, 0, len(centre) - 2)
    gaps = np.diff(centre)
    along = (points - centre[left]) / np.maximum(gaps[left], 1e-9)
    solid = is_contiguous(centre)
    share = response / response.sum() * (solid[left] & (along >= 0) & (along <= 1))
    cell, size = (left * count + np.arange(count)[:, None]).ravel(), len(centre) * count
    weights = np.bincount(cell, (share * (1 - along)).ravel(), size)
    weights += np.bincount(cell + count, (share * along).ravel(), size)
    return np.asarray(weights, np.float64).reshape(len(centre), count)


def _nearest(centre: Floats, targets: Floats) -> NDArray[np.intp]:
    """Return the nearest of the sorted `centre` to each target. Equal ones pair up in order."""
    nearest = np.searchsorted((centre[1:] + centre[:-1]) / 2, targets)
    first = np.searchsorted(centre, centre[nearest])
    last = np.searchsorted(centre, centre[nearest], side="right") - 1
    order = np.argsort(first, kind="stable")
    repeats = np.empty(len(targets), np.intp)
    repeats[order] = np.arange(len(targets)) - np.searchsorted(first[order], first[order])
    return np.minimum(first + repeats, last)


def _bridge(values: Floats, centre: Floats) -> NDArray[np.bool_]:
    """Interpolate linearly across short runs of NaN, in place, and tell where."""
    missing = np.isnan(values)
    rows, edges = np.nonzero(np.diff(missing, axis=1, prepend=False, append=False))
    row, before, after = rows[::2], edges[::2] - 1, edges[1::2]
    inside = (before >= 0) & (after < len(centre))
    row, before, after = row[inside], before[inside], after[inside]
    lengths = (after - before - 1) * (centre[after] - centre[before] <= WIDEST_BRIDGE)
    row, before, after = (np.repeat(each, lengths) for each in (row, before, after))
    column = before + 1 + np.arange(len(row)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    along = (centre[column] - centre[before]) / np.maximum(centre[after] - centre[before], 1e-9)
    values[row, column] = (1 - along) * values[row, before] + along * values[row, after]
    return missing & ~np.isnan(values)


def _average(values: Floats, weights: Floats) -> Floats:
    missing = np.isnan(values)
    cover = np.tile(weights.sum(0), (len(values), 1))
    incomplete = missing.any(1)
    cover[incomplete] -= missing[incomplete] @ weights
    values[missing] = 0
    return values @ weights / np.where(cover >= _MIN_COVER, cover, np.nan)


def onto_one_grid(library: xr.DataArray) -> xr.DataArray:
    """Return `library` on the channels that most of its spectra have. NaN marks what one lacks."""
    known = np.isfinite(library.values)
    if "wavelength" not in library.coords or known[:, known.any(axis=0)].all():
        return library
    patterns, counts = np.unique(known[known.any(axis=1)], axis=0, return_counts=True)
    channels = patterns[np.lexsort((patterns.sum(axis=1), counts))[-1]]
    # Spectra of the same instrument differ from those only by a few deleted channels.
    foreign = (known & channels).sum(axis=1) < known.sum(axis=1) / 2
    channels = known[~foreign].any(axis=0)
    kept = library.isel(band=channels).copy()
    if foreign.any():
        kept.values[foreign] = resample(
            library.values[foreign], bands_of(library), library["good"].values, bands_of(kept)
        )[0]
        note = f"{foreign.sum():,} of the spectra are resampled to the channels of the others."
        kept = add_notes(kept, [note])
    return kept


def bands_of(array: xr.DataArray | xr.Dataset) -> Passbands:
    centre = array["wavelength"].values.astype(np.float64)
    fwhm = array["fwhm"].values.astype(np.float64) if "fwhm" in array.coords else centre * np.nan
    return Passbands(centre, np.where(fwhm > 0, fwhm, np.nan))
