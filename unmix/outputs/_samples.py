"""Point spectra: their results with a row for each sample, samples.csv and intervals.csv."""

import re
from collections import Counter
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from unmix._schema import ABUNDANCE_BY, Status, has_depths, sample_columns, shares_of
from unmix.outputs._parameters import ParameterSummary, parameters_at, shared_with
from unmix.outputs._source.dataset import labels_of
from unmix.outputs._source.spooled import SpooledResult
from unmix.outputs._tables import write_cells
from unmix.parsing import natural_key

_NOT_ROCK = {"vegetation": "wood or vegetation", "man-made": "man-made"}  # by category
_LEAST_NOT_ROCK = 0.25  # as a fraction; less may be lichen, or a faint band that is misidentified

Columns = dict[str, list[Any]]

_UNCERTAINTY = {"deviation": "material_std", "presence": "material_presence"}
_SIGNED = re.compile(r"[-+]\d+(\.\d+)?")


class Samples:
    """What the tables, the logs and the report of point spectra are made from."""

    def __init__(self, spooled: SpooledResult, measured: list[ParameterSummary]) -> None:
        result, count = spooled.result, spooled.result.sizes["y"]
        self.spooled, self.measured = spooled, measured
        self.pixels = spooled.spool.locate(np.arange(count), np.zeros(count, int))
        self.names = list(map(str, result["name"].values))
        self.status = spooled.spool.plane("status", self.pixels, 0)
        self.solved = self.status & Status.NO_DATA.value == 0
        self.columns = {
            heading: result[name].values for name, heading in sample_columns(result).items()
        }
        self.parameters, self.overlap = np.empty((2, count, 0))
        if "parameters" in result:
            self.parameters, self.overlap = parameters_at(spooled, self.pixels)

    def stack(self, name: str, indices: list[int]) -> sparse.csr_array:
        """Return some `indices` of the stack `name`, in that order."""
        return self.spooled.spool.stack(name, self.pixels)[:, np.array(indices, int)]

    @cached_property
    def fractions(self) -> sparse.csr_array:
        """The fractions of the named groups, or materials, from the most abundant down."""
        return self.stack(ABUNDANCE_BY[self.spooled.by], self.spooled.displayed.named)

    @cached_property
    def not_rock(self) -> NDArray[Any]:
        """Why each sample is not rock, or an empty text."""
        result, named = self.spooled.result, self.spooled.materials.named
        causes = np.full(len(self.names), "", object)
        fractions = self.stack("material_abundance", named)
        categories = np.array(labels_of(self.spooled.result, "category", "material"))[named]
        for category, cause in _NOT_ROCK.items():
            share = fractions @ (categories == category).astype(np.float32)
            causes[(share >= _LEAST_NOT_ROCK) & (2 * share > fractions.sum(axis=1))] = cause
        if "not_rock" in result.coords:
            known = result["not_rock"].values
            # "plastic" rests on a C-H band, which wood has too, so a cause found above wins.
            causes = np.where(
                (known == "") | ((known == "plastic") & (causes != "")), causes, known
            )
        return causes

    @cached_property
    def is_rock(self) -> NDArray[np.bool_]:
        """Whether each sample counts in a log."""
        return self.solved & (self.not_rock == "")

    @cached_property
    def holes(self) -> dict[str, NDArray[np.intp]]:
        """The samples of each hole that have a depth, from the top down."""
        if not has_depths(self.spooled.result):
            return {}
        depth = self.columns["depth"]
        order = np.argsort(depth, kind="stable")[: np.isfinite(depth).sum()]
        places = pd.Series(order).groupby(self.columns["hole"][order]).indices
        return {hole: order[places[hole]] for hole in sorted(places, key=natural_key)}

    def summary(self) -> dict[str, Any]:
        """Return what summary.json says of the holes, and of what is not rock."""
        depth = self.columns.get("depth", np.empty(0))
        holes = [
            {
                "hole": hole,
                "spectra": len(rows),
                "top": depth[rows[0]].item(),
                "bottom": depth[rows[-1]].item(),
            }
            for hole, rows in self.holes.items()
        ]
        return {"holes": holes, "not_rock": dict(Counter(filter(None, self.not_rock)))}

    def extents(self, rows: NDArray[np.intp]) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return the top and bottom that each of a hole's `rows` stands for in a log.

        A sample reaches midway to its neighbours, but does not fill a gap in the sampling.
        """
        depths, place = np.unique(self.columns["depth"][rows], return_inverse=True)
        steps = np.diff(depths)
        usual = np.median(steps) if len(steps) else 1.0
        reach = np.r_[usual, np.where(steps > 3 * usual, usual, steps), usual] / 2
        return (depths - reach[:-1])[place], (depths + reach[1:])[place]


def mean_by(numbers: NDArray[Any], count: int, values: Any, counted: NDArray[Any]) -> NDArray[Any]:
    """Average the `counted` rows of the sparse `values` in each of `count` sets; NaN if none."""
    member = sparse.csr_array(
        (counted.astype(float), (numbers, np.arange(len(numbers)))), (count, len(numbers))
    )
    sizes = member.sum(axis=1)
    return (member @ values).toarray() / np.where(sizes, sizes, np.nan)[:, None]


def write_samples(samples: Samples, by: str, path: Path) -> Path:
    """List each spectrum's minerals in words, and give every material, or group, a column too."""
    spooled, solved = samples.spooled, samples.solved
    totals = spooled.totals(ABUNDANCE_BY[by])
    fractions = samples.stack(ABUNDANCE_BY[by], totals.ranking).toarray()
    fractions[~solved] = np.nan
    first = {"name": samples.names} | _findings(samples)
    last = {"not_rock": samples.not_rock.tolist()} | _parameters(samples, samples.parameters)
    if "parameters" in spooled.result:
        last["overlap"] = _overlaps(samples, samples.overlap)
    shares = [
        (totals.names[index], _numbers(column, 6))
        for index, column in zip(totals.ranking, fractions.T, strict=True)
    ]
    taken = {*first, *last, *(name for name, _ in shares)}
    given = [
        (heading + " (given)" * (heading in taken), _given(values))
        for heading, values in samples.columns.items()
    ]
    return _write([*first.items(), *given, *last.items(), *shares], path)


def write_intervals(samples: Samples, by: str, length: float, path: Path) -> Path:
    """Average the rock in each `length` of each hole. An interval with no sample is left out."""
    spooled, rows = samples.spooled, np.concatenate([np.empty(0, int), *samples.holes.values()])
    holes = np.repeat(np.arange(len(samples.holes)), [*map(len, samples.holes.values())])
    # A depth on a boundary belongs to the interval below, whatever the rounding of the division.
    steps = np.floor(samples.columns["depth"][rows] / length + 1e-6).astype(np.int64)
    intervals, numbers = np.unique(np.c_[holes, steps], axis=0, return_inverse=True)
    count, rock, totals = len(intervals), samples.is_rock[rows], spooled.totals(ABUNDANCE_BY[by])
    fractions = mean_by(numbers, count, samples.stack(ABUNDANCE_BY[by], totals.ranking)[rows], rock)
    shown = np.c_[
        np.zeros(count), np.nan_to_num(mean_by(numbers, count, samples.fractions[rows], rock))
    ]
    names = np.array(["", *(spooled.displayed.names[index] for index in spooled.displayed.named)])
    values = np.where(rock[:, None], samples.parameters[rows], np.nan)
    medians = pd.DataFrame(values).groupby(numbers).median().to_numpy()
    columns = {
        "hole": np.array([*samples.holes], object)[intervals[:, 0]].tolist(),
        "from": _numbers(intervals[:, 1] * length, 6),
        "to": _numbers((intervals[:, 1] + 1) * length, 6),
        "samples": np.bincount(numbers[rock], minlength=count).tolist(),
        "not_rock": np.bincount(numbers[samples.not_rock[rows] != ""], minlength=count).tolist(),
        "dominant": names[shown.argmax(axis=1)].tolist(),
    } | _parameters(samples, medians)
    if "parameters" in spooled.result:
        overlap = np.zeros((count, samples.overlap.shape[1]), samples.overlap.dtype)
        np.maximum.at(overlap, numbers[rock], samples.overlap[rows[rock]])
        columns["overlap"] = _overlaps(samples, overlap)
    shares = [
        (totals.names[index], _numbers(column, 6))
        for index, column in zip(totals.ranking, fractions.T, strict=True)
    ]
    return _write([*columns.items(), *shares], path)


def remarks(samples: Samples) -> list[str]:
    """Put into words each sample's status and, in a drill hole, why it is not rock."""
    words = {
        code: [str(bit.name).lower().replace("_", " ") for bit in Status(code)]
        for code in np.unique(samples.status).tolist()
    }
    causes = samples.not_rock if samples.holes else [""] * len(samples.names)
    return [
        "; ".join(words[code] + [f"not rock: {cause}"] * bool(cause))
        for code, cause in zip(samples.status.tolist(), causes, strict=True)
    ]


def _overlaps(samples: Samples, overlap: NDArray[Any]) -> list[str]:
    """Say for each row which parameters are measured on a band that another mineral shares."""
    sets, numbers = np.unique(overlap, axis=0, return_inverse=True)
    minerals = {each.column: shared_with(samples.spooled, each.column) for each in samples.measured}
    words = [
        "; ".join(
            f"{each.name} shared with {minerals[each.column][codes[each.column]]}"
            for each in samples.measured
            if codes[each.column] and not each.is_depth
        )
        for codes in sets
    ]
    return np.array(words, object)[numbers].tolist()


def _findings(samples: Samples) -> Columns:
    """Return the columns that list each sample's minerals, the largest fraction first."""
    spooled, count = samples.spooled, len(samples.names)
    result, named = spooled.result, spooled.materials.named
    groups = np.array(labels_of(spooled.result, "spectrum_group", "material"), object)[named]
    found = samples.stack("material_abundance", named).tocoo()
    order = np.lexsort((found.col, -found.data, found.row))
    rows, indices = found.row[order], found.col[order]
    spans = list(pairwise(np.searchsorted(rows, np.arange(count + 1)).tolist()))

    def listed(values: NDArray[Any], form: str = "") -> list[str]:
        words = [format(value, form) for value in values.tolist()]
        return ["; ".join(words[start:stop]) for start, stop in spans]

    def beside(name: str, places: list[int], form: str) -> list[str]:
        if name not in result or not len(rows):
            return [""] * count
        return listed(samples.stack(name, places)[rows, indices], form)

    in_result = result["group"].values.tolist() if "confidence" in result else []
    rmse = spooled.spool.plane("rmse", samples.pixels, 0).tolist()
    columns: Columns = {
        "minerals": listed(np.array(spooled.materials.names, object)[named][indices]),
        "fractions": listed(found.data[order], ".3f"),
        "confidence": beside(
            "confidence", [in_result.index(g) for g in groups if in_result], ".2f"
        ),
        "rmse": [
            float(f"{e:.4g}") if s else None for e, s in zip(rmse, samples.solved, strict=True)
        ],
        "remarks": remarks(samples),
        "shares_of": [shares_of(result)] * count,
        "groups": listed(groups[indices]),
    }
    return columns | {
        key: beside(name, named, ".3f") for key, name in _UNCERTAINTY.items() if name in result
    }


def _parameters(samples: Samples, values: NDArray[Any]) -> Columns:
    names = samples.spooled.result["parameter"].values.tolist() if values.shape[1] else []
    return {
        str(name): _numbers(column, 2 if np.nanmax(column, initial=0) > 100 else 5)
        for name, column in zip(names, values.T, strict=True)
    }


def _numbers(values: NDArray[Any], decimals: int) -> list[Any]:
    cells = values.astype(float).round(decimals).astype(object)
    cells[np.isnan(values)] = None
    return cells.tolist()


def _given(values: NDArray[Any]) -> list[Any]:
    """Return a column of the user's metadata, with integers written without decimals.

    A signed number in a column of text becomes a number, or it would be escaped as a formula.
    """
    if values.dtype.kind != "f":
        return [float(cell) if _SIGNED.fullmatch(cell) else cell for cell in map(str, values)]
    return [None if v != v else int(v) if v.is_integer() else v for v in values.tolist()]


def _write(columns: list[tuple[str, list[Any]]], path: Path) -> Path:
    headings, cells = zip(*columns, strict=True)
    write_cells([list(headings), *map(list, zip(*cells, strict=True))], path)
    return path
