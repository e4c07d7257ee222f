"""Open the one-pixel rasters in which GDAL words a map grid for our own writers."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import rasterio
from rasterio.errors import NotGeoreferencedWarning

_FILTERING = threading.Lock()  # the filters of warnings belong to the whole process


@contextmanager
def open_quietly(path: str, mode: str = "r", **options: Any) -> Iterator[Any]:
    """Open a raster without a warning that it has no map grid."""
    with _FILTERING, warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        dataset = rasterio.open(path, mode, **options)
    with dataset:
        yield dataset
