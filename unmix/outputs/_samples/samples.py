"""A result of point spectra, as arrays with a row for each sample."""

from collections import Counter
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from unmix._schema import ABUNDANCE_BY, Status, has_depths, sample_columns
from unmix.outputs._parameters import Measured, parameters_at
from unmix.outputs._source.spooled import SpooledResult
from unmix.parsing import natural_key

_NOT_ROCK = {"vegetation": "wood or vegetation", "man-made": "man-made"}  # by category
_LEAST_NOT_ROCK = 0.25  # as a fraction; less may be lichen, or a faint band that is misnamed


class Samples:
    """What the tables, the logs and the report of point spectra are made from."""

    def __init__(self, spooled: SpooledResult, measured: list[Measured]) -> None:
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

    def stack(self, name: str, layers: list[int]) -> sparse.csr_array:
        """Return some `layers` of the stack `name`, in that order."""
        return self.spooled.spool.stack(name, self.pixels)[:, np.array(layers, int)]

    @cached_property
    def shown(self) -> sparse.csr_array:
        """The fractions of the named groups, or materials, from the most abundant down."""
        return self.stack(ABUNDANCE_BY[self.spooled.by], self.spooled.shown.named)

    @cached_property
    def not_rock(self) -> NDArray[Any]:
        """Why each sample is not rock, or an empty text."""
        result, named = self.spooled.result, self.spooled.materials.named
        causes = np.full(len(self.names), "", object)
        fractions = self.stack("material_abundance", named)
        categories = np.array(self.spooled.labels("category", "material"))[named]
        for category, cause in _NOT_ROCK.items():
            share = fractions @ (categories == category).astype(np.float32)
            causes[(share >= _LEAST_NOT_ROCK) & (2 * share > fractions.sum(axis=1))] = cause
        if "not_rock" in result.coords:
            known = result["not_rock"].values
            # Wood has a faint C-H band too, and its name is the surer sign.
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
