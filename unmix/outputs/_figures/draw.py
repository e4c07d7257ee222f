"""Text, legends and axes that the figures, the report and `unmix.plot` share.

matplotlib is imported only to draw.
"""

from pathlib import PureWindowsPath
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from unmix._escape import one_line
from unmix.outputs._figures.preview import LegendEntry, ScalarMap

if TYPE_CHECKING:
    from matplotlib.legend import Legend

# Names from a library are never read as mathematics or as TeX.
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
NO_DATA: dict[str, Any] = {"facecolor": "white", "edgecolor": "#b4b9c0", "hatch": "/////"}

INK = "#1d2430"
_GAP = 4  # times the median spacing of bands; no line is drawn across a wider step
FEW_BANDS = 20  # so few are multispectral, and their uneven steps are not gaps


def color_scale(field: ScalarMap) -> dict[str, Any]:
    """Return the keywords that put an image on the colour scale of `field`."""
    from matplotlib.colors import Normalize

    return {"cmap": field.colormap, "norm": Normalize(0, field.top), "interpolation_stage": "data"}


def draw_legend(
    parent: Any,
    entries: list[LegendEntry],
    *,
    has_gaps: bool,
    stand_ins: dict[str, str] | None = None,
    **style: Any,
) -> "Legend":
    """Add the legend of a class map to an axes or a figure. `stand_ins` replace some names."""
    from matplotlib.patches import Patch

    handles = [Patch(facecolor=entry.color) for entry in entries]
    shown = stand_ins or {}
    labels = [
        f"{short_label(shown.get(name, name))}  {percent(share)}" for name, _, share in entries
    ]
    if has_gaps:
        handles, labels = [*handles, Patch(**NO_DATA)], [*labels, "No data"]
    return literal_legend(parent, handles, labels, **style)


def literal_legend(parent: Any, handles: list[Any], labels: list[str], **style: Any) -> "Legend":
    """Add a legend whose `labels` are shown exactly as they are."""
    # Labels are set afterwards, since older matplotlib drops any that begins with an underscore.
    legend = parent.legend(handles, ["."] * len(handles), frameon=False, **style)
    for text, words in zip(legend.get_texts(), labels, strict=True):
        text.set(text=words, **AS_TEXT)
    return legend


def short_label(name: str, width: int = 26) -> str:
    """Return `name` on one line, shortened to `width` characters."""
    text = one_line(name)
    return text if len(text) <= width else f"{text[: width - 1]}…"


def spectral_axis(result: xr.Dataset | xr.DataArray) -> tuple[NDArray[Any], str, NDArray[np.intp]]:
    """Return each band's place along a plot, the axis label, and the bands that follow a gap."""
    name, label = (
        ("wavelength", "Wavelength (nm)") if "wavelength" in result.coords else ("band", "Band")
    )
    places = result[name].values.astype(float)
    spacing = np.diff(places)
    widest = _GAP * np.median(spacing) if len(places) > FEW_BANDS else np.inf
    return places, label, np.flatnonzero(spacing > widest) + 1


def scene_name(summary: dict[str, Any]) -> str:
    """Return the cube's file name, wherever the run was made."""
    return PureWindowsPath(str(summary["source"] or "")).name or "Scene"


def scene_facts(summary: dict[str, Any]) -> list[str]:
    """Return the few facts that tell one run from another."""
    scene, bands = summary["scene"], summary["bands"]
    span = bands["wavelengths_nm"]
    facts = [
        f"{scene['rows']:,} spectra"
        if summary["kind"] == "samples"
        else f"{scene['rows']:,} × {scene['columns']:,} pixels",
        f"{bands['count']:,} bands" + (f", {min(span):.0f}–{max(span):.0f} nm" if span else ""),
        f"{summary['library']['spectra']:,} library spectra",
    ]
    method = summary["settings"].get("method")
    facts += [f"method {method}"] if method else []
    return facts + ["Hapke mixing"] * (summary["settings"].get("mixing") == "hapke")


def percent(share: float) -> str:
    """Format a share, such that a trace is not shown as 0.0%."""
    return "<0.1%" if 0 < share < 0.0005 else f"{share:.1%}"


def format_area(square_metres: float, largest: float) -> str:
    """Format an area in the unit that suits the `largest` in its column."""
    unit, size = ("km²", 1e6) if largest >= 1e6 else ("m²", 1)
    decimals = 0 if largest / size >= 1000 else 2
    value, least = square_metres / size, 10**-decimals
    return f"<{least:g} {unit}" if value < least / 2 else f"{value:,.{decimals}f} {unit}"
