"""Read a stored map straight from its chunk files."""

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

from unmix.errors import InputError

# Abundances are mostly runs of zeros, which LZ4 packs at memory speed.
COMPRESSOR = Blosc("lz4", clevel=5, shuffle=Blosc.NOSHUFFLE)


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


def _read_chunk(
    folder: Path, shape: tuple[int, ...], dtype: np.dtype[Any], block_info: dict[None, Any]
) -> NDArray[Any]:
    path = folder / ".".join(map(str, block_info[None]["chunk-location"]))
    chunk, packed = np.empty(shape, dtype), path.read_bytes()
    # Blosc trusts its header, which gives the sizes unpacked and packed.
    if len(packed) < 16 or struct.unpack_from("<4xI4xI", packed) != (chunk.nbytes, len(packed)):
        raise InputError(f"{path} is damaged. Copy the result or solve it again.")
    COMPRESSOR.decode(packed, out=chunk)
    return chunk[tuple(slice(size) for size in block_info[None]["chunk-shape"])]
