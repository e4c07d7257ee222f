"""Time the whole command with our GeoTIFF packer and with GDAL's writer, in turns.

python -m scripts.writing.benchmark_geotiff CUBE
"""

import argparse
import resource
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

# GDAL makes a COG only by copying a finished raster. That is quickest from memory, but only a
# scratch file keeps the memory bounded.
PACKING = {"tiled": True, "interleave": "band", "num_threads": "all_cpus", "bigtiff": "if_safer"}
SOURCES = {
    "GDAL": {"driver": "GTiff", "compress": "zstd", "zstd_level": 1, "sparse_ok": True, **PACKING},
    "GDAL, all in memory": {"driver": "MEM"},
}


def write_with_gdal(source: dict[str, Any], raster: Any, path: Path) -> list[Path]:
    """Write the same tiles and levels as we do."""
    import rasterio.shutil
    from rasterio.enums import Resampling
    from rasterio.windows import Window

    from unmix._gdal import open_quietly
    from unmix.outputs._rasters.tiles import plan_levels

    (height, width), grid, scratch = raster.frame.shape, raster.frame.grid, path.with_suffix(".tmp")
    profile = {"height": height, "width": width, "count": len(raster.bands), "dtype": raster.dtype}
    profile |= {"crs": grid and grid.crs, "transform": grid and grid.transform}
    nodata = 0 if raster.classes else np.nan
    with open_quietly(str(scratch), "w+", nodata=nodata, **profile, **source) as image:
        image.descriptions = raster.bands
        for window in raster.windows(*raster.tile_shape):
            for first, values in raster.read(*window):
                bands = list(range(first + 1, first + 1 + len(values)))
                image.write(values, bands, Window.from_slices(*window))
        if factors := [4 << level for level in range(len(plan_levels(raster)) - 1)]:
            image.build_overviews(factors, Resampling["average" if raster.dimension else "nearest"])
        # The COG driver would interleave the bands, which takes longer and packs worse.
        options = {"copy_src_overviews": True, "compress": "deflate", "zlevel": 1, **PACKING}
        rasterio.shutil.copy(image, path, driver="GTiff", **options)
    scratch.unlink(missing_ok=True)
    return [path]


def run_with(writer: str) -> None:
    """Be the command `unmix`, with `writer` for its GeoTIFFs."""
    from unmix.cli import main
    from unmix.outputs._rasters import geotiff

    if writer in SOURCES:
        geotiff.write_tiff = partial(write_with_gdal, SOURCES[writer])
    main()


def seconds(writer: str, *words: str) -> np.ndarray:
    """Return the wall and processor time of the command, in a process of its own."""

    def clocks() -> np.ndarray:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return np.array([time.perf_counter(), usage.ru_utime + usage.ru_stime])

    program = f"from {__spec__.name} import run_with; run_with({writer!r})"
    with TemporaryDirectory() as folder:
        start, command = clocks(), [sys.executable, "-c", program, *words, "--quiet", "-o", folder]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        return clocks() - start


def compare(cube: str, repeats: int) -> None:
    print("| Options | Writer | Wall, s | Processor, s | Ours saves |\n|---|---|---|---|---|")
    writers = ["ours", *SOURCES]
    for options in (["--verify", "off"], []):
        turns = [[seconds(writer, cube, *options) for writer in writers] for _ in range(repeats)]
        medians = np.median(turns, axis=0)
        for writer, times in zip(writers, medians, strict=True):
            saved = ", ".join(f"{share:.0%}" for share in 1 - medians[0] / times)
            cells = [" ".join(options) or "none", writer, *(f"{t:.1f}" for t in times), saved]
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cube")
    parser.add_argument("--repeats", type=int, default=3)
    compare(**vars(parser.parse_args()))
