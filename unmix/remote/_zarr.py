"""A Zarr store on a server. Only a chunk that is said not to exist counts as fill."""

import asyncio
import io
from collections.abc import AsyncIterator, Iterable
from itertools import product
from typing import Any

import zarr
from zarr.abc.store import OffsetByteRequest, RangeByteRequest, Store

from unmix.errors import InputError
from unmix.remote._fetch import fetch_whole
from unmix.remote._path import ZARR_MARKS, RemotePath

_METADATA = (*ZARR_MARKS, ".zarray", ".zattrs", ".zmetadata")
_MOST_WATCHED = 5000  # chunks whose versions are asked for one by one


class RemoteStore(Store):
    """For reading only."""

    supports_writes = supports_deletes = False
    supports_listing = True

    def __init__(self, folder: RemotePath) -> None:
        super().__init__(read_only=True)
        self._folder = folder

    def __eq__(self, other: object) -> bool:
        return self is other

    @property
    def is_listed(self) -> bool:
        """Whether the server tells what the store holds. If not, its metadata must."""
        return bool(self._folder.entries)

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        data = await asyncio.to_thread(self._read, key, byte_range)
        return None if data is None else prototype.buffer.from_bytes(data)

    async def get_partial_values(self, prototype: Any, key_ranges: Iterable[Any]) -> list[Any]:
        return [await self.get(key, prototype, span) for key, span in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread((self._folder / key).is_file)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        folder = self._folder / prefix if prefix else self._folder
        for entry in await asyncio.to_thread(lambda: folder.entries):
            if entry.endswith("/"):
                yield entry.rstrip("/")

    def _unsupported(self, *arguments: Any) -> Any:
        raise NotImplementedError("A store on a server is only read, and by its keys.")

    set = delete = list = list_prefix = _unsupported  # type: ignore[assignment]

    def _read(self, key: str, span: Any) -> bytes | None:
        is_metadata = key.rpartition("/")[2] in _METADATA
        try:
            if span is None and not is_metadata:
                fetch_whole(self._folder.address.joined(key), whole := io.BytesIO())
                return whole.getvalue()
            content = (self._folder / key).content
        except FileNotFoundError:
            return None
        except PermissionError as error:
            if is_metadata:  # S3 refuses a key that is not there, to those who may not list
                return None
            raise InputError(f"{self._folder}/{key} cannot be read: {error.strerror}.") from None
        start, stop = 0, content.version.size
        if isinstance(span, RangeByteRequest):
            start, stop = span.start, min(span.end, stop)
        elif span is not None:
            start = span.offset if isinstance(span, OffsetByteRequest) else stop - span.suffix
        start = max(start, 0)
        if stop <= max(start, len(content.head)):
            return content.head[start:stop]
        return content.fetch([(start, stop)])[0]


def keys_of(folder: RemotePath) -> list[str]:
    """Return the keys that a store may have: its metadata, and its chunks unless they are many."""
    store, keys = RemoteStore(folder), list(_METADATA)
    group = zarr.open_group(store, mode="r", use_consolidated=not store.is_listed)
    for name, array in sorted(group.arrays()):
        keys += [f"{name}/{file}" for file in ("zarr.json", ".zarray", ".zattrs")]
        sides = zip(array.shape, array.shards or array.chunks, strict=True)
        places = product(*(range(-(-size // max(side, 1))) for size, side in sides))
        for _, place in zip(range(_MOST_WATCHED), places, strict=False):
            keys.append(f"{name}/{array.metadata.encode_chunk_key(place)}")
    return keys
