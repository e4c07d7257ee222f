"""The numbers and colours of the class maps, which depend on the library and never on the scene."""

import colorsys
import csv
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
class Legend:
    """A class map: in each pixel, the one of its members that has the largest fraction."""

    stem: str  # of its file
    title: str
    by: str  # "group" or "material"
    classes: list[MapClass]  # of each group or material of the result
    members: NDArray[np.bool_]  # which of them this map shows
    rest: MapClass  # for a pixel without any member

    @property
    def entries(self) -> list[MapClass]:
        """All that the map could hold, by number."""
        return sorted([*(self.classes[i] for i in np.flatnonzero(self.members)), self.rest])

    def numbers(self, leaders: NDArray[np.int32]) -> NDArray[np.unsignedinteger]:
        """Return the class for each position of a leading group or material, or for -1."""
        table = np.where(self.members, [each.number for each in self.classes], self.rest.number)
        table = np.append(table, self.rest.number)
        return table.astype(np.min_scalar_type(table.max()))[leaders]


def classed_by(result: xr.Dataset) -> str:
    """Return "group" for minerals, and "material" for a library whose classes are its own."""
    if not isinstance(result, xr.Dataset):  # which is refused when it is read
        return "material"
    libraries = set(settings_of(result).get("library") or ())
    is_bundled = bool(libraries & _BUNDLED) and "group_abundance" in result
    return "group" if is_verified(result) or is_bundled else "material"


def legends_of(result: xr.Dataset) -> list[Legend]:
    """Return the class maps. Where names are verified iron has its own, lest stain hide clays."""
    by, classes = classed_by(result), classes_of(result)
    named = ~np.isin(result[by].values, unnamed_in(result))
    if not is_verified(result):
        return [Legend("classes", f"Dominant {by}", by, classes, named, _UNNAMED[SHADE])]
    iron, rest = _iron_groups(result), _UNNAMED[UNASSIGNED]
    return [
        Legend("classes", "Leading group, iron aside", by, classes, named & ~iron, rest),
        Legend("iron_classes", "Leading iron group", by, classes, named & iron, rest),
    ]


def classes_of(result: xr.Dataset) -> list[MapClass]:
    """Number and colour each label along `classed_by`: by the table, or in the library's order."""
    by = classed_by(result)
    names = [str(name) for name in result[by].values]
    known = {name: _UNNAMED[name] for name in unnamed_in(result)}
    if by == "group":
        known |= {name: listed for name, (listed, _) in _table().items()}
    others = [name for name in names if name not in known]
    reserved = [each.number for each in _UNNAMED.values()]
    numbers = (n for n in count(_FIRST_UNLISTED if by == "group" else 1) if n not in reserved)
    pairs = (result[label].values[::-1] for label in (f"spectrum_{by}", "category"))
    categories = dict(zip(*pairs, strict=True))
    colors = _colors([str(categories.get(name, "")).casefold() for name in others])
    known |= {each[1]: MapClass(*each) for each in zip(numbers, others, colors, strict=False)}
    return [known[name] for name in names]


def _colors(categories: list[str]) -> list[str]:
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
    """Iron leads with an electronic absorption, and has a broad one across 1000 nm.

    That holds in any language. The table adds those whose absorption the bands cut short.
    """
    iron = {name for name, (_, is_iron) in _table().items() if is_iron}
    labels = (result[name].values for name in ("spectrum_group", "absorptions"))
    for group, text in zip(*labels, strict=True):
        spans = [[float(end) for end in span.split("-")] for span in str(text).split()]
        if spans and spans[0][0] < 1000 and any(low < 950 and high > 1050 for low, high in spans):
            iron.add(group)
    return np.array([name in iron for name in result["group"].values], bool)


@cache
def _table() -> dict[str, tuple[MapClass, bool]]:
    with bundled_file("legend.csv").open(encoding="utf-8", newline="") as file:
        return {
            row["group"]: (
                MapClass(int(row["number"]), row["group"], row["color"]),
                bool(row["iron"]),
            )
            for row in csv.DictReader(file)
        }
