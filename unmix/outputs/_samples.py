"""samples.csv: a line for each point spectrum."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from unmix._schema import Status, shares_of
from unmix.outputs._source.spooled import SpooledResult
from unmix.outputs._tables import write_cells

_HEADINGS = ("name", "minerals", "fractions", "confidence", "rmse", "remarks", "shares_of")


def write_samples(spooled: SpooledResult, path: Path) -> Path:
    """List each spectrum's minerals in words, and give every material a column as well."""
    result, totals = spooled.result, spooled.materials
    pixels = spooled.spool.locate(np.arange(result.sizes["y"]), np.zeros(result.sizes["y"], int))
    fractions = spooled.spool.stack("material_abundance", pixels)[:, totals.ranking].toarray()
    names = [totals.names[layer] for layer in totals.ranking]
    confidence = (
        _confidence(spooled, spooled.spool.stack("confidence", pixels))
        if "confidence" in result
        else None
    )
    status, rmse = (spooled.spool.plane(name, pixels, 0) for name in ("status", "rmse"))
    rows: list[list[Any]] = []
    for row, (name, shares) in enumerate(zip(result["name"].values, fractions, strict=True)):
        named = [i for i in np.argsort(-shares[: len(totals.named)], kind="stable") if shares[i]]
        solved = not status[row] & Status.NO_DATA
        rows.append(
            [
                str(name),
                "; ".join(names[i] for i in named),
                "; ".join(f"{shares[i]:.3f}" for i in named),
                "" if confidence is None else "; ".join(f"{confidence[row, i]:.2f}" for i in named),
                float(f"{rmse[row]:.4g}") if solved else None,
                "; ".join(
                    str(bit.name).lower().replace("_", " ") for bit in Status(int(status[row]))
                ),
                shares_of(result),
                *(round(float(share), 6) if solved else None for share in shares),
            ]
        )
    write_cells([[*_HEADINGS, *names], *rows], path)
    return path


def _confidence(spooled: SpooledResult, of_groups: sparse.csr_array) -> Any:
    """Return for each named material that of its group."""
    groups, names = spooled.labels("spectrum_group", "material"), spooled.result["group"].values
    columns = [names.tolist().index(groups[layer]) for layer in spooled.materials.named]
    return of_groups[:, columns].toarray()
