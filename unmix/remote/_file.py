"""One version of an object, as a file that is fetched in blocks as it is read."""

import io
import logging
import os
import tempfile
import threading
from collections import OrderedDict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import IO, Any

from unmix.errors import InputError
from unmix.remote._address import Address, Version
from unmix.remote._fetch import NoRangesError, changed, fetch_ranges, fetch_start, fetch_whole

_BLOCK = 2**14
_KEPT_BLOCKS = 2**13  # 128 MiB, for all objects of a process
_LONGEST_REQUEST = 2**9  # blocks

_blocks: OrderedDict[tuple[bytes, int], bytes] = OrderedDict()
_keeping, _downloading = threading.Lock(), threading.Lock()


@dataclass(frozen=True)
class Content:
    """An object as it was when first seen. A worker that is handed this reads no other version."""

    address: Address
    version: Version
    head: bytes = field(repr=False)
    has_ranges: bool
    # Two sightings share no blocks, as a server may give no sign of a change.
    sighting: bytes = field(default_factory=lambda: os.urandom(16), repr=False)

    @classmethod
    def at(cls, address: Address) -> "Content":
        version, head, has_ranges = fetch_start(address, _BLOCK)
        if version.size < 0:
            with tempfile.TemporaryFile() as file:
                version = fetch_whole(address, file)
                file.seek(0)
                head = file.read(_BLOCK)
        return cls(address, version, head, has_ranges)

    def fetch(self, spans: list[tuple[int, int]]) -> list[bytes]:
        """Return the bytes from each start to its stop."""
        try:
            if self.has_ranges:
                try:
                    return fetch_ranges(self.address, self.version, spans)
                except NoRangesError:
                    pass
            with _downloading:
                file, parts = _download(self), []
                for start, stop in spans:
                    file.seek(start)
                    parts.append(file.read(stop - start))
                return parts
        except FileNotFoundError:
            raise changed(self.address) from None
        except PermissionError as error:
            raise InputError(f"{self.address} can no longer be read: {error.strerror}.") from None

    def blocks(self, numbers: Iterable[int]) -> dict[int, bytes]:
        """Return blocks by their numbers. Neighbours that are not at hand come in one request."""
        found, runs = {0: self.head}, list[list[int]]()
        with _keeping:
            for number in sorted(set(numbers) - {0}):
                if (key := (self.sighting, number)) in _blocks:
                    _blocks.move_to_end(key)
                    found[number] = _blocks[key]
                elif runs and runs[-1][-1] == number - 1 and len(runs[-1]) < _LONGEST_REQUEST:
                    runs[-1].append(number)
                else:
                    runs.append([number])
        spans = [(r[0] * _BLOCK, min((r[-1] + 1) * _BLOCK, self.version.size)) for r in runs]
        for run, data in zip(runs, self.fetch(spans) if runs else (), strict=True):
            with _keeping:
                for place, number in enumerate(run):
                    block = data[place * _BLOCK : (place + 1) * _BLOCK]
                    found[number] = _blocks[self.sighting, number] = block
                while len(_blocks) > _KEPT_BLOCKS:
                    _blocks.popitem(last=False)
        return found


@lru_cache(maxsize=32)
def _download(content: Content) -> IO[bytes]:
    if content.version.size > _BLOCK * _LONGEST_REQUEST:
        logging.getLogger("unmix").info(
            "The server of %s sends no parts of files, so all of it is fetched.", content.address
        )
    file = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the cache keeps it)
    fetch_whole(content.address, file, content.version)
    return file


class RemoteFile(io.RawIOBase):
    """Reads are whole, except at the end of the file."""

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
        self._held = self._content.blocks(n for span in spans for n in self._numbers(*span))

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
