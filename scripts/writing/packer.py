"""The peer in benchmark_geotiff.py: tiles deflated by ISA-L, behind tags that GDAL has worded."""

import io
from itertools import repeat
from math import prod
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, Any

import numpy as np
from rasterio import Env, MemoryFile
from tifffile import DATATYPE, TiffFile, TiffWriter

from unmix._gdal import open_quietly
from unmix.outputs._rasters.geotiff import _describe
from unmix.outputs._rasters.raster import Raster
from unmix.outputs._rasters.tiles import Level, Place, deflate_tiles, plan_levels

_BIGTIFF_ABOVE = 4_000_000_000  # bytes before packing; the rest of 4 GiB is for tags and bad luck
_IN_MEMORY = 32 << 20  # bytes of tiles that wait for their place; more of them move to disk
_COLORMAP, _NODATA = 320, 42113
# The pixel's size, the tie point, the matrix, the three tags of the CRS, and GDAL's metadata.
_DESCRIBING = (33550, 33922, 34264, 34735, 34736, 34737, 42112)


def write_tiff(raster: Raster, path: Path) -> list[Path]:
    with path.open("wb") as file, SpooledTemporaryFile(_IN_MEMORY, dir=str(path.parent)) as waiting:
        _write(raster, _gdal_tags(raster), file, waiting)
    return [path]


def _write(raster: Raster, tags: dict[int, Any], file: IO[bytes], waiting: IO[bytes]) -> None:
    """Write the directories, and then the levels from the smallest up, each row by row.

    Tiles are made in the opposite order, so they are kept in `waiting` until all are there.
    """
    levels = plan_levels(raster)
    head = _directories(raster, levels, tags)
    offsets, sizes = (
        [np.zeros((len(raster.bands), *level.counts), np.int64) for level in levels]
        for _ in range(2)
    )
    kept_at: dict[Place, int] = {}

    def keep(place: Place, streams: list[bytes]) -> None:
        sizes[place.level][:, place.down, place.across] = [len(stream) for stream in streams]
        kept_at[place] = waiting.tell()
        waiting.writelines(streams)

    deflate_tiles(raster, levels, keep)
    room = file.write(head.getvalue())
    for place in sorted(kept_at, key=lambda place: (-place.level, place.down, place.across)):
        lengths = sizes[place.level][:, place.down, place.across]
        offsets[place.level][:, place.down, place.across] = file.tell() + lengths.cumsum() - lengths
        waiting.seek(kept_at[place])
        file.write(waiting.read(lengths.sum()))
    head.seek(0)
    with TiffFile(head) as tiff:
        for page, starts, lengths in zip(tiff.pages, offsets, sizes, strict=True):
            page.aspage().tags["TileOffsets"].overwrite(starts.ravel().tolist())
            page.aspage().tags["TileByteCounts"].overwrite(lengths.ravel().tolist())
    assert len(head.getvalue()) == room
    file.seek(0)
    file.write(head.getvalue())


def _directories(raster: Raster, levels: list[Level], tags: dict[int, Any]) -> io.BytesIO:
    """Return a TIFF with a directory for each level, whose tiles are all still missing."""
    bands, head = len(raster.bands), io.BytesIO()
    cells = sum(prod(level.counts) * prod(level.tile_shape) for level in levels)
    big = bands * cells * raster.dtype.itemsize > _BIGTIFF_ABOVE
    with TiffWriter(head, bigtiff=big, byteorder="<") as tiff:
        for number, level in enumerate(levels):
            codes = (_NODATA,) if number else (*_DESCRIBING, _NODATA)
            tiff.write(
                repeat(b"", bands * prod(level.counts)),
                shape=(bands, *level.shape) if bands > 1 else level.shape,
                dtype=raster.dtype,
                tile=level.tile_shape,
                planarconfig="separate" if bands > 1 else None,
                photometric="palette" if raster.classes else "minisblack",
                colormap=tags[_COLORMAP].value if raster.classes else None,
                compression="adobe_deflate",  # ENVI, MATLAB and older GIS cannot read ZSTD
                subfiletype=int(number > 0),
                extratags=[_extra_tag(tags[code]) for code in codes if code in tags],
                metadata=None,
                software="unmix",
            )
    return head


def _gdal_tags(raster: Raster) -> dict[int, Any]:
    """Have GDAL write the grid, the bands' names and the colours into a one-pixel raster."""
    grid = raster.frame.grid
    profile = {
        "driver": "GTiff",
        "height": 1,
        "width": 1,
        "count": len(raster.bands),
        "dtype": raster.dtype,
        "nodata": 0 if raster.classes else np.nan,
        "crs": grid and grid.crs,
        "transform": grid and grid.transform,
        "endianness": "little",
    }
    with Env(GDAL_PAM_ENABLED=False), MemoryFile() as memory:
        with open_quietly(memory.name, "w", **profile) as tiff:
            _describe(tiff, raster)
        template = TiffFile(io.BytesIO(memory.read()))
    return {tag.code: tag for tag in template.pages.first.tags}


def _extra_tag(tag: Any) -> tuple[Any, ...]:
    """End a text in one NUL. tifffile strips it and pads it with more, which GDAL warns of."""
    code, dtype, count, value, once = tag.astuple()
    if dtype == DATATYPE.ASCII:
        value = value.rstrip(b"\0") + b"\0"
        count = len(value)
    return code, dtype, count, value, once
