"""Point spectra that are to be unmixed, with what describes each: hole, depth and other columns."""

import os
import re
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from unmix._escape import csv_name, one_line
from unmix._notes import Code, Note, notes_of, warning, with_notes, without
from unmix._paths import shown
from unmix.errors import InputError
from unmix.parsing import MISSING, frame_table, place_role_of, read_table, role_of, texts, to_number
from unmix.remote import input_path
from unmix.spectra._contents import FILE, SAMPLES, Fields
from unmix.spectra._formats.tsg import read_tsg, tsg_files
from unmix.spectra._open import check_options, open_as_samples
from unmix.spectra._resample import onto_one_grid

_OF_A_LIBRARY = ("spectrum", "material", "category", "group")

SampleColumns = dict[str, NDArray[Any]]

_METRES = {"ft|feet|foot": 0.3048, "cm": 0.01, "mm": 0.001}
_UNIT = re.compile(r"(?i)(?<=[\d.])\s*(m|ft|cm|mm)$")
_CODE = re.compile(r"[-+]?0\d.*|\d{16,}|\d+[eE]\d+|.*%")  # text that a number would not keep
_ENDING = re.compile(r"(?i)(\.(asd|sig|sed|txt|csv|ref|sco|rad))+$")


def open_samples(
    source: Any, scale: float | None, units: str | None, metadata: Any
) -> tuple[xr.DataArray, SampleColumns]:
    """Return the spectra (spectrum, band) on one grid, and the columns that describe them."""
    if isinstance(source, str | os.PathLike) and tsg_files(input_path(source)):
        check_options(scale, units, None, SAMPLES)
        spectra = read_tsg(input_path(source), scale, units)
    else:
        spectra = onto_one_grid(open_as_samples(source, scale, units))
    attrs, names = dict(spectra.attrs), spectra["spectrum"].values.tolist()
    fields = attrs.pop("fields", None)
    if fields is None:  # a library that was open already
        along = {str(key): c for key, c in spectra.coords.items() if c.dims == ("spectrum",)}
        fields = {key: texts(c.values) for key, c in along.items() if key not in _OF_A_LIBRARY}
    notes = without(notes_of(spectra), Code.GROUPED_BY_NAME)  # samples are not grouped
    if metadata is not None:
        notes = without(notes, Code.DESCRIPTIVE_TABLES)
        fields = _join_metadata(fields, names, metadata, notes)
        if isinstance(metadata, str | os.PathLike):
            attrs["files"] = [*attrs["files"], str(input_path(metadata).resolve())]
    better, columns = _describe_samples(fields, names, attrs["source"], notes)
    if better != names:
        notes = without(notes, Code.REPEATED_NAMES)
        spectra = spectra.assign_coords(spectrum=better)
    spectra.attrs = attrs
    return with_notes(spectra, notes), columns


def _join_metadata(fields: Fields, names: list[str], table: Any, notes: list[str]) -> Fields:
    """Add the columns of `table`, by the one that lists the spectra's files or names."""
    if isinstance(table, pd.DataFrame):
        sheet = frame_table(table, index=not isinstance(table.index, pd.RangeIndex))
        source = "the metadata"
    else:
        sheet, source = read_table(input_path(table), notes), shown(table)
    given: Fields = {}
    for heading, *cells in zip(*sheet.cells, strict=True):
        heading = csv_name(one_line(heading))
        given[heading + " (2)" * (heading in given)] = [csv_name(c.strip()) for c in cells]
    files = fields.get(FILE, names)
    spellings = [
        [_key(name), _key(file), *(_key(part) for part in (path.name, path.stem))]
        for name, file, path in zip(names, files, map(PurePosixPath, files), strict=True)
    ]
    matches = {heading: _rows_of(spellings, cells) for heading, cells in given.items()}
    key = max(matches, key=lambda heading: len(set(matches[heading]) - {-1}), default="")
    rows = matches.get(key, [-1])
    if max(rows) < 0:
        raise InputError(
            f"No column of {source} lists the spectra. Add one with their names or file names, "
            f"such as {files[0]!r}."
        )
    lines: dict[str, tuple[str, ...]] = {}
    used = {_key(given[key][row]) for row in rows if row >= 0}
    for cell, line in zip(given[key], zip(*given.values(), strict=True), strict=True):
        if _key(cell) in used and lines.setdefault(_key(cell), line) != line:
            raise InputError(f"{source} describes {cell!r} twice, differently. Remove one line.")
    if lacking := [name for name, row in zip(names, rows, strict=True) if row < 0]:
        template = f"{source} has no line for these spectra, which stay undescribed: {{}}."
        notes.append(warning(template, *lacking))
    notes.append(f"{source} is joined to the spectra by its column {key!r}.")
    joined = {h: [cells[row] if row >= 0 else "" for row in rows] for h, cells in given.items()}
    if not place_role_of(key):
        del joined[key]
    return joined | {heading: cells for heading, cells in fields.items() if heading not in joined}


def _key(name: str) -> str:
    return _ENDING.sub("", one_line(name).replace("\\", "/")).casefold()


def _rows_of(spellings: list[list[str]], cells: list[str]) -> list[int]:
    """Find each spectrum among `cells`, which may give a file with its folders; -1 if absent."""
    keys = list(map(_key, cells))
    rows = {key.rpartition("/")[2]: row for row, key in enumerate(keys)}
    rows |= {key: row for row, key in enumerate(keys)}
    rows.pop("", None)
    # A file's path comes first, as folders may each hold a file of the same name.
    return [
        next((rows[key] for key in (path, name, *others) if key in rows), -1)
        for name, path, *others in spellings
    ]


def _describe_samples(
    fields: Fields, names: list[str], source: str, notes: list[str]
) -> tuple[list[str], SampleColumns]:
    """Return the samples' names, and their columns as numbers or text, `hole` and `depth` first."""
    fields = {heading: cells for heading, cells in fields.items() if heading and any(cells)}
    places: dict[str | None, str] = {}
    for heading in fields:
        places.setdefault(place_role_of(heading), heading)
    columns: SampleColumns = {}
    if "hole" in places:
        columns["hole"] = np.array([*map(one_line, fields.pop(places["hole"]))], object)
    if "depth" in places:
        columns["depth"] = _metres(places["depth"], fields.pop(places["depth"]), notes)
    elif ends := [places[role] for role in ("from", "to") if "from" in places and role in places]:
        columns["depth"] = np.mean([_metres(end, fields[end], notes) for end in ends], axis=0)
        how = "midway between " if ends[1:] else ""
        notes.append(f"A sample's depth is taken to be {how}{' and '.join(map(repr, ends))}.")
    if "depth" in columns and np.isnan(columns["depth"]).all():
        del columns["depth"]
    if "depth" in columns and "hole" not in columns:
        hole = PurePosixPath(source.replace("\\", "/")).stem if source != "array" else "Hole"
        notes.append(f"No column names the hole, so all depths are taken to be in one: {hole}.")
        columns = {"hole": np.full(len(names), hole, object)} | columns
    if "depth" in columns:
        names = _named_by_depth(names, columns, fields)
        if unplaced := [names[row] for row in np.flatnonzero(np.isnan(columns["depth"]))]:
            notes.append(Note("Samples without a depth are left out of the log: {}.", *unplaced))
    for heading, cells in fields.items():
        if [*map(one_line, cells)] != names and role_of(heading) not in ("wavelength", "band"):
            columns[heading + " (2)" * (heading in columns)] = _typed(cells)
    return names, columns


def _metres(heading: str, cells: list[str], notes: list[str]) -> NDArray[np.float64]:
    units = {found[1].lower() for cell in cells if (found := _UNIT.search(cell))}
    if len(units) > 1:
        raise InputError(
            f"The depths under {heading!r} are in {' and '.join(sorted(units))}. "
            "Give all in one unit."
        )
    words = [*re.findall(r"[a-z]+", heading.lower()), *units]
    size = next((m for form, m in _METRES.items() for w in words if re.fullmatch(form, w)), 1.0)
    if size != 1:
        notes.append(f"The depths under {heading!r} are converted to metres.")
    depths = np.array([to_number(_UNIT.sub("", cell)) for cell in cells], np.float64)
    depths[~(np.abs(depths) < 1e7)] = np.nan
    if wrong := [c for c, d in zip(cells, depths, strict=True) if d != d and not _is_missing(c)]:
        template = "Depths that are not numbers count as unknown: {}."
        notes.append(warning(template, *(repr(cell[:20]) for cell in wrong)))
    return (size * depths).round(6)


def _named_by_depth(names: list[str], columns: SampleColumns, fields: Fields) -> list[str]:
    """Replace names that only count the spectra, or that repeat the hole."""
    if not all(
        re.sub(r" \(\d+\)$", "", name) == hole or re.fullmatch(r"Spectrum \d+", name)
        for name, hole in zip(names, columns["hole"], strict=True)
    ):
        return names
    for heading, cells in fields.items():
        if role_of(heading) == "name" and len(set(cells)) == len(cells):
            return [*map(one_line, cells)]
    better = [f"{h} {d:.10g} m" for h, d in zip(columns["hole"], columns["depth"], strict=True)]
    return better if len(set(better)) == len(better) else names


def _is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def _typed(cells: list[str]) -> NDArray[Any]:
    """Return numbers if every cell is one, unless they are codes such as 0007."""
    numbers: dict[str, float | None] = {}
    for cell in set(cells):
        numbers[cell] = np.nan if _is_missing(cell) else to_number(cell)
        if numbers[cell] is None or _CODE.fullmatch(cell):
            return np.array([*map(one_line, cells)], object)
    return np.array([numbers[cell] for cell in cells], np.float64)
