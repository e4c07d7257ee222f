"""result.zarr: written block by block by whoever solves, and opened whole."""

import json
import logging
import os
import shutil
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from dask.local import get_sync
from numcodecs import VLenUTF8
from numpy.typing import NDArray
from zarr.storage import MemoryStore

from unmix._paths import replacing, user_path
from unmix._schema import FORMAT_VERSION, indexed_by_name
from unmix._sparse import Maps, dense_map, load_block, save_block
from unmix._version import code_digest
from unmix.errors import InputError, RunError
from unmix.store._integrity import (
    CHECKSUM,
    COMPRESSOR,
    WAY_OUT,
    check_chunks,
    check_metadata,
    checked_map,
    chunk_file,
    seal,
    verify_checksum,
)

_log = logging.getLogger("unmix")

RESULT = "result.zarr"


def open_result(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a finished run lazily, given its directory or its `result.zarr`."""
    path = user_path(path)
    store = path / RESULT if (path / RESULT).is_dir() else path
    if not is_result(store):
        cause = "holds no finished result" if path.exists() else "does not exist"
        raise InputError(
            f"{path} {cause}. Give the directory of a run, which holds {RESULT}; "
            "if that run was interrupted, repeat its command to finish it."
        )
    try:
        if (store / "zarr.json").exists():  # a user's own copy, in Zarr format 3
            _check_version(store, zarr.open_group(store, mode="r").attrs.get("format_version"))
            result = xr.open_zarr(store.resolve())
        else:
            result = _open_checked(store)
        result = result.assign_coords(result.coords.to_dataset().load(scheduler=get_sync).coords)
        return indexed_by_name(result)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        raise InputError(f"{store} is damaged ({error}). {WAY_OUT}") from error


def _open_checked(store: Path) -> xr.Dataset:
    version = None
    with suppress(OSError, ValueError):
        version = json.loads((store / ".zattrs").read_bytes()).get("format_version")
    try:
        arrays, sealed = check_metadata(store)
    except InputError as error:
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise InputError(
                f"{_too_new(store, version)} If that does not help: {error}"
            ) from error
        raise
    _check_version(store, version)
    of_a_run = sealed or store.name == RESULT  # a user's own copy may leave out empty chunks
    for array in arrays:
        if of_a_run or not array.is_map:
            check_chunks(store, array, sealed=sealed)
    result = xr.open_zarr(store.resolve(), consolidated=(store / ".zmetadata").exists())
    maps = [array for array in arrays if of_a_run and array.is_map and array.has_our_codecs]
    return result.assign(
        {m.folder.name: checked_map(m, result.variables[m.folder.name]) for m in maps}
    )


def _check_version(store: Path, version: Any) -> None:
    if not isinstance(version, int):
        raise InputError(f"{store} has no format version, so unmix did not write it.")
    if version > FORMAT_VERSION:
        raise InputError(_too_new(store, version))


def _too_new(store: Path, version: int) -> str:
    return (
        f"{store} has format version {version}, and this unmix reads up to {FORMAT_VERSION}. "
        "Upgrade unmix to open it."
    )


def is_result(path: Path) -> bool:
    """Tell whether `path` is a result's store or a run's directory."""
    return (path / RESULT).is_dir() or ((path / "abundance").is_dir() and (path / "rmse").is_dir())


class BlockStore:
    """A result in the making, in `folder`, with a record of the blocks that are whole.

    The record of a solved block is a copy of it with sparse fractions. The export that follows
    reads those copies, which is many times quicker than searching the dense arrays.
    """

    def __init__(self, folder: Path, result: xr.Dataset) -> None:
        self.path, self._solved = folder / RESULT, folder / "solved"
        self._block_shape = result["rmse"].data.chunksize
        self._maps = {str(name): m for name, m in result.items() if "y" in m.dims}
        self._result = result
        if not (self._solved.is_dir() and self.path.is_dir()):
            shutil.rmtree(folder, ignore_errors=True)
        for place in (*(self.path / name for name in self._maps), self._solved):
            place.mkdir(parents=True, exist_ok=True)

    @contextmanager
    def labelling(self) -> Iterator[Callable[[], None]]:
        """Write the metadata, and all arrays but the maps, in a thread while blocks are solved.

        A resumed run writes them again, which mends any damage to them. Yields a function that
        raises the thread's error, if it has failed.
        """
        with ThreadPoolExecutor(1) as pool:
            written = pool.submit(self._write_labels)
            yield lambda: written.result() if written.done() else None
            written.result()

    def holds(self, index: tuple[int, ...]) -> bool:
        """Tell whether the block at `index` is stored whole."""
        marker = _marker(self._solved, index)
        chunks = [
            chunk_file(self.path / name, (*index[:2], 0)[: array.ndim])
            for name, array in self._maps.items()
        ]
        if marker.exists():
            try:
                for chunk in chunks:
                    verify_checksum(chunk)
                self.solved_block(index)
                return True
            except InputError:
                _log.warning("The stored block %d, %d is damaged, and is solved again.", *index[:2])
        marker.unlink(missing_ok=True)
        return False

    def solved_block(self, index: tuple[int, ...]) -> Maps:
        """Return the copy of the block at `index`. It is empty unless the writer kept one."""
        path = _marker(self._solved, index)
        try:
            return load_block(path)
        except MemoryError:
            raise
        except Exception as error:  # a damaged zip file can raise nearly any
            raise InputError(f"{path} is damaged ({error}). Repeat the command.") from error

    def writer(self, *, keeps_copies: bool = False) -> "_BlockWriter":
        """Return the small callable that workers store blocks with."""
        places = self.path.resolve(), self._solved.resolve()
        dtypes = {name: array.dtype for name, array in self._maps.items()}
        return _BlockWriter(*places, self._block_shape, dtypes, code_digest(), keeps_copies)

    def finish(self) -> xr.Dataset:
        """Open the result, once every block is stored."""
        for leftover in self.path.rglob("*.part*"):  # after a kill
            leftover.unlink(missing_ok=True)
        return open_result(self.path)

    def _write_labels(self) -> None:
        for name, content in _label_files(self._result).items():
            (self.path / name).parent.mkdir(exist_ok=True)
            with replacing(self.path / name) as temporary:
                temporary.write_bytes(content)
        seal(self.path)


@dataclass(frozen=True)
class _BlockWriter:
    store: Path
    solved: Path
    block_shape: tuple[int, ...]
    dtypes: dict[str, np.dtype[Any]]
    digest: str
    keeps_copies: bool

    def __call__(self, maps: Maps, block_id: tuple[int, ...]) -> None:
        if code_digest() != self.digest:
            raise RunError("A worker that joined late has another version of unmix.")
        for name in maps:
            self.write_chunk(name, block_id, dense_map(maps, name))
        with replacing(_marker(self.solved, block_id)) as temporary:
            save_block(maps if self.keeps_copies else {}, temporary)

    def write_chunk(self, name: str, block_id: tuple[int, ...], values: NDArray[Any]) -> None:
        """Apply zarr's codecs in this thread, where zarr would pass all chunks through one.

        scripts/benchmark_export.py times the two.
        """
        if values.shape[:2] != self.block_shape:  # a chunk at the edge is stored at full size too
            chunk = np.zeros((*self.block_shape, *values.shape[2:]), values.dtype)
            chunk[: values.shape[0], : values.shape[1]] = values
            values = chunk
        packed = COMPRESSOR.encode(np.ascontiguousarray(values, self.dtypes[name]))
        path = chunk_file(self.store / name, (*block_id[:2], 0)[: values.ndim])
        with replacing(path) as temporary:
            temporary.write_bytes(CHECKSUM.encode(packed))


def _marker(folder: Path, index: tuple[int, ...]) -> Path:
    return folder / f"{index[0]}.{index[1]}"


def _label_files(result: xr.Dataset) -> dict[str, bytes]:
    """Return every file but the chunks of the maps. Zarr format 2 is what every reader opens."""
    encoding: dict[Any, dict[str, Any]] = {}
    for name, variable in result.variables.items():
        codec = VLenUTF8() if variable.dtype == object else COMPRESSOR
        encoding[name] = {"filters": [codec], "compressors": [CHECKSUM]}
        if name in result.data_vars and not np.issubdtype(variable.dtype, np.floating):
            encoding[name]["_FillValue"] = None
    # xarray wants every variable along y and x to have the same chunks.
    for name, chunk in zip(("row", "column"), result["rmse"].data.chunksize, strict=True):
        encoding[name]["chunks"] = (chunk,)
    files: dict[str, Any] = {}
    store: Any = MemoryStore(files)  # on a disk, zarr takes twice as long
    result.to_zarr(store, compute=False, zarr_format=2, encoding=encoding, write_empty_chunks=True)
    return {name: content.to_bytes() for name, content in files.items()}
