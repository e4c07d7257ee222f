"""ENVI rasters: float32, band-sequential, with a header."""

import re
from pathlib import Path
from uuid import uuid4

import numpy as np
from rasterio import Env, MemoryFile

from unmix._gdal import open_quietly
from unmix._grid import Grid
from unmix.errors import InputError
from unmix.outputs._rasters.raster import Raster
from unmix.parsing import encode_header

_STRIP_PIXELS = 1 << 18
_GRID_KEYS = re.compile(r"^(map info|projection info|coordinate system string) = (.*)$", re.M)


def write_envi(raster: Raster, path: Path) -> list[Path]:
    """Write `raster` to `path` and its header beside it, and return both."""
    (height, width), grid = raster.frame.shape, raster.frame.grid
    fields = {
        "description": f"unmix {path.stem}"
        + (f": shares of {raster.shares_of}" if raster.shares_of else ""),
        "samples": width,
        "lines": height,
        "bands": len(raster.bands),
        "header offset": 0,
        "file type": "ENVI Standard",
        "data type": 4,
        "interleave": "bsq",
        "byte order": 0,
        "data ignore value": "nan",
        **(_grid_fields(grid) if grid else {}),
        "band names": list(raster.bands),
    }
    with path.open("wb") as file:
        for rows, columns in raster.windows(max(1, _STRIP_PIXELS // width), _STRIP_PIXELS):
            for first, values in raster.read(rows, columns):
                for band, plane in enumerate(values.astype("<f4", copy=False), first):
                    file.seek(4 * ((band * height + rows.start) * width + columns.start))
                    file.write(plane.data)
    header = path.with_suffix(".hdr")
    header.write_bytes(encode_header(fields))
    return [path, header]


def _grid_fields(grid: Grid) -> dict[str, str]:
    """Let GDAL write the grid into the header of a one-pixel raster, and copy its keys."""
    profile = {"driver": "ENVI", "width": 1, "height": 1, "count": 1, "dtype": "uint8"}
    folder = uuid4().hex
    with (
        Env(GDAL_PAM_ENABLED=False),
        MemoryFile(dirname=folder, filename="grid.img") as image,
        MemoryFile(dirname=folder, filename="grid.hdr") as header,
    ):
        with open_quietly(image.name, "w", **profile, crs=grid.crs, transform=grid.transform):
            pass
        fields = dict(_GRID_KEYS.findall(header.read().decode("utf-8", "replace")))
        with open_quietly(image.name) as written:
            drift = np.linalg.solve(*np.reshape([grid.transform, written.transform], (2, 3, 3)))
    if not np.allclose(drift, np.eye(3), atol=1e-6):
        raise InputError(
            "An ENVI header cannot describe this scene's map grid, which is sheared, mirrored, or "
            "rotated with oblong pixels. Use --format geotiff or netcdf."
        )
    return fields
