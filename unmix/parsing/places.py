"""Places that a user asks about: the features of a vector file, or a table of points."""

import re

import numpy as np
from numpy.typing import NDArray

from unmix._paths import PathLike
from unmix.errors import InputError
from unmix.parsing.tables.numbers import MISSING, to_number
from unmix.parsing.tables.table import Table, read_table
from unmix.parsing.vectors import VECTOR_SUFFIXES, Geometry, VectorLayer, read_vector_layers
from unmix.remote import input_path

# The headings of x and y, and their CRS. Degrees come first, as only they say where they are.
_PAIRS = (
    ({"longitude", "lon", "long", "lng"}, {"latitude", "lat"}, "EPSG:4326"),
    ({"easting", "east"}, {"northing", "north"}, None),
    ({"x", "xcoord"}, {"y", "ycoord"}, None),
)
_SEXAGESIMAL = re.compile(
    r"(?P<before>[-−NSEW])? *(?P<degrees>\d+(?:\.\d+)?) *[°º]? *"
    r"(?:(?<=[°º ])(?P<minutes>\d+(?:\.\d+)?) *['′’]? *"
    r"(?:(?<=['′’ ])(?P<seconds>\d+(?:\.\d+)?) *(?:[\"″”]|'')?)?)? *(?P<after>[NSEW])?"
)


def read_places(given: PathLike, what: str, notes: list[str]) -> list[VectorLayer]:
    """Return the layers that hold any features. `what` is like "zones"."""
    path = input_path(given)
    if path.suffix.lower() not in VECTOR_SUFFIXES:
        return [_points(read_table(path, notes), what)]
    if not (layers := [layer for layer in read_vector_layers(path, what) if layer.shapes]):
        raise InputError(f"{path} holds no {what}: it has no polygon, line or point.")
    return layers


def _points(table: Table, what: str) -> VectorLayer:
    headings = table.cells[0]
    words = [set(re.findall(r"[a-z]+", heading.casefold())) for heading in headings]
    for *names, system in _PAIRS:
        found = [[at for at, each in enumerate(words) if each & pair] for pair in names]
        if all(found):
            # Of "Long name" and "Long", the plainer heading is the coordinate.
            columns, crs = [min(some, key=lambda at: len(words[at])) for some in found], system
            break
    else:
        raise InputError(
            f"{table.path} has no columns that place the {what}. Head them latitude and longitude, "
            "or easting and northing in the map's units, or give a vector file."
        )
    rows = range(1, len(table.cells))
    places = np.array([[_coordinate(table, row, at, bool(crs)) for at in columns] for row in rows])
    if crs and (wrong := np.flatnonzero((abs(places) > (360, 90)).any(axis=1))).size:
        east, north = places[wrong[0]]
        raise InputError(
            f"{table.path}, line {table.lines[wrong[0] + 1]}: latitude {north:g}, longitude "
            f"{east:g} is nowhere. Check that they are degrees, and that they are not swapped."
        )
    shapes = [[Geometry("Point", [at[None]])] * bool(np.isfinite(at).all()) for at in places]
    fields: dict[str, NDArray[np.object_]] = {}
    for at, heading in enumerate(headings):
        name = heading if heading.strip() and heading not in fields else f"column {at + 1}"
        cells = places[:, columns.index(at)] if at in columns else [r[at] for r in table.cells[1:]]
        fields[name] = np.array(cells, object)
    return VectorLayer(table.path.stem, crs, fields, shapes)


def _coordinate(table: Table, row: int, column: int, is_angle: bool) -> float:
    """Read a number, or an angle as a GPS shows it: 117°13'33.9"W."""
    cell = table.cells[row][column].strip()
    if not cell or cell.lower() in MISSING:
        return np.nan
    if (number := to_number(cell)) is not None:
        return number
    if not (is_angle and (angle := _SEXAGESIMAL.fullmatch(cell.upper().replace(",", ".")))):
        raise table.refusal(row, column)
    parts = (float(angle[name] or 0) for name in ("degrees", "minutes", "seconds"))
    sign = -1 if {angle["before"], angle["after"]} & set("-−SW") else 1
    return sign * sum(part / 60**place for place, part in enumerate(parts))
