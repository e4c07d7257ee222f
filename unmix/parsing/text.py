"""Read files as text, however they were saved, and say why one cannot be read."""

import codecs
import gzip
import os
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from unmix.errors import InputError, UnmixError, suggestion
from unmix.parsing.limits import check_bytes
from unmix.remote import RemotePath, input_path

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: str | os.PathLike[str], *, limit: int, what: str) -> str:
    """Return the text of a file of at most `limit` bytes; `what` is like "an ENVI header"."""
    size = file_size(path := input_path(path))
    check_bytes(size, limit, source=path, what=what)
    return decode(read_start(path, size))


def decode(raw: bytes) -> str:
    """Return `raw` as text with plain newlines and no byte-order mark. It never fails."""
    if encoding := _wide_encoding(raw):
        text = raw.decode(encoding, errors="replace")
    else:
        raw = raw.removeprefix(codecs.BOM_UTF8)
        try:
            text = raw.decode("utf-8")
        except UnicodeDecodeError:
            text = raw.decode("cp1252", errors="replace")
    # DOS ends files with Ctrl-Z, and some instruments pad them with zeros.
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x00\x1a")


def file_size(path: str | os.PathLike[str]) -> int:
    """Return the size of a regular file, or say why there is none at `path`."""
    path = input_path(path)
    try:
        status = path.stat()
    except FileNotFoundError:
        raise InputError(f"{path} does not exist.{_similar_name(path)}") from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from error
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"{path} is a folder. Name a file inside it.")
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path} is a pipe or a device. Save its content as a file first.")
    return status.st_size


def read_start(path: str | os.PathLike[str], count: int) -> bytes:
    """Return the first `count` bytes of a file, or all of a shorter one."""
    count = min(count, file_size(path := input_path(path)))
    try:
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise unreadable(path, error) from error


def is_file(path: str | os.PathLike[str]) -> bool:
    """Tell whether an input is a file. Unlike `Path`, this takes any text for a local name."""
    path = input_path(path)
    return path.is_file() if isinstance(path, RemotePath) else os.path.isfile(path)  # noqa: PTH113


def exists(path: str | os.PathLike[str]) -> bool:
    """As `is_file`, for a file or a folder."""
    path = input_path(path)
    return path.exists() if isinstance(path, RemotePath) else os.path.exists(path)  # noqa: PTH110


@contextmanager
def open_binary(path: Path, *, gzipped: bool) -> Iterator[Any]:
    """Open a file for reading, through gzip if it is `gzipped`."""
    with path.open("rb") as file, gzip.open(file) if gzipped else nullcontext(file) as stream:
        yield stream


def unreadable(path: object, error: Exception) -> InputError:
    """Return the error for a file that the system refused to read."""
    cause = getattr(error, "strerror", None) or error
    return InputError(f"{path} cannot be read: {cause}. Check its path and its permissions.")


def ends_early(path: object) -> InputError:
    """Return the error for a file that is shorter than it says."""
    return InputError(f"{path} ends early. It is probably an incomplete copy.")


def natural_key(name: str) -> list[Any]:
    """Return the key by which numbers within names sort as numbers: 8.5 m before 12.25 m."""
    parts: list[Any] = re.split(r"(\d+(?:\.\d+)?)", name)
    parts[1::2] = map(float, parts[1::2])
    return parts


def _wide_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero beside every ASCII character.
    even, odd = raw[:2000:2].count(0), raw[1:2000:2].count(0)
    if max(even, odd) > len(raw[:2000]) / 4 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _similar_name(path: Path) -> str:
    try:
        return suggestion(path.name, (entry.name for entry in path.parent.iterdir()))
    except OSError:
        return ""


@contextmanager
def reading(path: Path, what: str) -> Iterator[None]:
    """Turn the many errors that a library raises on a damaged file into an InputError."""
    try:
        yield
    except (UnmixError, MemoryError):
        raise
    except Exception as error:
        cause = str(error.__cause__ or error).rstrip(".")
        raise InputError(
            f"{path} cannot be read as {what}: {cause}. It may be damaged or an incomplete copy."
        ) from error
