"""Open rasters through GDAL, for readers and writers alike."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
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


@contextmanager
def spelt_for_gdal(folder: Path) -> Iterator[Path]:
    """Yield `folder`, or a link to it if its name holds bytes that the locale cannot read."""
    if not any("\udc80" <= letter <= "\udcff" for letter in str(folder)):
        yield folder
        return
    with TemporaryDirectory() as elsewhere:
        link = Path(elsewhere, "link")
        link.symlink_to(folder)
        yield link
