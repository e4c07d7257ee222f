"""The table of minerals: each one's group, how common it is, and where it absorbs."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import xarray as xr

from unmix._escape import csv_name, one_line
from unmix._paths import PathLike, bundled_file
from unmix._typing import Spans
from unmix.errors import InputError, suggestion
from unmix.parsing import read_table, to_number
from unmix.remote import input_path

OCCURRENCES = ("common", "uncommon", "rare")

_NEEDED = ("mineral", "group", "occurrence", "absorptions nm")
_SPAN = re.compile(r"(\d+(?:\.\d+)?) *[-–−] *(\d+(?:\.\d+)?)")
_SHORTEST, _LONGEST = 200, 20_000  # nm
_SURFACES = {"vegetation": "green vegetation"}  # a category whose names are too many to list


@dataclass(frozen=True)
class Mineral:
    """What is known of a material apart from its spectra."""

    group: str
    rarity: int  # its place in OCCURRENCES
    absorptions: Spans | None  # from shoulder to shoulder, the main one first; None if unknown
    rank: int = field(default=0, compare=False, repr=False)  # its place in the table


MineralTable = dict[str, Mineral]


def read_mineral_table(path: PathLike | None, notes: list[str]) -> MineralTable:
    """Return the minerals of a user's table, or of the bundled one, under each of their names."""
    return _bundled_table() if path is None else _read(input_path(path), notes)


def look_up(material: str, category: str, table: MineralTable) -> Mineral:
    """Find a material by its name, or by the minerals among its words. If unknown, it is rare."""
    name = _key(material)
    if name in table:
        return table[name]
    unknown = Mineral(material, len(OCCURRENCES) - 1, None)
    mixture = replace(unknown, absorptions=())  # a mixture identifies none of its parts
    if re.search(r"\w +\+ +\w|[a-z]\+[A-Za-z]", material):
        return mixture
    if surface := table.get(_SURFACES.get(category.casefold(), "")):
        return surface
    words = name.split() if category.casefold() not in ("man-made", "organic") else []
    found = [table[word] for word in words if word in table]
    if len({mineral.group for mineral in found}) == 1:
        return max(found, key=lambda mineral: mineral.rarity)
    return mixture if found else unknown


def groups_of(
    materials: Iterable[str], categories: Iterable[str], table: MineralTable
) -> list[str]:
    """Return the group of each spectrum, which is that of its material's first."""
    groups: dict[str, str] = {}
    return [
        groups.get(material) or groups.setdefault(material, look_up(material, kind, table).group)
        for material, kind in zip(map(str, materials), map(str, categories), strict=True)
    ]


def minerals_of(library: xr.DataArray) -> list[Mineral]:
    """Describe each spectrum of an opened library. What `include` asked for by name is common."""
    table = read_mineral_table(library.attrs.get("mineral_table"), [])
    sought = library.attrs.get("sought", [])
    sought = {sought} if isinstance(sought, str) else set(sought)  # NetCDF unwraps a list of one
    materials, categories = (library[name].values.tolist() for name in ("material", "category"))
    known: dict[str, Mineral] = {}
    for material, category in zip(materials, categories, strict=True):
        if material not in known:
            mineral = look_up(str(material), str(category), table)
            known[material] = replace(mineral, rarity=0) if material in sought else mineral
    return [known[material] for material in materials]


def _key(name: str) -> str:
    return " ".join(re.findall(r"[^\W\d_]+", unicodedata.normalize("NFC", name.casefold())))


@cache
def _bundled_table() -> MineralTable:
    return _read(bundled_file("minerals.csv"), [])


def _read(path: Path, notes: list[str]) -> MineralTable:
    sheet = read_table(path, notes)
    headings = [_key(cell) for cell in sheet.cells[0]]
    if missing := [heading.replace(" ", "_") for heading in _NEEDED if heading not in headings]:
        raise InputError(
            f"{path} is not a table of minerals: it has no column {', '.join(missing)}. "
            f"Start from a copy of {bundled_file('minerals.csv')}."
        )
    table: MineralTable = {}
    for line, cells in zip(sheet.lines[1:], sheet.cells[1:], strict=True):
        row = {heading: csv_name(one_line(c)) for heading, c in zip(headings, cells, strict=True)}
        mineral = replace(_mineral(row, f"{path}, line {line}"), rank=len(table))
        for name in filter(None, map(_key, [row["mineral"], *_others(row)])):
            if table.setdefault(name, mineral) != mineral:
                raise InputError(f"{path}, line {line}: {name!r} is listed already. Remove one.")
    return table


def _others(row: dict[str, str]) -> list[str]:
    return re.split("[;,|]", row.get("other names", ""))


def _mineral(row: dict[str, str], place: str) -> Mineral:
    occurrence, text = row["occurrence"].casefold(), row["absorptions nm"]
    if not _key(row["mineral"]):
        raise InputError(f"{place}: the mineral has no name. Give it one, or remove the line.")
    if occurrence not in OCCURRENCES:
        raise InputError(
            f"{place}: the occurrence must be common, uncommon or rare, not "
            f"{row['occurrence'][:40]!r}.{suggestion(occurrence, OCCURRENCES)}"
        )
    spans = tuple((to_number(low) or 0, to_number(high) or 0) for low, high in _SPAN.findall(text))
    if _SPAN.sub("", text).strip(" ,;") or not all(
        _SHORTEST <= a < b <= _LONGEST for a, b in spans
    ):
        raise InputError(
            f"{place}: {text[:60]!r} is not a list of absorptions. Give each from shoulder to "
            "shoulder in nm, as in 2120-2240 1360-1440, or leave the cell empty."
        )
    return Mineral(row["group"] or row["mineral"], OCCURRENCES.index(occurrence), spans)
