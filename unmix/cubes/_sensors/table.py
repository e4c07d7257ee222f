"""The reflective bands of each sensor, with centres and widths (FWHM) in nm."""

import re
from dataclasses import dataclass

from unmix.errors import InputError, suggestion


@dataclass(frozen=True, eq=False)
class Sensor:
    """`stacks` are the sets of bands that are usual in one file, each of another length."""

    title: str
    family: str
    bands: dict[str, tuple[float, float]]
    aliases: dict[str, str]  # such as "nir", in lower case without separators
    stacks: tuple[str, ...]
    thermal: tuple[str, ...] = ()
    cirrus: str | None = None
    designed: dict[str, tuple[float, float]] | None = None  # where files list the design instead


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
ANY_SENTINEL = "sentinel-2"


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
