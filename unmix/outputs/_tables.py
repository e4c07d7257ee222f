"""summary.json and the tables of groups, materials and spectra."""

import csv
import json
import math
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from unmix._escape import csv_text
from unmix._schema import (
    FORMAT_VERSION,
    SHADE,
    UNASSIGNED,
    holds_point_spectra,
    is_verified,
    settings_of,
    shares_of,
    unnamed_in,
    versions_of,
)
from unmix.outputs._source.dataset import labels_of
from unmix.outputs._source.spooled import SpooledResult, Totals

_AMOUNTS = ("mean_abundance", "peak_abundance", "pixel_share", "area_m2")
_MATERIAL_COLUMNS = ("material", "category", *_AMOUNTS, "dominant_share", "featureless")
_SPECTRUM_COLUMNS = ("spectrum", "material", *_AMOUNTS)
_GROUP_COLUMNS = ("group", *_AMOUNTS, "dominant_share", "mean_confidence", "materials")


def build_summary(spooled: SpooledResult) -> dict[str, Any]:
    """Return all of summary.json but the list of files. docs/outputs.md defines the keys."""
    result, grid = spooled.result, spooled.frame.grid
    rows = material_rows(spooled)
    wavelength = result["wavelength"].values.astype(float) if "wavelength" in result else None
    unnamed = unnamed_in(result)
    is_spectrum = ~np.isin(result["spectrum"].values, unnamed)
    summary = {
        "format_version": FORMAT_VERSION,
        "kind": "samples" if holds_point_spectra(result) else "unmixing",
        "shares_of": shares_of(result),
        "source": result.attrs.get("source"),
        "command": result.attrs.get("command"),
        "scene": {"rows": result.sizes["y"], "columns": result.sizes["x"]},
        "grid": grid
        and {
            "rows": spooled.frame.shape[0],
            "columns": spooled.frame.shape[1],
            "crs": grid.crs,
            "transform": grid.transform[:6],
        },
        "pixels": spooled.quality.pixels,
        "sparsity": spooled.sparsity,
        "fit": {key: rounded(value) for key, value in spooled.quality.fit.items()},
        "materials": [row for row in rows if row["material"] not in unnamed],
        "shade": next((row for row in rows if row["material"] == SHADE), None),
        "library": {
            "spectra": is_spectrum.sum(),
            "selected": (is_spectrum & result["selected"].values).sum(),
            "materials": (~np.isin(result["material"].values, unnamed)).sum(),
        },
        "bands": {
            "count": result.sizes["band"],
            "numbers": result["band"].values,
            "wavelengths_nm": None if wavelength is None else wavelength.round(3),
        },
        "assumptions": np.atleast_1d(result.attrs.get("assumptions", [])),
        "settings": settings_of(result),
        "versions": versions_of(result),
    }
    if is_verified(result):
        summary["groups"] = [row for row in group_rows(spooled) if row["group"] not in unnamed]
        summary["unassigned"] = next((row for row in rows if row["material"] == UNASSIGNED), None)
    return _plain(summary)


def write_tables(spooled: SpooledResult, by: str, directory: Path) -> list[Path]:
    """Write materials.csv, and groups.csv or spectra.csv where they apply."""
    verified = is_verified(spooled.result)
    tables = {"materials.csv": (material_rows(spooled), _MATERIAL_COLUMNS + ("group",) * verified)}
    if verified or by == "group":
        tables["groups.csv"] = (group_rows(spooled), _GROUP_COLUMNS)
    if by == "spectrum":
        tables["spectra.csv"] = (_spectrum_rows(spooled), _SPECTRUM_COLUMNS)
    shares = {"shares_of": shares_of(spooled.result)}
    # extent_m2 comes last, so that programs that read columns by position keep working.
    extra = (*(shares if shares["shares_of"] != "reflectance" else ()), "extent_m2")
    for name, (rows, columns) in tables.items():
        write_table([row | shares for row in rows], columns + extra, directory / name)
    return [directory / name for name in tables]


def displayed_rows(spooled: SpooledResult) -> list[dict[str, Any]]:
    """Describe the groups or the materials, whichever the report shows."""
    return group_rows(spooled) if spooled.by == "group" else material_rows(spooled)


def material_rows(spooled: SpooledResult) -> list[dict[str, Any]]:
    """Describe each material that occurs, in the order of the raster's bands."""
    totals, solved = spooled.materials, spooled.quality.pixels["solved"]
    categories = labels_of(spooled.result, "category", "material")
    groups = (
        labels_of(spooled.result, "spectrum_group", "material")
        if is_verified(spooled.result)
        else None
    )
    return [
        {"material": totals.names[index], "category": categories[index]}
        | _amounts(totals, index, solved)
        | {"dominant_share": rounded(spooled.dominance("material")[index] / solved)}
        | {"featureless": spooled.featureless[index]}
        | ({"group": groups[index]} if groups else {})
        | _extent(totals, index)
        for index in totals.ranking
    ]


def group_rows(spooled: SpooledResult) -> list[dict[str, Any]]:
    """Describe each group that occurs, with its materials from the most abundant down."""
    totals, solved = spooled.totals("group_abundance"), spooled.quality.pixels["solved"]
    groups, members = labels_of(spooled.result, "spectrum_group", "material"), defaultdict(list)
    for index in spooled.materials.named:
        members[groups[index]].append(spooled.materials.names[index])
    rated = totals.named if "confidence" in spooled.result else []
    return [
        {"group": totals.names[index]}
        | _amounts(totals, index, solved)
        | {
            "dominant_share": rounded(spooled.dominance("group")[index] / solved),
            "mean_confidence": rounded(spooled.mean_confidence[index] if index in rated else None),
            "materials": "; ".join(members[totals.names[index]]),
        }
        | _extent(totals, index)
        for index in totals.ranking
    ]


def _spectrum_rows(spooled: SpooledResult) -> list[dict[str, Any]]:
    totals = spooled.totals("abundance")
    materials = spooled.result["spectrum_material"].values
    return [
        {"spectrum": totals.names[index], "material": str(materials[index])}
        | _amounts(totals, index, spooled.quality.pixels["solved"])
        | _extent(totals, index)
        for index in totals.ranking
    ]


def write_table(rows: list[dict[str, Any]], columns: tuple[str, ...], path: Path) -> None:
    """Write the `columns` of `rows` under their names."""
    write_cells([list(columns), *([row[column] for column in columns] for row in rows)], path)


def write_cells(cells: list[list[Any]], path: Path) -> None:
    """Write CSV in which every name stays text."""
    cells = [[csv_text(cell) if isinstance(cell, str) else cell for cell in row] for row in cells]
    # Excel takes a file for UTF-8 only after a byte-order mark; other readers are spared it.
    encoding = "utf-8" if str(cells).isascii() else "utf-8-sig"
    with path.open("w", encoding=encoding, newline="") as file:
        csv.writer(file).writerows(cells)


def read_summary(directory: Path) -> dict[str, Any]:
    """Return the summary.json of a finished run."""
    return json.loads((directory / "summary.json").read_bytes())


def write_summary(summary: dict[str, Any], path: Path) -> None:
    """Write strict JSON."""
    path.write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n", "ascii")


def _amounts(totals: Totals, index: int, solved: int) -> dict[str, float | None]:
    area = None if totals.area is None else totals.area[index]
    values = (
        totals.amount[index] / solved,
        totals.peak[index],
        totals.pixels[index] / solved,
        area,
    )
    return {key: rounded(value) for key, value in zip(_AMOUNTS, values, strict=True)}


def _extent(totals: Totals, index: int) -> dict[str, float | None]:
    return {"extent_m2": None if totals.extent is None else rounded(totals.extent[index])}


def rounded(value: float | None) -> float | None:
    """Keep the digits that float32 abundances have."""
    return None if value is None else float(f"{value:.7g}")


def _plain(value: Any) -> Any:
    """Return `value` as JSON would give it back, with None for NaN and infinity."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)
