"""Serve objects to GDAL as files, so that it makes no request of its own and sees no secret."""

import atexit
import contextvars
import io
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import rasterio
from rasterio._vsiopener import _opener_registration
from rasterio.abc import FileContainer

from unmix.remote._file import Content, RemoteFile
from unmix.remote._path import RemotePath


class _Folder(NamedTuple):
    files: dict[str, Content]
    failures: list[BaseException]


_folders: dict[str, _Folder] = {}
_installing = threading.Lock()


@contextmanager
def served(path: RemotePath) -> Iterator[str]:
    """Yield GDAL's name for `path`. A failed read is raised, even if GDAL made light of it."""
    with _installing:
        root, context = _install()
    for variable, value in context.items():  # rasterio keeps its openers for one thread only
        variable.set(variable.get({}) | value)
    files = {name: file.content for name, file in {**path.sidecars, path.name: path}.items()}
    folder = _folders[name := os.urandom(8).hex()] = _Folder(files, [])
    try:
        with rasterio.Env(GDAL_NUM_THREADS="1"):
            yield f"{root}/{name}/{path.name}"
    finally:
        del _folders[name]
        if folder.failures:
            raise folder.failures[0] from None


@cache
def _install() -> tuple[str, contextvars.Context]:
    """Register once. `rasterio.open` would at each call, which other threads do not survive."""
    registration, context = _opener_registration("unmix", _Files()), contextvars.Context()
    root = context.run(registration.__enter__)
    atexit.register(context.run, registration.__exit__, None, None, None)
    return root, context


class _File(RemoteFile):
    """An exception cannot pass through GDAL, so it is kept, and the file seems to end."""

    failures: list[BaseException]

    def readinto(self, buffer: Any) -> int:
        try:
            return 0 if self.failures else super().readinto(buffer)
        except BaseException as error:
            self.failures.append(error)
            return 0


class _Files(FileContainer):
    def _find(self, path: str) -> tuple[_Folder, Content | None]:
        name, _, file = path.removeprefix("unmix/").partition("/")
        folder = _folders.get(name, _Folder({}, []))
        return folder, folder.files.get(file)

    def open(self, path: str, mode: str = "r", **options: Any) -> io.RawIOBase:
        folder, content = self._find(path)
        if content is None or set(mode) & set("wa+"):
            raise FileNotFoundError(path)
        file = _File(content)
        file.failures = folder.failures
        return file

    def isfile(self, path: str) -> bool:
        return self._find(path)[1] is not None

    def isdir(self, path: str) -> bool:
        return path.removeprefix("unmix/").rstrip("/") in _folders

    def ls(self, path: str) -> list[str]:
        return list(self._find(path)[0].files)

    def size(self, path: str) -> int:
        content = self._find(path)[1]
        return content.version.size if content else 0

    def mtime(self, path: str) -> int:
        return 0

    def rm(self, path: str) -> None:
        raise PermissionError(path)
