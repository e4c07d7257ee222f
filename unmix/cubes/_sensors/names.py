"""What the names of bands and of files say about the sensor."""

import re

from unmix.cubes._sensors.table import SENSORS, Sensor

_BAND = re.compile(r"(?<![a-z0-9])b(?:and)?[ _]?0?(\d{1,2}[abn]?)(?![a-z0-9])", re.IGNORECASE)
_COUNTED = re.compile(r"(?i:band|layer|channel|lyr)?[ _.]?0*(\d+)|b0*(\d+)")
_FILES = (
    (r"s2([abc])_|sentinel[-_ ]?2([abc])(?![a-z])", "sentinel-2{}"),
    (r"sentinel[-_ ]?2|t\d\d[a-z]{3}_\d{8}t\d{6}|hls\.s30|s2(?![a-z0-9])", "sentinel-2a"),
    (r"l[cote]0([45789])(?![a-z0-9])|landsat[-_ ]?([45789])(?!\d)", "landsat-{}"),
    (r"hls\.l30", "landsat-8"),
    (r"ast_(?:0\d|l1)|aster(?![a-z])", "aster"),
    (r"wv0?([23])(?!\d)|worldview[-_ ]?([23])", "worldview-{}"),
)


def band_of(name: str, sensor: Sensor) -> str | None:
    """Return the band of `sensor`, reflective or not, that a name such as SR_B4 or nir means."""
    # ENVI wraps the old name in what it did: "Layer (Band 1:LC08_..._B4.TIF)".
    name = re.sub(r"\(Band \d+:", "(", name[:500])
    codes = [f"B{code.upper()}" for code in _BAND.findall(name)]
    word = re.sub(r"\(.*|[-_ ]", "", name.lower())
    for code in codes[-1:]:
        if code in sensor.bands or code in sensor.thermal:
            return code
        word = code.lower()
    return sensor.aliases.get(word)


def named_as(key: str, names: list[str]) -> bool:
    """Tell whether every one of `names` is that of a band of the sensor."""
    sensor = SENSORS.get(key, SENSORS["sentinel-2a"])
    return not only_count(names) and all(band_of(name, sensor) for name in names)


def only_count(names: list[str]) -> bool:
    """Tell whether names such as "Band 1", "Band 2"… give just the place of each band."""
    matches = [_COUNTED.fullmatch(name.strip()[:50]) for name in names]
    numbers = [int(match[1] or match[2]) for match in matches if match]
    return numbers == list(range(1, len(names) + 1))


def sensor_in_files(labels: list[str]) -> str | None:
    """Return the sensor that the first telling one of some names of files points to."""
    for pattern, key in _FILES:
        for label in labels:
            if match := re.search(f"(?<![a-z0-9])(?:{pattern})", label.lower()):
                return key.format(*filter(None, match.groups()))
    return None


def sensor_in_bands(names: list[str]) -> str | None:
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
