"""The bands of a cube, sorted by wavelength."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unmix._notes import Code, has_code, name_some, warning
from unmix.cubes._options import ReadOptions
from unmix.cubes._sensors import MAX_SENSOR_BANDS, Sensor, SensorMatch, find_sensor
from unmix.cubes._source import BandTable
from unmix.errors import InputError
from unmix.parsing import Wavelengths, only_count, to_nanometres, unit_of

_WIDEST_GAP = 100  # nm; bands further apart than this are narrower than their spacing


@dataclass(frozen=True, eq=False)
class Bands:
    """A cube's bands, sorted by wavelength. `order` is the place of each in the file, from 0."""

    order: NDArray[np.intp]
    wavelength: NDArray[np.float64] | None
    fwhm: NDArray[np.float64] | None
    good: NDArray[np.bool_]
    notes: list[str]
    names: list[str] | None = None
    sensor: Sensor | None = None
    widths_looked_up: bool = False  # `fwhm` is from the table of sensors, not from the file

    def coordinates(self) -> dict[str, Any]:
        along = {"wavelength": self.wavelength, "fwhm": self.fwhm}
        named = {"band_name": ("band", np.array(self.names))} if self.names else {}
        origin = {"sensor": self.sensor.title} if self.sensor and self.widths_looked_up else {}
        return {"band": self.order + 1, "good": ("band", self.good), **named} | {
            name: ("band", values, {"units": "nm", **(origin if name == "fwhm" else {})})
            for name, values in along.items()
            if values is not None
        }

    def describe(self, which: NDArray[np.bool_]) -> str:
        """Name some of the bands by their numbers in the file, as --bad-bands takes them."""
        return _describe_numbers(self.order[which] + 1)


def sort_bands(
    name: str,
    count: int,
    options: ReadOptions,
    *,
    table: BandTable | None,
    good: NDArray[np.bool_] | None = None,
    channels: NDArray[np.int64] | None = None,
    names: list[str] | None = None,
    files: Sequence[str] = (),
) -> Bands:
    """Combine what the file `name` declares about its `count` bands with the options.

    The `names` of the bands and of its `files` may tell the sensor.
    """
    names = list(map(str, names)) if names and len(names) == count and any(names) else None
    bands = _sorted(name, count, options, options.wavelengths or table, channels)
    own_names = names and [names[place] for place in bands.order]
    found = find_sensor(name, options.sensor, list(files), own_names, bands.wavelength, count)
    bands = replace(bands, names=own_names, good=bands.good if good is None else good[bands.order])
    if found:
        bands = _of_sensor(bands, found, is_named=bool(names) and not only_count(names or []))
    elif files and _needs_widths(bands):
        note = (
            f"{name} gives no widths for its few bands, so a finer library is blurred across the "
            "gaps between them. Give centres and widths with --wavelengths, or --sensor."
        )
        bands.notes.append(warning(note))
    options.bad_bands.check(count)
    good = options.bad_bands.apply(bands.good, bands.order + 1, bands.wavelength)
    if not good.any():
        raise InputError(
            f"Every band of {name} is marked bad. Check --bad-bands; '--bad-bands none' "
            "ignores the flags in the file."
        )
    return replace(bands, good=good)


def _sorted(
    name: str,
    count: int,
    options: ReadOptions,
    table: BandTable | None,
    channels: NDArray[np.int64] | None,
) -> Bands:
    order, wavelength, fwhm, notes = np.arange(count), None, None, []
    if table is not None and options.wavelength_units is None and _only_counts(table):
        notes.append(f"The wavelengths of {name} only count its bands, and are ignored.")
    elif table is not None:
        known = _in_nanometres(name, table, options.wavelength_units)
        rows = _table_rows(name, table, count, channels, is_option=table is options.wavelengths)
        centre = np.append(known.centre, np.nan)[rows]
        order = _by_centre(centre)
        wavelength = centre[order]
        notes += [*table.notes, *known.notes]
        if len(order) < count:
            unknown = _describe_numbers(np.flatnonzero(np.isnan(centre)) + 1)
            notes.append(f"Left out for having no wavelength: {unknown}.")
        if known.fwhm is not None and not np.isnan(known.fwhm[rows[order]]).all():
            fwhm = known.fwhm[rows[order]]
            if (gaps := np.isnan(fwhm)).any():
                fwhm[gaps] = np.interp(wavelength[gaps], wavelength[~gaps], fwhm[~gaps])
                which = _describe_numbers(order[gaps] + 1)
                notes.append(f"The width of {which} is missing: taken from the bands nearby.")
    return Bands(order, wavelength, fwhm, np.ones(len(order), bool), notes)


def _needs_widths(bands: Bands) -> bool:
    if (
        bands.wavelength is None
        or bands.fwhm is not None
        or not 2 < len(bands.order) <= MAX_SENSOR_BANDS
    ):
        return False
    gaps = np.diff(bands.wavelength)
    return bool(gaps.max() > max(_WIDEST_GAP, 2 * gaps.min()))


def _by_centre(centre: NDArray[np.float64]) -> NDArray[np.intp]:
    """Return the places of the bands that have a centre, from the shortest."""
    return np.argsort(centre, kind="stable")[: np.count_nonzero(~np.isnan(centre))]


def _of_sensor(bands: Bands, found: SensorMatch, *, is_named: bool) -> Bands:
    """Give `bands` what they lack of the sensor's centres, widths and names."""
    sensor, (centre, fwhm) = found.sensor, found.table()
    names = bands.names if is_named and bands.names else [band or "" for band in found.bands]
    bands = replace(bands, names=names, sensor=sensor, widths_looked_up=bands.fwhm is None)
    if bands.fwhm is not None:
        return bands
    notes = [*bands.notes, found.note]
    if bands.wavelength is not None:
        return replace(bands, fwhm=fwhm, notes=notes)
    order = _by_centre(centre)
    if others := [names[place] for place in np.flatnonzero(np.isnan(centre))]:
        notes.append(f"Left out for being no reflectance: {name_some(others, most=12)}.")
    is_cirrus = np.array([band is not None and band == sensor.cirrus for band in found.bands])
    if is_cirrus.any():
        notes.append(f"{sensor.cirrus} sees only cirrus, and is bad (--bad-bands none overrides).")
    good = (bands.good & ~is_cirrus)[order]
    names = [names[place] for place in order]
    return Bands(
        order, centre[order], fwhm[order], good, notes, names, sensor, widths_looked_up=True
    )


def _only_counts(table: BandTable) -> bool:
    centre = np.asarray(table.centre, dtype=float)
    counts = centre.size > 1 and centre[0] in (0, 1) and (np.diff(centre) == 1).all()
    is_index = (table.units or "").strip().lower() == "index"
    return bool(is_index or not (centre > 0).any() or (counts and centre.size > 3))


def _in_nanometres(name: str, table: BandTable, units: str | None) -> Wavelengths:
    option = "--wavelength-units"
    known = to_nanometres(
        table.centre, table.fwhm, units=units or table.units, source=name, option=option
    )
    if units and has_code(known.notes, Code.WAVELENGTH_UNIT_INFERRED):
        raise InputError(
            f"The wavelengths of {name} start at {np.ravel(table.centre)[0]:g}, so they cannot "
            f"be in {unit_of(units)}. Correct {option}, or leave it out."
        )
    return known


def _table_rows(
    name: str, table: BandTable, count: int, channels: NDArray[np.int64] | None, *, is_option: bool
) -> NDArray[np.intp]:
    """Return the row of `table` for each band of the file; -1 where it has none."""
    listed = np.size(table.centre)
    if listed == count:
        return np.arange(count)
    # The cube or the table omits some of the sensor's channels: match them by channel number.
    ours = np.arange(1, count + 1) if channels is None else channels
    theirs = np.arange(1, listed + 1) if table.channels is None else table.channels
    if (channels is not None and np.isin(ours, theirs).all()) or (
        table.channels is not None and channels is None and 0 <= count - theirs.max() <= 1
    ):
        row_of = {channel: row for row, channel in enumerate(theirs)}
        return np.array([row_of.get(channel, -1) for channel in ours])
    raise InputError(
        f"{name} has {count} bands, but {'--wavelengths' if is_option else 'it'} lists {listed} "
        "wavelengths. Give one for each band, in the order of the file, with --wavelengths."
    )


def _describe_numbers(numbers: NDArray[np.integer]) -> str:
    numbers = np.sort(numbers)
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    spans = (f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)
    return f"band{'s' * (len(numbers) > 1)} {','.join(spans)}"
