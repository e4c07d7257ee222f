"""What the maps show: the frame sampled down to the size of a picture."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from unmix._schema import ABUNDANCE_BY, LAYERS, UNASSIGNED
from unmix.outputs._figures.colors import OTHER_COLOR, SHADE_COLOR, channels, colors_of
from unmix.outputs._source.legends import Legend
from unmix.outputs._source.spooled import SpooledResult

LARGE, SMALL = 600_000, 130_000  # the most pixels in a map across a page, and in one of many
_LONGEST_SIDE = 4000
_MOST_COLORS = 9  # of materials in a picture; an unverified scene may be led by a hundred
_MOST_ENTRIES = 5_000_000  # non-zero abundances held at once
_TRUE_COLOR = ((600, 700), (500, 600), (410, 520))  # nm
_STRETCH = (0.5, 99.5)  # percentiles
_LIFT = 0.1  # keeps the darkest ground from going black
_GAMMA = (255 * np.linspace(0, 1, 256) ** 0.7).astype(np.uint8)


@dataclass(frozen=True, eq=False)
class Field:
    """A map of one quantity, NaN where there is no data, with a colour scale from 0 to `top`."""

    title: str
    values: NDArray[np.float32]
    top: float
    colormap: str
    capped: bool = False  # whether some values lie above `top`


class Swatch(NamedTuple):
    """A line of the legend."""

    name: str
    color: str
    share: float


class ClassPicture(NamedTuple):
    """A map of classes as RGBA, with the share of the solved pixels that each covers."""

    title: str
    image: NDArray[np.uint8]
    legend: list[Swatch]


class View:
    """Evenly spaced cells of a result's frame, at most about `size` of them."""

    def __init__(self, spooled: SpooledResult, size: int) -> None:
        self.spooled, shape = spooled, spooled.frame.shape
        step = np.ceil(np.sqrt(shape[0] * shape[1] / size))
        counts = [min(int(np.ceil(side / step)), _LONGEST_SIDE) for side in shape]
        rows, columns = (evenly(side, count) for side, count in zip(shape, counts, strict=True))
        self._pixels = spooled.spool.locate(*spooled.frame.pixels_of(rows, columns))
        self.solved = spooled.solved(self._pixels)
        self.is_sampled = self.solved.shape != shape
        self._stacks: dict[str, sparse.csc_array] = {}

    @classmethod
    def for_materials(cls, spooled: SpooledResult, size: int) -> "View":
        """Return a view that is smaller if pixels hold many materials, to bound the memory."""
        per_pixel = spooled.shown.pixels.sum() / max(spooled.quality.pixels["solved"], 1)
        return cls(spooled, min(size, int(_MOST_ENTRIES / max(per_pixel, 1))))

    @cached_property
    def color(self) -> NDArray[np.uint8]:
        """The scene as RGBA."""
        values = self.spooled.spool.plane("color", self._pixels, np.nan)
        return np.dstack([self.stretched(values), self.solved * np.uint8(255)])

    def stretched(self, colors: NDArray[np.float32]) -> NDArray[np.uint8]:
        """Turn reflectance into levels. One stretch serves all channels, so that hues stay true."""
        low, high = self._stretch
        values = (colors - np.float32(low)) / np.float32(high - low or 1)
        # fmax turns a missing band's NaN into black.
        levels = (255 * np.fmax(values, 0, out=values).clip(max=1, out=values)).astype(np.uint8)
        return _GAMMA.take(levels)

    @cached_property
    def _stretch(self) -> tuple[float, float]:
        values = self.spooled.spool.plane("color", self._pixels, np.nan)[self.solved]
        found = values[:: 1 + len(values) // 30_000]
        found = found[np.isfinite(found)]
        low, high = np.percentile(found, _STRETCH) if len(found) else (0, 1)
        return low - _LIFT * min(abs(low), high - low), high

    @property
    def color_title(self) -> str:
        """What `color` shows."""
        wavelengths = self.spooled.result["channel_wavelength"].values
        if np.isnan(wavelengths).any():
            return "False colour"
        pairs = zip(wavelengths, _TRUE_COLOR, strict=True)
        kind = "True" if all(low <= value <= high for value, (low, high) in pairs) else "False"
        return f"{kind} colour ({', '.join(f'{value:.0f}' for value in wavelengths)} nm)"

    @cached_property
    def dominant_map(self) -> ClassPicture:
        """The leading material or group. A pixel that holds nothing looks like shade."""
        spooled, by, totals = self.spooled, self.spooled.by, self.spooled.shown
        colors, counts = colors_of(spooled, by), spooled.dominance(by)
        leading = sorted((at for at in totals.named if counts[at]), key=lambda at: -counts[at])
        own = len(leading) if by == "group" or len(leading) <= _MOST_COLORS + 1 else _MOST_COLORS
        lines = [(totals.names[layer], colors[layer], counts[layer]) for layer in leading[:own]]
        for layer in leading[own:]:
            colors[layer] = OTHER_COLOR
        lines.append(
            (f"{len(leading) - own} other {by}s", OTHER_COLOR, counts[leading[own:]].sum())
        )
        if UNASSIGNED in totals.last:
            lines.append(
                (UNASSIGNED, OTHER_COLOR, counts[np.equal(totals.names, UNASSIGNED)].sum())
            )
        unled = spooled.quality.pixels["solved"] - sum(line[2] for line in lines)
        lines.append(("No material", SHADE_COLOR, unled))
        leaders = spooled.dominant(by, self._pixels)
        return self._picture(f"Dominant {by}", [*colors, SHADE_COLOR], leaders, lines)

    @property
    def dominant(self) -> NDArray[np.uint8]:
        """The image of `dominant_map`."""
        return self.dominant_map.image

    @property
    def legend(self) -> list[Swatch]:
        """The legend of `dominant_map`."""
        return self.dominant_map.legend

    @cached_property
    def class_maps(self) -> list[ClassPicture]:
        """What the overview leads with: the two class maps if names are verified."""
        if self.spooled.by != "group":
            return [self.dominant_map]
        return [self.class_map(legend) for legend in self.spooled.legends]

    def class_map(self, legend: Legend) -> ClassPicture:
        """Return the picture of classes.tif or iron_classes.tif."""
        colors = [SHADE_COLOR] * (legend.entries[-1].number + 1)
        for each in legend.entries:
            colors[each.number] = each.color
        counts = self.spooled.coverage(legend)
        order = sorted(counts, key=lambda each: (each == legend.rest, -counts[each]))
        lines = [(each.name, each.color, counts[each]) for each in order]
        numbers = self.spooled.classes(legend, self._pixels)
        return self._picture(legend.title, colors, numbers, lines)

    def _picture(
        self, title: str, colors: list[str], places: NDArray[Any], lines: list[tuple[str, str, Any]]
    ) -> ClassPicture:
        image = np.array([(*channels(color), 255) for color in colors], np.uint8)[places]
        image[~self.solved] = 0
        solved = self.spooled.quality.pixels["solved"]
        legend = [Swatch(name, color, count / solved) for name, color, count in lines if count]
        return ClassPicture(title, image, legend)

    def abundance(self, layer: int, by: str | None = None) -> Field:
        """Return the map of one material or group, by default of the kind that is shown."""
        name = ABUNDANCE_BY[by or self.spooled.by]
        if name not in self._stacks:
            self._stacks[name] = self.spooled.spool.stack(name, self._pixels).tocsc()
        stack, totals = self._stacks[name], self.spooled.totals(name)
        entries = slice(*stack.indptr[layer : layer + 2])
        values, found = self._blank.copy(), stack.data[entries]
        values.put(stack.indices[entries], found)
        peak = float(totals.peak[layer])
        # A few stray pixels must not leave the rest of a widespread material in the dark.
        top = min(round_up(float(np.quantile(found, 0.998)) if len(found) > 500 else peak), 1.0)
        return Field(totals.names[layer], values, top, "viridis", peak > top * 1.001)

    def n_active(self) -> Field:
        """Return the map of spectra per pixel."""
        values = self._blank + self.spooled.spool.plane("n_active", self._pixels, 0)
        top = values[self.solved].max(initial=1)
        return Field("Spectra per pixel", values, float(top), "cividis")

    def rmse(self) -> Field:
        """Return the map of the fit error."""
        values = self._blank + self.spooled.spool.plane("rmse", self._pixels, np.nan)
        fit = self.spooled.quality.fit
        worst = fit["rmse_max"] or 0.0
        top = round_up(min(worst, 1.5 * (fit["rmse_p95"] or 0.0)))
        return Field("Fit error (RMSE)", values, top, "magma", worst > top)

    def plane(self, name: str) -> Field:
        """Return the map of any plane, on a scale up to its largest value."""
        values = self._blank + self.spooled.spool.plane(name, self._pixels, 0)
        top = round_up(float(np.nanmax(values, initial=0)))
        description = LAYERS[name].description
        return Field(description[0].upper() + description[1:], values, top, "cividis")

    @cached_property
    def _blank(self) -> NDArray[np.float32]:
        return np.where(self.solved, np.float32(0), np.float32(np.nan))


def evenly(size: int, count: int) -> NDArray[Any]:
    """Return up to `count` evenly spaced positions among `size`."""
    count = min(count, size)
    return ((np.arange(count) + 0.5) * size / max(count, 1)).astype(np.intp)


def round_up(value: float) -> float:
    """Return the next round number, for the end of a scale."""
    if not value > 0:
        return 1.0
    unit = 10 ** np.floor(np.log10(value))
    steps = (1, 1.5, 2, 3, 4, 5, 6, 8, 10)
    return float(f"{unit * next(step for step in steps if step * unit >= value * 0.9999):.2g}")
