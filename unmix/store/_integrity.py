"""Find what is damaged or missing in a store before zarr reads it.

Chunks have checksums. Metadata is held twice, in each array's folder and in .zmetadata, so each
copy checks the other. The seal is a key in .zmetadata that says that a run wrote the store, with a
file for every chunk. Whoever edits or copies a store with xarray writes .zmetadata without it.
"""

import json
import logging
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from unmix.errors import InputError
from unmix.store._chunks import CHECKSUM, COMPRESSOR, WAY_OUT, chunk_file, read_packed, unpack

_log = logging.getLogger("unmix")

_CONSOLIDATED, _SEAL = ".zmetadata", "unmix_wrote_every_chunk"
# Zarr leaves out a chunk of nothing but its fill value, which these never are.
_NEVER_EMPTY = ("library", "spectrum", "material", "spectrum_material", "wavelength", "band")


class StoredArray(NamedTuple):
    """An array of a store in zarr format 2, as its metadata describes it."""

    folder: Path
    layout: dict[str, Any]
    is_map: bool

    @property
    def has_checksum(self) -> bool:
        """Whether its chunks carry one."""
        return bool(self.layout["compressor"] == CHECKSUM.get_config())

    @property
    def is_ours(self) -> bool:
        """Whether it is packed as a run packs numbers, now or before there were checksums."""
        codecs = [*(self.layout["filters"] or []), self.layout["compressor"]]
        return codecs[: len(codecs) - self.has_checksum] == [COMPRESSOR.get_config()]

    @property
    def counts(self) -> list[int]:
        """The number of chunks along each dimension."""
        pairs = zip(self.layout["shape"], self.layout["chunks"], strict=True)
        return [-(-size // max(chunk, 1)) for size, chunk in pairs]


def seal(store: Path) -> None:
    """Record that every chunk of `store` has a file once its blocks are solved."""
    path = store / _CONSOLIDATED
    path.write_text(json.dumps(_read_json(path) | {_SEAL: True}, indent=1), "utf-8")


def check_metadata(store: Path) -> tuple[list[StoredArray], bool]:
    """Return the arrays of a store in zarr format 2 and whether it is sealed, or raise."""
    if not (store / _CONSOLIDATED).exists():
        _log.warning("%s lacks %s, so its metadata cannot be checked.", store, _CONSOLIDATED)
        files = {f"{p.parent.name}/{p.name}": _read_json(p) for p in store.glob("*/.za*")}
        return _arrays(store, files), False
    consolidated = _read_json(store / _CONSOLIDATED)
    files, sealed = consolidated.get("metadata", {}), bool(consolidated.get(_SEAL))
    if not files:
        raise InputError(f"{store / _CONSOLIDATED} is damaged: it lists nothing. {WAY_OUT}")
    for name, copy in files.items():
        if not (store / name).is_file():
            raise InputError(
                f"{store} is incomplete: it lacks {name}, which {_CONSOLIDATED} lists. {WAY_OUT} "
                "A copy must include the files whose names begin with a dot."
            )
        if json.dumps(_read_json(store / name), sort_keys=True) != json.dumps(copy, sort_keys=True):
            cause = (
                f"{store / name} and {_CONSOLIDATED} disagree, so one of them is damaged. "
                f"{WAY_OUT} If you edited the store, call zarr.consolidate_metadata on it."
            )
            if sealed or not name.endswith(".zattrs"):
                raise InputError(cause)
            _log.warning("%s", cause)  # attributes that were edited so have always opened
    return _arrays(store, files), sealed


def check_chunks(store: Path, array: StoredArray, *, sealed: bool) -> None:
    """Count the chunks of a map, which are checked as they are read, and check all others now."""
    name, total = array.folder.name, prod(array.counts)
    found = {path.name for path in array.folder.glob("[0-9]*")}
    paths = [chunk_file(array.folder, index) for index in np.ndindex(*array.counts)]
    missing = [path.name for path in paths if path.name not in found]
    if missing and (sealed or array.is_map or (name in _NEVER_EMPTY and not found)):
        raise InputError(
            f"{store} is incomplete: {name} has {total - len(missing)} of its {total} chunks, and "
            f"lacks {missing[0]}. {WAY_OUT}"
        )
    for path in [] if array.is_map else [path for path in paths if path.name in found]:
        if array.has_checksum:
            read_packed(path)
        elif array.is_ours:
            chunk = np.empty(array.layout["chunks"], array.layout["dtype"])
            unpack(path, chunk, has_checksum=False)
        elif (array.layout["compressor"] or {}).get("id") == COMPRESSOR.codec_id:
            read_packed(path, has_checksum=False)


def _arrays(store: Path, files: dict[str, Any]) -> list[StoredArray]:
    arrays = []
    for name in (file.removesuffix("/.zarray") for file in files if file.endswith("/.zarray")):
        dimensions = files[f"{name}/.zattrs"]["_ARRAY_DIMENSIONS"]
        arrays.append(
            StoredArray(store / name, files[f"{name}/.zarray"], dimensions[:2] == ["y", "x"])
        )
    return arrays


def _read_json(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError) as error:
        raise InputError(f"{path} is damaged: it is not whole JSON. {WAY_OUT}") from error
