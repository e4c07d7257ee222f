"""Whether results were made alike, so that a difference between them is one on the ground."""

from collections import Counter, defaultdict
from collections.abc import Hashable
from dataclasses import fields
from pathlib import PureWindowsPath
from typing import Any

import numpy as np

from unmix._options import CubeOptions
from unmix._schema import is_verified, settings_of, shares_of, unnamed_in, versions_of
from unmix.errors import InputError
from unmix.outputs._mosaic.parts import Part
from unmix.parsing import name_some

# These suit the reading of each cube, or are judged by what came of them.
_OF_ONE_SCENE = {field.name for field in fields(CubeOptions)} | {"geometry", "model", "seed"}
_FILES = ("library", "mineral_table")  # which count by their names, wherever they lay


def unlike(summaries: dict[str, dict[str, Any]]) -> list[str]:
    """Say where the named results differ in the `versions` and `settings` of their summaries."""
    releases = {name: each["versions"].get("unmix", "unknown") for name, each in summaries.items()}
    found = _split("releases of unmix", releases)
    settings = {name: each["settings"] for name, each in summaries.items()}
    # A later release has more options, which is no difference of its own.
    known = [set(each) for each in settings.values()]
    keys = set.intersection(*known) if found else set().union(*known)
    for key in sorted(keys - _OF_ONE_SCENE):
        values = {name: _spelt(key, each.get(key)) for name, each in settings.items()}
        found += _split("libraries" if key == "library" else f"values of {key}", values)
    return found


def check_parts(parts: list[Part]) -> list[str]:
    """Refuse results whose fractions mean different things, and return warnings of the rest."""
    kinds = {p.name: "verified" if is_verified(p.result) else "unverified" for p in parts}
    if found := _split("kinds of names", kinds):
        raise InputError(
            f"{found[0]} Their fractions cannot share a map. Solve them with one release and "
            "library, and all with --verify on or all with --verify off."
        )
    if found := _split("kinds of shares", {p.name: shares_of(p.result) for p in parts}):
        raise InputError(f"{found[0]} Their fractions cannot share a map. Solve them alike.")
    made = {
        p.name: {"versions": versions_of(p.result), "settings": settings_of(p.result)}
        for p in parts
    }
    found = unlike(made)
    if not any("libraries" in sentence for sentence in found):
        found += _unlike_spectra(parts)
    advice = "A change at a seam may come of that, and not of the ground: solve them alike."
    return [f"{sentence} {advice}" for sentence in found]


def assumptions_of(parts: list[Part]) -> list[str]:
    """Return what all the results assumed."""
    said = (np.atleast_1d(part.result.attrs.get("assumptions", [])).tolist() for part in parts)
    counts = Counter(sentence for sentences in said for sentence in dict.fromkeys(sentences))
    shared = [sentence for sentence, count in counts.items() if count == len(parts)]
    rest = "What was assumed of single scenes, and any warning about them, is in their own reports."
    return shared + [rest] * (len(shared) < len(counts))


def _unlike_spectra(parts: list[Part]) -> list[str]:
    """A library may be edited and keep its name. That shows where the bands are the same."""
    on_bands: dict[Hashable, dict[str, Hashable]] = defaultdict(dict)
    for part in parts:
        result, names = part.result, part.result["spectrum"].values
        bands = tuple(
            result[n].values.tobytes() for n in ("band", "wavelength", "fwhm") if n in result
        )
        rows = zip(names, result["library"].values.round(4), strict=True)
        named = {(name, row.tobytes()) for name, row in rows if name not in unnamed_in(result)}
        on_bands[bands][part.name] = hash(frozenset(named))
    for libraries in on_bands.values():
        first, *others = libraries
        if other := [name for name in others if libraries[name] != libraries[first]]:
            return [f"The library of {first} has other spectra than that of {name_some(other)}."]
    return []


def _spelt(key: str, value: Any) -> str:
    items = [str(item) for item in (value if isinstance(value, list) else [value])]
    if value is None:
        return "the default"
    return " + ".join(PureWindowsPath(item).name if key in _FILES else item for item in items)


def _split(what: str, values: dict[str, str]) -> list[str]:
    """Return a sentence if the results fall into camps."""
    camps = defaultdict(list)
    for name, value in values.items():
        camps[value].append(name)
    listed = "; ".join(f"{value} in {name_some(names)}" for value, names in camps.items())
    return [f"The results have different {what}: {listed}."] * (len(camps) > 1)
