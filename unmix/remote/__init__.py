"""Inputs by URL, as paths that the readers take in place of local ones.

Nothing that speaks to a network is imported before a URL is read.
"""

from unmix.remote._adapters import (
    current_versions,
    file_version,
    for_h5py,
    local_copy,
    open_raster,
    zarr_store,
)
from unmix.remote._path import RemotePath, input_path

__all__ = [
    "RemotePath",
    "current_versions",
    "file_version",
    "for_h5py",
    "input_path",
    "local_copy",
    "open_raster",
    "zarr_store",
]
