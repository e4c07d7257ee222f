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

from unmix._paths import replacing, user_path
from unmix._schema import FORMAT_VERSION, indexed_by_name
from unmix._version import code_digest
from unmix.errors import InputError, RunError
from unmix.store._chunks import (
    CHECKSUM,
    COMPRESSOR,
    WAY_OUT,
    chunk_file,
    direct_map,
    read_packed,
    write_chunk,
)
from unmix.store._integrity import check_chunks, check_metadata, seal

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
        if (store / "zarr.json").exists():  # a user's own copy, in zarr format 3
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
    direct = {}
    for array in arrays:
        if of_a_run and array.is_map and array.is_ours:
            name, folder = array.folder.name, array.folder.resolve()
            stored = result.variables[name]
            direct[name] = direct_map(folder, stored, has_checksum=array.has_checksum)
    return result.assign(direct)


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
    """A result in the making, in `folder`, with a record of the blocks that are whole."""

    def __init__(self, folder: Path, result: xr.Dataset) -> None:
        self.path, self._solved = folder / RESULT, folder / "solved"
        self._block_shape = result["rmse"].data.chunksize
        self._maps = {str(name): m.ndim for name, m in result.items() if "y" in m.dims}
        self._result = result
        if not (self._solved.is_dir() and self.path.is_dir()):
            shutil.rmtree(folder, ignore_errors=True)
        for place in (*(self.path / name for name in self._maps), self._solved):
            place.mkdir(parents=True, exist_ok=True)

    @contextmanager
    def labelling(self) -> Iterator[Callable[[], None]]:
        """Write all but the blocks meanwhile. That also mends whatever has been damaged since.

        Yields a check that raises as soon as that has failed.
        """
        with ThreadPoolExecutor(1) as pool:
            written = pool.submit(self._write_labels)
            yield lambda: written.result() if written.done() else None
            written.result()

    def holds(self, index: tuple[int, ...]) -> bool:
        """Tell whether the block at `index` is stored, and still matches its checksums."""
        if not _marker(self._solved, index).exists():
            return False
        try:
            for name, rank in self._maps.items():
                read_packed(chunk_file(self.path / name, (*index[:2], 0)[:rank]))
        except InputError:
            _log.warning("The stored block %d, %d is damaged, and is solved again.", *index[:2])
            _marker(self._solved, index).unlink()
            return False
        return True

    def writer(self) -> "_BlockWriter":
        """Return the small callable that workers store blocks with."""
        return _BlockWriter(
            self.path.resolve(), self._solved.resolve(), self._block_shape, code_digest()
        )

    def finish(self) -> xr.Dataset:
        """Open the result, once every block is stored."""
        for leftover in self.path.rglob("*.part"):  # temporary files, after a kill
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
    digest: str

    def __call__(self, maps: dict[str, NDArray[Any]], block_id: tuple[int, ...]) -> None:
        if code_digest() != self.digest:
            raise RunError("A worker that joined late has another version of unmix.")
        for name, values in maps.items():
            write_chunk(self.store / name, block_id[:2], values, self.block_shape)
        _marker(self.solved, block_id).touch()


def _marker(folder: Path, index: tuple[int, ...]) -> Path:
    return folder / f"{index[0]}.{index[1]}"


def _label_files(result: xr.Dataset) -> dict[str, bytes]:
    """Return the files of the labels and empty maps. Zarr format 2 is what every reader opens."""
    encoding: dict[Any, dict[str, Any]] = {}
    for name, variable in result.variables.items():
        packing = VLenUTF8() if variable.dtype == object else COMPRESSOR
        encoding[name] = {"filters": [packing], "compressors": [CHECKSUM]}
        if name in result.data_vars and not np.issubdtype(variable.dtype, np.floating):
            encoding[name]["_FillValue"] = None
    # xarray wants every variable along y and x cut alike.
    for name, chunk in zip(("row", "column"), result["rmse"].data.chunksize, strict=True):
        encoding[name]["chunks"] = (chunk,)
    files: dict[str, Any] = {}
    store: Any = zarr.storage.MemoryStore(files)  # on a disk, zarr takes twice as long
    result.to_zarr(store, compute=False, zarr_format=2, encoding=encoding, write_empty_chunks=True)
    return {name: content.to_bytes() for name, content in files.items()}
