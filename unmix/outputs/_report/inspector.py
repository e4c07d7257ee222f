"""The pixels that can be clicked in the report, packed small for its script."""

from base64 import b64encode
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from unmix._mixing import Hapke, mixing_of
from unmix._schema import ABUNDANCE_BY, Status
from unmix.outputs._figures.colors import colors_of
from unmix.outputs._figures.placement import Placement
from unmix.outputs._figures.view import evenly
from unmix.outputs._parameters import Measured, parameters_at
from unmix.outputs._report.composition import described
from unmix.outputs._source.fits import Fits, spectral_axis
from unmix.outputs._source.spooled import SpooledResult

_MOST_CHARACTERS = 6_000_000
_CURVE_POINTS = 513
_MISSING = -128


def inspector_data(
    spooled: SpooledResult, fits: Fits, placement: Placement, measured: list[Measured]
) -> tuple[dict[str, Any], NDArray[np.int32]]:
    """Return what the page reads of as many of `fits` as there is room for, and their rows."""
    shape, share = (len(fits.rows), len(fits.columns)), 1.0
    while True:
        down, across = (evenly(side, max(1, int(side * share))) for side in shape)
        arrays = _pixel_arrays(spooled, fits, placement, measured, down, across)
        size = sum(array.nbytes for array in arrays.values()) * 4 / 3
        if size <= _MOST_CHARACTERS or len(down) * len(across) <= 1:
            break
        share *= 0.95 * np.sqrt(_MOST_CHARACTERS / size)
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
        "colors": colors_of(spooled, "material"),
        "spectra": [str(name) for name in spooled.result["spectrum"].values],
        "flags": {str(bit.name): bit.value for bit in Status},
        "parameters": described(spooled, measured),
        "missing": _MISSING,
        "groups": _groups(spooled, arrays["used"]) if spooled.by == "group" else None,
        "arrays": {name: encoded(array) for name, array in arrays.items()},
    }
    return data, arrays["row"]


def _pixel_arrays(
    spooled: SpooledResult,
    fits: Fits,
    placement: Placement,
    measured: list[Measured],
    down: NDArray[Any],
    across: NDArray[Any],
) -> dict[str, NDArray[Any]]:
    """The script rebuilds the fit from the library, so a byte per band holds what is observed."""
    rows, columns = np.meshgrid(fits.rows[down], fits.columns[across], indexing="ij")
    cell_rows, cell_columns = spooled.frame.cells_of(rows, columns)
    shown = np.isfinite(cell_rows)
    chosen = (down[:, None] * len(fits.columns) + across)[shown]
    pixels = spooled.spool.locate(rows[shown], columns[shown])
    left, top = placement.place(cell_rows[shown], cell_columns[shown])
    weights = fits.weights[chosen]
    used = np.flatnonzero(np.bincount(weights.indices))
    library, library_step = _quantised(fits.fit.library[used], np.int16)
    residual, residual_step = _quantised(fits.residual[chosen], np.int8)
    optional = (
        sparse_rows("weight", fits.fit.weights[chosen]) if "factor" in spooled.result.coords else {}
    )
    if spooled.by == "group":
        smooth, smooth_step = _quantised(fits.fit.smooth[chosen], np.int16)
        optional |= {"shapes": fits.fit.shapes, "smooth": smooth, "smoothStep": smooth_step}
        optional |= sparse_rows("confidence", spooled.spool.stack("confidence", pixels))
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
        **sparse_rows("spectrum", weights),
        **sparse_rows("material", spooled.spool.stack(ABUNDANCE_BY["material"], pixels)),
    }


def _groups(spooled: SpooledResult, used: NDArray[np.int32]) -> dict[str, Any]:
    """Describe the groups, and the group, material and absorptions of the spectra in use."""
    result, names = spooled.result, spooled.shown.names
    spans = [
        [[float(end) for end in span.split("-")] for span in str(text).split()]
        for text in result["absorptions"].values
    ]
    groups = [names.index(name) for name in result["spectrum_group"].values]
    main: list[list[Any]] = [[] for _ in names]
    for group, absorptions in zip(groups, spans, strict=True):
        main[group] += [span for span in absorptions[:1] if span not in main[group]]
    return {
        "names": names,
        "colors": colors_of(spooled, "group"),
        "main": main,
        "ofUsed": [groups[row] for row in used],
        "materials": [str(name) for name in result["spectrum_material"].values[used]],
        "absorptions": [spans[row] for row in used],
    }


def sparse_rows(name: str, stack: sparse.csr_array) -> dict[str, NDArray[Any]]:
    """Return the arrays that the script's `entries` reads."""
    return {
        f"{name}Start": stack.indptr.astype(np.int32),
        f"{name}Index": stack.indices.astype(np.min_scalar_type(stack.shape[1])),
        f"{name}Value": stack.data,
    }


def _quantised(rows: NDArray[np.float32], dtype: Any) -> tuple[NDArray[Any], NDArray[np.float32]]:
    """Return whole numbers, and for each row the step that they count."""
    known = np.isfinite(rows)
    rows = np.where(known, rows, 0)
    step = (np.abs(rows).max(axis=1) / np.iinfo(dtype).max).clip(1e-12).astype(np.float32)
    counts = np.rint(rows / step[:, None]).astype(dtype)
    counts[~known] = np.iinfo(dtype).min
    return counts, step


def encoded(array: NDArray[Any]) -> list[str]:
    """Return the name of the JavaScript array type, and the bytes in base 64."""
    data = array.astype(array.dtype.newbyteorder("<")).tobytes()
    return [f"{array.dtype.name.capitalize()}Array", b64encode(data).decode()]
