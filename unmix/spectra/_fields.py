"""What a source says of each spectrum beside its values: name, class, density, grain size."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from unmix._notes import Code, Note, name_some
from unmix.errors import InputError, suggestion
from unmix.parsing import MISSING, is_text, role_of, to_number
from unmix.spectra._contents import Fields, Spectra, numbered_names

# Each property, with the heading under which it is written.
PROPERTIES = {"density": "density (g/cm3)", "grain_size": "grain size (um)", "factor": "factor"}
_UNITS = {
    "density": {r"(g(cm-?3|cc|ml))?": 1.0, r"kgm-?3": 1e-3},
    "grain_size": {r"([uµμ]m|microns?|micromet\w+)?": 1.0, "mm": 1e3, "cm": 1e4, "nm": 1e-3},
    "factor": {".*": 1.0},
}
_LEVEL = re.compile(r"(?:level|class|lvl)[ _]?(\d)", re.I)


def labels_in(
    fields: Fields, source: str, notes: list[str]
) -> tuple[list[str] | None, list[str] | None, list[str] | None]:
    """Return the names, materials and categories that the headings of `fields` announce."""

    def headed(role: str) -> list[str]:
        return [key for key, labels in fields.items() if role_of(key) == role and any(labels)]

    # Of nested classes, the finest are the materials and the coarsest their categories.
    levels = sorted((k for k in fields if _LEVEL.fullmatch(k) and any(fields[k])), key=str.lower)
    classes = [key for key in headed("material") if key not in levels] or levels[::-1]
    broad = headed("category") or [key for key in levels[:1] if key != classes[0]]
    names = [key for key in headed("name") if is_text(fields[key])]
    if classes:
        said = f"The materials of {source} are taken from {classes[0]!r} (--class-field overrides)."
        notes.append(Note(said, code=Code.MATERIALS_COLUMN))
    materials = as_classes(fields[classes[0]]) if classes else None
    return (
        fields[names[0]] if names else materials and number_within(materials),
        materials,
        fields[broad[0]] if broad else None,
    )


def joined_fields(parts: list[tuple[int, Fields]]) -> Fields:
    """Join the fields of parts of so many spectra each. A cell is empty where a part has none."""
    headings = dict.fromkeys(heading for _, fields in parts for heading in fields)
    return {
        heading: [cell for count, fields in parts for cell in fields.get(heading) or [""] * count]
        for heading in headings
    }


def as_classes(labels: list[str]) -> list[str]:
    """Return `labels`, with "Class 3" for 3 if all are numbers."""
    return [f"Class {label}" for label in labels] if all(map(str.isdecimal, labels)) else labels


def number_within(classes: list[str]) -> list[str]:
    """Name the spectra "Soil 1", "Soil 2"..., or just "Soil" if a class has only one."""
    names = {name: iter(numbered_names(n, name)) for name, n in Counter(classes).items() if n > 1}
    return [next(names[name]) if name and name in names else name for name in classes]


def with_class_field(part: Spectra, wanted: str | None) -> Spectra:
    """Take the materials from the field `wanted`, if `part` has it."""
    fields = part.fields or {}
    key = _find(wanted, list(fields))
    return part if key is None else replace(part, materials=as_classes(fields[key]))


def check_class_field(parts: list[Spectra], wanted: str | None, source: str) -> None:
    """Refuse a field that no part has."""
    known = list(dict.fromkeys(key for part in parts for key in part.fields or () if key))
    if wanted is not None and _find(wanted, known) is None:
        held = f"It has {name_some(known, 12)}." if known else "Leave the option out."
        raise InputError(
            f"--class-field {wanted!r} is no column or field of {source}."
            f"{suggestion(wanted, known)} {held}"
        )


def _find(wanted: str | None, keys: list[str]) -> str | None:
    if wanted is None or wanted in keys:
        return wanted
    folded = {re.sub(r"[\s_]+", "", key).casefold(): key for key in reversed(keys)}
    return folded.get(re.sub(r"[\s_]+", "", wanted).casefold())


def properties_of(part: Spectra, source: str, notes: list[str]) -> dict[str, NDArray[np.float64]]:
    """Return density in g/cm³, grain size in µm and factor, with NaN where a spectrum has none."""
    found: dict[str, NDArray[np.float64]] = {}
    for heading, cells in (part.fields or {}).items():
        key = role_of(heading)
        if key is None or key not in PROPERTIES or key in found:
            continue
        unit = re.sub(r"^\W*(density|grain.?size|factor)( in )?|[^\w-]|_", "", heading.lower())
        unit = unit.replace("³", "3")
        size = next((n for form, n in _UNITS[key].items() if re.fullmatch(form, unit)), None)
        if size is None:
            notes.append(f"{heading[:40]!r} in {source} is passed over: its unit is not known.")
            continue
        numbers = [np.nan if c.strip().lower() in MISSING else to_number(c) for c in cells]
        if words := [repr(c[:20]) for c, n in zip(cells, numbers, strict=True) if n is None]:
            notes.append(
                f"Entries of {heading!r} in {source} that are not numbers count as unknown: "
                f"{name_some(list(dict.fromkeys(words)))}."
            )
        found[key] = size * np.array(numbers, np.float64)
        check_positive(found[key], key, part.names, source)
    return found


def check_positive(values: NDArray[np.float64], key: str, names: list[str], source: str) -> None:
    if (wrong := np.flatnonzero((values <= 0) | np.isinf(values))).size:
        raise InputError(
            f"The {key.replace('_', ' ')} of {names[wrong[0]]!r} in {source} is "
            f"{values[wrong[0]]:g}, but it must be a number above zero. Correct it, or leave it "
            "empty if it is not known."
        )
