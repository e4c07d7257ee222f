"""Cloud Optimized GeoTIFFs (COG).

GDAL makes one only by copying a finished raster, so the raster and its overviews first go to
scratch files. This uses the GTiff driver: before GDAL 3.11, the COG driver interleaves the bands
by pixel, and a GIS would decompress all of them to draw one.
"""

import errno
import os
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import product
from math import prod
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from xml.etree import ElementTree

import numpy as np
import rasterio.shutil
from numpy.typing import NDArray
from rasterio import Env
from rasterio.crs import CRS
from rasterio.windows import Window

from unmix._escape import one_line
from unmix._gdal import open_quietly, spelt_for_gdal
from unmix._grid import Grid
from unmix.outputs._rasters.raster import LARGEST_PLAIN, TILE, Raster
from unmix.outputs._source.legends import rgb_levels
from unmix.outputs._source.spool import thread_count
from unmix.store import SIDECARS

_BIGTIFF_ABOVE = 4_000_000_000  # bytes before compression; a classic TIFF ends at 4 GiB
_OVERVIEWS_ABOVE = LARGEST_PLAIN  # cells along the longer side
_SMALLEST_OVERVIEW = 256  # likewise
_FIRST_FACTOR = 4  # a half-size overview would take three times the room of all the others
_OVERVIEW_TILES = (256, 128, 64, 512, 1024)  # in order of preference
_PROBE = 1 << 20  # bytes
_GDAL = {
    "GDAL_PAM_ENABLED": False,
    "GDAL_DISABLE_READDIR_ON_OPEN": False,  # or the scratch .ovr files would not be found
    "GDAL_CACHEMAX": 32 << 20,  # bytes; the default is a twentieth of the machine's memory
}


def write_tiff(raster: Raster, path: Path) -> list[Path]:
    """Write `raster` so that `path` is whole or untouched, and return the files written."""
    try:
        with (
            TemporaryDirectory(".part", ".", path.parent) as folder,
            spelt_for_gdal(Path(folder).absolute()) as scratch,
            Env(**_GDAL),
        ):
            try:
                whole = _write(raster, scratch)
            except Exception:
                _raise_if_full(scratch)
                raise
            has_crs = _holds_crs(whole, raster.frame.grid)
            whole.replace(path)
    except OSError as error:
        error.filename = str(path)
        raise
    for ending in SIDECARS:
        path.with_name(path.name + ending).unlink(missing_ok=True)
    if has_crs and not raster.classes:
        return [path]
    sidecar = path.with_name(f"{path.name}.aux.xml")
    _write_sidecar(raster, sidecar, with_crs=not has_crs)
    return [path, sidecar]


def _write(raster: Raster, scratch: Path) -> Path:
    source, whole = scratch / "source.tif", scratch / "whole.tif"
    factors = _overview_factors(raster)
    _write_source(raster, factors, source)
    _check_complete(source, len(factors))
    # In a tall overview, COG validators mistake a tile of the overview's own width for a strip.
    shapes = [_reduced_shape(raster, factor) for factor in factors]
    widths = [width for height, width in shapes if height > LARGEST_PLAIN]
    tile = next((side for side in _OVERVIEW_TILES if side not in widths), TILE)
    # ENVI, MATLAB and older GIS read deflate, but not ZSTD.
    options = _creation_options(raster) | {"compress": "deflate", "zlevel": 1}
    with Env(GDAL_TIFF_OVR_BLOCKSIZE=tile):
        rasterio.shutil.copy(str(source), str(whole), copy_src_overviews=True, **options)
    _check_complete(whole, len(factors))
    return whole


def _write_source(raster: Raster, factors: list[int], path: Path) -> None:
    """Write the raster to `path`, and its overviews to the .ovr files in which GDAL seeks them."""
    grid, lock = raster.frame.grid, threading.Lock()
    profile = _creation_options(raster) | {"count": len(raster.bands), "dtype": raster.dtype}
    profile |= {"nodata": raster.nodata}
    full: dict[str, Any] = {"crs": grid and grid.crs, "transform": grid and grid.transform}
    full |= {"compress": "zstd", "zstd_level": 1}
    # An overview's tile is written in pieces, which is cheap only if it is not compressed.
    reduced = dict.fromkeys(("blockxsize", "blockysize"), TILE // _FIRST_FACTOR)
    with ExitStack() as stack:
        files = {}
        for level, factor in enumerate([1, *factors]):
            height, width = _reduced_shape(raster, factor)
            options = profile | {"height": height, "width": width} | (reduced if level else full)
            tiff = open_quietly(str(path) + ".ovr" * level, "w", **options)
            files[factor] = stack.enter_context(tiff)
        _describe(files[1], raster)

        def write_tile(window: tuple[slice, slice]) -> None:
            top, left = (span.start for span in window)
            for first, values in raster.read(*window):
                bands = list(range(first + 1, first + 1 + len(values)))
                levels = [values, *_overviews(values, raster, factors)]
                with lock:
                    for (factor, tiff), cells in zip(files.items(), levels, strict=True):
                        at = Window(left // factor, top // factor, cells.shape[2], cells.shape[1])
                        tiff.write(cells.astype(raster.dtype, copy=False), bands, at)

        with ThreadPoolExecutor(thread_count()) as pool:
            list(pool.map(write_tile, raster.windows(TILE, TILE)))


def _creation_options(raster: Raster) -> dict[str, Any]:
    tile = raster.tile_shape
    padded = (-(-size // side) * side for size, side in zip(raster.frame.shape, tile, strict=True))
    size = 1.1 * len(raster.bands) * prod(padded) * raster.dtype.itemsize  # a tenth for overviews
    return {
        "driver": "GTiff",
        "tiled": True,
        "blockysize": tile[0],
        "blockxsize": tile[1],
        "interleave": "band",
        **({"photometric": "rgb"} if raster.is_rgb else {}),
        "bigtiff": "yes" if size > _BIGTIFF_ABOVE else "no",
        "num_threads": thread_count(),
    }


def _overview_factors(raster: Raster) -> list[int]:
    """Return 4, 8, 16 and so on, as far as is useful. At most, a whole tile becomes one cell."""
    side = max(raster.frame.shape)
    if side <= _OVERVIEWS_ABOVE:
        return []
    factors = [_FIRST_FACTOR]
    while factors[-1] < TILE and side >= 2 * factors[-1] * _SMALLEST_OVERVIEW:
        factors.append(2 * factors[-1])
    return factors


def _reduced_shape(raster: Raster, factor: int) -> tuple[int, int]:
    height, width = raster.frame.shape
    return -(-height // factor), -(-width // factor)


def _overviews(tile: NDArray[Any], raster: Raster, factors: list[int]) -> Iterator[NDArray[Any]]:
    """Yield a tile (band, row, column) reduced by each of `factors`.

    GDAL's own overviews would differ beside nodata: its `average` averages the averages of the
    level before, and its `nearest` leaves a cell empty although some of its pixels have data.
    """
    steps = [factor // before for before, factor in zip([1, *factors], factors, strict=False)]
    if not raster.dimension:  # classes and status bits cannot be averaged
        for step in steps:
            tile = _first_with_data(tile, step, raster.nodata)
            yield tile
    elif steps:
        sums, known = tile, np.ones((1, *tile.shape[1:]), bool)
        if np.isnan(tile.max()):
            known = ~np.isnan(tile)
            sums = np.where(known, tile, 0)
        counts: NDArray[Any] = known.view(np.uint8)
        for step in steps:
            sums, counts = _box_sums(sums, step), _box_sums(counts, step).astype(np.float32)
            yield sums / np.where(counts > 0, counts, np.float32(np.nan))


def _box_sums(values: NDArray[Any], side: int) -> NDArray[Any]:
    """Add up squares along the last two axes. Those at the far edges may be incomplete."""
    for _ in range(2):
        sums = values[..., ::side, :].copy("K")
        for first in range(1, side):
            rows = values[..., first::side, :]
            sums[..., : rows.shape[-2], :] += rows
        values = sums.swapaxes(-1, -2)
    return values


def _first_with_data(values: NDArray[Any], side: int, nodata: float) -> NDArray[Any]:
    """Take from each square the first pixel that has data in all bands."""
    blank = (np.isnan(values) if np.isnan(nodata) else values == nodata).any(axis=0)
    chosen, lacking = values[:, ::side, ::side].copy(), blank[::side, ::side].copy()
    for down, across in np.ndindex(side, side):
        if not lacking.any():
            break
        has_data = ~blank[down::side, across::side]
        rows, columns = np.nonzero(lacking[: has_data.shape[0], : has_data.shape[1]] & has_data)
        chosen[:, rows, columns] = values[:, rows * side + down, columns * side + across]
        lacking[rows, columns] = False
    return chosen


def _describe(tiff: Any, raster: Raster) -> None:
    tiff.descriptions = [one_line(name) for name in raster.bands]
    tiff.update_tags(TIFFTAG_SOFTWARE="unmix")
    if raster.shares_of:
        tiff.update_tags(SHARES_OF=raster.shares_of)
    if raster.classes:
        tiff.write_colormap(1, {n: rgb_levels(color) for n, _, color in raster.classes})
        names = {f"CLASS_{n}": one_line(name) for n, name, _ in raster.classes}
        tiff.update_tags(1, **names)


def _check_complete(path: Path, overviews: int) -> None:
    """Raise unless every tile lies within its file. GDAL is silent if a write fails on closing."""
    for level in range(overviews + 1):
        chosen: dict[str, Any] = {"overview_level": level - 1} if level else {}
        file = path.with_name(path.name + ".ovr" * level)
        end = (file if file.exists() else path).stat().st_size
        with open_quietly(str(path), **chosen) as tiff:
            for band, ((row, column), _) in product(tiff.indexes, tiff.block_windows(1)):
                offset, size = (
                    int(tiff.get_tag_item(f"BLOCK_{item}_{column}_{row}", "TIFF", band) or 0)
                    for item in ("OFFSET", "SIZE")
                )
                if not 0 < offset < offset + size <= end:
                    raise OSError(errno.EIO, "GDAL wrote only a part of the file")


def _raise_if_full(scratch: Path) -> None:
    """GDAL does not pass on why a write failed. A write of our own raises the true error."""
    longest = max(scratch.iterdir(), key=os.path.getsize, default=scratch / "probe")
    with longest.open("ab") as file:
        file.write(os.urandom(_PROBE))


def _holds_crs(path: Path, grid: Grid | None) -> bool:
    """Tell whether GeoTIFF's keys could express the CRS. Its names and axis order may differ."""
    if not (grid and grid.crs):
        return True
    with open_quietly(str(path)) as tiff:
        written, wanted = tiff.crs, CRS.from_user_input(grid.crs)
    if not written:
        return False
    return bool(written == wanted or (wanted.to_dict() and written.to_dict() == wanted.to_dict()))


def _write_sidecar(raster: Raster, path: Path, *, with_crs: bool) -> None:
    """GDAL reads from this file what TIFF has no place for: class names, and an unusual CRS."""
    root = ElementTree.Element("PAMDataset")
    if with_crs and raster.frame.grid:
        ElementTree.SubElement(root, "SRS").text = raster.frame.grid.crs
    if raster.classes:
        band = ElementTree.SubElement(root, "PAMRasterBand", band="1")
        categories = ElementTree.SubElement(band, "CategoryNames")
        names = {number: one_line(name) for number, name, _ in raster.classes}
        for number in range(max(names) + 1):
            ElementTree.SubElement(categories, "Category").text = names.get(number, "")
    ElementTree.indent(root)
    path.write_text(ElementTree.tostring(root, "unicode"), "utf-8")
