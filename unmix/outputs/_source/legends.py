"""The numbers and colours of groups and materials, the same in every file, figure and run.

They depend on the library and never on the scene, so that the maps of two scenes can be compared.
"""

import colorsys
import csv
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import count
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from unmix._paths import bundled_file
from unmix._schema import SHADE, UNASSIGNED, is_verified, settings_of, unnamed_in
from unmix.outputs._source.dataset import absorption_spans, labels_of

# Paul Tol's "muted" scheme, which stays distinct under the common colour blindnesses. It is ordered
# so that the first few differ in lightness too.
PALETTE = (
    "#cc6677",
    "#332288",
    "#ddcc77",
    "#117733",
    "#88ccee",
    "#882255",
    "#44aa99",
    "#999933",
    "#aa4499",
)
OTHER_COLOR, SHADE_COLOR = "#c8c8c8", "#1a1a1a"
_EXPECTED = {"vegetation": "#117733", "water": "#88ccee"}  # by category, as on any map
_BUNDLED = {"usgs", "usgs7"}
_FIRST_UNLISTED = 128  # the numbers below are kept for libraries/legend.csv
_GOLDEN_TURN = 0.381966  # of the colour wheel: each hue falls into the widest gap
# For the materials of a group in turn: the share of the way to white, or to black if negative.
_TINTS = (0, 0.45, -0.35, 0.7, -0.6, 0.22, -0.18)
_HUE_STEP = 0.03  # of the colour wheel, once the tints are used up


class MapClass(NamedTuple):
    """A value of a class map."""

    number: int
    name: str
    color: str


NO_DATA_CLASS = MapClass(0, "No data", "#000000")
_UNNAMED = {
    SHADE: MapClass(254, SHADE, SHADE_COLOR),
    UNASSIGNED: MapClass(255, UNASSIGNED, OTHER_COLOR),
}


@dataclass(frozen=True, eq=False)
class ClassMap:
    """A map of which of some groups or materials has the largest fraction in each pixel."""

    stem: str  # of its file
    title: str
    by: str  # "group" or "material"
    classes: list[MapClass]  # of each group or material of the result
    members: NDArray[np.bool_]  # which of them compete in this map
    rest: MapClass  # for a pixel without any member

    @property
    def entries(self) -> list[MapClass]:
        """All that the map could hold, by number."""
        return sorted([*(self.classes[i] for i in np.flatnonzero(self.members)), self.rest])

    def numbers(self, indices: NDArray[np.integer]) -> NDArray[np.unsignedinteger]:
        """Return the class number for each index of a group or material; -1 gives `rest`."""
        table = np.where(self.members, [each.number for each in self.classes], self.rest.number)
        table = np.append(table, self.rest.number)
        return table.astype(np.min_scalar_type(table.max()))[indices]


def classed_by(result: xr.Dataset) -> str:
    """Return "group" for minerals, and "material" for a library whose classes are its own."""
    if not isinstance(result, xr.Dataset):  # `check_result` reports that
        return "material"
    libraries = set(settings_of(result).get("library") or ())
    is_bundled = bool(libraries & _BUNDLED) and "group_abundance" in result
    return "group" if is_verified(result) or is_bundled else "material"


def class_maps_of(result: xr.Dataset) -> list[ClassMap]:
    """Return the class maps. Identified iron minerals get their own, or they would hide clays."""
    by, classes = classed_by(result), _classes_of(result)
    named = ~np.isin(result[by].values, unnamed_in(result))
    if not is_verified(result):
        return [ClassMap("classes", f"Dominant {by}", by, classes, named, _UNNAMED[SHADE])]
    iron, rest = _iron_groups(result), _UNNAMED[UNASSIGNED]
    return [
        ClassMap("classes", "Leading group, iron aside", by, classes, named & ~iron, rest),
        ClassMap("iron_classes", "Leading iron group", by, classes, named & iron, rest),
    ]


def _classes_of(result: xr.Dataset) -> list[MapClass]:
    """Number and colour each label along `classed_by`: by the table, or in the library's order."""
    by = classed_by(result)
    names = [str(name) for name in result[by].values]
    known = {name: _UNNAMED[name] for name in unnamed_in(result)}
    if by == "group":
        known |= {name: listed for name, (listed, _) in _table().items()}
    others = [name for name in names if name not in known]
    reserved = [each.number for each in _UNNAMED.values()]
    numbers = (n for n in count(_FIRST_UNLISTED if by == "group" else 1) if n not in reserved)
    categories = dict(zip(names, labels_of(result, "category", by), strict=True))
    colors = _colors([categories[name].casefold() for name in others])
    for name, color in zip(others, colors, strict=True):
        known[name] = MapClass(next(numbers), name, color)
    return [known[name] for name in names]


def _colors(categories: list[str]) -> list[str]:
    """The first vegetation is green and the first water blue. The rest follow the palette."""
    expected = {categories.index(c): color for c, color in _EXPECTED.items() if c in categories}
    free = (color for color in endless_palette() if color not in expected.values())
    return [expected.get(place) or next(free) for place in range(len(categories))]


def endless_palette() -> Iterator[str]:
    """Yield the palette, and then hues around the wheel at three levels of lightness."""
    yield from PALETTE
    for step in count():
        yield hex_color(colorsys.hls_to_rgb(step * _GOLDEN_TURN, (0.5, 0.75, 0.3)[step % 3], 0.7))


def hex_color(shares: tuple[float, ...]) -> str:
    """Return "#rrggbb" for red, green and blue from 0 to 1."""
    return "#" + bytes(round(255 * share) for share in shares).hex()


def _iron_groups(result: xr.Dataset) -> NDArray[np.bool_]:
    """Tell which groups are iron minerals.

    Their names may be in any language, so this goes by the spectra: the main absorption starts
    below 1000 nm, and a broad one spans 1000 nm. legend.csv marks the bundled groups too, in case
    the cube's bands do not reach that far.
    """
    iron = {name for name, (_, is_iron) in _table().items() if is_iron}
    for group, spans in zip(result["spectrum_group"].values, absorption_spans(result), strict=True):
        if spans and spans[0][0] < 1000 and any(low < 950 and high > 1050 for low, high in spans):
            iron.add(group)
    return np.array([name in iron for name in result["group"].values], bool)


@cache
def _table() -> dict[str, tuple[MapClass, bool]]:
    """Read legend.csv: each bundled group's class, and whether it is an iron mineral."""
    with bundled_file("legend.csv").open(encoding="utf-8", newline="") as file:
        return {
            row["group"]: (
                MapClass(int(row["number"]), row["group"], row["color"]),
                bool(row["iron"]),
            )
            for row in csv.DictReader(file)
        }


def colors_of(result: xr.Dataset, by: str) -> list[str]:
    """Return the colour of every material or group, in the result's order.

    Where the classes are groups, their materials are tints of them. Where they are materials, a
    group has the colour of its first.
    """
    classes = _classes_of(result)
    if by == classed_by(result):
        return [each.color for each in classes]
    colors = {each.name: each.color for each in classes}
    if by == "group":
        return [
            colors.get(name, OTHER_COLOR) for name in labels_of(result, "spectrum_material", by)
        ]
    tints, earlier = [], Counter[str]()
    for group in labels_of(result, "spectrum_group", by):
        tints.append(_tint(colors.get(group, OTHER_COLOR), earlier[group]))
        earlier[group] += 1
    return tints


def _tint(color: str, place: int) -> str:
    turns, share = place // len(_TINTS), _TINTS[place % len(_TINTS)]
    hue, light, saturation = colorsys.rgb_to_hls(*(level / 255 for level in rgb_levels(color)))
    light += share * (1 - light if share > 0 else light)
    return hex_color(colorsys.hls_to_rgb(hue + turns * _HUE_STEP, light, saturation))


def rgb_levels(color: str) -> tuple[int, ...]:
    """Return red, green and blue of "#rrggbb", from 0 to 255."""
    return tuple(bytes.fromhex(color[1:]))
