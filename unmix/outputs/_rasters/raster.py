"""The rasters of a result, independent of any file format."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unmix._schema import ABUNDANCE_BY, LAYERS, shares_of
from unmix.outputs._figures.preview import SMALL, Preview, round_up
from unmix.outputs._source.frame import Frame
from unmix.outputs._source.legends import NO_DATA_CLASS, ClassMap, MapClass, colors_of
from unmix.outputs._source.spooled import SpooledResult

_GROUP_BYTES = 8 << 20  # of the bands that are made dense at a time
# The choices of --bands: what is found, the most abundant first, or all in the library's order.
BANDS = ("found", "all")
TILE = 256
LARGEST_PLAIN = (
    512  # pixels; with a longer side, a Cloud Optimized GeoTIFF needs tiles and overviews
)


@dataclass(frozen=True)
class Raster:
    """Named bands on a frame."""

    frame: Frame
    bands: list[str]
    read: Callable[[slice, slice], Iterator[tuple[int, NDArray[Any]]]]
    """For a window, yields the first band's position and the values of a few bands at a time."""
    dimension: str | None = None
    """What the bands are ("material", "parameter"), if they form one array that can be averaged."""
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
    is_rgb: bool = False
    """Whether the bands are red, green and blue from 1 to 255."""

    @property
    def nodata(self) -> float:
        """The value where there is none."""
        return 0 if self.classes or self.is_rgb else np.nan

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the values."""
        if self.classes:
            return np.min_scalar_type(self.classes[-1].number)
        return np.dtype(np.uint8 if self.is_rgb else np.float32)

    @property
    def tile_shape(self) -> tuple[int, int]:
        """The rows and columns of a tile: small in a small raster, or most would be padding."""
        rows, columns = self.frame.shape
        height, width = (min(TILE, -(-size // 16) * 16) for size in (rows, columns))
        # In a tall raster, COG validators mistake a tile of the raster's own width for a strip.
        return height, width + 16 if width == columns and rows > LARGEST_PLAIN else width

    def windows(self, height: int, width: int) -> Iterator[tuple[slice, slice]]:
        """Cover the frame with windows of at most this size."""
        rows, columns = self.frame.shape
        for top in range(0, rows, height):
            for left in range(0, columns, width):
                yield slice(top, min(top + height, rows)), slice(left, min(left + width, columns))


def stack_raster(spooled: SpooledResult, name: str, indices: list[int]) -> Raster:
    """Return a band for each of the labels at `indices` in the stack `name`."""
    dimension = str(spooled.result[name].dims[-1])
    labels = spooled.result[dimension].values
    indices = indices or [len(labels) - 1]  # no format holds a raster without bands

    def read(rows: slice, columns: slice) -> Iterator[tuple[int, NDArray[Any]]]:
        pixels = spooled.cells(rows, columns)
        blank = np.where(spooled.solved(pixels), np.float32(0), np.float32(np.nan))
        stack = spooled.spool.stack(name, pixels).tocsc()
        masked = spooled.masked(name, pixels).tocsc()
        size = max(1, _GROUP_BYTES // blank.nbytes)
        buffer = np.empty((min(size, len(indices)), *blank.shape), np.float32)
        for first in range(0, len(indices), size):
            group = indices[first : first + size]
            for band, index in zip(buffer, group, strict=False):
                entries = slice(*stack.indptr[index : index + 2])
                band[:] = blank
                band.put(stack.indices[entries], stack.data[entries])
                band.put(masked.indices[slice(*masked.indptr[index : index + 2])], np.nan)
            yield first, buffer[: len(group)]

    ranking = spooled.totals(ABUNDANCE_BY[dimension]).ranking
    commonest = next((index for index in ranking if index in indices), indices[0])
    top = min(round_up(float(spooled.totals(name).peak[commonest])), 1.0)
    return Raster(
        spooled.frame,
        [str(labels[index]) for index in indices],
        read,
        dimension,
        shares_of=shares_of(spooled.result) if LAYERS[name].raster == "abundance" else None,
        description=LAYERS[name].description,
        stretch=(indices.index(commonest), 0.0, top),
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
    stacks = [name for name in names if LAYERS[name].kind == "fraction"]
    files: dict[str, list[str]] = {}
    for name in names:
        if stem := LAYERS[name].raster:
            files.setdefault(stem, []).append(name)
    rasters = {}
    for stem, (name, *others) in files.items():
        if name not in stacks:
            rasters[stem] = plane_raster(spooled, [name, *others])
        elif bands == "all":
            rasters[stem] = stack_raster(spooled, name, _all_labels(spooled, name))
        else:
            rasters[stem] = stack_raster(spooled, name, _found_labels(spooled, name, stacks))
    return rasters


def _all_labels(spooled: SpooledResult, name: str) -> list[int]:
    totals = spooled.totals(name)
    left_out = totals.unnamed if name == "confidence" else ()  # they have none
    return [index for index, label in enumerate(totals.names) if label not in left_out]


def _found_labels(spooled: SpooledResult, name: str, stacks: list[str]) -> list[int]:
    """Return the labels that have abundances, in their order, so that the files' bands match.

    Other stacks, such as the uncertainties, then get the labels that occur only in one of them.
    """
    layer = LAYERS[name]
    names = [ABUNDANCE_BY[str(layer.dimension)]]
    if layer.raster != "abundance":
        names += [other for other in stacks if LAYERS[other].dimension == layer.dimension]
    found = list(dict.fromkeys(index for each in names for index in spooled.totals(each).ranking))
    if name == "confidence":  # which Unassigned and Shade do not have
        return [index for index in found if spooled.totals(name).pixels[index]]
    return found


def dominant_raster(spooled: SpooledResult, by: str = "material") -> Raster:
    """Return each pixel's dominant material or group, numbered from 1 in the order of abundance."""
    totals, colors = spooled.totals(ABUNDANCE_BY[by]), colors_of(spooled.result, by)
    classes = [MapClass(n, totals.names[at], colors[at]) for n, at in enumerate(totals.ranking, 1)]
    numbers = np.zeros(len(totals.names) + 1, np.min_scalar_type(len(classes)))
    numbers[totals.ranking] = np.arange(1, len(classes) + 1)

    def read(rows: slice, columns: slice) -> Iterator[tuple[int, NDArray[Any]]]:
        yield 0, numbers[spooled.dominant(by, spooled.cells(rows, columns))][None]

    counts = spooled.dominance(by)[totals.ranking]
    return Raster(
        spooled.frame,
        [f"dominant {by}"],
        read,
        classes=[NO_DATA_CLASS, *classes],
        occurring=[each for each, pixels in zip(classes, counts, strict=True) if pixels],
    )


def class_rasters(spooled: SpooledResult) -> dict[str, Raster]:
    """Return the maps whose numbers and colours are fixed, by the names of their files."""

    def raster(class_map: ClassMap) -> Raster:
        def read(rows: slice, columns: slice) -> Iterator[tuple[int, NDArray[Any]]]:
            yield 0, spooled.classes(class_map, spooled.cells(rows, columns))[None]

        classes, found = [NO_DATA_CLASS, *class_map.entries], list(spooled.coverage(class_map))
        return Raster(spooled.frame, [class_map.title], read, classes=classes, occurring=found)

    return {class_map.stem: raster(class_map) for class_map in spooled.class_maps}


def backdrop_raster(spooled: SpooledResult) -> Raster:
    """Return the scene in the colours of the overview, at every pixel."""
    preview = Preview(spooled, SMALL)  # for its contrast stretch

    def read(rows: slice, columns: slice) -> Iterator[tuple[int, NDArray[Any]]]:
        pixels = spooled.cells(rows, columns)
        levels = preview.stretched(spooled.spool.plane("color", pixels, np.nan))
        # 0 is the nodata value, so black becomes 1.
        yield 0, np.moveaxis(levels, -1, 0).clip(min=1) * spooled.solved(pixels)

    centres = zip(
        ("red", "green", "blue"), spooled.result["channel_wavelength"].values, strict=True
    )
    names = [f"{name} ({nm:.0f} nm)" if np.isfinite(nm) else name for name, nm in centres]
    return Raster(spooled.frame, names, read, is_rgb=True)
