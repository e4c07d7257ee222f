"""The report's charts of what was learnt from the scene."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from unmix._mixing import fitted_spectra, ripple_of
from unmix._schema import MODEL_PREFIX, model_lines
from unmix.outputs._source.fits import spectral_axis

_ACROSS, _DOWN = (40, 350), (140, 8)  # where the data lie in a chart of 360 by 160


def scene_charts(result: xr.Dataset, named: list[str]) -> dict[str, Any] | None:
    """Chart the ripple, and the scene's spectra of the `named` groups, if there is a model."""
    if f"{MODEL_PREFIX}spectra" not in result:
        return None
    library, shapes = result["library"].values, result["background"].values
    # A continuum cannot be told from the ground's, so the scene's spectra borrow the library's.
    change = fitted_spectra(result) - library
    own = library + change - change @ shapes.T @ shapes
    names, spectra = result["spectrum"].values.tolist(), []
    for name, group in zip(
        *(model_lines(result, key) for key in ("spectrum", "group")), strict=True
    ):
        if name in names and group in named:
            chart = _chart(result, library[names.index(name)], own[names.index(name)])
            spectra.append(chart | {"spectrum": name, "group": group})
    spectra.sort(key=lambda chart: named.index(chart["group"]))
    return {"spectra": spectra, "ripple": _chart(result, 100 * (ripple_of(result) - 1))}


def _chart(result: xr.Dataset, *lines: NDArray[np.floating]) -> dict[str, Any]:
    """Return the SVG paths of `lines`, which do not bridge gaps, and the ticks of both axes."""
    places, _, gaps = spectral_axis(result)
    ends = {"x": places[[0, -1]], "y": np.array([np.min(lines), np.max(lines) + 1e-6])}
    moves = np.where(np.isin(np.arange(len(places)), [0, *gaps]), "M", "L")

    def drawn(values: Any, axis: str) -> Any:
        return np.interp(values, ends[axis], _ACROSS if axis == "x" else _DOWN).round(1)

    chart: dict[str, Any] = {"paths": []}
    for line in lines:
        points = zip(moves, drawn(places, "x"), drawn(line, "y"), strict=True)
        chart["paths"].append("".join(f"{move}{x:g} {y:g}" for move, x, y in points))
    for axis, (low, high) in ends.items():
        ticks = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high)
        chart[axis] = [(drawn(t, axis), f"{t:g}") for t in np.round(ticks, 6) if low <= t <= high]
    return chart
