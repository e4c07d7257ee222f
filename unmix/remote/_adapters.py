"""An input in the form that h5py, rasterio or zarr takes, and its version, local or not."""

import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from typing import Any

from unmix._gdal import no_grid_warning
from unmix._paths import PathLike, legible
from unmix.errors import InputError
from unmix.remote._file import Content, RemoteFile
from unmix.remote._path import RemotePath, input_path
from unmix.remote._requests import Version, check_room, fetch_version

_copying = threading.Lock()
_copies: dict[bytes, Path] = {}


def file_version(path: Path) -> tuple[Any, ...]:
    """Return what tells one content of a file from another, for the key of a cache."""
    if isinstance(path, RemotePath):
        return tuple(current_versions(path)) if path.is_dir() else path.content.version
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def current_versions(path: RemotePath) -> list[tuple[str, Version | None]]:
    """Ask the server anew for the version of an object, or of each object of a Zarr store."""
    if path.is_dir():
        from unmix.remote._zarr import store_versions

        return store_versions(path)
    try:
        return [("", fetch_version(path.address))]
    except FileNotFoundError:
        return [("", None)]
    except PermissionError as error:  # an expired login is no change, which would discard blocks
        raise InputError(f"{path} can no longer be read: {error.strerror}.") from None


@contextmanager
def for_h5py(path: PathLike) -> Iterator[Any]:
    """Yield a local path, or a file that fetches only what is read."""
    if isinstance(path := input_path(path), RemotePath):
        with path.open_raw() as file:
            yield file
    else:
        yield path


def zarr_store(path: Path) -> Any:
    """Return what zarr opens the folder `path` by."""
    if not isinstance(path, RemotePath):
        return path.absolute()
    from unmix.remote._zarr import open_store

    return open_store(path)


def local_copy(path: PathLike, *companions: Path) -> Path:
    """Return a file on the disk. That of a URL is fetched once, and kept until the exit."""
    if not isinstance(path := input_path(path), RemotePath):
        return path
    with _copying:
        if path.content.open_id not in _copies:
            folder = Path(mkdtemp(dir=_scratch().name))
            for member in (path, *companions):
                check_room(path.address, member.stat().st_size)
                with member.open("rb") as source, (folder / member.name).open("wb") as copy:
                    shutil.copyfileobj(source, copy, 2**23)
            _copies[path.content.open_id] = folder / path.name
        return _copies[path.content.open_id]


@cache
def _scratch() -> TemporaryDirectory[str]:
    return TemporaryDirectory(prefix="unmix-")


@contextmanager
def open_raster(path: Path, drivers: list[str]) -> Iterator[Any]:
    """Yield rasterio's dataset. GDAL makes no request of its own, and sees no secret."""
    import rasterio

    if not isinstance(path, RemotePath):
        with no_grid_warning():
            dataset = rasterio.DatasetReader(Path(legible(path.absolute())), driver=drivers)
        with dataset:
            yield dataset
        return
    files = {f"url/{file.name}": file.content for file in (path, *path.sidecars.values())}
    failures: list[BaseException] = []

    def opener(name: str, mode: str = "rb") -> RemoteFile:
        if name not in files or set(mode) & set("wa+"):
            raise FileNotFoundError(name)
        return _DeferredErrorFile(files[name], failures)

    # rasterio adds a handler to GDAL's table at each opening and removes it at closing, and GDAL
    # does not guard that table. The lock of `no_grid_warning` keeps other openings out meanwhile.
    try:
        with rasterio.Env(GDAL_NUM_THREADS="1"):  # GDAL's own threads would not find the opener
            with no_grid_warning():
                dataset = _open_with_any(f"url/{path.name}", drivers, opener)
            try:
                yield dataset
            finally:
                with no_grid_warning():
                    dataset.close()
    finally:
        if failures:  # even if GDAL made light of it
            raise failures[0] from None


def _open_with_any(name: str, drivers: list[str], opener: Any) -> Any:
    """`rasterio.open` takes one driver, or tries all, some of which go to servers by themselves."""
    import rasterio

    errors = []
    for driver in drivers:
        try:
            return rasterio.open(name, driver=driver, opener=opener)
        except rasterio.RasterioIOError as error:
            errors.append(error)
    raise errors[0]


class _DeferredErrorFile(RemoteFile):
    """An exception cannot pass through GDAL, so it is kept, and the file seems to end."""

    def __init__(self, content: Content, failures: list[BaseException]) -> None:
        super().__init__(content)
        self._failures = failures

    def readinto(self, buffer: Any) -> int:
        try:
            return 0 if self._failures else super().readinto(buffer)
        except BaseException as error:
            self._failures.append(error)
            return 0
