"""Write and read a stored map straight through its chunk files, each with a checksum."""

import struct
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from isal import isal_zlib
from numcodecs import CRC32, Blosc
from numpy.typing import NDArray

from unmix._paths import replacing
from unmix.errors import InputError

# Abundances are mostly runs of zeros, which LZ4 packs at memory speed.
COMPRESSOR = Blosc("lz4", clevel=5, shuffle=Blosc.NOSHUFFLE)
# Zarr format 2 applies its "compressor" last. The checksum takes that place, with Blosc as a filter
# before it, so that it covers the few packed bytes and a chunk is checked without unpacking it.
CHECKSUM = CRC32()
WAY_OUT = "Copy the result or solve it again."


def write_chunk(
    folder: Path, index: tuple[int, ...], values: NDArray[Any], block_shape: tuple[int, ...]
) -> None:
    """Store the block at `index` of the map in `folder`, whole or not at all.

    Zarr's writer stores the same bytes; scripts/writing/benchmark_chunks.py times the two.
    """
    if values.shape[:2] != block_shape:  # zarr stores the chunks at the edges at full size too
        chunk = np.zeros((*block_shape, *values.shape[2:]), values.dtype)
        chunk[: values.shape[0], : values.shape[1]] = values
        values = chunk
    packed = COMPRESSOR.encode(np.ascontiguousarray(values))
    with (
        replacing(chunk_file(folder, (*index, 0)[: values.ndim])) as temporary,
        temporary.open("wb") as file,
    ):
        file.writelines([_checksum(packed), packed])


def chunk_file(folder: Path, index: tuple[int, ...]) -> Path:
    """Return the file of a chunk. That of a scalar is called 0."""
    return folder / (".".join(map(str, index)) or "0")


def read_packed(path: Path, *, has_checksum: bool = True) -> memoryview:
    """Return a chunk's packed bytes, or raise InputError if they are not what was written."""
    try:
        stored = memoryview(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. {WAY_OUT}") from error
    if not has_checksum:
        # Blosc trusts its header, which gives the sizes unpacked and packed.
        if len(stored) < 16 or struct.unpack_from("<12xI", stored) != (len(stored),):
            raise InputError(f"{path} is damaged: it has not the size that it states. {WAY_OUT}")
        return stored
    if len(stored) <= 4 or stored[:4] != _checksum(stored[4:]):
        raise InputError(f"{path} is damaged: it does not match its checksum. {WAY_OUT}")
    return stored[4:]


def unpack(path: Path, chunk: NDArray[Any], *, has_checksum: bool) -> NDArray[Any]:
    """Fill `chunk` from the file at `path`."""
    packed = read_packed(path, has_checksum=has_checksum)
    try:
        if struct.unpack_from("<4xI", packed) != (chunk.nbytes,):
            raise RuntimeError("another number of values")
        COMPRESSOR.decode(packed, out=chunk)
    except RuntimeError as error:
        raise InputError(f"{path} is damaged: it cannot be unpacked. {WAY_OUT}") from error
    return chunk


def direct_map(folder: Path, variable: xr.Variable, *, has_checksum: bool) -> xr.Variable:
    """Let each task of a map, as a run wrote it to `folder`, check and decode its own chunk.

    Zarr would take a lost chunk for no data without a word, and it copies all chunks in one thread.
    """
    read = partial(_read_chunk, folder, variable.encoding["chunks"], variable.dtype, has_checksum)
    written = (folder / ".zarray").stat().st_mtime_ns
    data = da.map_blocks(
        read,
        chunks=variable.chunks,
        meta=np.empty((0,) * variable.ndim, variable.dtype),
        name=f"read-{folder.name}-{tokenize(str(folder), written)}",
    )
    return variable.copy(data=data)


def _checksum(packed: bytes | memoryview) -> bytes:
    """As CHECKSUM reckons it, but several times as fast."""
    return struct.pack("<I", isal_zlib.crc32(packed))


def _read_chunk(
    folder: Path,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    has_checksum: bool,
    block_info: dict[None, Any],
) -> NDArray[Any]:
    path = chunk_file(folder, block_info[None]["chunk-location"])
    chunk = unpack(path, np.empty(shape, dtype), has_checksum=has_checksum)
    return chunk[tuple(slice(size) for size in block_info[None]["chunk-shape"])]
