"""Drawing on matplotlib axes, for overview.png and for `unmix.plot` alike."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.legend import Legend
from matplotlib.patches import Patch
from numpy.typing import NDArray

from unmix._escape import one_line
from unmix.outputs._placement import Placement
from unmix.outputs._view import Field, View
from unmix.outputs._wording import percent

# Names from a library are never read as mathematics or as TeX.
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
_NO_DATA: dict[str, Any] = {"facecolor": "white", "edgecolor": "#b4b9c0", "hatch": "/////"}


def draw_image(
    axes: Axes, view: View, placement: Placement, values: NDArray[Any], **style: Any
) -> AxesImage:
    """Show an image of `view` in pixel coordinates, over hatching that marks no data."""
    height, width = view.survey.frame.shape[:: -1 if placement.turned else 1]
    if not view.solved.all():
        axes.patch.set(**_NO_DATA)
    return axes.imshow(
        placement.image(values),
        origin="upper",
        extent=(-0.5, width - 0.5, height - 0.5, -0.5),
        aspect=width / height / placement.aspect,
        interpolation="nearest",
        **style,
    )


def draw_field(axes: Axes, view: View, placement: Placement, field: Field) -> AxesImage:
    """Show a quantity on its colour scale."""
    scale = {"cmap": field.colormap, "vmin": 0, "vmax": field.top, "interpolation_stage": "data"}
    return draw_image(axes, view, placement, field.values, **scale)


def draw_legend(parent: Any, view: View, **style: Any) -> Legend:
    """Add the legend of the dominant-material map to an axes or a figure."""
    handles = [Patch(facecolor=swatch.color) for swatch in view.legend]
    labels = [f"{label(swatch.name)}  {percent(swatch.share)}" for swatch in view.legend]
    if not view.solved.all():
        handles, labels = [*handles, Patch(**_NO_DATA)], [*labels, "No data"]
    # Labels are set afterwards, since older matplotlib drops any that begins with an underscore.
    legend = parent.legend(handles, ["."] * len(handles), frameon=False, **style)
    for text, words in zip(legend.get_texts(), labels, strict=True):
        text.set(text=words, **AS_TEXT)
    return legend


def label(name: str, width: int = 26) -> str:
    """Return `name` on one line, shortened to `width` characters."""
    text = one_line(name)
    return text if len(text) <= width else f"{text[: width - 1]}…"
