"""Write and read a stored map straight through its chunk files."""

import struct
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from numcodecs import Blosc
from numpy.typing import NDArray

from unmix._paths import replacing
from unmix.errors import InputError

# Abundances are mostly runs of zeros, which LZ4 packs at memory speed.
COMPRESSOR = Blosc("lz4", clevel=5, shuffle=Blosc.NOSHUFFLE)


def write_chunk(
    folder: Path, index: tuple[int, ...], values: NDArray[Any], block_shape: tuple[int, ...]
) -> None:
    """Store the block at `index` of the map in `folder`, whole or not at all.

    Zarr would copy it and hand it from thread to thread, which takes as long as packing it.
    """
    if values.shape[:2] != block_shape:  # zarr stores the chunks at the edges at full size too
        chunk = np.zeros((*block_shape, *values.shape[2:]), values.dtype)
        chunk[: values.shape[0], : values.shape[1]] = values
        values = chunk
    with replacing(_chunk_file(folder, (*index, 0)[: values.ndim])) as temporary:
        temporary.write_bytes(COMPRESSOR.encode(np.ascontiguousarray(values)))


def with_direct_maps(result: xr.Dataset, store: Path) -> xr.Dataset:
    """Let each task of the maps of `result`, as a run wrote it to `store`, decode its own chunk.

    Zarr would take a lost chunk for no data without a word, and it copies all chunks in one thread.
    """
    maps = {name: array.variable for name, array in result.items() if "y" in array.dims}
    return result.assign({name: _direct(store, str(name), maps[name]) for name in maps})


def _direct(store: Path, name: str, variable: xr.Variable) -> xr.Variable:
    folder = store.resolve() / name
    found = sum(1 for _ in folder.glob("[0-9]*"))
    if found < variable.data.npartitions:
        raise InputError(
            f"{store} is incomplete: {name} has {found} of its {variable.data.npartitions} "
            "chunks. Copy it or solve it again."
        )
    read = partial(_read_chunk, folder, variable.encoding["chunks"], variable.dtype)
    written = (folder / ".zarray").stat().st_mtime_ns
    data = da.map_blocks(
        read,
        chunks=variable.chunks,
        meta=np.empty((0,) * variable.ndim, variable.dtype),
        name=f"read-{name}-{tokenize(str(folder), written)}",
    )
    return variable.copy(data=data)


def _chunk_file(folder: Path, index: tuple[int, ...]) -> Path:
    return folder / ".".join(map(str, index))


def _read_chunk(
    folder: Path, shape: tuple[int, ...], dtype: np.dtype[Any], block_info: dict[None, Any]
) -> NDArray[Any]:
    path = _chunk_file(folder, block_info[None]["chunk-location"])
    chunk, packed = np.empty(shape, dtype), path.read_bytes()
    # Blosc trusts its header, which gives the sizes unpacked and packed.
    if len(packed) < 16 or struct.unpack_from("<4xI4xI", packed) != (chunk.nbytes, len(packed)):
        raise InputError(f"{path} is damaged. Copy the result or solve it again.")
    COMPRESSOR.decode(packed, out=chunk)
    return chunk[tuple(slice(size) for size in block_info[None]["chunk-shape"])]
