"""The table that defines the parameters: the bundled one, and a user's additions to it."""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from unmix._escape import csv_name, one_line
from unmix._paths import PathLike, bundled_file
from unmix._typing import Floats
from unmix.composition._formula import Formula
from unmix.errors import InputError
from unmix.parsing import exists, read_table, to_number
from unmix.remote import input_path

_COARSEST = 20.0  # nm, for a row that does not say


@dataclass(frozen=True)
class Parameter:
    """A row of the table. docs/jobs/composition.md describes the columns."""

    name: str
    title: str
    formula: Formula
    coarsest: float
    minerals: tuple[str, ...]
    where: Formula | None
    shared_with: tuple[str, ...]
    brightness: str
    legend: str
    source: str


def read_parameters(choice: PathLike | bool, notes: list[str]) -> list[Parameter]:
    """Return the parameters for "auto", "off", or a file whose rows add to the bundled ones."""
    word = str(choice).lower()
    if word in ("off", "false"):
        return []
    table = dict(_bundled())
    if word not in ("auto", "true"):
        if not isinstance(choice, str | Path) or not exists(choice):
            raise InputError(
                f"--parameters must be auto, off or a table of parameters, and {str(choice)[:200]} "
                "does not exist."
            )
        table |= _read(input_path(choice), notes)
        for parameter in table.values():
            if parameter.brightness and parameter.brightness not in table:
                raise InputError(
                    f"In {choice}, the brightness of {parameter.name} is {parameter.brightness!r}, "
                    "which is no parameter. Name a depth such as 2200D, or leave the cell empty."
                )
    return list(table.values())


def labels_of(parameters: list[Parameter]) -> dict[str, Any]:
    """Return the coordinates along `parameter`, from which maps and legends can be drawn."""
    columns = {
        "parameter": [each.name for each in parameters],
        "parameter_title": [each.title for each in parameters],
        "parameter_formula": [each.formula.text for each in parameters],
        "parameter_shared_with": ["; ".join(each.shared_with) for each in parameters],
        "parameter_brightness": [each.brightness for each in parameters],
        "parameter_legend": [each.legend for each in parameters],
        "parameter_source": [each.source for each in parameters],
    }
    return {name: ("parameter", np.array(cells, object)) for name, cells in columns.items()}


def unmeasurable(
    parameters: list[Parameter], wavelength: Floats, fwhm: Floats | None, notes: list[str]
) -> set[str]:
    """Return the names of the parameters that these bands cannot give, and say why in `notes`."""
    wavelength, order = np.unique(wavelength, return_index=True)
    fwhm = None if fwhm is None else fwhm[order]
    names: dict[str | None, list[str]] = {}
    for each in parameters:
        formulas = filter(None, (each.formula, each.where))
        obstacles = (formula.obstacle(wavelength, fwhm, each.coarsest) for formula in formulas)
        obstacle = next(filter(None, obstacles), None)
        needs = f" ({each.coarsest:g} nm)" if obstacle == "coarse" else ""
        names.setdefault(obstacle, []).append(each.name + needs)
    if "coarse" in names:
        notes.append(
            "The bands are too coarse for these spectral parameters, which are not given. Each "
            f"needs at least the spacing in brackets: {', '.join(names['coarse'])}."
        )
    if "missing" in names:
        notes.append(
            "These spectral parameters are not given, as the bands used do not cover their "
            f"absorptions: {', '.join(names['missing'])}."
        )
    return {each.name for each in parameters} - set(names.get(None, ()))


@cache
def _bundled() -> dict[str, Parameter]:
    return _read(bundled_file("parameters.csv"), [])


def _read(path: Path, notes: list[str]) -> dict[str, Parameter]:
    sheet = read_table(path, notes)
    headings = ["_".join(re.findall(r"[a-z]+", cell.lower())) for cell in sheet.cells[0]]
    if missing := [name for name in ("parameter", "formula") if name not in headings]:
        raise InputError(
            f"{path} is not a table of parameters: it has no column {', '.join(missing)}. "
            f"Start from a copy of {bundled_file('parameters.csv')}."
        )
    table: dict[str, Parameter] = {}
    for line, cells in zip(sheet.lines[1:], sheet.cells[1:], strict=True):
        row = {heading: csv_name(one_line(c)) for heading, c in zip(headings, cells, strict=True)}
        try:
            parameter = _parameter(row)
            if table.setdefault(parameter.name, parameter) is not parameter:
                raise InputError(f"{parameter.name} is listed already. Remove one.")
        except InputError as error:
            raise InputError(f"{path}, line {line}: {error.args[0]}") from None
    return table


def _parameter(row: dict[str, str]) -> Parameter:
    def listed(column: str) -> tuple[str, ...]:
        return tuple(filter(None, map(str.strip, re.split("[;|]", row.get(column, "")))))

    if not re.fullmatch(r"\w[\w .()+-]{0,59}", name := row["parameter"]):
        raise InputError(
            f"{name[:60]!r} cannot name a parameter. Use letters, digits and underscores."
        )
    coarsest = to_number(row["coarsest_nm"]) if row.get("coarsest_nm") else _COARSEST
    if coarsest is None or not 0 < coarsest < np.inf:
        raise InputError(f"coarsest_nm must be a number above zero, not {row['coarsest_nm']!r}.")
    stops = [stop.partition(" ") for stop in listed("legend")]
    values = np.array([to_number(stop[0]) for stop in stops], float)
    if len(stops) == 1 or not (np.isfinite(values).all() and (np.diff(values) > 0).all()):
        raise InputError(
            f"{row['legend'][:80]!r} is not a legend. Give two or more rising values with their "
            "words, as in 2190 paragonitic; 2220 phengitic."
        )
    return Parameter(
        name=name,
        title=row.get("title") or name,
        formula=Formula(row["formula"]),
        coarsest=coarsest,
        minerals=listed("minerals"),
        where=Formula(row["where"]) if row.get("where") else None,
        shared_with=listed("shared_with")[:255],
        brightness=row.get("brightness", ""),
        legend="; ".join(f"{v:g} {stop[2]}" for v, stop in zip(values, stops, strict=True)),
        source=row.get("source", ""),
    )
