"""The maps of the figures: a result sampled down to the size of an image, and laid on the page."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from unmix._schema import ABUNDANCE_BY, LAYERS, UNASSIGNED
from unmix.outputs._source.frame import Frame
from unmix.outputs._source.legends import OTHER_COLOR, SHADE_COLOR, ClassMap, colors_of, rgb_levels
from unmix.outputs._source.spooled import SpooledResult

LARGE, SMALL = 600_000, 130_000  # the most pixels in a main map, and in a thumbnail
_LONGEST_SIDE = 4000
_MOST_COLORS = 9  # in a map of the dominant material, of which a scene may have a hundred
_MOST_ENTRIES = 5_000_000  # non-zero abundances held at once
_TRUE_COLOR = ((600, 700), (500, 600), (410, 520))  # nm
_STRETCH = (0.5, 99.5)  # percentiles
_LIFT = 0.1  # keeps the darkest ground from going black
_GAMMA = (255 * np.linspace(0, 1, 256) ** 0.7).astype(np.uint8)

_TURN_BELOW = 0.45  # width over height
_THINNEST = 16.0  # length over width


@dataclass(frozen=True, eq=False)
class ScalarMap:
    """A map of one quantity, NaN where there is no data, with a colour scale from 0 to `top`."""

    title: str
    values: NDArray[np.float32]
    top: float
    colormap: str
    capped: bool = False  # whether some values lie above `top`


class LegendEntry(NamedTuple):
    """A line of the legend."""

    name: str
    color: str
    share: float


class ClassImage(NamedTuple):
    """A map of classes as RGBA, with the share of the solved pixels that each covers."""

    title: str
    image: NDArray[np.uint8]
    legend: list[LegendEntry]


class Preview:
    """Evenly spaced cells of a result's frame, at most about `size` of them."""

    def __init__(self, spooled: SpooledResult, size: int) -> None:
        self.spooled, shape = spooled, spooled.frame.shape
        step = np.ceil(np.sqrt(shape[0] * shape[1] / size))
        counts = [min(int(np.ceil(side / step)), _LONGEST_SIDE) for side in shape]
        rows, columns = (
            evenly_spaced(side, count) for side, count in zip(shape, counts, strict=True)
        )
        self.pixels = spooled.spool.locate(*spooled.frame.pixels_of(rows, columns))
        self.solved = spooled.solved(self.pixels)
        self.is_sampled = self.solved.shape != shape
        self._stacks: dict[str, sparse.csc_array] = {}

    @classmethod
    def for_materials(cls, spooled: SpooledResult, size: int) -> "Preview":
        """Return a preview that is smaller if pixels hold many materials, to bound the memory."""
        per_pixel = spooled.displayed.pixels.sum() / max(spooled.quality.pixels["solved"], 1)
        return cls(spooled, min(size, int(_MOST_ENTRIES / max(per_pixel, 1))))

    @cached_property
    def color(self) -> NDArray[np.uint8]:
        """The scene as RGBA."""
        values = self.spooled.spool.plane("color", self.pixels, np.nan)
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
        values = self.spooled.spool.plane("color", self.pixels, np.nan)[self.solved]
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
    def dominant_image(self) -> ClassImage:
        """The dominant material or group. A pixel that holds nothing looks like shade."""
        spooled, by, totals = self.spooled, self.spooled.by, self.spooled.displayed
        colors, counts = colors_of(spooled.result, by), spooled.dominance(by)
        leading = sorted((at for at in totals.named if counts[at]), key=lambda at: -counts[at])
        own = len(leading) if by == "group" or len(leading) <= _MOST_COLORS + 1 else _MOST_COLORS
        lines = [(totals.names[index], colors[index], counts[index]) for index in leading[:own]]
        for index in leading[own:]:
            colors[index] = OTHER_COLOR
        lines.append(
            (f"{len(leading) - own} other {by}s", OTHER_COLOR, counts[leading[own:]].sum())
        )
        if UNASSIGNED in totals.unnamed:
            lines.append(
                (UNASSIGNED, OTHER_COLOR, counts[np.equal(totals.names, UNASSIGNED)].sum())
            )
        empty = spooled.quality.pixels["solved"] - sum(line[2] for line in lines)
        lines.append(("No material", SHADE_COLOR, empty))
        leaders = spooled.dominant(by, self.pixels)
        return self._colored(f"Dominant {by}", [*colors, SHADE_COLOR], leaders, lines)

    @cached_property
    def class_images(self) -> list[ClassImage]:
        """The overview's main maps: the two class maps if minerals were identified."""
        if self.spooled.by != "group":
            return [self.dominant_image]
        return [self.class_image(class_map) for class_map in self.spooled.class_maps]

    def class_image(self, class_map: ClassMap) -> ClassImage:
        """Return the image of classes.tif or iron_classes.tif."""
        colors = [SHADE_COLOR] * (class_map.entries[-1].number + 1)
        for each in class_map.entries:
            colors[each.number] = each.color
        counts = self.spooled.coverage(class_map)
        order = sorted(counts, key=lambda each: (each == class_map.rest, -counts[each]))
        lines = [(each.name, each.color, counts[each]) for each in order]
        numbers = self.spooled.classes(class_map, self.pixels)
        return self._colored(class_map.title, colors, numbers, lines)

    def _colored(
        self, title: str, colors: list[str], places: NDArray[Any], lines: list[tuple[str, str, Any]]
    ) -> ClassImage:
        image = np.array([(*rgb_levels(color), 255) for color in colors], np.uint8).take(places, 0)
        image[~self.solved] = 0
        solved = self.spooled.quality.pixels["solved"]
        legend = [LegendEntry(name, color, count / solved) for name, color, count in lines if count]
        return ClassImage(title, image, legend)

    def abundance(self, index: int, by: str | None = None) -> ScalarMap:
        """Return the map of one material or group, by default of the kind that is displayed."""
        name = ABUNDANCE_BY[by or self.spooled.by]
        if name not in self._stacks:
            self._stacks[name] = self.spooled.spool.stack(name, self.pixels).tocsc()
        stack, totals = self._stacks[name], self.spooled.totals(name)
        entries = slice(*stack.indptr[index : index + 2])
        values, found = self._blank.copy(), stack.data[entries]
        values.put(stack.indices[entries], found)
        peak = float(totals.peak[index])
        # A few stray pixels must not leave the rest of a widespread material in the dark.
        top = min(round_up(float(np.quantile(found, 0.998)) if len(found) > 500 else peak), 1.0)
        return ScalarMap(totals.names[index], values, top, "viridis", peak > top * 1.001)

    def n_active(self) -> ScalarMap:
        """Return the map of spectra per pixel."""
        values = self._blank + self.spooled.spool.plane("n_active", self.pixels, 0)
        top = values[self.solved].max(initial=1)
        return ScalarMap("Spectra per pixel", values, float(top), "cividis")

    def rmse(self) -> ScalarMap:
        """Return the map of the fit error."""
        values = self._blank + self.spooled.spool.plane("rmse", self.pixels, np.nan)
        fit = self.spooled.quality.fit
        worst = fit["rmse_max"] or 0.0
        top = round_up(min(worst, 1.5 * (fit["rmse_p95"] or 0.0)))
        return ScalarMap("Fit error (RMSE)", values, top, "magma", worst > top)

    def plane(self, name: str) -> ScalarMap:
        """Return the map of any plane, on a scale up to its largest value."""
        values = self._blank + self.spooled.spool.plane(name, self.pixels, 0)
        top = round_up(float(np.nanmax(values, initial=0)))
        description = LAYERS[name].description
        return ScalarMap(description[0].upper() + description[1:], values, top, "cividis")

    @cached_property
    def _blank(self) -> NDArray[np.float32]:
        return np.where(self.solved, np.float32(0), np.float32(np.nan))


def evenly_spaced(size: int, count: int) -> NDArray[Any]:
    """Return up to `count` evenly_spaced spaced positions among `size`."""
    count = min(count, size)
    return ((np.arange(count) + 0.5) * size / max(count, 1)).astype(np.intp)


def round_up(value: float) -> float:
    """Return the next round number, for the end of a scale."""
    if not value > 0:
        return 1.0
    unit = 10 ** np.floor(np.log10(value))
    steps = (1, 1.5, 2, 3, 4, 5, 6, 8, 10)
    return float(f"{unit * next(step for step in steps if step * unit >= value * 0.9999):.2g}")


class MapLayout:
    """How a map lies on the page: its proportions, its scale and its north.

    A tall, thin scene is laid on its side, and widened if it would be a mere line.
    """

    def __init__(self, frame: Frame, *, may_turn: bool = True) -> None:
        self._shape = rows, columns = frame.shape
        steps = frame.ground.steps(rows / 2, columns / 2) if frame.ground else None
        sides = np.array([columns, rows], float)
        if steps is not None:
            sides *= np.hypot(*steps)
        self.turned = may_turn and bool(sides[0] / sides[1] < _TURN_BELOW)
        width, height = sides[::-1] if self.turned else sides
        self.aspect = float(np.clip(width / height, 1 / _THINNEST, _THINNEST))
        self.stretch = float(width / height / self.aspect)
        self.north: float | None = None
        """Degrees clockwise from up."""
        self.scale: tuple[float, str] | None = None
        """A scale bar's share of the map's width, and its label."""
        if steps is not None:
            right, down = np.linalg.solve(steps, [0, 1]) / [columns, rows]
            right, down = (down, -right) if self.turned else (right, down)
            self.north = float(np.degrees(np.arctan2(right * self.aspect, -down)))
            metres, label = scale_bar(width)
            self.scale = (float(metres / width), label)

    def image(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return an image of the frame as it lies on the page."""
        return np.rot90(values) if self.turned else values

    def place(self, rows: NDArray[Any], columns: NDArray[Any]) -> tuple[NDArray[Any], ...]:
        """Return the centres of cells as shares of the map's width and height, from top left."""
        across, down = (columns + 0.5) / self._shape[1], (rows + 0.5) / self._shape[0]
        return (down, 1 - across) if self.turned else (across, down)

    @property
    def notes(self) -> list[str]:
        """Captions that say if the maps are turned or stretched."""
        turned = "The maps are turned on their side: the first row is at the left."
        stretched = f"The maps are stretched {self.stretch:.2g} times in height."
        return [turned] * self.turned + [stretched] * (self.stretch > 1.05)


def scale_bar(width: float) -> tuple[float, str]:
    """Return a round length, and its label, for a map that is `width` metres wide."""
    unit = 10 ** np.floor(np.log10(width / 4))
    metres = unit * max(step for step in (0.5, 1, 2, 5) if step * unit <= width / 4)
    return metres, f"{metres / 1000:g} km" if metres >= 1000 else f"{metres:g} m"
