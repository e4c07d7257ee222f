"""One version of an object, as a file that is fetched in blocks as it is read."""

import io
import logging
import os
import tempfile
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import lru_cache
from typing import IO, Any

from unmix.errors import InputError
from unmix.remote._requests import EMPTY, Version, changed, download, fetch
from unmix.remote._session import Address

_BLOCK = 2**14
_KEPT_BLOCKS = 2**13  # 128 MiB, for all objects of a process
_LONGEST_REQUEST = 2**9  # blocks
_AT_ONCE = 16  # requests

# fsspec's caches last only as long as an open file, and each task opens its file anew.
_blocks: OrderedDict[tuple[bytes, int], bytes] = OrderedDict()
_downloading = threading.Lock()


def map_in_threads(request: Callable[[Any], Any], arguments: Iterable[Any]) -> Iterator[Any]:
    with ThreadPoolExecutor(_AT_ONCE) as threads:
        yield from threads.map(request, arguments)


@dataclass(frozen=True)
class Content:
    """An object as it was when first seen. A worker that is handed this reads no other version."""

    address: Address
    version: Version
    head: bytes = field(repr=False)
    has_ranges: bool
    # Two openings share no blocks, as a server may give no sign of a change.
    open_id: bytes = field(default_factory=lambda: os.urandom(16), repr=False)

    @classmethod
    def at(cls, address: Address) -> "Content":
        """Describe an object by asking for its first block. A signed URL would not allow HEAD."""
        try:
            reply = fetch(address, range(_BLOCK))
        except EOFError:
            return cls(address, EMPTY, b"", has_ranges=True)
        if reply.version.size >= 0:
            return cls(address, reply.version, reply.body[:_BLOCK], reply.status == 206)
        with tempfile.TemporaryFile() as file:
            version = download(address, file)
            file.seek(0)
            return cls(address, version, file.read(_BLOCK), has_ranges=False)

    def read(self, start: int, stop: int) -> bytes:
        stop = min(stop, self.version.size)
        if stop <= max(start, len(self.head)):
            return self.head[start:stop]
        try:
            if self.has_ranges:
                reply = fetch(self.address, range(start, stop), self.version)
                if reply.status == 206:
                    return reply.body
            with _downloading:
                file = _downloaded(self)
                file.seek(start)
                return file.read(stop - start)
        except (FileNotFoundError, EOFError):
            raise changed(self.address) from None
        except PermissionError as error:
            raise InputError(f"{self.address} can no longer be read: {error.strerror}.") from None

    def blocks(self, numbers: Iterable[int], mapper: Callable[..., Any] = map) -> dict[int, bytes]:
        """Return blocks by their numbers. Neighbours that are not at hand come in one request."""
        found, runs = {0: self.head}, list[list[int]]()
        for number in sorted(set(numbers) - {0}):
            if block := _blocks.pop((self.open_id, number), None):
                found[number] = _blocks[self.open_id, number] = block  # now the last to be dropped
            elif runs and runs[-1][-1] == number - 1 and len(runs[-1]) < _LONGEST_REQUEST:
                runs[-1].append(number)
            else:
                runs.append([number])
        parts = mapper(lambda run: self.read(run[0] * _BLOCK, (run[-1] + 1) * _BLOCK), runs)
        for run, part in zip(runs, parts, strict=True):
            for place, number in enumerate(run):
                block = part[place * _BLOCK : (place + 1) * _BLOCK]
                found[number] = _blocks[self.open_id, number] = block
            while len(_blocks) > _KEPT_BLOCKS:
                _blocks.popitem(last=False)
        return found


@lru_cache(maxsize=32)
def _downloaded(content: Content) -> IO[bytes]:
    if content.version.size > _BLOCK * _LONGEST_REQUEST:
        logging.getLogger("unmix").info(
            "The server of %s sends no parts of files, so all of it is fetched.", content.address
        )
    file = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the cache keeps it)
    if download(content.address, file, content.version) != content.version:
        raise changed(content.address)
    return file


class RemoteFile(io.RawIOBase):
    """Reads are whole, except at the end of the file.

    If it `reads_ahead`, each request is longer by what has been read since the last jump.
    """

    def __init__(self, content: Content, *, reads_ahead: bool = False) -> None:
        self.name, self._content, self._reads_ahead = str(content.address), content, reads_ahead
        self._held: dict[int, bytes] = {}
        self._place = self._streak = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        place = offset + (0, self._place, self._content.version.size)[whence]
        if place < 0:
            raise OSError("a place before the start of the file was sought")
        self._place, self._streak = place, self._streak * (place == self._place)
        return place

    def expect(self, spans: Iterable[tuple[int, int]]) -> None:
        """Fetch side by side what is about to be read: spans of a start and a length."""
        numbers = (number for span in spans for number in self._numbers(*span))
        self._held = self._content.blocks(numbers, map_in_threads)

    def readall(self) -> bytes:
        return self.read(max(0, self._content.version.size - self._place)) or b""

    def readinto(self, buffer: Any) -> int:
        target, filled = memoryview(buffer).cast("B"), 0
        numbers, blocks = self._numbers(self._place, len(target)), self._held
        if not all(number in blocks for number in numbers):
            ahead = min(self._streak, _BLOCK * _LONGEST_REQUEST) * self._reads_ahead
            blocks = self._content.blocks(self._numbers(self._place, len(target) + ahead))
            self._held = blocks if self._reads_ahead else self._held
        for number in numbers:
            skip = self._place + filled - number * _BLOCK
            part = memoryview(blocks[number])[skip : skip + len(target) - filled]
            target[filled : filled + len(part)] = part
            filled += len(part)
        self._place, self._streak = self._place + filled, self._streak + filled
        return filled

    def _numbers(self, start: int, length: int) -> range:
        stop = min(start + length, self._content.version.size)
        return range(start // _BLOCK, -(-stop // _BLOCK)) if stop > start else range(0)
