"""Cover without shade."""

import logging

import numpy as np
import xarray as xr

from unmix._schema import ABUNDANCE_BY, SHADE
from unmix.outputs._source.masked import without_mask_dimensions
from unmix.outputs._source.spooled import sample_positions

_log = logging.getLogger("unmix")

_SCALED = (*ABUNDANCE_BY.values(), "material_std")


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
    # The report rebuilds a fit from the fractions, so it is shown beside a spectrum as bright.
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
