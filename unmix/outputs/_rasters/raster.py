"""The rasters of a result, described apart from any file format."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unmix._schema import ABUNDANCE_BY, LAYERS, shares_of
from unmix.outputs._figures.colors import colors_of
from unmix.outputs._figures.view import round_up
from unmix.outputs._source.frame import Frame
from unmix.outputs._source.legends import NO_DATA_CLASS, Legend, MapClass
from unmix.outputs._source.spooled import SpooledResult

_GROUP_BYTES = 8 << 20
# A stack has a band for what is found, the most abundant first, or for all in the library's order.
BANDS = ("found", "all")
TILE = 256
ONE_VIEW = 512  # pixels; with a longer side, a Cloud Optimized GeoTIFF needs tiles and overviews


@dataclass(frozen=True)
class Raster:
    """Named bands on a frame."""

    frame: Frame
    bands: list[str]
    read: Callable[[slice, slice], Iterator[tuple[int, NDArray[Any]]]]
    """For a window, yields the first band's position and the values of a few bands at a time."""
    dimension: str | None = None
    """What the bands are ("material", "spectrum") if they hold one quantity, a fraction."""
    classes: list[MapClass] | None = None
    """Every value that it could hold, in order from 0 (no data), if the raster is a class map."""
    shares_of: str | None = None
    """What the values are shares of, if they are abundances."""
    description: str | None = None
    """What a stack holds, in a few words."""
    occurring: list[MapClass] | None = None
    """The `classes` that a legend lists, if not all."""
    stretch: tuple[int, float, float] | None = None
    """The band that a GIS shows first, and the ends of its colour scale."""
    is_picture: bool = False
    """Whether the bands are red, green and blue from 1 to 255."""

    @property
    def nodata(self) -> float:
        """The value where there is none."""
        return 0 if self.classes or self.is_picture else np.nan

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the values."""
        if self.classes:
            return np.min_scalar_type(self.classes[-1].number)
        return np.dtype(np.uint8 if self.is_picture else np.float32)

    @property
    def tile_shape(self) -> tuple[int, int]:
        """The rows and columns that are packed together."""
        return fitted_tile(self.frame.shape, TILE)

    def windows(self, height: int, width: int) -> Iterator[tuple[slice, slice]]:
        """Cover the frame with windows of at most this size."""
        rows, columns = self.frame.shape
        for top in range(0, rows, height):
            for left in range(0, columns, width):
                yield slice(top, min(top + height, rows)), slice(left, min(left + width, columns))


def fitted_tile(shape: tuple[int, int], side: int) -> tuple[int, int]:
    """A small raster gets small tiles, since padding costs as much to compress as data."""
    height, width = (min(side, -(-size // 16) * 16) for size in shape)
    # Validators take a tile as wide as a tall raster for a strip.
    return height, width + 16 * (width == shape[1] and shape[0] > ONE_VIEW)


def stack_raster(spooled: SpooledResult, name: str, layers: list[int]) -> Raster:
    """Return the `layers` of the stack `name`, in that order."""
    dimension = str(spooled.result[name].dims[-1])
    labels = spooled.result[dimension].values
    layers = layers or [len(labels) - 1]  # no format holds a raster without bands

    def read(rows: slice, columns: slice) -> Iterator[tuple[int, NDArray[Any]]]:
        pixels = spooled.cells(rows, columns)
        blank = np.where(spooled.solved(pixels), np.float32(0), np.float32(np.nan))
        stack = spooled.spool.stack(name, pixels).tocsc()
        unknown = spooled.unknown(name, pixels).tocsc()
        size = max(1, _GROUP_BYTES // blank.nbytes)
        buffer = np.empty((min(size, len(layers)), *blank.shape), np.float32)
        for first in range(0, len(layers), size):
            group = layers[first : first + size]
            for band, layer in zip(buffer, group, strict=False):
                entries = slice(*stack.indptr[layer : layer + 2])
                band[:] = blank
                band.put(stack.indices[entries], stack.data[entries])
                band.put(unknown.indices[slice(*unknown.indptr[layer : layer + 2])], np.nan)
            yield first, buffer[: len(group)]

    shares = shares_of(spooled.result) if LAYERS[name].raster == "abundance" else None
    bands = [str(labels[layer]) for layer in layers]
    totals = spooled.totals(ABUNDANCE_BY[dimension])
    first = next((layer for layer in totals.ranking if layer in layers), layers[0])
    top = min(round_up(float(spooled.totals(name).peak[first])), 1.0)
    return Raster(
        spooled.frame,
        bands,
        read,
        dimension,
        shares_of=shares,
        description=LAYERS[name].description,
        stretch=(layers.index(first), 0.0, top),
    )


def plane_raster(spooled: SpooledResult, names: list[str]) -> Raster:
    """Return a band for each of the layers `names`. Only classes have a value where unsolved."""

    def read(rows: slice, columns: slice) -> Iterator[tuple[int, NDArray[Any]]]:
        pixels = spooled.cells(rows, columns)
        planes = [spooled.spool.plane(name, pixels, LAYERS[name].unsolved) for name in names]
        values, unsolved = np.array(planes, np.float32), ~spooled.solved(pixels)
        for name, plane in zip(names, values, strict=True):
            if LAYERS[name].kind == "plane":
                plane[unsolved] = np.nan
        yield 0, values

    return Raster(spooled.frame, names, read)


def rasters_of(spooled: SpooledResult, names: list[str], bands: str = "found") -> dict[str, Raster]:
    """Return the rasters of the layers `names`, by the names of their files. See `BANDS`."""
    choose = _whole_library if bands == "all" else _occurring
    files: dict[str, list[str]] = {}
    for name in names:
        if stem := LAYERS[name].raster:
            files.setdefault(stem, []).append(name)
    stacks = [name for name in names if LAYERS[name].kind == "fraction"]
    return {
        stem: stack_raster(spooled, held[0], choose(spooled, held[0], stacks))
        if held[0] in stacks
        else plane_raster(spooled, held)
        for stem, held in files.items()
    }


def _whole_library(spooled: SpooledResult, name: str, stacks: list[str]) -> list[int]:
    totals = spooled.totals(name)
    unrated = totals.last if name == "confidence" else ()
    return [band for band, label in enumerate(totals.names) if label not in unrated]


def _occurring(spooled: SpooledResult, name: str, stacks: list[str]) -> list[int]:
    """Give a stack the bands of the abundances, and then those that only its like have."""
    layer = LAYERS[name]
    alike = [] if layer.raster == "abundance" else stacks
    names = [ABUNDANCE_BY[str(layer.dimension)]]
    names += [other for other in alike if LAYERS[other].dimension == layer.dimension]
    bands = list(dict.fromkeys(band for each in names for band in spooled.totals(each).ranking))
    if name == "confidence":  # which Unassigned and Shade do not have
        return [band for band in bands if spooled.totals(name).pixels[band]]
    return bands


def dominant_raster(spooled: SpooledResult, by: str = "material") -> Raster:
    """Return each pixel's leading material or group, numbered from 1 in the order of abundance."""
    totals, colors = spooled.totals(ABUNDANCE_BY[by]), colors_of(spooled, by)
    classes = [MapClass(n, totals.names[at], colors[at]) for n, at in enumerate(totals.ranking, 1)]
    numbers = np.zeros(len(totals.names) + 1, np.min_scalar_type(len(classes)))
    numbers[totals.ranking] = np.arange(1, len(classes) + 1)

    def read(rows: slice, columns: slice) -> Iterator[tuple[int, NDArray[Any]]]:
        yield 0, numbers[spooled.dominant(by, spooled.cells(rows, columns))][None]

    leads = spooled.dominance(by)[totals.ranking]
    return Raster(
        spooled.frame,
        [f"dominant {by}"],
        read,
        classes=[NO_DATA_CLASS, *classes],
        occurring=[each for each, pixels in zip(classes, leads, strict=True) if pixels],
    )


def class_rasters(spooled: SpooledResult) -> dict[str, Raster]:
    """Return the maps whose numbers and colours are fixed, by the names of their files."""

    def raster(legend: Legend) -> Raster:
        def read(rows: slice, columns: slice) -> Iterator[tuple[int, NDArray[Any]]]:
            yield 0, spooled.classes(legend, spooled.cells(rows, columns))[None]

        classes, found = [NO_DATA_CLASS, *legend.entries], list(spooled.coverage(legend))
        return Raster(spooled.frame, [legend.title], read, classes=classes, occurring=found)

    return {legend.stem: raster(legend) for legend in spooled.legends}
