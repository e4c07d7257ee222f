"""Join the detectors of a field spectrometer, which overlap or meet in a step."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from unmix._notes import Note
from unmix._typing import Floats
from unmix.spectra._reading import Reading, Spectra

_EDGE = 6  # channels on each side that show the level at a joint
_SIGNIFICANT = 4.0  # a step, in units of the scatter of those channels
_LARGEST_STEP = 1.5  # as a ratio; more is a bad measurement, which mending would hide
# The outer detectors drift most toward the joints, so the correction fades within these nm.
_FADE_BELOW, _FADE_ABOVE = 275.0, 150.0


def field_reading(
    path: Path, wavelength: Floats, reflectance: Floats, joints: Sequence[float] = ()
) -> Reading:
    """Return one spectrum under its file's name. `joints` are the last nm of abutting detectors."""
    values, notes = np.where(abs(reflectance) < 1e30, reflectance, np.nan), list[str]()
    starts = (np.flatnonzero(np.diff(wavelength) < 0) + 1).tolist()
    if not starts:
        starts = sorted(set(np.searchsorted(wavelength, joints, "right").tolist()))
    starts = [start for start in starts if _EDGE <= start <= len(values) - _EDGE]
    detectors = [slice(*ends) for ends in pairwise([0, *starts, len(values)])]
    if len(detectors) <= 3 and all(part.stop - part.start >= _EDGE for part in detectors):
        for number, (below, above) in enumerate(pairwise(detectors)):
            lower, upper = (wavelength[below], values[below]), (wavelength[above], values[above])
            if _level(lower, upper, move_lower=number == 0):
                notes.append(Note("Steps between detectors are levelled in {}.", path.name))
            if _blend(lower, upper):
                notes.append(Note("Detectors that overlap are blended in {}.", path.name))
    name = path.name if path.suffix[1:].isdecimal() else path.stem
    spectra = Spectra(values[None], [name], wavelength=wavelength, units="nm", scale=1.0)
    return Reading([spectra], [path], notes)


def _level(lower: tuple[Floats, Floats], upper: tuple[Floats, Floats], *, move_lower: bool) -> bool:
    """Bend an outer detector to meet the middle one, which is cooled and so the steadiest."""
    joint = (lower[0][-1] + upper[0][0]) / 2
    (low, low_scatter), (high, high_scatter) = _at(joint, *lower), _at(joint, *upper)
    is_step = abs(high - low) > _SIGNIFICANT * np.hypot(low_scatter, high_scatter) + 1e-4
    if not (is_step and min(low, high) > 0 and max(low, high) < _LARGEST_STEP * min(low, high)):
        return False
    if move_lower:
        (centre, values), ratio, fade = lower, high / low, -_FADE_BELOW
    else:
        (centre, values), ratio, fade = upper, low / high, _FADE_ABOVE
    values *= 1 + (ratio - 1) * np.clip(1 - (centre - joint) / fade, 0, 1) ** 2
    return True


def _at(joint: float, centre: Floats, values: Floats) -> tuple[float, float]:
    """Return the level at `joint` of the line through the nearest channels, and their scatter."""
    near = np.argsort(abs(centre - joint))[:_EDGE]
    if not np.isfinite(values[near]).all():
        return np.nan, np.nan
    design = np.column_stack([np.ones(_EDGE), centre[near] - joint])
    line = np.linalg.lstsq(design, values[near])[0]
    return float(line[0]), float(np.std(values[near] - design @ line, ddof=2))


def _blend(lower: tuple[Floats, Floats], upper: tuple[Floats, Floats]) -> bool:
    """Fade from one detector to the next, so that their interleaved channels do not zigzag."""
    start, end = upper[0][0], lower[0][-1]
    if start >= end:
        return False
    blended = []
    for centre, _ in (lower, upper):
        inside = (centre >= start) & (centre <= end)
        share = (centre[inside] - start) / (end - start)
        below, above = np.interp(centre[inside], *lower), np.interp(centre[inside], *upper)
        blended.append((inside, below + share * (above - below)))
    for (_, values), (inside, mixed) in zip((lower, upper), blended, strict=True):
        values[inside] = mixed
    return True


def ratio(target: Floats, reference: Floats) -> Floats:
    """Return reflectance, with NaN where the white reference saw no light."""
    with np.errstate(all="ignore"):
        return np.where(reference > 0, target / reference, np.nan)
