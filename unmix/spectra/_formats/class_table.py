"""The table of classes that the EnMAP-Box and MESMA tools keep beside an ENVI library."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from unmix._escape import envi_text
from unmix._notes import Code, Note, name_some
from unmix.errors import InputError
from unmix.parsing import file_size, find_beside, is_text, limits, read_table, role_of
from unmix.spectra._fields import labels_in
from unmix.spectra._reading import Fields, Spectra


def with_class_table(spectra: Spectra, data: Path, notes: list[str]) -> tuple[Spectra, list[Path]]:
    """Add the columns of the table beside `data`, if it names every spectrum; and return it."""
    path = find_beside(data, [f"{data.stem}.csv", f"{data.name}.csv"])
    if path is None:
        return spectra, []
    try:
        limits.check_bytes(file_size(path), limits.HEADER_BYTES, source=path, what="a class table")
        fields = _fields(read_table(path, []).cells, spectra.names)
    except InputError:
        fields = None
    if fields is None:
        if spectra.materials is None:
            notes.append(
                f"{path.name} is not used for classes: it is no table with a row for each "
                f"spectrum of {data.name}, under its name."
            )
        return spectra, []
    spectra = replace(spectra, fields=fields | (spectra.fields or {}))
    if spectra.materials is not None:
        return spectra, [path]
    _, materials, categories = labels_in(fields, path.name, notes)
    worded = [key for key in list(fields)[1:] if is_text(fields[key]) and not role_of(key)]
    if materials is None and worded:
        sentence = (
            f"{path.name} has no column called 'class' or 'material'. --class-field chooses "
            f"among {name_some(worded, 8)}."
        )
        notes.append(Note(sentence, code=Code.MATERIALS_COLUMN))
    categories = spectra.categories or categories
    return replace(spectra, materials=materials, categories=categories), [path]


def _fields(cells: Sequence[Sequence[str]], names: list[str]) -> Fields | None:
    """Return the columns in the order of `names`. Rows are never paired by position alone."""
    headings, *rows = cells
    wanted = [envi_text(name).casefold() for name in names]
    for column in range(min(len(headings), 20)):
        listed = [envi_text(row[column]).casefold() for row in rows]
        places = {name: place for place, name in enumerate(listed)}
        if listed != wanted and (len(places) < len(listed) or not places.keys() >= set(wanted)):
            continue
        ordered = rows if listed == wanted else [rows[places[name]] for name in wanted]
        return {
            heading.strip(): [row[place].strip() for row in ordered]
            for place, heading in enumerate(headings)
        }
    return None
