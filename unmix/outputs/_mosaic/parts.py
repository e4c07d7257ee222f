"""The results that go into a mosaic, and where each of them lies."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from glob import glob
from pathlib import Path

import xarray as xr
from affine import Affine

from unmix._grid import Grid, parse_grid, read_grid
from unmix._paths import PathLike, user_path
from unmix._schema import ABUNDANCE_BY, holds_point_spectra
from unmix.errors import InputError
from unmix.outputs._source.spooled import check_result
from unmix.parsing import name_some
from unmix.store import RESULT, is_result, open_result

SOURCE = "source_number"  # the variable of a mosaic that tells which result fills each cell
WORKSPACE = "mosaic"  # in the output directory's folder for unfinished work

Results = PathLike | Iterable[PathLike | xr.Dataset]


@dataclass(frozen=True, eq=False)
class Part:
    """One result, and the grid of its rasters."""

    name: str
    result: xr.Dataset
    grid: Grid
    shape: tuple[int, ...]
    is_on_map: bool


def open_parts(results: Results, output: Path) -> list[Part]:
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
    return _placed([_part(name, result) for name, result in opened.values()])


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
    return (path / RESULT / SOURCE).is_dir() or (path / SOURCE).is_dir()


def _part(name: str, result: xr.Dataset) -> Part:
    if holds_point_spectra(result):
        raise InputError(f"{name} holds point spectra, which make no map. Leave it out.")
    if "lookup_row" in result:
        grid = parse_grid(result["map_spatial_ref"].attrs)
        return Part(name, result, grid, (result.sizes["map_y"], result.sizes["map_x"]), True)
    own, shape = read_grid(result), (result.sizes["y"], result.sizes["x"])
    return Part(name, result, own or Grid(None, Affine.identity()), shape, own is not None)


def _placed(parts: list[Part]) -> list[Part]:
    """Windows of one cube need no map: their rows and columns place them."""
    off_map = [part.name for part in parts if not part.is_on_map]
    cubes = {part.result.attrs.get("source") for part in parts}
    corners = [_corner(part.result) for part in parts] if off_map else []
    if len(off_map) == len(parts) and len(cubes) == 1 and len(set(corners)) == len(parts):
        grids = (Grid(None, Affine.translation(*corner)) for corner in corners)
        return [replace(part, grid=grid) for part, grid in zip(parts, grids, strict=True)]
    if off_map:
        raise InputError(
            f"Without a map grid, a result has no place in a mosaic: {name_some(off_map)}. Solve "
            "a georeferenced cube, or give its location file with --lookup."
        )
    unknown = [part.name for part in parts if not part.grid.crs]
    if 0 < len(unknown) < len(parts):
        raise InputError(
            f"Without a CRS, a result cannot be placed among those that have one: "
            f"{name_some(unknown)}. State the CRS in the cube, and solve it again."
        )
    return parts


def _corner(result: xr.Dataset) -> tuple[int, int]:
    """Return the column and row of the first pixel in the cube, from --window and any slicing."""
    spans = str(result.attrs.get("window") or ":,:").split(",")
    top, left = (int(span.partition(":")[0].strip() or 0) for span in spans)
    return left + int(result["column"][0]), top + int(result["row"][0])
