"""samples.csv: a line for each point spectrum."""

from pathlib import Path
from typing import Any

import numpy as np

from unmix._schema import ABUNDANCE_BY, Status, shares_of
from unmix.outputs._source.spooled import SpooledResult
from unmix.outputs._tables import write_cells

_UNCERTAINTY = {"deviation": "material_std", "presence": "material_presence"}


def write_samples(spooled: SpooledResult, by: str, path: Path) -> Path:
    """List each spectrum's minerals in words, and give every material, or group, a column too."""
    result, spool = spooled.result, spooled.spool
    pixels = spool.locate(np.arange(result.sizes["y"]), np.zeros(result.sizes["y"], int))
    named, columns = spooled.materials.named, spooled.totals(ABUNDANCE_BY[by])
    minerals = [spooled.materials.names[layer] for layer in named]
    of_materials = spooled.labels("spectrum_group", "material")
    groups = [of_materials[layer] for layer in named]

    def stack(name: str, layers: Any) -> Any:
        return spool.stack(name, pixels)[:, layers].toarray()

    fractions = stack("material_abundance", named)
    extras = {key: stack(name, named) for key, name in _UNCERTAINTY.items() if name in result}
    confidence = None
    if "confidence" in result:
        places = result["group"].values.tolist()
        confidence = stack("confidence", np.array([places.index(each) for each in groups], int))
    status, rmse = (spool.plane(name, pixels, 0) for name in ("status", "rmse"))
    table: list[list[Any]] = [
        ["name", "minerals", "fractions", "confidence", "rmse", "remarks", "shares_of", "groups"]
    ]
    table[0] += [*extras, *(columns.names[layer] for layer in columns.ranking)]
    for row, shares in enumerate(stack(ABUNDANCE_BY[by], columns.ranking)):
        found = [i for i in np.argsort(-fractions[row], kind="stable") if fractions[row, i]]
        solved = not status[row] & Status.NO_DATA
        table.append(
            [
                str(result["name"].values[row]),
                _listed(minerals, found),
                _listed(fractions[row], found, ".3f"),
                "" if confidence is None else _listed(confidence[row], found, ".2f"),
                float(f"{rmse[row]:.4g}") if solved else None,
                "; ".join(
                    str(bit.name).lower().replace("_", " ") for bit in Status(int(status[row]))
                ),
                shares_of(result),
                _listed(groups, found),
                *(_listed(values[row], found, ".3f") for values in extras.values()),
                *(round(float(share), 6) if solved else None for share in shares),
            ]
        )
    write_cells(table, path)
    return path


def _listed(values: Any, places: list[Any], form: str = "") -> str:
    return "; ".join(format(values[place], form) for place in places)
