"""What overview.png and `unmix.plot` draw alike. matplotlib is imported only to draw."""

from typing import TYPE_CHECKING, Any

from unmix._escape import one_line
from unmix.outputs._figures.view import Field, Swatch
from unmix.outputs._figures.wording import percent

if TYPE_CHECKING:
    from matplotlib.legend import Legend

# Names from a library are never read as mathematics or as TeX.
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
NO_DATA: dict[str, Any] = {"facecolor": "white", "edgecolor": "#b4b9c0", "hatch": "/////"}


def field_style(field: Field) -> dict[str, Any]:
    """Return the keywords that put an image on the colour scale of `field`."""
    from matplotlib.colors import Normalize

    return {"cmap": field.colormap, "norm": Normalize(0, field.top), "interpolation_stage": "data"}


def draw_legend(
    parent: Any,
    swatches: list[Swatch],
    *,
    has_gaps: bool,
    stand_ins: dict[str, str] | None = None,
    **style: Any,
) -> "Legend":
    """Add the legend of a class map to an axes or a figure, with any `stand_ins`."""
    from matplotlib.patches import Patch

    handles = [Patch(facecolor=swatch.color) for swatch in swatches]
    shown = stand_ins or {}
    labels = [f"{label(shown.get(name, name))}  {percent(share)}" for name, _, share in swatches]
    if has_gaps:
        handles, labels = [*handles, Patch(**NO_DATA)], [*labels, "No data"]
    # Labels are set afterwards, since older matplotlib drops any that begins with an underscore.
    legend = parent.legend(handles, ["."] * len(handles), frameon=False, **style)
    for text, words in zip(legend.get_texts(), labels, strict=True):
        text.set(text=words, **AS_TEXT)
    return legend


def label(name: str, width: int = 26) -> str:
    """Return `name` on one line, shortened to `width` characters."""
    text = one_line(name)
    return text if len(text) <= width else f"{text[: width - 1]}…"
