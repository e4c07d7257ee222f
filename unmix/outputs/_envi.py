"""ENVI rasters: float32, band-sequential, with a header."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from unmix._escape import envi_text
from unmix._grid import Grid
from unmix.errors import InputError
from unmix.outputs._geotiff import open_quietly
from unmix.outputs._rasters import Raster

_STRIP_PIXELS = 1 << 18
_GRID_KEYS = re.compile(r"^(?:map info|projection info|coordinate system string) = .*$", re.M)


def write_envi(raster: Raster, path: Path) -> list[Path]:
    """Write `raster` to `path` and its header beside it, and return both."""
    (height, width), grid = raster.frame.shape, raster.frame.grid
    lines = [
        "ENVI",
        f"description = {{unmix {path.stem}}}",
        f"samples = {width}",
        f"lines = {height}",
        f"bands = {len(raster.bands)}",
        "header offset = 0",
        "file type = ENVI Standard",
        "data type = 4",
        "interleave = bsq",
        "byte order = 0",
        "data ignore value = nan",
        *(_grid_lines(grid) if grid else []),
        "band names = {",
        ",\n".join(f" {envi_text(name)}" for name in raster.bands) + "}",
    ]
    with path.open("wb") as file:
        for rows, columns in raster.windows(max(1, _STRIP_PIXELS // width), _STRIP_PIXELS):
            for first, values in raster.read(rows, columns):
                for band, plane in enumerate(values.astype("<f4", copy=False), first):
                    file.seek(4 * ((band * height + rows.start) * width + columns.start))
                    file.write(plane.data)
    header = path.with_suffix(".hdr")
    header.write_text("\n".join(lines) + "\n", "utf-8")
    return [path, header]


def _grid_lines(grid: Grid) -> list[str]:
    """Have GDAL word the grid, in the header of a one-pixel raster."""
    profile = {"driver": "ENVI", "width": 1, "height": 1, "count": 1, "dtype": "uint8"}
    with TemporaryDirectory() as folder:
        path = Path(folder, "grid.img")
        with open_quietly(path, "w", **profile, crs=grid.crs, transform=grid.transform):
            pass
        lines = _GRID_KEYS.findall(path.with_suffix(".hdr").read_text("utf-8", "replace"))
        path.with_name("grid.img.aux.xml").unlink(missing_ok=True)
        with open_quietly(path) as written:
            drift = (~grid.transform * written.transform)[:6]
    if not np.allclose(drift, (1, 0, 0, 0, 1, 0), atol=1e-6):
        raise InputError(
            "An ENVI header cannot describe this scene's sheared or mirrored map grid. "
            "Use --format geotiff or netcdf."
        )
    return lines
