"""Parsed libraries, kept in the user's cache as plain arrays."""

import hashlib
import logging
import os
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from unmix.spectra._reading import Reading, Spectra

_LOG = logging.getLogger("unmix")
_FORMAT = 2  # raise it when a cached reader returns something else, material names too
_MOST_KEPT = 8


def cache_folder() -> Path:
    from platformdirs import user_cache_path

    chosen = os.environ.get("UNMIX_CACHE_DIR")
    return Path(chosen).expanduser() if chosen else user_cache_path("unmix", appauthor=False)


def cached(fingerprint: str, read: Callable[[], Reading]) -> Reading:
    """Return `read()`, less its files, from the cache if `fingerprint` was met before."""
    key = hashlib.sha256(f"{_FORMAT} {fingerprint}".encode(errors="replace")).hexdigest()[:32]
    path = cache_folder() / "libraries" / f"{key}.npz"
    try:
        return _load(path)
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        reading = read()
    try:
        _store(reading, path)
    except OSError as error:
        _LOG.info("The library cannot be cached (%s). UNMIX_CACHE_DIR moves the cache.", error)
    return reading


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path that becomes `path` if all goes well, and vanishes if not."""
    temporary = path.with_name(f".{os.urandom(6).hex()}.part")
    try:
        yield temporary
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def _store(reading: Reading, path: Path) -> None:
    arrays: dict[str, Any] = {
        f"{index}.{field.name}": value
        for index, part in enumerate(reading.parts)
        for field in fields(part)
        if (value := getattr(part, field.name)) is not None
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, count=len(reading.parts), assumptions=reading.assumptions, **arrays)
    for old in sorted(path.parent.glob("*.npz"), key=os.path.getmtime)[:-_MOST_KEPT]:
        old.unlink()


def _load(path: Path) -> Reading:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
        parts: list[dict[str, Any]] = [{} for _ in range(arrays["count"])]
        for key in arrays:
            index, _, name = key.partition(".")
            if name:
                value = arrays[key]
                is_plain = value.dtype.kind == "U" or not value.ndim
                parts[int(index)][name] = value.tolist() if is_plain else value
        return Reading([Spectra(**part) for part in parts], [], arrays["assumptions"].tolist())
