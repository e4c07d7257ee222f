"""Find which bands of which sensor a cube holds."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from unmix._notes import name_some, warning
from unmix.cubes._sensors.names import band_of, only_count, sensor_in_bands, sensor_in_files
from unmix.cubes._sensors.table import ANY_SENTINEL, SENSORS, Sensor
from unmix.errors import InputError

MOST_BANDS = 30  # of a stack with all its quality layers
_FEWEST_CENTRES = 4  # fewer may agree with a sensor's by chance
_TOLERANCE = 0.15  # of a band's width: nominal centres differ this much from measured ones
_CAMERA_TOLERANCE = 0.1  # many cameras have a blue, a green, a red and a near infrared


@dataclass(frozen=True, eq=False)
class Identity:
    """The sensor's name for each band of the file; None for one that is not the sensor's."""

    sensor: Sensor
    bands: list[str | None]
    note: str

    def table(self) -> NDArray[np.float64]:
        """Return the centres and the widths; NaN for a band that is not reflective."""
        return np.array([self.sensor.bands.get(b or "", (np.nan, np.nan)) for b in self.bands]).T


def identify(
    name: str,
    key: str | None,
    labels: list[str],
    names: list[str] | None,
    centre: NDArray[np.float64] | None,
    count: int,
) -> Identity | None:
    """Go by the `key` given to --sensor, or else by what is safe to infer.

    `labels` are the names of the cube's files, and `names` and `centre` are those of its bands.
    """
    names = None if not names or only_count(names) else names
    in_files = sensor_in_files([*labels, *(names or ())[:1]])
    if key is not None:
        if key == ANY_SENTINEL:
            key = in_files if in_files and in_files.startswith(key) else "sentinel-2a"
        return _as_told(name, SENSORS[key], names, centre, count)
    if count > MOST_BANDS:
        return None
    in_bands = sensor_in_bands(names) if names else None
    if in_files and in_bands and SENSORS[in_files].family != SENSORS[in_bands].family:
        in_files = None
    if centre is not None:
        named = [SENSORS[key] for key in (in_files, in_bands) if key]
        others = list(SENSORS.values()) if len(centre) >= _FEWEST_CENTRES else []
        return _by_centres(centre, named[:1]) or _by_centres(centre, others)
    for key in filter(None, (in_files, in_bands) if names else ()):
        found = _by_names(SENSORS[key], names or [], "going by their names (--sensor overrides)")
        if found and _only_extras_left(found, names or []):
            return found
    return None


def _as_told(
    name: str,
    sensor: Sensor,
    names: list[str] | None,
    centre: NDArray[np.float64] | None,
    count: int,
) -> Identity:
    if centre is not None and (found := _by_centres(centre, [sensor])):
        return found
    if centre is None and names and (found := _by_names(sensor, names, "going by their names")):
        if _only_extras_left(found, names):
            return found
    elif centre is None and not any(band_of(text, sensor) for text in names or ()):
        for stack in (stack.split() for stack in sensor.stacks):
            if len(stack) == count:
                note = (
                    f"The bands of {name} have no names of {sensor.title}'s, and are taken for "
                    f"{', '.join(stack)}, in this order. If they are not, use --wavelengths."
                )
                return Identity(sensor, list(stack), warning(note))
        counts = ", ".join(map(str, sorted(len(stack.split()) for stack in sensor.stacks)))
        raise InputError(
            f"{name} has {count} bands without names of {sensor.title}'s, whose usual stacks have "
            f"{counts}. Name the bands in the file, or give --wavelengths in place of --sensor."
        )
    theirs = [f"{value:g} nm" for value in centre] if centre is not None else names or []
    raise InputError(
        f"The bands of {name} ({name_some(theirs)}) are not those of {sensor.title} "
        f"({', '.join(sensor.bands)}). Correct --sensor, or give --wavelengths in its place."
    )


def _by_names(sensor: Sensor, names: list[str], reason: str) -> Identity | None:
    bands = [band_of(name, sensor) for name in names]
    reflective = [band for band in bands if band in sensor.bands]
    if not reflective or len(set(reflective)) < len(reflective):  # twice is several dates
        return None
    note = f"The bands are taken for {', '.join(reflective)} of {sensor.title}, {reason}."
    return Identity(sensor, bands, note)


def _only_extras_left(found: Identity, names: list[str]) -> bool:
    """Tell whether what the sensor lacks is an index or a quality layer, not another's band."""
    for name, band in zip(names, found.bands, strict=True):
        if band is None and any(band_of(name, other) for other in SENSORS.values()):
            return False
        if band in found.sensor.thermal and "SR_B" in name.upper():  # surface reflectance
            return False
    return True


def _by_centres(centre: NDArray[np.float64], sensors: list[Sensor]) -> Identity | None:
    """Return the sensor that has a band of its own nearest to each centre, if any has."""
    best, least = None, np.inf
    tolerance = _TOLERANCE if centre.max() > 1100 else _CAMERA_TOLERANCE
    designs = [replace(s, bands=s.bands | s.designed) for s in sensors if s.designed]
    for sensor in [*sensors, *designs]:
        own = [band for band in sensor.bands if band != sensor.aliases.get("pan")]
        theirs, width = np.array([sensor.bands[band] for band in own]).T
        distance = abs(centre[:, None] - theirs)
        nearest = (distance / np.sqrt(width)).argmin(axis=1)
        error = abs(centre - theirs[nearest])
        is_close = (error <= np.maximum(tolerance * width[nearest], 4)).all()
        if is_close and len(set(nearest)) == len(centre) and error.sum() < least:
            bands = [own[place] for place in nearest]
            note = (
                f"The bands have the centres of {', '.join(bands)} of {sensor.title}, and are "
                "given their widths (--wavelengths with widths overrides)."
            )
            best, least = Identity(sensor, list(bands), note), error.sum()
    return best
