"""Parsed libraries, kept in the user's cache as plain arrays."""

import hashlib
import logging
import os
import zipfile
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from unmix._paths import cache_folder, replacing
from unmix._version import code_digest
from unmix.spectra._reading import Reading, Spectra

_LOG = logging.getLogger("unmix")
_MOST_KEPT = 8


def cached(fingerprint: str, read: Callable[[], Reading]) -> Reading:
    """Return `read()`, less its files, from the cache if `fingerprint` was met before."""
    key = hashlib.sha256(f"{code_digest()} {fingerprint}".encode(errors="replace")).hexdigest()[:32]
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
