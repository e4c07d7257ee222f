"""The options of `open_cube`, read from Python values or from the text of the command line."""

import math
import operator
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unmix.cubes._sensors import sensor_key
from unmix.cubes._source import BandTable
from unmix.cubes._wavelengths import band_table
from unmix.errors import InputError, check_choice
from unmix.parsing import unit_of

_SPAN = re.compile(r"(\d{1,9}(?:\.\d+)?)(?:[-–](\d{1,9}(?:\.\d+)?))?(nm|[uµμ]m)?")


@dataclass(frozen=True)
class BadBands:
    """The bands that the user rules out, and whether the flagged and inferred ones are out too."""

    numbers: tuple[tuple[int, int], ...] = ()
    nanometres: tuple[tuple[float, float], ...] = ()
    keeps_flags: bool = True

    def apply(
        self, good: NDArray[np.bool_], number: NDArray[Any], wavelength: NDArray[Any] | None
    ) -> NDArray[np.bool_]:
        """Return `good` without these bands; `number` counts the bands of the file from 1."""
        good = good.copy() if self.keeps_flags else np.ones_like(good)
        for first, last in self.numbers:
            good &= (number < first) | (number > last)
        for low, high in self.nanometres:
            if wavelength is None:
                raise InputError(
                    "--bad-bands gives wavelengths, but the cube has none. Give band numbers, "
                    "or the cube's wavelengths with --wavelengths."
                )
            good &= (wavelength < low) | (wavelength > high)
        return good

    def check(self, band_count: int) -> None:
        for first, last in self.numbers:
            if first < 1 or last > band_count:
                raise InputError(
                    f"--bad-bands names band {first if first < 1 else last}, but the bands are "
                    f"numbered 1 to {band_count}. For wavelengths, add the unit: 1340-1450nm."
                )


@dataclass(frozen=True, eq=False)
class ReadOptions:
    """The options that decide values and bands. `nodata` is empty for "none"."""

    scale: float | None
    nodata: tuple[float, ...] | None
    wavelengths: BandTable | None
    wavelength_units: str | None
    bad_bands: BadBands
    offset: float | None = None
    sensor: str | None = None
    white: Any = None
    dark: Any = None


@dataclass(frozen=True, eq=False)
class MaskOptions:
    """The options that decide which pixels are used."""

    keep: Any
    classes: tuple[int, ...] | None
    skip: Any
    clouds: bool


def parse_options(
    *,
    scale: Any = None,
    nodata: Any = None,
    wavelengths: Any,
    units: Any,
    bad_bands: Any,
    offset: Any = None,
    sensor: Any = None,
    white: Any = None,
    dark: Any = None,
) -> ReadOptions:
    if offset is not None and not abs(offset := _number("--offset", offset)) < 1e30:
        raise InputError(f"--offset must be a number, such as 1000, not {offset:g}.")
    if scale is not None and not 1e-30 < (scale := _number("--scale", scale)) < 1e30:
        raise InputError(f"--scale must be above zero, such as 10000, not {scale:g}.")
    if nodata is not None:
        is_none = isinstance(nodata, str) and nodata.strip().lower() == "none"
        nodata = () if is_none else (_number("--nodata", nodata),)
    if units is not None and unit_of(str(units)) is None:
        raise InputError(f"--wavelength-units must be a unit such as nm or um, not {units!r}.")
    table = None if wavelengths is None else band_table(wavelengths)
    sensor = None if sensor is None else sensor_key(sensor)
    bad = _parse_bad_bands(bad_bands)
    return ReadOptions(scale, nodata, table, units, bad, offset, sensor, white, dark)


def parse_masks(*, mask: Any, keep_classes: Any, skip: Any, clouds: Any) -> MaskOptions:
    mode = {"none": "auto", "true": "auto", "false": "off"}.get(text := str(clouds).lower(), text)
    check_choice("--clouds", mode, ("auto", "off"))
    if keep_classes is not None and mask is None:
        raise InputError("--keep-classes chooses among the values of --mask. Give that too.")
    classes = None if keep_classes is None else _parse_classes(keep_classes)
    return MaskOptions(mask, classes, skip, mode == "auto")


def parse_window(window: Any, size: tuple[int, ...]) -> tuple[slice, slice]:
    """Return the rows and columns of "10:50,0:90", or of two slices or (start, stop) pairs."""
    if window is None:
        return slice(0, size[0]), slice(0, size[1])
    try:
        if hasattr(window, "toslices"):  # rasterio's Window
            window = window.toslices()
        parts = window.split(",") if isinstance(window, str) else window
        spans = [_span(part, count) for part, count in zip(parts, size[:2], strict=True)]
    except (TypeError, ValueError):
        raise InputError(
            f"--window must be ROWS,COLUMNS counted from 0, such as 10:50,0:90, not {window!r}. "
            "For coordinates, use --bbox WEST,SOUTH,EAST,NORTH."
        ) from None
    for (start, stop), count, name in zip(spans, size, ("rows", "columns"), strict=False):
        if not 0 <= start < stop <= count:
            raise InputError(
                f"--window asks for {name} {start}:{stop}, but the cube has {name} 0:{count}. "
                "Give a range inside that, with the stop above the start. For coordinates, "
                "use --bbox."
            )
    return slice(*spans[0]), slice(*spans[1])


def _span(part: Any, count: int) -> tuple[int, int]:
    if isinstance(part, str):
        part = [int(end) if end.strip() else None for end in part.split(":")]
    elif isinstance(part, slice | range) and part.step in (None, 1):
        part = part.start, part.stop
    start, stop = part
    return operator.index(start or 0), count if stop is None else operator.index(stop)


def _as_text(given: Any) -> str:
    items = given if np.iterable(given) and not isinstance(given, str) else [given]
    return ",".join(str(item.item() if hasattr(item, "item") else item) for item in items)


def _parse_classes(given: Any) -> tuple[int, ...]:
    classes: set[int] = set()
    text = re.sub(r"(?<=\d)\s*[-–]\s*", "-", _as_text(given))
    for word in re.findall(r"[^\s,;]+", text) or [""]:
        match = re.fullmatch(r"(-?\d{1,7})(?:\.0)?(?:-(\d{1,5}))?", word)
        if not match or not (span := range(int(match[1]), int(match[2] or match[1]) + 1)):
            raise InputError(
                f"--keep-classes cannot use {word!r}. Give whole numbers, such as 4,5,6 or 4-6."
            )
        classes.update(span)
    return tuple(sorted(classes))


def _parse_bad_bands(given: Any) -> BadBands:
    if given is None:
        return BadBands()
    text = re.sub(r"\s*([-–])\s*|\s+(?=nm|[uµμ]m)", r"\1", _as_text(given).lower())
    numbers, nanometres, keeps_flags = [], [], True
    for word in re.findall(r"[^\s,;]+", text):
        if word == "none":
            keeps_flags = False
            continue
        match = _SPAN.fullmatch(word)
        low, high = (float(match[1]), float(match[2] or match[1])) if match else (math.nan,) * 2
        if match and match[2] and match[3] and low <= high:
            factor = 1 if match[3] == "nm" else 1000
            nanometres.append((round(low * factor, 6), round(high * factor, 6)))
        elif match and not match[3] and low <= high and low.is_integer() and high.is_integer():
            numbers.append((int(low), int(high)))
        else:
            raise InputError(
                f"--bad-bands cannot use {word!r}. Give band numbers from 1 (1-3,104-113), "
                "ranges of wavelengths (1340-1450nm), or none."
            )
    return BadBands(tuple(numbers), tuple(nanometres), keeps_flags)


def _number(option: str, value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f"{option} must be a number, not {value!r}.") from None
