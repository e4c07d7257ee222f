"""Bytes that are known to be the right ones: each reply is checked, and asked for again if not."""

import asyncio
import errno
import random
import re
import shutil
import tempfile
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from email.utils import parsedate_to_datetime
from functools import partial
from typing import IO, Any, NamedTuple, TypeVar

from fsspec.asyn import get_loop, sync

from unmix.errors import InputError, RunError
from unmix.remote._address import Address, Version
from unmix.remote._protocols import PassingError, Reply, connect

T = TypeVar("T")

_PAUSES = (0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 6.4)  # seconds, on average, before each further attempt
_AT_ONCE = 16
_REQUEST_SECONDS = 600  # for a server that never falls silent, and never finishes
_DOWNLOAD_SECONDS = 6 * 3600
_PIECE = 2**20


class Start(NamedTuple):
    """How an object begins."""

    version: Version
    head: bytes
    has_ranges: bool


class NoRangesError(Exception):
    """The server sends the whole object, when it is asked for a part."""


def fetch_start(address: Address, count: int) -> Start:
    """Describe an object by asking for its first bytes. A signed URL would not allow HEAD."""
    return _run(address, [partial(_start, address, count)])[0]


def fetch_versions(addresses: list[Address]) -> list[Version | None]:
    """Return the version of each object on one server, or None where there is none."""

    async def version(address: Address, server: Any) -> Version | OSError:
        try:
            return (await _start(address, 1, server)).version
        except (FileNotFoundError, PermissionError) as error:
            return error

    found = _run(addresses[0], [partial(version, address) for address in addresses])
    # A login that has expired is no change, for which the solved blocks would be discarded.
    if isinstance(found[0], PermissionError) and not any(isinstance(v, Version) for v in found):
        raise InputError(f"{addresses[0]} can no longer be read: {found[0].strerror}.")
    return [each if isinstance(each, Version) else None for each in found]


def fetch_ranges(address: Address, version: Version, spans: list[tuple[int, int]]) -> list[bytes]:
    """Return the bytes from each start to its stop, all of one `version` of the object."""

    async def part(start: int, stop: int, server: Any) -> bytes:
        async with server.get(address, f"bytes={start}-{stop - 1}") as reply:
            _check_version(address, version, reply)
            if reply.status == 200 and stop - start < version.size:
                raise NoRangesError
            return await _body(reply, start, stop)

    return _run(address, [partial(part, *span) for span in spans])


def fetch_whole(address: Address, file: IO[bytes], version: Version | None = None) -> Version:
    """Write an object to `file`. It must still be of the `version`, if that is given."""

    async def whole(server: Any) -> Version:
        async with server.get(address, "") as reply:
            found = _version(reply)
            if version:
                _check_version(address, version, reply)
            if found.size < 0 and "chunked" not in reply.headers.get("transfer-encoding", ""):
                raise InputError(
                    f"The server of {address} does not say how long it is, so a part could pass "
                    "for the whole. Download it, and give its path."
                )
            file.seek(0)
            file.truncate()
            room = shutil.disk_usage(tempfile.gettempdir()).free
            while part := await reply.read(_PIECE):
                if max(found.size, file.tell() + len(part)) > room:
                    raise InputError(
                        f"{address} must be fetched whole, and {tempfile.gettempdir()} has no room "
                        "for it. Point TMPDIR at a larger disk."
                    )
                if not file.tell():
                    _refuse_page(reply, part)
                file.write(part)
            size = (version or found).size
            if reply.status != 200 or 0 <= size != file.tell():
                raise PassingError("the reply is cut short")
            file.flush()
            return found._replace(size=file.tell())

    return _run(address, [whole], _DOWNLOAD_SECONDS)[0]


def fetch_entries(folder: Address, deep: bool = False) -> dict[str, Version | None]:
    """Return what a folder holds; nothing if the server does not tell."""
    with suppress(FileNotFoundError, PermissionError):
        return _run(folder, [lambda server: server.entries(folder, deep)])[0]
    return {}


def changed(address: Address) -> RunError:
    return RunError(f"{address} changed while it was being read. Run again when it is complete.")


async def _start(address: Address, count: int, server: Any) -> Start:
    async with server.get(address, f"bytes=0-{count - 1}") as reply:
        version = _version(reply)
        if reply.status == 416:  # not even its first byte is there
            return Start(Version(0, "", 0), b"", True)
        if version.size < 0:
            return Start(version, b"", False)
        head = await _body(reply, 0, min(count, version.size))
        _refuse_page(reply, head)
        return Start(version, head, reply.status == 206)


def _refuse_page(reply: Reply, start: bytes) -> None:
    """A page that asks for a login, lists a folder or regrets a missing file is not the file."""
    is_page = re.match(rb"(?is)\W*(!--.*?-->\W*)*(!doctype html|html|head|body|pre)\b", start[:999])
    if is_page and "html" in reply.headers.get("content-type", ""):
        raise PermissionError(
            errno.EACCES,
            "the server sends a web page in its place. Give the link that downloads the file, and "
            "put any login in ~/.netrc",
        )


def _version(reply: Reply) -> Version:
    """Return what a reply says of its object. A size that it does not tell is -1."""
    headers, modified = reply.headers, 0
    size = headers.get("content-length", "")
    if reply.status != 200:
        size = headers.get("content-range", "").rpartition("/")[2]
    with suppress(ValueError):
        modified = int(parsedate_to_datetime(headers.get("last-modified", "")).timestamp())
    etag = headers.get("etag", "").removeprefix("W/")
    return Version(int(size) if size.isdecimal() else -1, etag, modified)


def _check_version(address: Address, version: Version, reply: Reply) -> None:
    now = _version(reply)
    size = version.size if now.size < 0 else now.size
    if reply.status == 416 or now._replace(size=size) != version:
        raise changed(address)


async def _body(reply: Reply, start: int, stop: int) -> bytes:
    sent = reply.headers.get("content-range", "")
    if reply.status != 200 and not sent.startswith(f"bytes {start}-{stop - 1}/"):
        raise PassingError("the server sends other bytes than it was asked for")
    body = bytearray()
    while len(body) < stop - start:
        if not (part := await reply.read(stop - start - len(body))):
            raise PassingError("the reply is cut short")
        body += part
    return bytes(body)


def _run(
    address: Address,
    requests: Iterable[Callable[[Any], Awaitable[T]]],
    seconds: float = _REQUEST_SECONDS,
) -> list[T]:
    """Make the requests, several at a time, and stop at the first that fails for good."""
    server, waiting, results = connect(address), enumerate(requests), {}

    async def persist(request: Callable[[Any], Awaitable[T]]) -> T:
        for pause in (0, *_PAUSES):
            await asyncio.sleep(pause * random.uniform(0.5, 1.5))
            try:
                async with asyncio.timeout(seconds):
                    return await request(server)
            except (PassingError, TimeoutError) as error:
                cause = str(error) if isinstance(error, PassingError) else "the server is too slow"
        raise RunError(
            f"{address} cannot be read: {cause}, in the last of {len(_PAUSES) + 1} attempts. Check "
            "the address and the network; the same command resumes a run."
        )

    async def work() -> None:
        for place, request in waiting:
            results[place] = await persist(request)

    async def work_together() -> None:
        tasks = [asyncio.ensure_future(work()) for _ in range(_AT_ONCE)]
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()

    try:
        sync(get_loop(), work_together)
    except Exception as error:
        error.__context__ = None  # which may quote the URL in full
        raise
    return [results[place] for place in range(len(results))]
