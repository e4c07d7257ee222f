"""A Zarr store on a server: which of its keys count as absent, and whether it has changed."""

import logging
from itertools import islice, product
from typing import Any

import zarr
from fsspec import AbstractFileSystem
from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
from zarr.storage import FsspecStore

from unmix.errors import InputError
from unmix.remote._file import map_in_threads
from unmix.remote._path import RemotePath
from unmix.remote._requests import Version, fetch, fetch_version, list_versions
from unmix.remote._session import ForbiddenError

_METADATA = ("zarr.json", ".zgroup", ".zarray", ".zattrs", ".zmetadata")
_MOST_WATCHED = 5000  # chunks whose versions are asked for one by one

_first_refused: dict[str, str] = {}  # for each opening of a store, so as to warn only once


def open_store(folder: RemotePath) -> FsspecStore:
    keys = AsyncFileSystemWrapper(_Keys(folder), asynchronous=True, skip_instance_cache=True)
    return FsspecStore(keys, read_only=True, allowed_exceptions=(FileNotFoundError,))


def store_versions(folder: RemotePath) -> list[tuple[str, Version | None]]:
    """Ask anew for the versions of a store's metadata, and of its chunks unless they are many."""
    if folder.address.scheme == "s3" and folder.entries:
        return list_versions(folder.address)
    keys = list(_METADATA)
    group = zarr.open_group(open_store(folder), mode="r", use_consolidated=not folder.entries)
    for name, array in sorted(group.arrays()):
        keys += [f"{name}/{file}" for file in ("zarr.json", ".zarray", ".zattrs")]
        sides = zip(array.shape, array.shards or array.chunks, strict=True)
        places = product(*(range(-(-size // max(side, 1))) for size, side in sides))
        chunks = map(array.metadata.encode_chunk_key, islice(places, _MOST_WATCHED))
        keys += [f"{name}/{chunk}" for chunk in chunks]

    def version(key: str) -> Version | None:
        try:
            return fetch_version(folder.address.joined(key))
        except PermissionError as refusal:
            _check_absent(folder, key, refusal)
        except FileNotFoundError:
            pass
        return None

    return list(zip(keys, map_in_threads(version, keys), strict=True))


class _Keys(AbstractFileSystem):
    """The keys of one store, so that zarr sees neither the URL's secrets nor a bad reply."""

    cachable = False

    def __init__(self, folder: RemotePath) -> None:
        super().__init__()
        self._folder = folder

    def ls(self, path: str, detail: bool = False, **options: Any) -> list[str]:
        folder = self._folder / path.strip("/") if path.strip("/") else self._folder
        return [entry.rstrip("/") for entry in folder.entries if entry.endswith("/")]

    def cat_file(self, path: str, start: int | None = None, end: int | None = None) -> bytes:
        key = path.strip("/")
        try:
            if start is None and not _is_metadata(key):
                return fetch(self._folder.address.joined(key)).body
            content = (self._folder / key).content  # asked for only once
        except PermissionError as refusal:
            _check_absent(self._folder, key, refusal)
            raise FileNotFoundError(key) from None
        return content.read(*slice(start, end).indices(content.version.size)[:2])


def _is_metadata(key: str) -> bool:
    return key.rpartition("/")[2] in _METADATA


def _check_absent(folder: RemotePath, key: str, refusal: PermissionError) -> None:
    """Raise unless a refusal means that there is no such key, which zarr reads as no data.

    S3 refuses a missing key to those who may not list the bucket. But a store that is listed
    would say 404, and a login that has expired is refused the store's metadata too.
    """
    may_be_absent = isinstance(refusal, ForbiddenError) and not folder.entries
    if not (may_be_absent or _is_metadata(key)) or not _is_still_readable(folder):
        raise InputError(f"{folder}/{key} cannot be read: {refusal.strerror}.") from None
    if not _is_metadata(key) and _first_refused.setdefault(folder.open_id, key) is key:
        logging.getLogger("unmix").warning(
            "The server refuses some chunks of %s (status 403), and they are read as the fill "
            "value. S3 answers so for empty chunks, which are not stored. With the right to list "
            "the bucket, they can be told from forbidden ones.",
            folder,
        )


def _is_still_readable(folder: RemotePath) -> bool:
    try:
        return bool(folder.zarr_mark and fetch_version(folder.zarr_mark.address))
    except (FileNotFoundError, PermissionError):
        return False
