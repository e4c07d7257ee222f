"""Bytes and listings from fsspec and s3fs. Each reply is checked, which neither of them does."""

import errno
import html
import re
import shutil
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import IO, Any, NamedTuple
from urllib.parse import parse_qs, unquote, urljoin, urlsplit

from unmix.errors import InputError, RunError
from unmix.remote._session import Address, TransientError, deadline, timestamp, with_retries

_LISTING_SECONDS = 600
_WEB_PAGE = re.compile(rb"(?is)\W*(!--.*?-->\W*)*(!doctype html|html|head|body|pre)\b")


class Version(NamedTuple):
    """What tells one content of an object from another."""

    size: int  # -1 if the server does not say
    etag: str
    modified: int  # in seconds since 1970; 0 if the server does not say


EMPTY = Version(0, "", 0)  # a server refuses to send any part of such an object


class Reply(NamedTuple):
    status: int
    headers: Mapping[str, str]
    body: bytes

    @property
    def version(self) -> Version:
        size = self.headers.get("content-length", "")
        if self.status != 200:
            size = self.headers.get("content-range", "").rpartition("/")[2]
        etag = self.headers.get("etag", "").removeprefix("W/")
        modified = timestamp(self.headers.get("last-modified", ""))
        return Version(int(size) if size.isdecimal() else -1, etag, modified)


class _RangeIgnoredError(Exception):
    """Keeps fsspec from reading a whole object where a part was asked for. Holds its start."""


def fetch(address: Address, span: range | None = None, expected: Version | None = None) -> Reply:
    """Return the bytes in `span`, or all. Raise EOFError if the object ends before `span`.

    A server that ignores the span answers with status 200, and the body is the object's start.
    """

    def request(files: Any) -> Reply:
        get = _get_from_bucket if address.scheme == "s3" else _get_from_web
        reply = get(files, address, span)
        if expected:
            _check_version(address, reply, expected)
        if span is None:
            _check_length_is_known(address, reply)
        size = (expected or reply.version).size
        if span and reply.status != 200 and size >= 0:
            stop, sent = min(span.stop, size), reply.headers.get("content-range", "")
            if not sent.startswith(f"bytes {span.start}-{stop - 1}/"):
                raise TransientError("the server sends other bytes than it was asked for")
            if len(reply.body) != stop - span.start:
                raise TransientError("the reply is cut short")
        if span is None or span.start == 0:
            _refuse_web_page(reply)
        return reply

    return with_retries(address, request)


def fetch_version(address: Address) -> Version:
    with suppress(EOFError):
        return fetch(address, range(1)).version
    return EMPTY


def download(address: Address, file: IO[bytes], expected: Version | None = None) -> Version:
    """Write a whole object to `file`, from a server that sends no parts."""

    def request(files: Any) -> Version:
        file.seek(0)
        file.truncate()
        if address.scheme == "s3":
            reply = _get_from_bucket(files, address, None)
            file.write(reply.body)
        else:
            reply = _get_from_web(files, address, file=file)
        _check_length_is_known(address, reply)
        if expected:
            _check_version(address, reply, expected)
        size = file.tell()
        file.seek(0)
        _refuse_web_page(reply._replace(body=file.read(1000)))
        return reply.version._replace(size=size)

    return with_retries(address, request)


def check_room(address: Address, size: int) -> None:
    if size > shutil.disk_usage(tempfile.gettempdir()).free:
        raise InputError(
            f"{address} must be fetched whole, and {tempfile.gettempdir()} has no room for it. "
            "Point TMPDIR at a larger disk."
        )


def changed(address: Address) -> RunError:
    return RunError(f"{address} changed while it was being read. Run again when it is complete.")


def list_folder(folder: Address) -> list[str]:
    """Return the names in a folder, if the server tells them. Those of folders end in a slash."""
    root = f"{folder.host}/{folder.key}".rstrip("/")

    def in_bucket(files: Any) -> list[str]:
        return [
            entry["name"].removeprefix(f"{root}/") + ("/" if entry["type"] == "directory" else "")
            for entry in files.ls(root, detail=True, timeout=_LISTING_SECONDS)
            if entry["name"].rstrip("/") != root
        ]

    def on_index_page(files: Any) -> list[str]:
        # fsspec's `ls` would take the links of a login page, and puts each name after the query.
        page = _get_from_web(files, replace(folder, path=f"{folder.path}/"), is_index=True)
        links = re.findall(r"""(?i)href=["']([^"'\[\]]+)""", page.body.decode(errors="replace"))
        targets = (urlsplit(urljoin(f"{folder}/", html.unescape(link))) for link in links)
        paths = (unquote(target.path) for target in targets if target.netloc == folder.host)
        names = (path.removeprefix(unquote(folder.path) + "/") for path in paths)
        return [name for name in names if re.fullmatch(r"(?!\.\.?/?$)[^/]+/?", name)]

    with suppress(FileNotFoundError, PermissionError):
        return with_retries(folder, in_bucket if folder.scheme == "s3" else on_index_page)
    return []


def list_versions(folder: Address) -> list[tuple[str, Version | None]]:
    """Return each object below a folder of a bucket that may be listed, with its version."""
    root = f"{folder.host}/{folder.key}".rstrip("/")
    found = with_retries(folder, lambda files: files.find(root, detail=True))
    return sorted(
        (
            name.removeprefix(f"{root}/"),
            Version(about["size"], about.get("ETag", ""), int(about["LastModified"].timestamp())),
        )
        for name, about in found.items()
    )


def _get_from_web(
    files: Any,
    address: Address,
    span: range | None = None,
    file: IO[bytes] | None = None,
    is_index: bool = False,
) -> Reply:
    seen = []

    async def screen(reply: Any) -> None:
        """aiohttp calls this between the headers and the body. fsspec returns only the body."""
        reply.raise_for_status()
        seen.append(reply)
        try:
            if reply.status >= 300:
                raise PermissionError(errno.EACCES, f"it redirects to nowhere ({reply.status})")
            if is_index and not ("html" in reply.content_type and reply.url.path.endswith("/")):
                raise FileNotFoundError
            if span and reply.status == 200:
                count = 0 if span.start else min(span.stop, reply.content_length or 0)
                raise _RangeIgnoredError(await reply.content.readexactly(count))
            if file:
                check_room(address, reply.content_length or 0)
        except Exception:
            reply.close()
            raise

    url, body = address.with_secrets(), b""
    seconds = _LISTING_SECONDS if is_index else deadline(span)
    options = {"raise_for_status": screen, "timeout": seconds}
    try:
        if file:
            files.get_file(url, file, **options)
        else:
            body = files.cat_file(url, *((span.start, span.stop) if span else ()), **options)
    except _RangeIgnoredError as ignored:
        body = ignored.args[0]
    return Reply(seen[0].status, seen[0].headers, body)


def _get_from_bucket(files: Any, address: Address, span: range | None) -> Reply:
    """s3fs's `cat_file` would not tell which version of the object the bytes are from."""
    from fsspec.asyn import sync

    if not address.key:
        raise FileNotFoundError(errno.ENOENT, "it is a bucket")
    options = {"Bucket": address.host, "Key": address.key, **files.req_kw}
    if span:
        options["Range"] = f"bytes={span.start}-{span.stop - 1}"
    if versions := parse_qs(address.query).get("versionId"):
        options["VersionId"] = versions[0]
    reply = files.call_s3("get_object", timeout=deadline(span), **options)
    body = sync(files.loop, reply["Body"].read, timeout=deadline(span))
    about = reply["ResponseMetadata"]
    return Reply(about["HTTPStatusCode"], about["HTTPHeaders"], body)


def _check_version(address: Address, reply: Reply, expected: Version) -> None:
    if reply.version not in (expected, expected._replace(size=-1)):
        raise changed(address)


def _check_length_is_known(address: Address, reply: Reply) -> None:
    if reply.version.size < 0 and "chunked" not in reply.headers.get("transfer-encoding", ""):
        raise InputError(
            f"The server of {address} does not say how long it is, so a part could pass for the "
            "whole. Download it, and give its path."
        )


def _refuse_web_page(reply: Reply) -> None:
    """A page that asks for a login, lists a folder or regrets a missing file is not the file."""
    if "html" in reply.headers.get("content-type", "") and _WEB_PAGE.match(reply.body[:1000]):
        raise PermissionError(
            errno.EACCES,
            "the server sends a web page in its place. Give the link that downloads the file, and "
            "put any login in ~/.netrc",
        )
