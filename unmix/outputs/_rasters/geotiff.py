"""The one GeoTIFF writer. Its files are Cloud Optimized GeoTIFFs.

GDAL makes one by copying a finished raster, so each level first goes to a scratch file. GDAL does
not report a write that fails while it closes a file, so every file is checked afterwards.
"""

import errno
import os
import threading
from contextlib import ExitStack
from math import prod
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from xml.etree import ElementTree

import rasterio.shutil
from isal import isal_zlib
from numpy.typing import NDArray
from rasterio import Env
from rasterio.crs import CRS
from rasterio.windows import Window
from tifffile import TiffFile

from unmix._escape import one_line
from unmix._gdal import open_quietly, spelt_for_gdal
from unmix.outputs._figures.colors import channels
from unmix.outputs._rasters.raster import ONE_VIEW, Raster
from unmix.outputs._rasters.tiles import Level, Place, plan_levels, visit_tiles
from unmix.outputs._source.blocks import thread_count
from unmix.store import SIDECARS

_BIGTIFF_ABOVE = 4_000_000_000  # bytes before packing; the rest of 4 GiB is for tags and bad luck
_OVERVIEW_TILES = (256, 128, 64, 512, 1024)
_PROBE = 1 << 20  # bytes
# The overviews are found as .ovr files, whatever the user has set.
_GDAL = {"GDAL_PAM_ENABLED": False, "GDAL_DISABLE_READDIR_ON_OPEN": False}
_CACHE = 128 << 20  # bytes; GDAL would fill a twentieth of the machine's memory with tiles


def write_tiff(raster: Raster, path: Path) -> list[Path]:
    """Write `raster` so that `path` is whole or untouched, and return the files written."""
    try:
        with (
            TemporaryDirectory(".part", ".", path.parent) as folder,
            spelt_for_gdal(Path(folder).absolute()) as scratch,
            Env(**_GDAL, GDAL_CACHEMAX=_CACHE),
        ):
            try:
                whole = _write(raster, scratch)
            except Exception:
                _raise_if_full(scratch)
                raise
            grid = raster.frame.grid
            with open_quietly(str(whole)) as tiff:
                has_crs = not (grid and grid.crs) or _same_crs(
                    tiff.crs, CRS.from_user_input(grid.crs)
                )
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
    levels, whole = plan_levels(raster), scratch / "whole.tif"
    paths = [scratch / ("level.tif" + ".ovr" * number) for number in range(len(levels))]
    _write_levels(raster, levels, paths)
    for path in paths:
        _check(path, 1, inflate=False)  # the copy unpacks these
    # Validators take a tile as wide as a tall overview for a strip.
    taken = [level.shape[1] for level in levels[1:] if level.shape[0] > ONE_VIEW]
    # ENVI, MATLAB and older GIS cannot read ZSTD.
    options = _layout(raster, levels) | {"compress": "deflate", "zlevel": 1}
    with Env(GDAL_TIFF_OVR_BLOCKSIZE=min(_OVERVIEW_TILES, key=taken.__contains__)):
        rasterio.shutil.copy(str(paths[0]), str(whole), copy_src_overviews=True, **options)
    _check(whole, len(levels), inflate=True)
    return whole


def _write_levels(raster: Raster, levels: list[Level], paths: list[Path]) -> None:
    """The overviews are ours, as GDAL's would average averages, and let one NaN blank a cell."""
    grid, lock = raster.frame.grid, threading.Lock()
    profile = {"count": len(raster.bands), "dtype": raster.dtype, "compress": "zstd"}
    profile |= {"zstd_level": 1, "nodata": raster.nodata}
    profile |= {"crs": grid and grid.crs, "transform": grid and grid.transform}
    with ExitStack() as stack:
        files = []
        for level, path in zip(levels, paths, strict=True):
            size = {"height": level.shape[0], "width": level.shape[1]}
            tiff = open_quietly(str(path), "w", **size, **profile, **_layout(raster, [level]))
            files.append(stack.enter_context(tiff))
        _describe(files[0], raster)

        def write(place: Place, first: int, planes: NDArray[Any]) -> list[bytes]:
            window = Window.from_slices(*levels[place.level].window(place.down, place.across))
            with lock:
                bands = list(range(first + 1, first + 1 + len(planes)))
                files[place.level].write(planes.astype(raster.dtype, copy=False), bands, window)
            return []

        visit_tiles(raster, levels, write, lambda place, nothing: None)


def _layout(raster: Raster, levels: list[Level]) -> dict[str, Any]:
    """Bands lie apart, so that a program reads only the one that it draws."""
    cells = sum(prod(level.counts) * prod(level.tile_shape) for level in levels)
    big = len(raster.bands) * cells * raster.dtype.itemsize > _BIGTIFF_ABOVE
    return {
        "driver": "GTiff",
        "tiled": True,
        "blockysize": levels[0].tile_shape[0],
        "blockxsize": levels[0].tile_shape[1],
        "interleave": "band",
        **({"photometric": "rgb"} if raster.is_picture else {}),
        "bigtiff": "yes" if big else "no",
        "num_threads": thread_count(),
    }


def _describe(tiff: Any, raster: Raster) -> None:
    tiff.descriptions = [one_line(name) for name in raster.bands]
    tiff.update_tags(TIFFTAG_SOFTWARE="unmix")
    if raster.shares_of:
        tiff.update_tags(SHARES_OF=raster.shares_of)
    if raster.classes:
        tiff.write_colormap(1, {n: channels(color) for n, _, color in raster.classes})
        names = {f"CLASS_{n}": one_line(name) for n, name, _ in raster.classes}
        tiff.update_tags(1, **names)


def _check(path: Path, levels: int, *, inflate: bool) -> None:
    """Raise unless every tile of every level is in the file."""
    with TiffFile(path) as tiff:
        pages, file = [page.aspage() for page in tiff.pages], tiff.filehandle
        tiles = [sorted(zip(page.dataoffsets, page.databytecounts, strict=True)) for page in pages]
        places = [place for level in tiles for place in level]
        if len(pages) != levels or not all(0 < at < at + size <= file.size for at, size in places):
            raise OSError(errno.EIO, "GDAL wrote only a part of the file")
        for at, size in places if inflate else ():
            file.seek(at)
            isal_zlib.decompress(file.read(size))


def _raise_if_full(scratch: Path) -> None:
    """Have the system name the cause of a failure, which GDAL does not pass on."""
    longest = max(scratch.iterdir(), key=os.path.getsize, default=scratch / "probe")
    with longest.open("ab") as file:
        file.write(os.urandom(_PROBE))


def _same_crs(written: CRS | None, wanted: CRS) -> bool:
    """Names and the order of axes may differ, as they move no pixel."""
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
