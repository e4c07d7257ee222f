"""What the outputs ask of a result Dataset itself, before any of its maps is read."""

import logging
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from unmix._schema import ABUNDANCE_BY, SHADE, is_verified
from unmix.errors import InputError
from unmix.outputs._source.masks import without_mask_dimensions

_log = logging.getLogger("unmix")

_SCALED = (*ABUNDANCE_BY.values(), "material_std")  # by --divide-shade


def check_result(result: xr.Dataset, names: Iterable[str]) -> None:
    """Raise InputError unless `result` is a result with the variables `names`."""
    way_out = "Pass the whole Dataset from unmix.unmix or unmix.open_result, or a window of it."
    if not isinstance(result, xr.Dataset):
        raise InputError(f"A {type(result).__name__} is not a result. {way_out}")
    if missing := [name for name in names if name not in result]:
        if missing == [ABUNDANCE_BY["group"]]:
            way_out = "For a result from before there were groups, use unmix.export."
        raise InputError(f"The result lacks {', '.join(missing)}. {way_out}")
    if not (result.sizes.get("y") and result.sizes.get("x")):
        raise InputError(f"The result has no pixels along y and x. {way_out}")


def displayed_by(result: xr.Dataset) -> str:
    """Return what the figures show: "group" if minerals were identified, and else "material".

    Identification tells groups of minerals apart, but not the minerals within one.
    """
    return "group" if isinstance(result, xr.Dataset) and is_verified(result) else "material"


def labels_of(result: xr.Dataset, coordinate: str, by: str) -> list[str]:
    """Return a coordinate along `spectrum` for each material or group, from its first spectrum."""
    keys, values = (result[name].values[::-1] for name in (f"spectrum_{by}", coordinate))
    first = dict(zip(keys, values, strict=True))
    return [str(first.get(name, "")) for name in result[by].values]


def absorption_spans(result: xr.Dataset) -> list[list[list[float]]]:
    """Return each spectrum's absorptions, the main one first, as [start, end] in nanometres."""
    return [
        [[float(end) for end in span.split("-")] for span in str(text).split()]
        for text in result["absorptions"].values
    ]


def sample_positions(result: xr.Dataset) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Return the rows and the columns of `observed` in `result`; -1 for any that are cut off."""
    return (
        positions(result["sample_y"].values, result, "y"),
        positions(result["sample_x"].values, result, "x"),
    )


def positions(numbers: NDArray[Any], result: xr.Dataset, dimension: str) -> NDArray[np.int32]:
    """Find rows (y) or columns (x) of the full result in a slice of it; -1 if they are cut off."""
    name, size = {"y": "row", "x": "column"}[dimension], result.sizes[dimension]
    kept = result[name].values if name in result.coords else np.arange(size)
    # The last entry stays -1, for the -1 that `numbers` may hold.
    table = np.full(max(numbers.max(initial=0), kept.max()) + 2, -1, np.int32)
    table[kept] = np.arange(size)
    return table[numbers]


def without_shade(result: xr.Dataset) -> xr.Dataset:
    """Divide each pixel's fractions by their sum without Shade. Pure shade stays as it is."""
    materials = ABUNDANCE_BY["material"]
    if SHADE not in result["material"].values or result.attrs.get("divide_shade"):
        _log.warning("--divide-shade changes nothing, as the result has no Shade.")
        return result
    names = [name for name in _SCALED if name in result]
    result = without_mask_dimensions(result, names, fits=True)
    is_lit = result["material"] != SHADE
    lit = result[materials].where(is_lit, 0).sum("material").variable
    divisor = lit.where(lit > 0, np.float32(1))
    divided = {}
    for name in names:
        fractions, labels = result[name].variable, result[result[name].dims[-1]].variable
        kept = (labels.to_base_variable() != SHADE) | (lit <= 0)
        divided[name] = fractions * kept / divisor
    # The report rebuilds the fit from the fractions, so the observed spectra are scaled alike.
    rows, columns = sample_positions(result)
    sampled = divisor.isel(y=rows).isel(x=columns).transpose("y", "x")
    divided["observed"] = result["observed"].variable / xr.Variable(
        ("sample_y", "sample_x"), sampled.data
    )
    note = (
        "Shade is divided out (--divide-shade): the other fractions sum to one, and a pixel's "
        "spectrum is shown brightened to match."
    )
    assumptions = [*np.atleast_1d(result.attrs.get("assumptions", [])).tolist(), note]
    return result.assign(divided).assign_attrs(divide_shade=1, assumptions=assumptions)
