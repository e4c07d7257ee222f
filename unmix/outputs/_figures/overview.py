"""overview.png: the scene, its dominant materials, the leading maps and the fit, on one sheet."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import BboxImage
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrow, Rectangle
from matplotlib.transforms import Bbox, TransformedBbox
from numpy.typing import NDArray
from PIL import Image

from unmix._schema import SHADE
from unmix.outputs._figures.draw import (
    AS_TEXT,
    INK,
    NO_DATA,
    color_scale,
    draw_legend,
    percent,
    scene_facts,
    scene_name,
    short_label,
)
from unmix.outputs._figures.fonts import FontFallback
from unmix.outputs._figures.preview import LegendEntry, MapLayout, Preview, ScalarMap

_log = logging.getLogger("unmix")

_MATERIALS = 6
_DPI = 125
_FAINT = "#5b6472"
# Lengths are inches. They are set here because matplotlib's layout engines draw everything twice.
_WIDTH, _MARGIN, _GAP = 12.8, 0.4, 0.28
_HEADING, _TITLE, _SCALE, _LEGEND_LINE, _COLOR_BAR = 1.0, 0.32, 0.36, 0.21, 0.5
_LEGEND_COLUMNS = {1: 4, 2: 2, 3: 2}  # by the number of main maps side by side

_Box = tuple[float, float, float, float]  # left, top, width, height


class _Sheet:
    """A figure on which things are placed in inches from the top left."""

    def __init__(self, height: float) -> None:
        self.figure = Figure((_WIDTH, height), _DPI, facecolor="white")
        self.figure.set_layout_engine("none")
        self.height, self.inches = height, self.figure.dpi_scale_trans

    def text(self, left: float, top: float, words: str, size: float, **style: Any) -> None:
        style = {"color": INK, **AS_TEXT, **style}
        self.figure.text(left, self.height - top, words, size=size, transform=self.inches, **style)

    def image(self, box: _Box, values: NDArray[Any], **style: Any) -> None:
        """Place an image without axes, which take longer to make than it does to draw."""
        left, top, width, height = box
        bounds = Bbox.from_bounds(left, self.height - top - height, width, height)
        place = TransformedBbox(bounds, self.inches)
        image = BboxImage(place, origin="upper", interpolation="nearest", zorder=2, **style)
        image.set_data(values)
        self.figure.add_artist(image)

    def hatching(self, box: _Box) -> None:
        left, top, width, height = box
        corner = (left, self.height - top)
        hatch = Rectangle(corner, width, -height, transform=self.inches, lw=0, **NO_DATA)
        self.figure.add_artist(hatch)

    def color_bar(self, left: float, top: float, width: float, field: ScalarMap) -> None:
        ramp = colormaps[field.colormap](np.arange(256), bytes=True)[None]
        self.image((left, top, width, 0.09), ramp)
        end = f"{'≥ ' * field.capped}{field.top:g}"
        self.text(left, top + 0.24, "0", 8.5, color=_FAINT)
        self.text(left + width, top + 0.24, end, 8.5, color=_FAINT, ha="right")

    def scale_and_north(self, left: float, top: float, width: float, layout: MapLayout) -> None:
        """Draw the scale bar and the north arrow below a map."""
        if layout.scale is None or layout.north is None:
            return
        (share, words), level = layout.scale, self.height - top
        style: dict[str, Any] = {"color": INK, "transform": self.inches}
        ends = [left, left + share * width]
        self.figure.add_artist(Line2D(ends, [level] * 2, lw=2.5, solid_capstyle="butt", **style))
        self.text(ends[1] + 0.08, top, words, 9, va="center")
        angle = np.radians(layout.north)
        right, up = 0.22 * np.sin(angle), 0.22 * np.cos(angle)
        x, y = left + width - 0.12 - right / 2, level - up / 2
        style |= {"width": 0.012, "head_width": 0.08, "length_includes_head": True, "lw": 0}
        self.figure.add_artist(FancyArrow(x, y, right, up, **style))
        self.text(left + width - 0.28, top, "N", 9, va="center", ha="right")


def write_overview(large: Preview, small: Preview, summary: dict[str, Any], path: Path) -> None:
    """Draw the sheet, with the main maps from `large` and the others from `small`."""
    layout, totals, by = MapLayout(large.spooled.frame), large.spooled.displayed, large.spooled.by
    unassigned = [
        index for index in totals.ranking[len(totals.named) :] if totals.names[index] != SHADE
    ]
    leading = [*totals.named, *unassigned][:_MATERIALS]
    fields = [small.abundance(index) for index in leading] + [small.n_active(), small.rmse()]
    solved = summary["pixels"]["solved"]
    remarks = [percent(totals.amount[index] / solved) for index in leading]
    for value, form in ((summary["sparsity"]["mean"], ".1f"), (summary["fit"]["rmse_mean"], ".2g")):
        remarks.append("–" if value is None else format(value, form))

    heading = scene_name(summary)
    names = [field.title for field in fields]
    names += [entry.name for picture in large.class_images for entry in picture.legend]
    fonts = FontFallback([heading, *names])
    stand_ins = {
        totals.names[index]: f"{by.capitalize()} no. {number}"
        for number, index in enumerate(totals.ranking, 1)
        if not fonts.can_draw(totals.names[index])
    }

    aspect = layout.aspect
    # Under each main map is room for its scale bar or its legend.
    across = 1 if aspect >= 3 else 1 + len(large.class_images)
    legend_columns = _LEGEND_COLUMNS[across]
    main, top = _grid(1, across, aspect, _HEADING, _SCALE)
    for place, picture in enumerate(large.class_images, 1):
        lines = -(-(len(picture.legend) + (not large.solved.all())) // legend_columns)
        below = lines * _LEGEND_LINE + _GAP / 2
        boxes, end = _grid(across, across, aspect, _HEADING if across > 1 else top, below)
        main, top = [*main, boxes[place % across]], max(top, end)
    columns = 4 if aspect < 3 else 2 if aspect < 8 else 1
    panels, bottom = _grid(len(fields), columns, aspect, top, _COLOR_BAR)

    sheet = _Sheet(bottom + _MARGIN)
    sheet.text(_MARGIN, 0.55, short_label(fonts.drawable(heading), 70), 17, weight="bold")
    sheet.text(_MARGIN, 0.84, "  ·  ".join(scene_facts(summary)), 10, color=_FAINT)
    for box in [] if large.solved.all() else main + panels:
        sheet.hatching(box)
    images = {large.color_title: large.color} | {
        title: image for title, image, _ in large.class_images
    }
    for (left, top, width, height), (title, image) in zip(main, images.items(), strict=True):
        sheet.text(left, top - 0.09, title, 11.5, weight="bold")
        sheet.image((left, top, width, height), layout.image(image))
    left, top, width, height = main[0]
    sheet.scale_and_north(left, top + height + _SCALE / 2, width, layout)
    for box, picture in zip(main[1:], large.class_images, strict=True):
        style = {"has_gaps": not large.solved.all(), "stand_ins": stand_ins}
        _add_legend(sheet, box, picture.legend, ncols=legend_columns, **style)
    for (left, top, width, height), field, remark in zip(panels, fields, remarks, strict=True):
        title = stand_ins.get(field.title, field.title)
        sheet.text(left, top - 0.08, short_label(title, int(width * 10) - 9), 10, weight="bold")
        sheet.text(left + width, top - 0.08, f"mean {remark}", 8.5, color=_FAINT, ha="right")
        sheet.image((left, top, width, height), layout.image(field.values), **color_scale(field))
        sheet.color_bar(left, top + height + 0.06, min(width, 4), field)
    meaning = f"shares of {summary['shares_of']}"
    if by == "group" and summary["shares_of"] == "reflectance":
        meaning = "the relative depth of absorptions, not mass"
    notes = [f"Fractions are {meaning}. Legends count pixels.", *layout.notes]
    notes += ["Unassigned is what no absorption names."] * (by == "group")
    notes += ["The maps show a sample of the pixels."] * small.is_sampled
    sheet.text(_MARGIN, bottom + 0.12, " ".join(notes), 8.5, color=_FAINT)
    if stand_ins:
        remark = (
            "No font on this computer has the letters of some names, so they are numbered as in "
            f"{by}s.csv, whose first {by} is no. 1."
        )
        sheet.text(_MARGIN, bottom + 0.28, remark, 8.5, color=_FAINT)
        _log.warning("%s: %s Install a font for their script, and export again.", path.name, remark)
    fonts.apply(sheet.figure)
    _save(sheet.figure, path)


def _grid(
    count: int, columns: int, aspect: float, top: float, below: float
) -> tuple[list[_Box], float]:
    """Return the place of each map, and where the last row ends."""
    width = (_WIDTH - 2 * _MARGIN + _GAP) / columns - _GAP
    height = min(width / aspect, 7.0)
    pitch = _TITLE + height + below
    boxes = [
        (_MARGIN + column * (width + _GAP), top + _TITLE + row * pitch, height * aspect, height)
        for row, column in (divmod(number, columns) for number in range(count))
    ]
    return boxes, top + -(-count // columns) * pitch


def _add_legend(sheet: _Sheet, under: _Box, entries: list[LegendEntry], **style: Any) -> None:
    left, top, _, height = under
    draw_legend(
        sheet.figure,
        entries,
        loc="upper left",
        bbox_to_anchor=(left, sheet.height - top - height - 0.08),
        bbox_transform=sheet.inches,
        fontsize=8.5,
        labelcolor=INK,
        borderpad=0,
        borderaxespad=0,
        handlelength=1.4,
        handleheight=1.1,
        handletextpad=0.5,
        columnspacing=1.2,
        **style,
    )


def _save(figure: Figure, path: Path) -> None:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").save(path, compress_level=2)
