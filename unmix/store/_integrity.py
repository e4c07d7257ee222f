"""Find what is damaged or missing in result.zarr, and name the file.

Zarr checks a chunk's checksum, but does not say which chunk failed, and it reads a missing chunk
as the fill value. So the chunks are counted here, and a failed read becomes an InputError.

Metadata is held twice, in each array's folder and in .zmetadata, so each copy checks the other.
The seal is a key in .zmetadata that says that a run wrote the store, with a file for every chunk.
Whoever edits or copies a store with xarray writes .zmetadata without it.
"""

import json
import logging
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
import zarr
from dask.base import tokenize
from numcodecs import CRC32, Blosc
from numpy.typing import NDArray
from zarr.storage import LocalStore, StorePath

from unmix.errors import InputError

_log = logging.getLogger("unmix")

# Abundances are mostly runs of zeros, which LZ4 compresses at memory speed.
COMPRESSOR = Blosc("lz4", clevel=5, shuffle=Blosc.NOSHUFFLE)
# Zarr format 2 applies its "compressor" last. The checksum takes that place, with Blosc as a filter
# before it, so that a chunk can be checked without decompressing it.
CHECKSUM = CRC32()
WAY_OUT = "Copy the result or solve it again."

_CONSOLIDATED, _SEAL = ".zmetadata", "unmix_wrote_every_chunk"
# Zarr leaves out a chunk of nothing but its fill value, which these never are.
_NEVER_EMPTY = ("library", "spectrum", "material", "spectrum_material", "wavelength", "band")


class StoredArray(NamedTuple):
    """An array of a store in Zarr format 2."""

    folder: Path
    metadata: dict[str, Any]  # its .zarray
    is_map: bool  # whether its first dimensions are y and x

    @property
    def has_checksum(self) -> bool:
        """Whether its chunks carry one. Those of the oldest stores do not."""
        return bool(self.metadata["compressor"] == CHECKSUM.get_config())

    @property
    def is_plain_blosc(self) -> bool:
        """Whether each chunk's file is a Blosc buffer, without a checksum."""
        return bool((self.metadata["compressor"] or {}).get("id") == COMPRESSOR.codec_id)

    @property
    def has_our_codecs(self) -> bool:
        """Whether it is encoded as a run encodes numbers, and not as a user has rewritten it."""
        codecs = [*(self.metadata["filters"] or []), self.metadata["compressor"]]
        blosc = COMPRESSOR.get_config()
        return codecs in ([blosc], [blosc, CHECKSUM.get_config()])

    def chunk_files(self) -> list[Path]:
        """Return the file of every chunk, whether it exists or not."""
        pairs = zip(self.metadata["shape"], self.metadata["chunks"], strict=True)
        counts = [-(-size // max(chunk, 1)) for size, chunk in pairs]
        return [chunk_file(self.folder, index) for index in np.ndindex(*counts)]


def chunk_file(folder: Path, index: tuple[int, ...]) -> Path:
    """Return the file of a chunk. That of a scalar is called 0."""
    return folder / (".".join(map(str, index)) or "0")


def seal(store: Path) -> None:
    """Record that every chunk of `store` has a file once its blocks are solved."""
    path = store / _CONSOLIDATED
    path.write_text(json.dumps(_read_json(path) | {_SEAL: True}, indent=1), "utf-8")


def check_metadata(store: Path) -> tuple[list[StoredArray], bool]:
    """Return the arrays of a store in Zarr format 2 and whether it is sealed, or raise."""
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
            _log.warning("%s", cause)  # a user may have edited the attributes of a copy
    return _arrays(store, files), sealed


def check_chunks(store: Path, array: StoredArray, *, sealed: bool) -> None:
    """Count the chunks of a map, which are checked as they are read, and check all others now."""
    name, paths = array.folder.name, array.chunk_files()
    found = {path.name for path in array.folder.glob("[0-9]*")}
    missing = [path.name for path in paths if path.name not in found]
    if missing and (sealed or array.is_map or (name in _NEVER_EMPTY and not found)):
        raise InputError(
            f"{store} is incomplete: {name} has {len(paths) - len(missing)} of its {len(paths)} "
            f"chunks, and lacks {missing[0]}. {WAY_OUT}"
        )
    if array.is_map:
        return
    for path in (path for path in paths if path.name in found):
        if array.has_checksum:
            verify_checksum(path)
        elif array.is_plain_blosc:
            with _naming_damage(path, has_checksum=False):
                _check_blosc_header(path, array)
                COMPRESSOR.decode(path.read_bytes())


def verify_checksum(path: Path) -> None:
    """Raise InputError unless the chunk at `path` is what was written."""
    with _naming_damage(path, has_checksum=True):
        CHECKSUM.decode(path.read_bytes())


def checked_map(array: StoredArray, variable: xr.Variable) -> xr.Variable:
    """Return the lazy `variable` of a map, such that reading a bad chunk raises InputError."""
    array = array._replace(folder=array.folder.resolve())
    place = StorePath(LocalStore(array.folder, read_only=True))
    written = (array.folder / ".zarray").stat().st_mtime_ns
    data = da.map_blocks(
        partial(_read_chunk, array, zarr.Array.from_dict(place, array.metadata)),
        chunks=variable.chunks,
        meta=np.empty((0,) * variable.ndim, variable.dtype),
        name=f"read-{array.folder.name}-{tokenize(str(array.folder), written)}",
    )
    return variable.copy(data=data)


def _read_chunk(array: StoredArray, opened: Any, block_id: tuple[int, ...]) -> NDArray[Any]:
    path = chunk_file(array.folder, block_id)
    with _naming_damage(path, has_checksum=array.has_checksum):
        path.stat()  # it may have been removed since the chunks were counted
        if array.is_plain_blosc:
            _check_blosc_header(path, array)
        return opened.get_block_selection(block_id)


@contextmanager
def _naming_damage(path: Path, *, has_checksum: bool) -> Iterator[None]:
    """Turn the errors of the system and of the codecs into an InputError that names the chunk."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. {WAY_OUT}") from error
    except (RuntimeError, ValueError, struct.error) as error:
        cause = "does not match its checksum" if has_checksum else "cannot be decompressed"
        raise InputError(f"{path} is damaged: it {cause}. {WAY_OUT}") from error


def _check_blosc_header(path: Path, array: StoredArray) -> None:
    """Blosc trusts the sizes in its header, and would read past the end of a truncated chunk."""
    with path.open("rb") as file:
        decompressed, compressed = struct.unpack("<4xI4xI", file.read(16))
    if compressed != path.stat().st_size:
        raise ValueError("the file has not the size that its header states")
    if not array.metadata["filters"]:  # a filter, as for text, changes the size
        itemsize = np.dtype(array.metadata["dtype"]).itemsize
        if decompressed != itemsize * np.prod(array.metadata["chunks"]):
            raise ValueError("the header states another size than a chunk has")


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
