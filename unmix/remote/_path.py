"""A URL with as much of `pathlib.Path` as the readers use."""

import io
import os
import stat
from collections.abc import Iterator
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple, cast

from unmix._paths import PathLike, is_url, user_path
from unmix.errors import InputError
from unmix.remote._file import Content, RemoteFile
from unmix.remote._requests import list_folder
from unmix.remote._session import Address

_ZARR_MARKS = ("zarr.json", ".zgroup")
_DEEPEST = 12  # folders; the pages of a server may link without end


def input_path(given: PathLike) -> Path:
    """Return the path of an input, which may be a URL. Nothing is fetched yet."""
    if isinstance(given, RemotePath | _Name):
        return cast(Path, given.path if isinstance(given, _Name) else given)
    if not is_url(given):
        return user_path(given)
    name = os.fspath(given)
    if "://" not in name and os.path.lexists(name.partition("/")[0]):  # a folder called "s3:"
        return Path(name).absolute()
    return cast(Path, RemotePath(Address.parse(name)))


class _Name(str):
    """The text of a URL, without secrets, from which `input_path` still finds the way back."""

    path: "RemotePath"

    def __str__(self) -> str:
        return self


class _Status(NamedTuple):
    st_mode: int
    st_size: int = 0
    st_mtime_ns: int = 0


class RemotePath:
    """An object or a folder on a server. It stays as it was first seen, and prints no secret."""

    def __init__(self, address: Address) -> None:
        self.address, self._pure = address, PurePosixPath(address.key)
        self.name, self.stem, self.suffix = self._pure.name, self._pure.stem, self._pure.suffix
        self.parts = self._pure.parts
        self._seen: dict[str, RemotePath] = {}

    def __str__(self) -> str:
        name = _Name(self.address)
        name.path = self
        return name

    __fspath__ = __str__

    def __format__(self, spec: str) -> str:
        return format(str(self.address), spec)

    def __repr__(self) -> str:
        return f"RemotePath('{self.address}')"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RemotePath) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __lt__(self, other: "RemotePath") -> bool:
        return self._pure < other._pure

    def __reduce__(self) -> tuple[Any, ...]:
        """Hand a worker the versions that were seen, and not the listings of folders."""
        kept = ("_found", "sidecars", "open_id")
        return RemotePath, (self.address,), {k: v for k, v in vars(self).items() if k in kept}

    def __dask_tokenize__(self) -> object:
        """The same under a new signature, and another for another content."""
        found = self._found
        return str(self.address), () if isinstance(found, OSError) else (*found.version, found.head)

    def __truediv__(self, name: PathLike) -> "RemotePath":
        name = os.fspath(name)
        return self._seen.setdefault(name, RemotePath(self.address.joined(name)))

    @property
    def _identity(self) -> tuple[str, ...]:
        return self.address.scheme, self.address.host, self.address.key, self.address.query

    @cached_property
    def parent(self) -> "RemotePath":
        parent = RemotePath(self.address.joined(".."))
        parent._seen[self.name] = self
        return parent

    @property
    def parents(self) -> list["RemotePath"]:
        return [self.parent, *self.parent.parents] if self.name else []

    def with_suffix(self, suffix: str) -> "RemotePath":
        return self.parent / (self.stem + suffix)

    def with_name(self, name: str) -> "RemotePath":
        return self.parent / name

    def relative_to(self, folder: "RemotePath") -> PurePosixPath:
        return self._pure.relative_to(folder._pure)

    def absolute(self) -> "RemotePath":
        return self

    resolve = absolute
    samefile = __eq__

    @cached_property
    def _found(self) -> Content | OSError:
        try:
            return Content.at(self.address)
        except (FileNotFoundError, PermissionError) as error:
            return type(error)(*error.args)

    @cached_property
    def entries(self) -> list[str]:
        """The names in a folder, where the server tells them. Those of folders end in a slash."""
        return sorted(set(list_folder(self.address)))

    @cached_property
    def sidecars(self) -> dict[str, "RemotePath"]:
        """The files beside a raster that GDAL takes its grid, its mask or its values from."""
        world = f"{self.suffix[:2]}{self.suffix[-1:]}w"
        names = [self.name + ending for ending in (".aux.xml", ".msk", "w")]
        names += [self.stem + ending for ending in (world, world.upper(), ".wld", ".prj")]
        if self.suffix.lower() in (".lbl", ".xml"):
            names += [self.stem + ending for ending in (".img", ".IMG", ".qub", ".QUB", ".dat")]
        return {name: file for name in names if (file := self.parent / name).is_file()}

    @cached_property
    def open_id(self) -> str:
        """Tells this opening of the URL from any other, on the workers too."""
        return os.urandom(16).hex()

    @property
    def content(self) -> Content:
        if isinstance(found := self._found, OSError):
            raise type(found)(*found.args)
        return found

    def is_file(self) -> bool:
        return not isinstance(self._found, OSError)

    def is_dir(self) -> bool:
        return not self.is_file() and bool(self.entries or self.zarr_mark)

    def exists(self) -> bool:
        return self.is_file() or self.is_dir()

    @property
    def zarr_mark(self) -> "RemotePath | None":
        """The file that makes this folder a Zarr store."""
        return next((mark for name in _ZARR_MARKS if (mark := self / name).is_file()), None)

    def stat(self) -> _Status:
        if self.is_dir():
            return _Status(stat.S_IFDIR)
        if isinstance(self._found, PermissionError):
            raise InputError(f"{self} cannot be read: {self._found.strerror}.")
        size, _, modified = self.content.version
        return _Status(stat.S_IFREG, size, modified * 10**9)

    def open(self, mode: str = "r", **options: Any) -> IO[Any]:
        file = io.BufferedReader(RemoteFile(self.content, reads_ahead=True))
        return file if "b" in mode else io.TextIOWrapper(file, **options)

    def open_raw(self) -> RemoteFile:
        """Open the object so that only what is read is fetched, and nothing ahead of it."""
        return RemoteFile(self.content)

    def iterdir(self) -> Iterator["RemotePath"]:
        return (self / name.rstrip("/") for name in self.entries)

    def glob(self, pattern: str, depth: int = 0) -> Iterator["RemotePath"]:
        first, _, rest = pattern.partition("/")
        if first == "**":
            yield from self.glob(rest or "*", depth)
            first, rest = "*", pattern
        if rest and not set(first) & set("*?["):
            yield from (self / first).glob(rest, depth + 1)
            return
        for entry in self.entries if depth < _DEEPEST else ():
            if fnmatchcase(name := entry.rstrip("/"), first):
                if not rest:
                    yield self / name
                elif entry != name:
                    yield from (self / name).glob(rest, depth + 1)

    def rglob(self, pattern: str) -> Iterator["RemotePath"]:
        return self.glob(f"**/{pattern}")
