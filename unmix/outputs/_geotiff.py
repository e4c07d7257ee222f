"""The one GeoTIFF writer."""

import errno
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from uuid import uuid4
from xml.etree import ElementTree

import numpy as np
import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.enums import Resampling
from rasterio.env import get_gdal_config, set_gdal_config
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.windows import Window

from unmix._escape import one_line
from unmix.outputs._blocks import thread_count
from unmix.outputs._colors import channels
from unmix.outputs._rasters import Raster

_CACHE_BYTES = 32 << 20  # GDAL's own limit is 5% of the machine's memory
_OVERVIEWS_ABOVE = 1024  # pixels along the longer side
_SMALLEST_OVERVIEW = 256

_GLOBAL_STATE = threading.Lock()
_cache_limits: list[int] = []  # what each writer at work found; the first is the user's


def write_tiff(raster: Raster, path: Path) -> list[Path]:
    """Write `raster` so that `path` is whole or untouched, and return the files written."""
    partial = path.with_name(f".{uuid4().hex}.partial.tif")
    partial.touch()  # a missing or read-only folder raises the system's own error
    try:
        with _small_cache(), rasterio.Env(GDAL_NUM_THREADS=thread_count()):
            try:
                _write(raster, partial)
                _verify(partial, [])  # first, as GDAL crashes on overviews of a cut-off file
                if factors := _overview_factors(raster):
                    _add_overviews(raster, partial, factors)
                    _verify(partial, factors)
            except (RasterioError, CPLE_BaseError, EOFError) as error:
                raise _failure(partial, path, error) from error
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    # Statistics and overviews that a GIS left beside an earlier file would be taken for this one's.
    sidecar = path.with_name(f"{path.name}.aux.xml")
    for stale in (sidecar, path.with_name(f"{path.name}.ovr")):
        stale.unlink(missing_ok=True)
    if not raster.classes:
        return [path]
    _write_class_names([name for name, _ in raster.classes], sidecar)
    return [path, sidecar]


@contextmanager
def open_quietly(path: Path | str, mode: str = "r", **options: Any) -> Iterator[Any]:
    """Open a raster without a warning that it has no map grid."""
    with _GLOBAL_STATE, warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        dataset = rasterio.open(path, mode, **options)
    with dataset:
        yield dataset


@contextmanager
def _small_cache() -> Iterator[None]:
    """GDAL has one cache for all threads, so only the last writer to finish restores its size."""
    with _GLOBAL_STATE:
        _cache_limits.append(get_gdal_config("GDAL_CACHEMAX"))
        set_gdal_config("GDAL_CACHEMAX", _CACHE_BYTES)
    try:
        yield
    finally:
        with _GLOBAL_STATE:
            set_gdal_config("GDAL_CACHEMAX", _cache_limits.pop())


def _write(raster: Raster, path: Path) -> None:
    grid, (height, width) = raster.frame.grid, raster.frame.shape
    profile = {
        "driver": "GTiff",
        "height": height,
        "width": width,
        "count": len(raster.bands),
        "dtype": raster.dtype,
        "nodata": 0 if raster.classes else np.nan,
        "crs": grid and grid.crs,
        "transform": grid and grid.transform,
        "tiled": True,
        "blockysize": raster.tile_shape[0],
        "blockxsize": raster.tile_shape[1],
        "interleave": "band",
        "compress": "deflate",  # ZSTD is quicker, but ENVI, MATLAB and older GIS cannot read it
        "zlevel": 1,
        "bigtiff": "IF_SAFER",
    }
    with open_quietly(path, "w", **profile) as tiff:
        tiff.descriptions = [one_line(name) for name in raster.bands]
        if raster.classes:
            colors = {value: channels(color) for value, (_, color) in enumerate(raster.classes)}
            tiff.write_colormap(1, colors)
            names = {f"CLASS_{n}": one_line(name) for n, (name, _) in enumerate(raster.classes)}
            tiff.update_tags(1, **names)
        for rows, columns in raster.windows(*raster.tile_shape):
            for first, values in raster.read(rows, columns):
                bands = list(range(first + 1, first + 1 + len(values)))
                tiff.write(values, bands, window=Window.from_slices(rows, columns))


def _add_overviews(raster: Raster, path: Path, factors: list[int]) -> None:
    # Fractions can be averaged, and still sum to one; classes and status bits cannot.
    method = Resampling.average if raster.dimension else Resampling.nearest
    with rasterio.Env(ZLEVEL_OVERVIEW=1), open_quietly(path, "r+") as tiff:
        tiff.build_overviews(factors, method)


def _overview_factors(raster: Raster) -> list[int]:
    """Skip the half-size level, which would cost three times as much as all the others."""
    side = max(raster.frame.shape)
    if side <= _OVERVIEWS_ABOVE:
        return []
    return [2**power for power in range(2, 31) if side / 2**power >= _SMALLEST_OVERVIEW]


def _verify(path: Path, factors: list[int]) -> None:
    """GDAL reports no write that fails while it closes a file, so look for every tile."""
    size = path.stat().st_size
    with open_quietly(path) as tiff:
        if len(tiff.overviews(1)) != len(factors):
            raise EOFError("overviews are missing")
    for level in [{}, *({"overview_level": level} for level in range(len(factors)))]:
        with open_quietly(path, "r", **level) as tiff:
            tiles = [f"{across}_{down}" for (down, across), _ in tiff.block_windows(1)]
            for band in tiff.indexes:
                for tile in tiles:
                    offset = tiff.get_tag_item(f"BLOCK_OFFSET_{tile}", "TIFF", band)
                    length = tiff.get_tag_item(f"BLOCK_SIZE_{tile}", "TIFF", band)
                    if not offset or not length or int(offset) + int(length) > size:
                        raise EOFError("tiles are missing")


def _failure(partial: Path, path: Path, error: Exception) -> OSError:
    """GDAL drops the system's reason, so ask for it again by making the file a little longer."""
    try:
        with partial.open("ab") as file:
            file.write(bytes(1 << 16))
    except OSError as reason:
        return OSError(reason.errno, reason.strerror, str(path))
    return OSError(errno.EIO, f"GDAL could not write the whole file: {error}", str(path))


def _write_class_names(names: list[str], path: Path) -> None:
    """TIFF has no place for class names that a GIS looks in; GDAL reads them from this file."""
    root = ElementTree.Element("PAMDataset")
    band = ElementTree.SubElement(root, "PAMRasterBand", band="1")
    categories = ElementTree.SubElement(band, "CategoryNames")
    for name in names:
        ElementTree.SubElement(categories, "Category").text = one_line(name)
    ElementTree.indent(root)
    path.write_text(ElementTree.tostring(root, "unicode"), "utf-8")
