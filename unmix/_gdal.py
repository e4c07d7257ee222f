"""Open rasters through GDAL, for readers and writers alike."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_FILTERING = threading.Lock()  # the filters of warnings belong to the whole process


@contextmanager
def no_grid_warning() -> Iterator[None]:
    """Silence rasterio's warning of a missing map grid. Only open a raster within the block."""
    from rasterio.errors import NotGeoreferencedWarning

    with _FILTERING, warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
        yield


def open_quietly(path: str, mode: str = "r", **options: Any) -> Any:
    """As `rasterio.open`, without a warning that the raster has no map grid."""
    import rasterio

    with no_grid_warning():
        return rasterio.open(path, mode, **options)
