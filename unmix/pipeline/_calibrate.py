"""Fit each material's factor to weighed standards."""

import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from unmix._escape import csv_name, one_line
from unmix._mixing import reweighted
from unmix._notes import Code, log_notes, name_some, without
from unmix._options import sort_options
from unmix._typing import Floats
from unmix.errors import InputError, suggestion
from unmix.parsing import Table, frame_table, is_text, read_table, role_of, to_number
from unmix.pipeline._graph import build_graph
from unmix.pipeline._job import load_library, prepare
from unmix.pipeline._keywords import suggesting
from unmix.remote import input_path
from unmix.spectra import on_scale_of

_STEADYING = 1e-3  # keeps a factor that no standard bears on at 1
_MOST_FOLDS = 200

_TOLERANCE = 0.015  # of a sum: three parts in whole per cent may be off by this
_UNIT = re.compile(r"[ _]*[(\[]?(wt\.?|weight|mass)?[ _]*%[)\]]?$")


@suggesting
def calibrate(
    standards: Any,
    library: Any,
    fractions: Any,
    *,
    mixing: str = "linear",
    geometry: str | Sequence[float] | None = None,
    range: str | Sequence[Any] | None = None,
    bad_bands: str | Sequence[int] | None = None,
    scale: float | None = None,
    wavelengths: Any = None,
) -> xr.DataArray:
    """Fit the calibration factors with which a library gives mass fractions.

    Parameters
    ----------
    standards
        Spectra of weighed mixtures: whatever `unmix` takes.
    library
        Spectra of their ingredients: whatever `open_library` takes.
    fractions
        A DataFrame or a file, with a row for each standard and a column for each material, as
        fractions or per cent. Rows are matched by name if they have names, and else by position.
    mixing, geometry, range, bad_bands, scale, wavelengths
        As for `unmix`. Give it the same `mixing` and `geometry` afterwards.

    Returns
    -------
    xarray.DataArray
        The library with a `factor` along `spectrum`. In its attributes, `leave_one_out_rmse` is the
        error of each standard's fractions by factors that were fitted without it, and
        `uncalibrated_rmse` is that without factors.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> library = np.array([[0.8, 0.4, 0.2], [0.1, 0.5, 0.6]])
    >>> standards = np.array([[0.5, 0.5], [0.8, 0.2]]) @ library
    >>> weighed = pd.DataFrame({"Spectrum 1": [0.2, 0.5], "Spectrum 2": [0.8, 0.5]})
    >>> calibrate(standards, library, weighed).factor.values.round(2)
    array([0.5, 2. ])
    """
    chosen = {"mixing": mixing, "geometry": geometry, "range": range, "verify": "off"}
    options = sort_options(
        chosen | {"bad_bands": bad_bands, "scale": scale, "wavelengths": wavelengths}
    )
    opened = load_library(library, options)
    bare = opened.drop_vars(["factor", "density", "grain_size"], errors="ignore")
    job = prepare(standards, bare, options)
    materials = list(dict.fromkeys(opened["material"].values.tolist()))
    if lost := sorted(set(materials) - set(job.named["material"].values.tolist())):
        raise InputError(f"The spectra of {name_some(lost)} do not cover the standards' bands.")
    names = job.cube["name"].values.tolist() if "name" in job.cube.coords else None
    notes = without(job.notes, Code.NO_MAP_GRID)
    weighed = read_fractions(fractions, materials, names, job.cube[..., 0].size, notes)
    result = build_graph(job).result["material_abundance"].sel(material=materials)
    found = result.values.reshape(weighed.shape).astype(float)
    if (unsolved := ~(found.sum(axis=1) > 0)).any():
        labels = np.array(names or [f"number {n + 1}" for n in np.arange(len(found))])
        raise InputError(f"These standards hold no data: {name_some(labels[unsolved].tolist())}.")
    _check_linked(weighed, materials)
    found /= found.sum(axis=1, keepdims=True)  # shade is no part of the mass

    factors, left_out = _fit(found, weighed), np.empty_like(found)
    for fold in np.array_split(np.arange(len(found)), min(len(found), _MOST_FOLDS)):
        others = (np.delete(each, fold, axis=0) for each in (found, weighed))
        left_out[fold] = reweighted(found[fold], _fit(*others))
    errors = [float(np.sqrt(np.mean((each - weighed) ** 2))) for each in (left_out, found)]
    log_notes(notes)
    of_spectra = factors[[materials.index(name) for name in opened["material"].values]]
    opened = on_scale_of(opened, job.cube)
    calibrated = opened.assign_coords(factor=("spectrum", of_spectra))
    del calibrated.attrs["named"]
    return calibrated.assign_attrs(
        calibrated_with=mixing, leave_one_out_rmse=errors[0], uncalibrated_rmse=errors[1]
    )


def _fit(found: Floats, weighed: Floats) -> Floats:
    """Return the factors, of geometric mean 1, that bring `found` nearest to `weighed`."""
    from scipy.optimize import least_squares  # slow to import, and only calibrating needs it

    def misfit(logarithms: Floats) -> Floats:
        return np.append(reweighted(found, np.exp(logarithms)) - weighed, _STEADYING * logarithms)

    logarithms = least_squares(misfit, np.zeros(found.shape[1])).x
    return np.exp(logarithms - logarithms.mean())


def _check_linked(weighed: Floats, materials: list[str]) -> None:
    """A factor is only a ratio to others, so standards must link every material with the rest."""
    held = weighed > 0
    if absent := [
        name
        for name, is_held in zip(materials, held.sum(axis=0).tolist(), strict=True)
        if not is_held
    ]:
        raise InputError(
            f"No standard holds {name_some(absent)}, so no factor can be fitted. Add a standard "
            "that does, or leave the material out of the library."
        )
    from scipy.sparse.csgraph import connected_components

    count, part = connected_components(held.T @ held)
    if count > 1:
        apart = np.array(materials)[part != np.bincount(part).argmax()].tolist()
        raise InputError(
            f"No standard mixes {name_some(apart)} with the other materials, so their factors "
            "cannot be compared. Add a standard that does."
        )


def read_fractions(
    source: Any, materials: list[str], names: list[str] | None, count: int, notes: list[str]
) -> Floats:
    """Return (standards, materials), in the order of the `count` standards and of `materials`."""
    table = _as_table(source, notes)
    headings, *body = ([csv_name(one_line(cell)) for cell in row] for row in table.cells)
    known = {material.casefold(): number for number, material in enumerate(materials)}
    places = [known.get(h, known.get(_UNIT.sub("", h))) for h in map(str.casefold, headings)]
    columns = {column: place for column, place in enumerate(places) if place is not None}
    for column, place in columns.items():
        if places.count(place) > 1:
            raise InputError(f"{table.path} has two columns for {headings[column]!r}. Remove one.")
    others = {c: [row[c] for row in body] for c in range(len(headings)) if c not in columns}
    naming = _column_of_names(others, headings, names or [], min(columns, default=1))
    labels = [""] * len(body) if naming is None else others.pop(naming)
    rows = _order(labels, names, count, table, notes)
    fractions = np.zeros((count, len(materials)))
    numbers = table.numbers([row + 1 for row in rows], list(columns))
    fractions[:, list(columns.values())] = np.nan_to_num(numbers)

    sums = fractions.sum(axis=1)
    whole = 100 if np.median(sums) > 10 else 1
    spare = {headings[c]: [cells[r] for r in rows] for c, cells in others.items() if any(cells)}
    absent = [material for place, material in enumerate(materials) if place not in places]
    for heading, cells in spare.items():
        if is_text(cells) or role_of(heading) or heading.lower() in ("", "total", "sum"):
            continue
        # An ingredient differs from, say, the sample's mass in that it completes the sums.
        amounts = np.nan_to_num(np.array([*map(to_number, cells)], float))
        completes = abs(sums + amounts - whole).sum() < abs(sums - whole).sum()
        if (hint := suggestion(heading, absent)) or completes or not columns:
            raise InputError(
                f"{table.path} has a column {heading!r}, which is no material of the library "
                f"({name_some(materials, most=8)}).{hint}"
            )
    if listed := name_some([repr(heading) for heading in spare if heading]):
        notes.append(f"In {table.path.name}, these are no materials and are passed over: {listed}.")
    standards = [repr(labels[r]) if labels[r] else f"the standard in row {r + 1}" for r in rows]
    return _normalised(fractions, whole, standards, table, notes)


def _as_table(source: Any, notes: list[str]) -> Table:
    if isinstance(source, str | os.PathLike):
        return read_table(input_path(source), notes)
    if not hasattr(source, "columns"):
        raise InputError(
            "fractions must be a DataFrame or a file, with a column for each material."
        )
    if source.empty:
        raise InputError("fractions is empty. Give a row for each standard.")
    if source.index.nlevels > 1:
        source = source.set_axis([" ".join(map(str, label)) for label in source.index])
    return frame_table(source)


def _column_of_names(
    others: dict[int, list[str]], headings: list[str], names: list[str], first_material: int
) -> int | None:
    """Return the column that lists most of the standards, or else the one that is meant to."""
    wanted = set(map(str.casefold, names))

    def merit(column: int) -> tuple[int, bool, bool]:
        cells, is_headed = others[column], role_of(headings[column]) == "name"
        is_meant = is_headed or column < first_material
        return len(wanted & set(map(str.casefold, cells))), is_meant and is_text(cells), is_headed

    best = max(others, key=merit, default=None)
    return best if best is not None and (any(merit(best)) or best == 0) else None


def _normalised(
    fractions: Floats, whole: int, standards: list[str], table: Table, notes: list[str]
) -> Floats:
    sums = fractions.sum(axis=1)
    if whole == 100:
        notes.append(f"The fractions in {table.path.name} are read as per cent.")
    for row in np.flatnonzero((abs(sums / whole - 1) > _TOLERANCE) | (fractions < 0).any(axis=1)):
        fault = "are negative" if (fractions[row] < 0).any() else f"sum to {sums[row]:g}"
        raise InputError(
            f"{table.path}: the fractions of {standards[row]} {fault}, but must sum to {whole}. "
            "Correct them, or add the material that is missing."
        )
    return fractions / sums[:, None]


def _order(
    labels: list[str], names: list[str] | None, count: int, table: Table, notes: list[str]
) -> list[int]:
    """Return the row of each standard."""
    folded = [label.casefold() for label in labels]
    if names and {name.casefold() for name in names} & set(folded):
        rows = []
        for name in names:
            listed, key = (labels, name) if name in labels else (folded, name.casefold())
            if listed.count(key) != 1:
                raise InputError(
                    f"{table.path} has {listed.count(key)} rows for the standard {name!r}, and "
                    f"needs one.{suggestion(name, set(labels) - set(names))}"
                )
            rows.append(listed.index(key))
        return rows
    if len(labels) != count:
        raise InputError(
            f"{table.path} has {len(labels)} rows for {count} standards. Give each a row, with "
            "its name."
        )
    if names and not all(label.isdecimal() or not label for label in labels):
        raise InputError(
            f"No row of {table.path} is named like a standard ({name_some(names)}). Correct the "
            "names, or remove their column to match the rows by position."
        )
    notes.append(f"The rows of {table.path.name} are matched to the standards by position.")
    return list(range(count))
