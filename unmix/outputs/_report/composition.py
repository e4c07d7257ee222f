"""The report's wavelength maps, and what its script needs of the spectral parameters."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from unmix.outputs._figures.colors import channels
from unmix.outputs._figures.view import View, evenly
from unmix.outputs._parameters import (
    NOT_NAMED,
    Measured,
    colored,
    depth_of,
    parameters_at,
    shared_with,
)
from unmix.outputs._source.spooled import SpooledResult

_MOST_MAPS = 12


def wavelength_maps(view: View, measured: list[Measured]) -> list[dict[str, Any]]:
    """Return each `parameter` but the depths, with its `depth` and its `image` as RGBA."""
    if not measured:
        return []
    spooled = view.spooled
    cells = map(evenly, spooled.frame.shape, view.solved.shape)
    values, overlap = parameters_at(spooled, spooled.spool.locate(*spooled.frame.pixels_of(*cells)))
    blank = np.empty((*view.solved.shape, 4), np.uint8)
    blank[..., :3], blank[..., 3] = channels(NOT_NAMED), 255 * view.solved
    maps = []
    for parameter in [each for each in measured if not each.is_depth][:_MOST_MAPS]:
        known = np.isfinite(values[..., parameter.column])
        image: NDArray[np.uint8] = blank.copy()
        image[known, :3] = colored(parameter, measured, values[known], overlap[known])
        maps.append(
            {"parameter": parameter, "depth": depth_of(parameter, measured), "image": image}
        )
    return maps


def described(spooled: SpooledResult, measured: list[Measured]) -> list[dict[str, Any]]:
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
