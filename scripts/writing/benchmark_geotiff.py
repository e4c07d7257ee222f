"""The whole command with our GeoTIFF packer, and with GDAL's writer.

python -m scripts.writing.benchmark_geotiff CUBE
"""

from pathlib import Path
from typing import Any

from scripts.writing.turns import compare


def write_with_gdal(raster: Any, path: Path) -> list[Path]:
    """Write the same tiles and levels in GDAL's quickest way: from memory, on all cores."""
    import rasterio.shutil
    from rasterio.enums import Resampling
    from rasterio.windows import Window

    from unmix._gdal import open_quietly
    from unmix.outputs._rasters.tiles import plan_levels

    (height, width), grid = raster.frame.shape, raster.frame.grid
    profile = {"height": height, "width": width, "count": len(raster.bands), "dtype": raster.dtype}
    profile |= {"crs": grid and grid.crs, "transform": grid and grid.transform}
    nodata = 0 if raster.classes else float("nan")
    with open_quietly("", "w+", driver="MEM", nodata=nodata, **profile) as image:
        image.descriptions = raster.bands
        for window in raster.windows(*raster.tile_shape):
            for first, values in raster.read(*window):
                bands = list(range(first + 1, first + 1 + len(values)))
                image.write(values, bands, Window.from_slices(*window))
        if factors := [4 << level for level in range(len(plan_levels(raster)) - 1)]:
            image.build_overviews(factors, Resampling["average" if raster.dimension else "nearest"])
        # With these options the GTiff driver lays out a COG, and can keep the bands apart.
        options = {"tiled": True, "copy_src_overviews": True, "interleave": "band"}
        packing = {"compress": "deflate", "zlevel": 1, "num_threads": "all_cpus"}
        rasterio.shutil.copy(image, path, driver="GTiff", **options, **packing)
    return [path]


def use_gdal() -> None:
    from unmix.outputs._rasters import geotiff

    geotiff.write_tiff = write_with_gdal


if __name__ == "__main__":
    compare("scripts.writing.benchmark_geotiff", "GDAL", use_gdal)
