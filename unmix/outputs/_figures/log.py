"""log.png: the minerals stacked down a drill hole, with the spectral parameters beside them."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter
from numpy.typing import NDArray

from unmix._schema import shares_of
from unmix.outputs._figures.draw import AS_TEXT, literal_legend, short_label
from unmix.outputs._figures.fonts import FontFallback
from unmix.outputs._parameters import NOT_NAMED, ParameterSummary, parameter_colors
from unmix.outputs._samples import Samples, mean_by
from unmix.outputs._source.legends import colors_of

MOST_SHOWN = 12  # groups or materials with a colour of their own
OTHERS = "#8a929e"
_MOST_BARS = 500  # down a hole; more samples than this are averaged
_MOST_POINTS = 20_000
_MOST_TRACKS = 8
_MOST_SIDE_BY_SIDE, _MOST_FILES = 12, 40
_NOT_ROCK: dict[str, Any] = {
    "facecolor": NOT_NAMED,
    "edgecolor": "#9aa0a8",
    "hatch": "////",
    "lw": 0,
}


def write_logs(samples: Samples, directory: Path) -> list[Path]:
    """Draw log.png. Several holes stand side by side there, and each gets a file of its own."""
    holes, log = list(samples.holes), _Log(samples)
    if len(holes) == 1:
        return [log.write_hole(holes[0], directory / "log.png")]
    files, stems = [log.write_side_by_side(holes, directory / "log.png")], set()
    for hole in holes[:_MOST_FILES]:
        stem = "log_" + re.sub(r"[^\w-]+", "_", hole)[:50]
        while stem.casefold() in stems:
            stem += "_"
        stems.add(stem.casefold())
        files.append(log.write_hole(hole, directory / f"{stem}.png"))
    return files


class _Log:
    """Draws the logs of all holes with one legend."""

    def __init__(self, samples: Samples) -> None:
        spooled = samples.spooled
        named, colors = spooled.displayed.named, colors_of(spooled.result, spooled.by)
        self.samples = samples
        self.legend = [(spooled.displayed.names[at], colors[at]) for at in named[:MOST_SHOWN]]
        self.legend += [(f"{len(named) - MOST_SHOWN} others", OTHERS)] * (len(named) > MOST_SHOWN)
        words = [f"{each.title} {each.legend}" for each in samples.measured]
        self.fonts = FontFallback([*samples.holes, *(name for name, _ in self.legend), *words])

    def write_hole(self, hole: str, path: Path) -> Path:
        samples, rows = self.samples, self.samples.holes[hole]
        rock = rows[samples.is_rock[rows]]
        known = np.isfinite(samples.parameters[rock]).sum(axis=0)
        tracks = [each for each in samples.measured if known[each.column] and not each.is_depth]
        tracks = tracks[:_MOST_TRACKS]
        figure = Figure((max(5 + 1.9 * len(tracks), 8), 10), layout="constrained")
        axes = figure.subplots(
            1, 1 + len(tracks), sharey=True, squeeze=False, width_ratios=[2.4] + [1] * len(tracks)
        )[0]
        present = self._draw_minerals(axes[0], rows)
        is_mass = shares_of(samples.spooled.result) == "mass"
        axes[0].set_title("Minerals" + "\n(not per cent by mass)" * (not is_mass), fontsize=10)
        for track, parameter in zip(axes[1:], tracks, strict=True):
            self._draw_parameter(track, parameter, rock)
        shared = any(samples.overlap[rock, each.column].any() for each in tracks)
        title = f"{short_label(hole, 60) or 'No hole'}: {len(rows):,} spectra"
        return self._finish(figure, axes[0], title, rows, present, path, shared=shared)

    def write_side_by_side(self, holes: list[str], path: Path) -> Path:
        shown = holes[:_MOST_SIDE_BY_SIDE]
        figure = Figure((max(1 + 1.8 * len(shown), 8), 10), layout="constrained")
        axes = figure.subplots(1, len(shown), sharex=True, sharey=True)
        present = np.zeros(len(self.legend), bool)
        for track, hole in zip(axes, shown, strict=True):
            present |= self._draw_minerals(track, self.samples.holes[hole])
            track.set_title(self.fonts.drawable(short_label(hole, 20)), fontsize=10, **AS_TEXT)
        rows = np.concatenate([self.samples.holes[hole] for hole in shown])
        title = f"{len(holes)} holes"
        if len(shown) < len(holes):
            title = f"The first {len(shown)} of {title}; the report has all"
        return self._finish(figure, axes[0], title, rows, present, path, shared=False)

    def _draw_minerals(self, axes: Any, rows: NDArray[np.intp]) -> NDArray[np.bool_]:
        """Stack the fractions, and tell which lines of the legend they need."""
        samples = self.samples
        tops, bottoms = samples.extents(rows)
        depth = samples.columns["depth"][rows]
        if len(rows) > _MOST_BARS:
            depth = np.floor((depth - depth[0]) / (np.ptp(depth) or 1) * _MOST_BARS)
        _, first, numbers = np.unique(depth, return_index=True, return_inverse=True)
        edges = np.c_[tops[first], np.maximum.reduceat(bottoms, first)].ravel()
        means = np.nan_to_num(
            mean_by(numbers, len(first), samples.fractions[rows], samples.is_rock[rows])
        )
        means = np.c_[means[:, :MOST_SHOWN], means[:, MOST_SHOWN:].sum(axis=1)]
        rejected = 2 * np.bincount(numbers, samples.not_rock[rows] != "") > np.bincount(numbers)
        means[rejected] = 0

        def fill(widths: NDArray[Any], **style: Any) -> None:
            outline = np.c_[np.zeros_like(widths), widths, widths, np.zeros_like(widths)]
            axes.fill(outline.ravel(), np.repeat(edges, 2), **style)

        # Cumulative widths are painted from the widest down, so no seam shows between colours.
        for index, (_, color) in reversed(list(enumerate(self.legend))):
            fill(means[:, : index + 1].sum(axis=1), facecolor=color, lw=0)
        fill(rejected * 1.0, transform=axes.get_yaxis_transform(), **_NOT_ROCK)
        axes.set_xlim(0, 1)
        axes.xaxis.set(
            major_formatter=PercentFormatter(1), major_locator=MaxNLocator(4, prune="upper")
        )
        axes.tick_params(labelsize=8)
        return means.any(axis=0)[: len(self.legend)]

    def _draw_parameter(
        self, axes: Any, parameter: ParameterSummary, rows: NDArray[np.intp]
    ) -> None:
        samples = self.samples
        rows = rows[np.isfinite(samples.parameters[rows, parameter.column])]
        rows = rows[:: 1 + len(rows) // _MOST_POINTS]
        values, shared = samples.parameters[rows], samples.overlap[rows, parameter.column] > 0
        colors = (
            parameter_colors(parameter, samples.measured, values, 0 * samples.overlap[rows]) / 255
        )
        low, high = parameter.span
        margin = 0.15 * (high - low)
        axes.set_xlim(low - margin, high + margin)
        axes.scatter(
            values[:, parameter.column].clip(low - margin, high + margin),
            samples.columns["depth"][rows],
            s=float(np.clip(6000 / len(rows), 1.5, 22)),
            facecolors=np.c_[colors, ~shared],
            edgecolors=np.where(shared[:, None], to_rgb(OTHERS), colors),
            linewidths=0.8 if len(rows) < 3000 else 0.3,
            clip_on=False,
        )
        ticks = [
            f"{value:g}\n{self.fonts.drawable(short_label(word, 12))}"
            for value, word in parameter.legend
        ]
        axes.set_xticks([value for value, _ in parameter.legend], ticks, fontsize=7, **AS_TEXT)
        axes.grid(color="#dfe3e8")
        axes.set_axisbelow(True)
        title = "\n".join(short_label(part, 24) for part in parameter.title.split(": ", 1))
        axes.set_title(self.fonts.drawable(title), fontsize=9, **AS_TEXT)

    def _finish(
        self,
        figure: Figure,
        axes: Any,
        title: str,
        rows: NDArray[np.intp],
        present: NDArray[np.bool_],
        path: Path,
        *,
        shared: bool,
    ) -> Path:
        tops, bottoms = self.samples.extents(rows)
        axes.set(ylabel="Depth (m)", ylim=(bottoms.max(), tops.min()))
        figure.suptitle(self.fonts.drawable(title), fontsize=13, fontweight="bold", **AS_TEXT)
        lines: list[tuple[Any, str]] = [
            (Patch(facecolor=color), self.fonts.drawable(short_label(name)))
            for (name, color), is_there in zip(self.legend, present, strict=True)
            if is_there
        ]
        if (self.samples.not_rock[rows] != "").any():
            lines.append((Patch(**_NOT_ROCK), "Not rock"))
        if shared:
            ring = Line2D([], [], ls="", marker="o", mfc="none", color=OTHERS)
            lines.append((ring, "Another mineral shares the band"))
        if lines:
            handles, labels = map(list, zip(*lines, strict=True))
            columns = int(figure.get_figwidth() // 2)
            literal_legend(
                figure, handles, labels, loc="outside lower center", ncols=columns, fontsize=9
            )
        self.fonts.apply(figure)
        figure.savefig(path, dpi=120)
        return path
