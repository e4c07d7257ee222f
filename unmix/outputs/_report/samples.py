"""Every point spectrum, packed small for the report's log and table."""

import json
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unmix.outputs._figures.colors import colors_of
from unmix.outputs._parameters import HUES
from unmix.outputs._report.inspector import encoded, sparse_rows
from unmix.outputs._samples.log import MOST_SHOWN, OTHERS
from unmix.outputs._samples.samples import Samples
from unmix.outputs._samples.tables import remarks

# With the inspector's 6 MB, the page stays under 20 MB.
_MOST_CHARACTERS = 12_000_000
_STEPS = 65_534  # of a parameter between its least and greatest value; the next is no value


def samples_data(samples: Samples, inspected: NDArray[np.int32]) -> dict[str, Any]:
    """Return as many samples and columns as there is room for, and always those `inspected`."""
    step = 1
    while True:
        rows = np.union1d(np.arange(0, len(samples.names), step), inspected)
        data = _packed(samples, rows, inspected)
        room = _MOST_CHARACTERS - len(json.dumps(data))
        if room > 0 or len(rows) <= len(inspected) + 1:
            break
        step = max(step + 1, int(step * (1 - room / _MOST_CHARACTERS)))
    for heading, values in samples.columns.items():
        if not (samples.holes and heading in ("hole", "depth")):
            column = _column(heading, values[rows])
            if (size := len(json.dumps(column))) < room:
                data["columns"].append(column)
                room -= size
            else:
                data["complete"] = False
    return data


def _packed(samples: Samples, rows: NDArray[Any], inspected: NDArray[np.int32]) -> dict[str, Any]:
    spooled = samples.spooled
    named, colors = spooled.shown.named, colors_of(spooled, spooled.by)
    fractions = samples.shown[rows]
    fractions.data = np.rint(1000 * fractions.data.clip(max=60)).astype(np.uint16)
    columns = [each.column for each in samples.measured]
    values, arrays, spans = samples.parameters[rows][:, columns], {}, []
    for place, column in enumerate(values.T):
        low = float(np.nanmin(column, initial=samples.measured[place].percentiles[1]))
        size = (float(np.nanmax(column, initial=low)) - low) / _STEPS or 1.0
        levels = np.nan_to_num(np.rint((column - low) / size), nan=_STEPS + 1)
        arrays[f"parameter{place}"] = levels.astype(np.uint16)
        if not samples.measured[place].is_depth:
            arrays[f"overlap{place}"] = samples.overlap[rows, columns[place]]
        spans.append([low, size])
    arrays |= sparse_rows("shown", fractions)
    arrays["inspected"] = np.searchsorted(rows, inspected).astype(np.int32)
    arrays["rejected"] = (samples.not_rock[rows] != "").astype(np.uint8)
    arrays["solved"] = samples.solved[rows].astype(np.uint8)
    hole, tops, bottoms = np.full((3, len(samples.names)), -1.0)
    for number, members in enumerate(samples.holes.values()):
        hole[members], (tops[members], bottoms[members]) = number, samples.extents(members)
    if samples.holes:
        depths = {"depth": samples.columns["depth"], "from": tops, "to": bottoms}
        arrays |= {name: depth[rows].astype(np.float32) for name, depth in depths.items()}
        arrays["hole"] = hole[rows].astype(np.min_scalar_type(-len(samples.holes) - 1))
    words = np.array(remarks(samples), object)
    if not samples.holes:  # whose remarks say it already
        marked = samples.not_rock != ""
        words[marked] = "not rock: " + samples.not_rock[marked] + "; " + words[marked]
    return {
        "names": [samples.names[row] for row in rows.tolist()],
        "complete": len(rows) == len(samples.names),
        "holes": list(samples.holes),
        "shown": [spooled.shown.names[layer] for layer in named],
        "colors": [colors[at] if n < MOST_SHOWN else OTHERS for n, at in enumerate(named)],
        "mostShown": MOST_SHOWN,
        "hues": HUES,
        "spans": spans,
        "remarks": _column("remarks", np.char.rstrip(words[rows].astype(str), "; ")),
        "columns": [],
        "arrays": {name: encoded(array) for name, array in arrays.items()},
    }


def _column(heading: str, values: NDArray[Any]) -> dict[str, Any]:
    """List the distinct values once, as most columns repeat a few."""
    distinct, codes = np.unique(values, return_inverse=True)
    return {
        "heading": heading,
        "values": [None if value != value else value for value in distinct.tolist()],
        "codes": encoded(codes.astype(np.min_scalar_type(len(distinct)))),
    }
