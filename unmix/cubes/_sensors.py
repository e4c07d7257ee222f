"""Multispectral sensors: their bands' centres and widths (FWHM) in nm, and which one a cube is."""

import re
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from unmix._notes import name_some, warning
from unmix.errors import InputError, suggestion
from unmix.parsing import band_code_within, only_count

ANY_SENTINEL = "sentinel-2"

MAX_SENSOR_BANDS = 30  # of a stack with all its quality layers
_MIN_CENTRES = 4  # fewer may agree with a sensor's by chance
_TOLERANCE = 0.15  # of a band's width: nominal centres differ this much from measured ones
_CAMERA_TOLERANCE = 0.1  # many cameras have a blue, a green, a red and a near infrared

_FILES = (
    (r"s2([abc])_|sentinel[-_ ]?2([abc])(?![a-z])", "sentinel-2{}"),
    (r"sentinel[-_ ]?2|t\d\d[a-z]{3}_\d{8}t\d{6}|hls\.s30|s2(?![a-z0-9])", "sentinel-2a"),
    (r"l[cote]0([45789])(?![a-z0-9])|landsat[-_ ]?([45789])(?!\d)", "landsat-{}"),
    (r"hls\.l30", "landsat-8"),
    (r"ast_(?:0\d|l1)|aster(?![a-z])", "aster"),
    (r"wv0?([23])(?!\d)|worldview[-_ ]?([23])", "worldview-{}"),
)


@dataclass(frozen=True, eq=False)
class Sensor:
    """A sensor's reflective `bands`, each with its centre and width.

    `stacks` are the sets of bands that files usually hold. They differ in length, so the number
    of bands tells which one a file without band names has.
    """

    title: str
    family: str
    bands: dict[str, tuple[float, float]]
    aliases: dict[str, str]  # such as "nir", in lower case without separators
    stacks: tuple[str, ...]
    thermal: tuple[str, ...] = ()
    cirrus: str | None = None
    designed: dict[str, tuple[float, float]] | None = None  # nominal, if files list that


def _aliases(**names: str) -> dict[str, str]:
    return {alias: band for band, aliases in names.items() for alias in aliases.split()}


def _between(**edges: tuple[float, float]) -> dict[str, tuple[float, float]]:
    return {band: ((low + high) / 2, high - low) for band, (low, high) in edges.items()}


def _sentinel(unit: str, centres: str, widths: str) -> Sensor:
    names = "B1 B2 B3 B4 B5 B6 B7 B8 B8A B9 B10 B11 B12"
    rows = zip(names.split(), centres.split(), widths.split(), strict=True)
    aliases = _aliases(
        B1="coastal aerosol coastalaerosol",
        B2="blue",
        B3="green",
        B4="red",
        B5="rededge1 re1",
        B6="rededge2 re2",
        B7="rededge3 re3",
        B8="nir nir1",
        B8A="nir08 nir2 narrownir nirnarrow rededge4",
        B9="nir09 watervapour watervapor",
        B10="cirrus",
        B11="swir16 swir1",
        B12="swir22 swir2",
    )
    stacks = (
        names,
        names.replace(" B10", ""),
        "B2 B3 B4 B5 B6 B7 B8 B8A B11 B12",
        "B2 B3 B4 B8 B11 B12",
        "B2 B3 B4 B8",
    )
    bands = {name: (float(centre), float(width)) for name, centre, width in rows}
    return Sensor(f"Sentinel-2{unit}", "sentinel", bands, aliases, stacks, cirrus="B10")


def _thematic_mapper(number: int, **edges: tuple[float, float]) -> Sensor:
    aliases = _aliases(
        B1="blue",
        B2="green",
        B3="red",
        B4="nir nir08",
        B5="swir16 swir1",
        B7="swir22 swir2",
        B8="pan",
    )
    stacks = ("B1 B2 B3 B4 B5 B7", "B1 B2 B3 B4 B5 B6 B7")
    return Sensor(f"Landsat {number}", "landsat", _between(**edges), aliases, stacks, ("B6",))


def _land_imager(number: int) -> Sensor:
    """The two instruments agree to about 1 nm."""
    bands = {
        "B1": (443.0, 16.0),
        "B2": (482.0, 60.0),
        "B3": (561.4, 57.3),
        "B4": (654.6, 37.5),
        "B5": (864.7, 28.3),
        "B6": (1608.9, 84.7),
        "B7": (2200.7, 186.7),
        "B8": (589.5, 172.4),
        "B9": (1373.4, 20.4),
    }
    aliases = _aliases(
        B1="coastal aerosol coastalaerosol",
        B2="blue",
        B3="green",
        B4="red",
        B5="nir nir08",
        B6="swir16 swir1",
        B7="swir22 swir2",
        B8="pan",
        B9="cirrus",
    )
    stacks = ("B2 B3 B4 B5 B6 B7", "B1 B2 B3 B4 B5 B6 B7")
    thermal = ("B10", "B11")
    return Sensor(f"Landsat {number}", "landsat", bands, aliases, stacks, thermal, cirrus="B9")


def _aster() -> Sensor:
    bands = _between(
        B1=(520, 600),
        B2=(630, 690),
        B3N=(760, 860),
        B4=(1600, 1700),
        B5=(2145, 2185),
        B6=(2185, 2225),
        B7=(2235, 2285),
        B8=(2295, 2365),
        B9=(2360, 2430),
    )
    names, thermal = list(bands), ("B10", "B11", "B12", "B13", "B14")
    stacks = tuple(map(" ".join, (names, names[:3], names[3:], [*names, *thermal])))
    aliases = _aliases(B1="green", B2="red", B3N="nir b3")
    return Sensor("ASTER", "aster", bands, aliases, stacks, (*thermal, "B3B"))


def _worldview(number: int) -> Sensor:
    bands = _between(
        B1=(400, 450),
        B2=(450, 510),
        B3=(510, 580),
        B4=(585, 625),
        B5=(630, 690),
        B6=(705, 745),
        B7=(770, 895),
        B8=(870, 960),  # as measured: the detector fades long before the filter ends
    )
    aliases = _aliases(
        B1="coastal coastalblue bandc",
        B2="blue bandb",
        B3="green bandg",
        B4="yellow bandy",
        B5="red bandr",
        B6="rededge bandre",
        B7="nir nir1 nearir1 bandn",
        B8="nir2 nearir2 bandn2",
    )
    stacks = [" ".join(bands), "B2 B3 B5 B7"]
    if number == 3:
        bands |= _SHORTWAVE
        aliases |= _SHORTWAVE_ALIASES
        stacks.append(" ".join(bands))
    title, designed = f"WorldView-{number}", _between(B8=(860, 1040))
    return Sensor(title, "worldview", bands, aliases, tuple(stacks), designed=designed)


_SHORTWAVE = _between(
    SWIR1=(1195, 1225),
    SWIR2=(1550, 1590),
    SWIR3=(1640, 1680),
    SWIR4=(1710, 1750),
    SWIR5=(2145, 2185),
    SWIR6=(2185, 2225),
    SWIR7=(2235, 2285),
    SWIR8=(2295, 2365),
)
_SHORTWAVE_ALIASES = _aliases(
    **{f"SWIR{n}": f"swir{n} s{n} bands{n} b{n + 8}" for n in range(1, 9)}
)

_TM = {"B1": (452, 518), "B3": (626, 693), "B4": (776, 904), "B5": (1567, 1784)}
SENSORS = {
    "sentinel-2a": _sentinel(
        "A",
        "442.7 492.4 559.8 664.6 704.1 740.5 782.8 832.8 864.7 945.1 1373.5 1613.7 2202.4",
        "21 66 36 31 15 15 20 106 21 20 31 91 175",
    ),
    "sentinel-2b": _sentinel(
        "B",
        "442.2 492.1 559.0 664.9 703.8 739.1 779.7 832.9 864.0 943.2 1376.9 1610.4 2185.7",
        "21 66 36 31 16 15 20 106 22 21 30 94 185",
    ),
    "sentinel-2c": _sentinel(
        "C",
        "444.2 489.0 560.6 666.5 707.1 741.1 784.7 834.6 865.6 947.2 1372.2 1612.0 2191.3",
        "20 65 35 30 15 15 20 115 20 20 30 90 180",  # as designed
    ),
    "landsat-8": _land_imager(8),
    "landsat-9": _land_imager(9),
    "landsat-7": _thematic_mapper(
        7,
        B1=(441, 514),
        B2=(519, 601),
        B3=(631, 692),
        B4=(772, 898),
        B5=(1547, 1749),
        B7=(2064, 2345),
        B8=(515, 896),
    ),
    # The two Thematic Mappers agree to 2 nm.
    **{
        f"landsat-{number}": _thematic_mapper(number, **_TM, B2=(528, 609), B7=(2097, 2349))
        for number in (5, 4)
    },
    "aster": _aster(),
    "worldview-3": _worldview(3),
    "worldview-2": _worldview(2),
    "worldview-3-swir": Sensor(
        "WorldView-3",
        "worldview",
        _SHORTWAVE,
        _SHORTWAVE_ALIASES | {f"b{n}": f"SWIR{n}" for n in range(1, 9)},
        (" ".join(_SHORTWAVE),),
    ),
}


def sensor_key(given: object) -> str:
    """Return the name that --sensor means: a key of `SENSORS`, or `ANY_SENTINEL`."""
    known = [ANY_SENTINEL, *sorted(SENSORS)]
    text = re.sub(r"[-_ ]", "", str(given).lower())
    for short, full in (("s(?=2)", "sentinel"), (r"l(?=\d)", "landsat"), ("wv0?", "worldview")):
        text = re.sub(f"^{short}", full, text)
    for key in known:
        if key.replace("-", "") == text:
            return key
    raise InputError(
        f"--sensor must be one of {', '.join(known)}, not {given!r}.{suggestion(str(given), known)}"
        " For another sensor, give its centres and widths with --wavelengths."
    )


@dataclass(frozen=True, eq=False)
class SensorMatch:
    """The sensor's name for each band of the file; None for one that is not the sensor's."""

    sensor: Sensor
    bands: list[str | None]
    note: str

    def table(self) -> NDArray[np.float64]:
        """Return the centres and the widths; NaN for a band that is not reflective."""
        return np.array([self.sensor.bands.get(b or "", (np.nan, np.nan)) for b in self.bands]).T


def find_sensor(
    name: str,
    key: str | None,
    labels: list[str],
    names: list[str] | None,
    centre: NDArray[np.float64] | None,
    count: int,
) -> SensorMatch | None:
    """Return the sensor that --sensor names as `key`, or else one that is safe to infer.

    `labels` are the names of the cube's files, and `names` and `centre` are those of its bands.
    """
    names = None if not names or only_count(names) else names
    in_files = _sensor_in_files([*labels, *(names or ())[:1]])
    if key is not None:
        if key == ANY_SENTINEL:
            key = in_files if in_files and in_files.startswith(key) else "sentinel-2a"
        return _as_given(name, SENSORS[key], names, centre, count)
    if count > MAX_SENSOR_BANDS:
        return None
    in_bands = _sensor_in_bands(names) if names else None
    if in_files and in_bands and SENSORS[in_files].family != SENSORS[in_bands].family:
        in_files = None
    if centre is not None:
        named = [SENSORS[key] for key in (in_files, in_bands) if key]
        others = list(SENSORS.values()) if len(centre) >= _MIN_CENTRES else []
        return _by_centres(centre, named[:1]) or _by_centres(centre, others)
    for key in filter(None, (in_files, in_bands) if names else ()):
        found = _by_names(SENSORS[key], names or [], "going by their names (--sensor overrides)")
        if found and _only_extras_left(found, names or []):
            return found
    return None


def _as_given(
    name: str,
    sensor: Sensor,
    names: list[str] | None,
    centre: NDArray[np.float64] | None,
    count: int,
) -> SensorMatch:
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
                return SensorMatch(sensor, list(stack), warning(note))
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


def _by_names(sensor: Sensor, names: list[str], reason: str) -> SensorMatch | None:
    bands = [band_of(name, sensor) for name in names]
    reflective = [band for band in bands if band in sensor.bands]
    if not reflective or len(set(reflective)) < len(reflective):  # a repeat is another date
        return None
    note = f"The bands are taken for {', '.join(reflective)} of {sensor.title}, {reason}."
    return SensorMatch(sensor, bands, note)


def _only_extras_left(found: SensorMatch, names: list[str]) -> bool:
    """Tell whether the unmatched names are indices or quality layers, not other sensors' bands."""
    for name, band in zip(names, found.bands, strict=True):
        if band is None and any(band_of(name, other) for other in SENSORS.values()):
            return False
        if band in found.sensor.thermal and "SR_B" in name.upper():  # surface reflectance
            return False
    return True


def _by_centres(centre: NDArray[np.float64], sensors: list[Sensor]) -> SensorMatch | None:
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
            best, least = SensorMatch(sensor, list(bands), note), error.sum()
    return best


def band_of(name: str, sensor: Sensor) -> str | None:
    """Return the band of `sensor`, reflective or not, that a name such as SR_B4 or nir means."""
    if code := band_code_within(name):
        is_its_own = code in sensor.bands or code in sensor.thermal
        return code if is_its_own else sensor.aliases.get(code.lower())
    return sensor.aliases.get(re.sub(r"\(.*|[-_ ]", "", name[:500].lower()))


def named_as(key: str, names: list[str]) -> bool:
    """Tell whether every one of `names` is that of a band of the sensor."""
    sensor = SENSORS.get(key, SENSORS["sentinel-2a"])
    return not only_count(names) and all(band_of(name, sensor) for name in names)


def _sensor_in_files(labels: list[str]) -> str | None:
    """Return the sensor that any of these file names points to."""
    for pattern, key in _FILES:
        for label in labels:
            if match := re.search(f"(?<![a-z0-9])(?:{pattern})", label.lower()):
                return key.format(*filter(None, match.groups()))
    return None


def _sensor_in_bands(names: list[str]) -> str | None:
    """Return the sensor, if no other has bands of these names."""
    sentinel = {band_of(name, SENSORS["sentinel-2a"]) for name in names}
    aster = {band_of(name, SENSORS["aster"]) for name in names}
    text = " ".join(names).upper()
    if re.search(r"B(AND)?[ _]?0?3N", text) and "B2" in aster:
        return "aster"
    numbered = "B12" in aster and "B10" not in aster and sentinel & {"B2", "B3", "B4"}
    if numbered or re.search(r"B0?8A|RED[-_ ]?EDGE[-_ ]?3", text):
        return "sentinel-2a"
    # Band 6 is reflective on Landsat 8 and 9, and thermal before them.
    surface = set(re.findall(r"SR_B(?:AND)?(\d)", text))
    if surface and ("6" in surface or "ST_B10" in text):
        return "landsat-8"
    if surface and (surface == set("123457") or "ST_B6" in text):
        return "landsat-7"
    return None
