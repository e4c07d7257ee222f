"""samples.csv, with a line for each point spectrum, and intervals.csv, which averages them."""

import re
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from unmix._schema import ABUNDANCE_BY, Status, shares_of
from unmix.outputs._parameters import shared_with
from unmix.outputs._samples.samples import Samples, mean_by
from unmix.outputs._tables import write_cells

Columns = dict[str, list[Any]]

_UNCERTAINTY = {"deviation": "material_std", "presence": "material_presence"}
_SIGNED = re.compile(r"[-+]\d+(\.\d+)?")


def write_samples(samples: Samples, by: str, path: Path) -> Path:
    """List each spectrum's minerals in words, and give every material, or group, a column too."""
    spooled, solved = samples.spooled, samples.solved
    totals = spooled.totals(ABUNDANCE_BY[by])
    fractions = samples.stack(ABUNDANCE_BY[by], totals.ranking).toarray()
    fractions[~solved] = np.nan
    first = {"name": samples.names} | _findings(samples)
    last = {"not_rock": samples.not_rock.tolist()} | _parameters(samples, samples.parameters)
    if "parameters" in spooled.result:
        last["overlap"] = overlaps(samples)
    shares = [
        (totals.names[layer], _numbers(column, 6))
        for layer, column in zip(totals.ranking, fractions.T, strict=True)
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
        np.zeros(count), np.nan_to_num(mean_by(numbers, count, samples.shown[rows], rock))
    ]
    names = np.array(["", *(spooled.shown.names[layer] for layer in spooled.shown.named)])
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
    shares = [
        (totals.names[layer], _numbers(column, 6))
        for layer, column in zip(totals.ranking, fractions.T, strict=True)
    ]
    return _write([*columns.items(), *shares], path)


def remarks(samples: Samples) -> list[str]:
    """Word each sample's status and, in a drill hole, why it is not rock."""
    words = {
        code: [str(bit.name).lower().replace("_", " ") for bit in Status(code)]
        for code in np.unique(samples.status).tolist()
    }
    causes = samples.not_rock if samples.holes else [""] * len(samples.names)
    return [
        "; ".join(words[code] + [f"not rock: {cause}"] * bool(cause))
        for code, cause in zip(samples.status.tolist(), causes, strict=True)
    ]


def overlaps(samples: Samples) -> list[str]:
    """Say for each sample which parameters are measured on a band that another mineral shares."""
    sets, numbers = np.unique(samples.overlap, axis=0, return_inverse=True)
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
    spooled, count = samples.spooled, len(samples.names)
    result, named = spooled.result, spooled.materials.named
    groups = np.array(spooled.labels("spectrum_group", "material"), object)[named]
    found = samples.stack("material_abundance", named).tocoo()
    order = np.lexsort((found.col, -found.data, found.row))
    rows, layers = found.row[order], found.col[order]
    spans = list(pairwise(np.searchsorted(rows, np.arange(count + 1)).tolist()))

    def listed(values: NDArray[Any], form: str = "") -> list[str]:
        words = [format(value, form) for value in values.tolist()]
        return ["; ".join(words[start:stop]) for start, stop in spans]

    def beside(name: str, places: list[int], form: str) -> list[str]:
        if name not in result or not len(rows):
            return [""] * count
        return listed(samples.stack(name, places)[rows, layers], form)

    in_result = result["group"].values.tolist() if "confidence" in result else []
    rmse = spooled.spool.plane("rmse", samples.pixels, 0).tolist()
    columns: Columns = {
        "minerals": listed(np.array(spooled.materials.names, object)[named][layers]),
        "fractions": listed(found.data[order], ".3f"),
        "confidence": beside(
            "confidence", [in_result.index(g) for g in groups if in_result], ".2f"
        ),
        "rmse": [
            float(f"{e:.4g}") if s else None for e, s in zip(rmse, samples.solved, strict=True)
        ],
        "remarks": remarks(samples),
        "shares_of": [shares_of(result)] * count,
        "groups": listed(groups[layers]),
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
    """Keep whole numbers whole, and spare a negative number among words the apostrophe."""
    if values.dtype.kind != "f":
        return [float(cell) if _SIGNED.fullmatch(cell) else cell for cell in map(str, values)]
    return [None if v != v else int(v) if v.is_integer() else v for v in values.tolist()]


def _write(columns: list[tuple[str, list[Any]]], path: Path) -> Path:
    headings, cells = zip(*columns, strict=True)
    write_cells([list(headings), *map(list, zip(*cells, strict=True))], path)
    return path
