"""The results that go into a mosaic: open them, place them, and check that they were made alike.

If they were not, a change at a seam need not be a change on the ground.
"""

import os
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, fields, replace
from glob import glob
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import xarray as xr
from affine import Affine

from unmix._grid import Grid, parse_grid, read_grid
from unmix._options import CubeOptions
from unmix._paths import PathLike, user_path
from unmix._schema import (
    ABUNDANCE_BY,
    holds_point_spectra,
    is_verified,
    settings_of,
    shares_of,
    unnamed_in,
    versions_of,
)
from unmix.errors import InputError
from unmix.outputs._source.dataset import check_result
from unmix.parsing import name_some
from unmix.store import RESULT, is_result, open_result

SOURCE_NUMBER = "source_number"  # the variable of a mosaic that tells which result fills each cell
WORKSPACE = "mosaic"  # in the output directory's folder for unfinished work

Results = PathLike | Iterable[PathLike | xr.Dataset]

# Settings that may differ between scenes without making their maps differ in meaning.
_PER_SCENE = {field.name for field in fields(CubeOptions)} | {"geometry", "model", "seed"}
_FILES = ("library", "mineral_table")  # settings that are compared by file name, without the folder


@dataclass(frozen=True, eq=False)
class MosaicSource:
    """One result, and the grid of its rasters."""

    name: str
    result: xr.Dataset
    grid: Grid
    shape: tuple[int, ...]
    is_on_map: bool


def open_sources(results: Results, output: Path) -> list[MosaicSource]:
    """Open each result once. A batch's directory or a pattern stands for all that it holds."""
    given = [results] if isinstance(results, str | os.PathLike | xr.Dataset) else results
    opened: dict[object, tuple[str, xr.Dataset]] = {}
    for number, item in enumerate(given, 1):
        if not isinstance(item, str | os.PathLike):
            check_result(item, ["status", "rmse", "library", ABUNDANCE_BY["material"]])
            opened[number] = f"{item.attrs.get('source', 'result')} (no. {number})", item
            continue
        for path in _results_in(user_path(item)):
            folder = path.resolve().parent if path.name == RESULT else path.resolve()
            if folder != output.resolve():
                opened[folder] = opened.get(folder) or (str(path), open_result(path))
            elif not _is_mosaic(path):  # `campaign/*` names the last mosaic too
                raise InputError(
                    f"{output} is one of the results to join, and the mosaic would replace it. "
                    "Name another directory with -o."
                )
    if not opened:
        raise InputError("No result was given. Name the directories of runs, or that of a batch.")
    return _checked_placement([_as_source(name, result) for name, result in opened.values()])


def _results_in(path: Path) -> Iterator[Path]:
    matches = [] if path.exists() else sorted(glob(str(path)))  # noqa: PTH207 (it may be absolute)
    for each in map(Path, matches or [str(path)]):
        inside = sorted(each.iterdir()) if each.is_dir() and not is_result(each) else []
        if scenes := [run for run in inside if is_result(run) and not _is_mosaic(run)]:
            if unfinished := [run.name for run in inside if _is_unfinished(run)]:
                raise InputError(
                    f"{each} holds unfinished runs, which would leave holes: "
                    f"{name_some(unfinished)}. Repeat the batch, or name the results one by one."
                )
            yield from scenes
        elif each.name != "batch.csv":
            yield each


def _is_unfinished(path: Path) -> bool:
    return not is_result(path) and any(w.name != WORKSPACE for w in path.glob(".unmix/work/*"))


def _is_mosaic(path: Path) -> bool:
    return (path / RESULT / SOURCE_NUMBER).is_dir() or (path / SOURCE_NUMBER).is_dir()


def _as_source(name: str, result: xr.Dataset) -> MosaicSource:
    if holds_point_spectra(result):
        raise InputError(f"{name} holds point spectra, which make no map. Leave it out.")
    if "lookup_row" in result:
        grid = parse_grid(result["map_spatial_ref"].attrs)
        return MosaicSource(
            name, result, grid, (result.sizes["map_y"], result.sizes["map_x"]), True
        )
    own, shape = read_grid(result), (result.sizes["y"], result.sizes["x"])
    return MosaicSource(name, result, own or Grid(None, Affine.identity()), shape, own is not None)


def _checked_placement(sources: list[MosaicSource]) -> list[MosaicSource]:
    """Refuse sources that cannot be placed. Windows of one cube are placed by row and column."""
    off_map = [source.name for source in sources if not source.is_on_map]
    cubes = {source.result.attrs.get("source") for source in sources}
    corners = [_corner(source.result) for source in sources] if off_map else []
    if len(off_map) == len(sources) and len(cubes) == 1 and len(set(corners)) == len(sources):
        grids = (Grid(None, Affine.translation(*corner)) for corner in corners)
        return [replace(source, grid=grid) for source, grid in zip(sources, grids, strict=True)]
    if off_map:
        raise InputError(
            f"Without a map grid, a result has no place in a mosaic: {name_some(off_map)}. Solve "
            "a georeferenced cube, or give its location file with --lookup."
        )
    unknown = [source.name for source in sources if not source.grid.crs]
    if 0 < len(unknown) < len(sources):
        raise InputError(
            f"Without a CRS, a result cannot be placed among those that have one: "
            f"{name_some(unknown)}. State the CRS in the cube, and solve it again."
        )
    return sources


def _corner(result: xr.Dataset) -> tuple[int, int]:
    """Return the column and row of the first pixel in the cube, from --window and any slicing."""
    spans = str(result.attrs.get("window") or ":,:").split(",")
    top, left = (int(span.partition(":")[0].strip() or 0) for span in spans)
    return left + int(result["column"][0]), top + int(result["row"][0])


def differences_between(summaries: dict[str, dict[str, Any]]) -> list[str]:
    """Return a sentence for each version or setting in which the named summaries differ."""
    releases = {name: each["versions"].get("unmix", "unknown") for name, each in summaries.items()}
    found = _disagreement("releases of unmix", releases)
    settings = {name: each["settings"] for name, each in summaries.items()}
    # Across releases, only the options that all of them have are compared.
    known = [set(each) for each in settings.values()]
    keys = set.intersection(*known) if found else set().union(*known)
    for key in sorted(keys - _PER_SCENE):
        values = {name: _setting_as_text(key, each.get(key)) for name, each in settings.items()}
        found += _disagreement("libraries" if key == "library" else f"values of {key}", values)
    return found


def check_sources(sources: list[MosaicSource]) -> list[str]:
    """Refuse results whose fractions mean different things, and return warnings of the rest."""
    kinds = {
        source.name: "verified" if is_verified(source.result) else "unverified"
        for source in sources
    }
    if found := _disagreement("kinds of names", kinds):
        raise InputError(
            f"{found[0]} Their fractions cannot share a map. Solve them with one release and "
            "library, and all with --verify on or all with --verify off."
        )
    if found := _disagreement(
        "kinds of shares", {source.name: shares_of(source.result) for source in sources}
    ):
        raise InputError(f"{found[0]} Their fractions cannot share a map. Solve them alike.")
    made = {
        source.name: {
            "versions": versions_of(source.result),
            "settings": settings_of(source.result),
        }
        for source in sources
    }
    found = differences_between(made)
    if len({str(each["settings"].get("library")) for each in made.values()}) == 1:
        found += _library_differences(sources)
    advice = "A change at a seam may come of that, and not of the ground: solve them alike."
    return [f"{sentence} {advice}" for sentence in found]


def assumptions_of(sources: list[MosaicSource]) -> list[str]:
    """Return what all the results assumed."""
    lists = (
        np.atleast_1d(source.result.attrs.get("assumptions", [])).tolist() for source in sources
    )
    counts = Counter(sentence for sentences in lists for sentence in dict.fromkeys(sentences))
    shared = [sentence for sentence, count in counts.items() if count == len(sources)]
    rest = "What was assumed of single scenes, and any warning about them, is in their own reports."
    return [*shared, rest] if len(shared) < len(counts) else shared


def _library_differences(sources: list[MosaicSource]) -> list[str]:
    """Notice a library that was edited but kept its name, among results with the same bands."""
    on_bands: dict[Hashable, dict[str, Hashable]] = defaultdict(dict)
    for source in sources:
        result, names = source.result, source.result["spectrum"].values
        bands = tuple(
            result[n].values.tobytes() for n in ("band", "wavelength", "fwhm") if n in result
        )
        rows = zip(names, result["library"].values.round(4), strict=True)
        named = {(name, row.tobytes()) for name, row in rows if name not in unnamed_in(result)}
        on_bands[bands][source.name] = hash(frozenset(named))
    for libraries in on_bands.values():
        first, *others = libraries
        if other := [name for name in others if libraries[name] != libraries[first]]:
            return [f"The library of {first} has other spectra than that of {name_some(other)}."]
    return []


def _setting_as_text(key: str, value: Any) -> str:
    if value is None:
        return "the default"
    items = [str(item) for item in (value if isinstance(value, list) else [value])]
    return " + ".join(PureWindowsPath(item).name if key in _FILES else item for item in items)


def _disagreement(what: str, values: dict[str, str]) -> list[str]:
    """Return a sentence if the results, by name, have different `values`."""
    by_value = defaultdict(list)
    for name, value in values.items():
        by_value[value].append(name)
    listed = "; ".join(f"{value} in {name_some(names)}" for value, names in by_value.items())
    return [f"The results have different {what}: {listed}."] if len(by_value) > 1 else []
