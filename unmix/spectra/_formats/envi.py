"""ENVI spectral libraries: a binary `.sli` and its header.

The EnMAP-Box and MESMA tools keep the classes of the spectra in a CSV table beside these.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from unmix._escape import envi_text
from unmix._notes import Code, Note, name_some
from unmix.errors import InputError
from unmix.parsing import (
    Header,
    file_size,
    find_beside,
    find_files,
    is_text,
    limits,
    read_layout,
    read_table,
    role_of,
)
from unmix.spectra._contents import Contents, Fields, Spectra, check_size, numbered_names
from unmix.spectra._fields import PROPERTIES, labels_in

# Conversions from the USGS's own format keep its bookkeeping records as if they were spectra.
_WAVELENGTHS = re.compile(r"(\w+ )?(wavelengths?|waves)( |_|$)", re.I)
_WIDTHS = re.compile(r"(\w+ )?(resolution|bandpass|fwhm)( |_|$)", re.I)
_OTHER_RECORDS = re.compile(r"error[ _]?bars|data value . channel|wavenumber|\*{4}", re.I)


def read_envi(path: Path) -> Contents:
    header, data = find_files(path)
    if (header.integer("bands") or 1) > 1:
        raise InputError(
            f"{path} is an image, not a spectral library. Give it as the cube, and give "
            "--library a library such as 'usgs', a .sli file or a CSV table."
        )
    count, bands = header.integer("lines") or 1, header.integer("samples") or 1
    check_size(count, bands, header.path)
    layout = read_layout(Header(header.path, {"bands": "1"} | header.fields), data)
    stored = layout.read_all(limit=limits.LIBRARY_BYTES, what="a library").reshape(count, bands)
    with np.errstate(invalid="ignore", over="ignore"):
        values = stored.astype(np.float64)
        if (ignored := header.number("data ignore value")) is not None:
            # A header rounds the value that single precision holds.
            values[
                stored == (stored.dtype.type(ignored) if stored.dtype.kind == "f" else ignored)
            ] = np.nan

    names = _labels(header, "spectra names", count) or numbered_names(count)
    wavelength, fwhm = header.numbers("wavelength", bands), header.numbers("fwhm", bands)
    records = [[_is_record(form, name) for name in names] for form in (_WAVELENGTHS, _WIDTHS)]
    if wavelength is None and any(records[0]):
        wavelength = values[records[0]][0]
    if fwhm is None and any(records[1]):
        fwhm = values[records[1]][0]
    real = ~np.any([*records, [bool(_OTHER_RECORDS.match(name)) for name in names]], axis=0)
    notes = list(layout.notes)
    if not real.all():
        notes.append(
            f"{(~real).sum():,} records of {data.name} are wavelengths, band widths or error "
            "bars, not spectra: they are left out."
        )
    band_names = header.strings("channel names") or header.strings("band names") or []
    flags = header.numbers("bbl", bands)
    spectra = Spectra(
        values,
        names,
        materials=_labels(header, "spectra materials", count),
        categories=_labels(header, "spectra categories", count),
        wavelength=wavelength,
        fwhm=fwhm,
        good=None if flags is None else flags != 0,
        units=header.text("wavelength units"),
        scale=header.number("reflectance scale factor"),
        band_names=band_names if len(band_names) == bands > 1 else None,
        fields=_fields(header, count),
    )
    spectra, beside = _with_class_table(spectra.take(real), data, notes)
    return Contents([spectra], [header.path, data, *beside], notes)


def _is_record(form: re.Pattern[str], name: str) -> bool:
    """Tell a record such as "Crism Waves (um) 72ch" from the spectrum "Ocean waves" by its unit."""
    found = form.match(name)
    if found and (found[1] or found[2].lower() == "waves"):
        return re.search(r"(?i)\b([uµn]m|microns?|\d*ch)\b", name) is not None
    return found is not None


def _fields(header: Header, count: int) -> Fields:
    """Return the lists of the header that have an entry for each spectrum."""
    fields = {}
    for key, text in header.fields.items():
        name = key if key == "spectra names" else key.removeprefix("spectra ")
        entries = [entry.strip() for entry in text.split(",", count + 1)]
        if len(entries) != count:
            entries = [entry.strip() for entry in text.strip(", \t\n").split(",", count + 1)]
        if len(entries) == count and (count > 1 or name != key or role_of(name) in PROPERTIES):
            fields[name] = entries
        elif len(entries) > 1 and role_of(name) in PROPERTIES:
            raise header.error(f"'{key}' must list one value for each of {count:,} spectra")
    return fields


def _labels(header: Header, key: str, count: int) -> list[str] | None:
    labels = header.strings(key)
    if labels is not None and len(labels) != count:
        # Names with commas of their own can still be told apart if each has its line.
        labels = [line.strip(", \t") for line in (header.text(key) or "").splitlines()]
        if len(labels) != count:
            raise header.error(
                f"'{key}' lists {len(header.strings(key) or ()):,} names for {count:,} spectra "
                "(a name may hold a comma)"
            )
    return labels


def _with_class_table(spectra: Spectra, data: Path, notes: list[str]) -> tuple[Spectra, list[Path]]:
    """Add the columns of the table beside `data`, if it names every spectrum; and return it."""
    path = find_beside(data, [f"{data.stem}.csv", f"{data.name}.csv"])
    if path is None:
        return spectra, []
    try:
        limits.check_bytes(file_size(path), limits.HEADER_BYTES, source=path, what="a class table")
        fields = _class_fields(read_table(path, []).cells, spectra.names)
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
    textual = [key for key in list(fields)[1:] if is_text(fields[key]) and not role_of(key)]
    if materials is None and textual:
        sentence = (
            f"{path.name} has no column called 'class' or 'material'. --class-field chooses "
            f"among {name_some(textual, 8)}."
        )
        notes.append(Note(sentence, code=Code.MATERIALS_COLUMN))
    categories = spectra.categories or categories
    return replace(spectra, materials=materials, categories=categories), [path]


def _class_fields(cells: Sequence[Sequence[str]], names: list[str]) -> Fields | None:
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
