"""The data that the report's scripts read, encoded compactly.

It is of two kinds: the pixels that can be inspected by a click, and the table of point spectra.
"""

import json
from base64 import b64encode
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from unmix._mixing import Hapke, mixing_of
from unmix._schema import ABUNDANCE_BY, Status
from unmix.outputs._figures.draw import spectral_axis
from unmix.outputs._figures.log import MOST_SHOWN, OTHERS
from unmix.outputs._figures.preview import MapLayout, evenly_spaced
from unmix.outputs._parameters import HUES, ParameterSummary, parameters_at, shared_with
from unmix.outputs._samples import Samples, remarks
from unmix.outputs._source.dataset import absorption_spans
from unmix.outputs._source.legends import colors_of
from unmix.outputs._source.spooled import SampledFits, SpooledResult

_INSPECTOR_CHARACTERS = 6_000_000
_CURVE_POINTS = 513  # of the table from albedo to reflectance
_MISSING = -128  # a residual of NaN, once quantised

# With the inspector's 6 MB, the page stays under 20 MB.
_TABLE_CHARACTERS = 12_000_000
_STEPS = 65_534  # of a parameter between its least and greatest value; the next is no value


def inspector_data(
    spooled: SpooledResult, fits: SampledFits, layout: MapLayout, measured: list[ParameterSummary]
) -> tuple[dict[str, Any], NDArray[np.int32]]:
    """Return the inspector's data for as many of `fits` as there is room for, and their rows."""
    shape, share = (len(fits.rows), len(fits.columns)), 1.0
    while True:
        down, across = (evenly_spaced(side, max(1, int(side * share))) for side in shape)
        arrays = _pixel_arrays(spooled, fits, layout, measured, down, across)
        size = sum(array.nbytes for array in arrays.values()) * 4 / 3
        if size <= _INSPECTOR_CHARACTERS or len(down) * len(across) <= 1:
            break
        share *= 0.95 * np.sqrt(_INSPECTOR_CHARACTERS / size)
    places, label, gaps = spectral_axis(spooled.result)
    rms, mean = fits.by_band()
    arrays |= {"bands": places, "rms": rms, "mean": mean}
    if "noise" in spooled.result:
        arrays["noise"] = spooled.result["noise"].values
    if isinstance(mixing := mixing_of(spooled.result), Hapke):
        arrays["curve"] = mixing.to_reflectance(1 - np.linspace(0, 1, _CURVE_POINTS) ** 2)
    data = {
        "count": len(arrays["row"]),
        "sampled": len(down) * len(across) < spooled.quality.pixels["total"],
        "axis": label,
        "gaps": gaps.tolist(),
        "materials": spooled.materials.names,
        "colors": colors_of(spooled.result, "material"),
        "spectra": [str(name) for name in spooled.result["spectrum"].values],
        "flags": {str(bit.name): bit.value for bit in Status},
        "parameters": _parameter_descriptions(spooled, measured),
        "missing": _MISSING,
        "groups": _groups(spooled, arrays["used"]) if spooled.by == "group" else None,
        "arrays": {name: _encoded(array) for name, array in arrays.items()},
    }
    return data, arrays["row"]


def _pixel_arrays(
    spooled: SpooledResult,
    fits: SampledFits,
    layout: MapLayout,
    measured: list[ParameterSummary],
    down: NDArray[Any],
    across: NDArray[Any],
) -> dict[str, NDArray[Any]]:
    """The script rebuilds the fit from the library, so only the residual is sent: a byte a band."""
    rows, columns = np.meshgrid(fits.rows[down], fits.columns[across], indexing="ij")
    cell_rows, cell_columns = spooled.frame.cells_of(rows, columns)
    shown = np.isfinite(cell_rows)
    chosen = (down[:, None] * len(fits.columns) + across)[shown]
    pixels = spooled.spool.locate(rows[shown], columns[shown])
    left, top = layout.place(cell_rows[shown], cell_columns[shown])
    weights = fits.weights[chosen]
    used = np.flatnonzero(np.bincount(weights.indices))
    library, library_step = _quantised(fits.fit.library[used], np.int16)
    residual, residual_step = _quantised(fits.residual[chosen], np.int8)
    optional = (
        _sparse_rows("weight", fits.fit.weights[chosen])
        if "factor" in spooled.result.coords
        else {}
    )
    if spooled.by == "group":
        smooth, smooth_step = _quantised(fits.fit.smooth[chosen], np.int16)
        optional |= {"shapes": fits.fit.shapes, "smooth": smooth, "smoothStep": smooth_step}
        optional |= _sparse_rows("confidence", spooled.spool.stack("confidence", pixels))
    if columns_used := [each.column for each in measured]:
        values, overlap = parameters_at(spooled, pixels)
        optional |= {"parameters": values[:, columns_used], "overlap": overlap[:, columns_used]}
    optional |= spooled.frame.coordinates(cell_rows[shown], cell_columns[shown])
    return optional | {
        "row": rows[shown].astype(np.int32),
        "column": columns[shown].astype(np.int32),
        "left": left.astype(np.float32),
        "top": top.astype(np.float32),
        "status": spooled.spool.plane("status", pixels, Status.NO_DATA),
        "rmse": spooled.spool.plane("rmse", pixels, np.nan),
        "used": used.astype(np.int32),
        "library": library,
        "libraryStep": library_step,
        "residual": residual,
        "residualStep": residual_step,
        **_sparse_rows("spectrum", weights),
        **_sparse_rows("material", spooled.spool.stack(ABUNDANCE_BY["material"], pixels)),
    }


def _groups(spooled: SpooledResult, used: NDArray[np.int32]) -> dict[str, Any]:
    """Describe the groups, and the group, material and absorptions of the spectra in use."""
    result, names = spooled.result, spooled.displayed.names
    spans = absorption_spans(result)
    groups = [names.index(name) for name in result["spectrum_group"].values]
    main: list[list[Any]] = [[] for _ in names]
    for group, absorptions in zip(groups, spans, strict=True):
        main[group] += [span for span in absorptions[:1] if span not in main[group]]
    return {
        "names": names,
        "colors": colors_of(spooled.result, "group"),
        "main": main,
        "ofUsed": [groups[row] for row in used],
        "materials": [str(name) for name in result["spectrum_material"].values[used]],
        "absorptions": [spans[row] for row in used],
    }


def _sparse_rows(name: str, stack: sparse.csr_array) -> dict[str, NDArray[Any]]:
    """Return the arrays that the script's `entries` reads."""
    return {
        f"{name}Start": stack.indptr.astype(np.int32),
        f"{name}Index": stack.indices.astype(np.min_scalar_type(stack.shape[1])),
        f"{name}Value": stack.data,
    }


def _quantised(rows: NDArray[np.float32], dtype: Any) -> tuple[NDArray[Any], NDArray[np.float32]]:
    """Return `rows` as integers, and the scale of each. The least integer stands for NaN."""
    known = np.isfinite(rows)
    rows = np.where(known, rows, 0)
    step = (np.abs(rows).max(axis=1) / np.iinfo(dtype).max).clip(1e-12).astype(np.float32)
    counts = np.rint(rows / step[:, None]).astype(dtype)
    counts[~known] = np.iinfo(dtype).min
    return counts, step


def _encoded(array: NDArray[Any]) -> list[str]:
    """Return the name of the JavaScript array type, and the bytes in base 64."""
    data = array.astype(array.dtype.newbyteorder("<")).tobytes()
    return [f"{array.dtype.name.capitalize()}Array", b64encode(data).decode()]


def _parameter_descriptions(
    spooled: SpooledResult, measured: list[ParameterSummary]
) -> list[dict[str, Any]]:
    """Describe the parameters to the script, in the order of its arrays."""
    return [
        {
            "name": each.name,
            "title": each.title,
            "legend": each.legend,
            "isDepth": each.is_depth,
            "sharedWith": shared_with(spooled, each.column),
        }
        for each in measured
    ]


def samples_data(samples: Samples, inspected: NDArray[np.int32]) -> dict[str, Any]:
    """Return as many samples and columns as there is room for, and always those `inspected`."""
    step = 1
    while True:
        rows = np.union1d(np.arange(0, len(samples.names), step), inspected)
        data = _table_data(samples, rows, inspected)
        room = _TABLE_CHARACTERS - len(json.dumps(data))
        if room > 0 or len(rows) <= len(inspected) + 1:
            break
        step = max(step + 1, int(step * (1 - room / _TABLE_CHARACTERS)))
    for heading, values in samples.columns.items():
        if not (samples.holes and heading in ("hole", "depth")):
            column = _column(heading, values[rows])
            if (size := len(json.dumps(column))) < room:
                data["columns"].append(column)
                room -= size
            else:
                data["complete"] = False
    return data


def _table_data(
    samples: Samples, rows: NDArray[Any], inspected: NDArray[np.int32]
) -> dict[str, Any]:
    spooled = samples.spooled
    named, colors = spooled.displayed.named, colors_of(spooled.result, spooled.by)
    fractions = samples.fractions[rows]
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
    arrays |= _sparse_rows("shown", fractions)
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
    if not samples.holes:  # in a hole, `remarks` says it already
        marked = samples.not_rock != ""
        words[marked] = "not rock: " + samples.not_rock[marked] + "; " + words[marked]
    return {
        "names": [samples.names[row] for row in rows.tolist()],
        "complete": len(rows) == len(samples.names),
        "holes": list(samples.holes),
        "shown": [spooled.displayed.names[index] for index in named],
        "colors": [colors[at] if n < MOST_SHOWN else OTHERS for n, at in enumerate(named)],
        "mostShown": MOST_SHOWN,
        "hues": HUES,
        "spans": spans,
        "remarks": _column("remarks", np.char.rstrip(words[rows].astype(str), "; ")),
        "columns": [],
        "arrays": {name: _encoded(array) for name, array in arrays.items()},
    }


def _column(heading: str, values: NDArray[Any]) -> dict[str, Any]:
    """List the distinct values once, as most columns repeat a few."""
    distinct, codes = np.unique(values, return_inverse=True)
    return {
        "heading": heading,
        "values": [None if value != value else value for value in distinct.tolist()],
        "codes": _encoded(codes.astype(np.min_scalar_type(len(distinct)))),
    }
