"""Write a GeoTIFF of over 4 GB, read it back and validate it. Needs 10 GB in FOLDER.

python -m scripts.writing.large_geotiff FOLDER
"""

import resource
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import rasterio
import xarray as xr
from rasterio.windows import Window
from rio_cogeo import cog_validate

from unmix.outputs import Frame
from unmix.outputs._rasters.geotiff import write_tiff
from unmix.outputs._rasters.raster import Raster

SIDE, BANDS = 8192, 18


def noise(rows: slice, columns: slice) -> Iterator[tuple[int, np.ndarray]]:
    """Values that hardly pack, and that can be made again."""
    random = np.random.default_rng([rows.start, columns.start])
    yield 0, random.random((BANDS, rows.stop - rows.start, columns.stop - columns.start), "f4")


if __name__ == "__main__":
    frame = Frame(xr.Dataset(coords={"y": range(SIDE), "x": range(SIDE)}))
    raster = Raster(frame, [f"Material {n}" for n in range(BANDS)], noise, "material")
    with TemporaryDirectory(dir=sys.argv[1]) as folder:
        (path,) = write_tiff(raster, Path(folder, "large.tif"))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        print(f"{path.stat().st_size:,} bytes, in {peak / 1024:.0f} MB of memory", flush=True)
        with rasterio.open(path) as tiff:
            for window in raster.windows(*raster.tile_shape):
                found = tiff.read(window=Window.from_slices(*window))
                assert np.array_equal(found, next(noise(*window))[1])
        print("Every value is as written. Valid:", cog_validate(path, strict=True)[0])
