"""A path in the form that another library takes. A local one is handed over as it is."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from typing import Any

from unmix._paths import PathLike, legible
from unmix.remote._path import RemotePath, input_path

_copying = threading.Lock()
_copies: dict[bytes, Path] = {}


@contextmanager
def for_h5py(path: PathLike) -> Iterator[Any]:
    """Yield a local path, or a file that fetches only what is read."""
    if not isinstance(path := input_path(path), RemotePath):
        yield path
        return
    from unmix.remote._collector import collector_paused

    with path.open_raw() as file, collector_paused():
        yield file


@contextmanager
def for_gdal(path: Path) -> Iterator[str]:
    """Yield the name by which GDAL opens `path`, until the block ends."""
    if not isinstance(path, RemotePath):
        yield legible(path.absolute())
        return
    from unmix.remote._gdal import served

    with served(path) as name:
        yield name


def zarr_store(path: Path) -> Any:
    """Return what zarr opens the folder `path` by."""
    if not isinstance(path, RemotePath):
        return path.absolute()
    from unmix.remote._zarr import RemoteStore

    return RemoteStore(path)


def local_copy(path: PathLike, *companions: Path) -> Path:
    """Return a file on the disk. That of a URL is fetched once, and kept until the exit."""
    if not isinstance(path := input_path(path), RemotePath):
        return path
    from unmix.remote._fetch import fetch_whole

    with _copying:
        if path.content.sighting not in _copies:
            folder = Path(mkdtemp(dir=_scratch().name))
            for member in (path, *companions):
                assert isinstance(member, RemotePath)
                with (folder / member.name).open("wb") as file:
                    fetch_whole(member.address, file, member.content.version)
            _copies[path.content.sighting] = folder / path.name
        return _copies[path.content.sighting]


@cache
def _scratch() -> TemporaryDirectory[str]:
    return TemporaryDirectory(prefix="unmix-")
