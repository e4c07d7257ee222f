"""The layers that a GIS shows as they are: the class maps, and the scene in colour under them."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unmix.outputs._figures.view import SMALL, View
from unmix.outputs._gis.styles import write_style
from unmix.outputs._rasters.geotiff import write_tiff
from unmix.outputs._rasters.raster import Raster, class_rasters
from unmix.outputs._source.spooled import SpooledResult


def write_layers(spooled: SpooledResult, directory: Path) -> list[Path]:
    """Write the class maps and backdrop.tif, each with its style, and return the files."""
    rasters = class_rasters(spooled) | {"backdrop": backdrop_raster(spooled)}
    paths = {directory / f"{stem}.tif": raster for stem, raster in rasters.items()}
    return [file for path, raster in paths.items() for file in write_styled(raster, path)]


def write_styled(raster: Raster, path: Path) -> list[Path]:
    """Write a GeoTIFF and its style."""
    return [*write_tiff(raster, path), write_style(raster, path)]


def backdrop_raster(spooled: SpooledResult) -> Raster:
    """Return the scene in the colours of the overview, at every pixel."""
    view = View(spooled, SMALL)

    def read(rows: slice, columns: slice) -> Iterator[tuple[int, NDArray[Any]]]:
        pixels = spooled.cells(rows, columns)
        levels = view.stretched(spooled.spool.plane("color", pixels, np.nan))
        yield 0, np.moveaxis(levels, -1, 0).clip(min=1) * spooled.solved(pixels)

    centres = zip(
        ("red", "green", "blue"), spooled.result["channel_wavelength"].values, strict=True
    )
    names = [f"{name} ({nm:.0f} nm)" if np.isfinite(nm) else name for name, nm in centres]
    return Raster(spooled.frame, names, read, is_picture=True)
