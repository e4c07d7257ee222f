"""The names, materials and categories of the spectra in a table."""

from unmix._escape import csv_name
from unmix.parsing import is_text, role_of
from unmix.spectra._fields import PROPERTIES, as_classes, number_within
from unmix.spectra._formats.headings import ABOUT_BANDS, Axis
from unmix.spectra._reading import Fields, numbered_names


def spectrum_labels(
    label_rows: list[list[str]], headings: list[str], axis: Axis | None, columns: list[int]
) -> tuple[list[str], list[str] | None, list[str] | None]:
    """Return the names, materials and categories of the spectra in `columns`."""
    found: dict[str | None, list[str]] = {}
    for row in sorted(label_rows, key=lambda row: row is not headings):
        labels = [csv_name(row[column].strip()) for column in columns]
        role = role_of(row[axis.column]) if axis else None
        if role in PROPERTIES or (axis and row[axis.column].lower().endswith(" units")):
            continue
        if role in ("name", "material", "category"):
            found.setdefault(role if is_text(labels) or role != "name" else "number", labels)
        elif role in ABOUT_BANDS or is_text(labels):
            found.setdefault("heading" if role in ABOUT_BANDS else "text", labels)
        elif axis and row is headings and not (row[axis.column].strip() or _counts(labels)):
            found.setdefault("number", labels)
    materials, categories = found.get("material"), found.get("category")
    if materials is None and not found.keys() & {"name", "heading", "text"}:
        materials, categories = categories, None
    materials = materials and as_classes(materials)
    if materials and len(set(found.get("text", ()))) == 1 < len(set(materials)):
        del found["text"]  # the same remark on every spectrum names none
    names = found.get("name") or found.get("heading") or found.get("text")
    if names is None and materials:
        names = number_within(materials)
    return names or found.get("number") or numbered_names(len(columns)), materials, categories


def _counts(labels: list[str]) -> bool:
    return any(labels == [str(n + first) for n in range(len(labels))] for first in (0, 1))


def spectrum_fields(label_rows: list[list[str]], axis: Axis | None, columns: list[int]) -> Fields:
    """Return each row of labels under its heading."""
    fields: Fields = {}
    for row in label_rows:
        corner = row[axis.column :: -1] if axis else []
        heading = next(filter(None, map(str.strip, corner)), "")
        fields.setdefault(heading, [csv_name(row[column].strip()) for column in columns])
    return fields
