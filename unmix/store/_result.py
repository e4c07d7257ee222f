"""result.zarr: written block by block by whoever solves, and opened whole."""

import os
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from dask.local import get_sync
from numpy.typing import NDArray

from unmix._paths import user_path
from unmix._schema import FORMAT_VERSION, indexed_by_name
from unmix._version import code_digest
from unmix.errors import InputError, RunError
from unmix.store._chunks import COMPRESSOR, with_direct_maps, write_chunk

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
        _check_version(store)
        result = xr.open_zarr(store.resolve())
        if store.name == RESULT and (store / ".zgroup").exists():  # not a user's own copy
            result = with_direct_maps(result, store)
        result = result.assign_coords(result.coords.to_dataset().load(scheduler=get_sync).coords)
        return indexed_by_name(result)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"{store} is damaged ({error}). Copy it or solve it again.") from error


def _check_version(store: Path) -> None:
    version = zarr.open_group(store, mode="r", use_consolidated=False).attrs.get("format_version")
    if not isinstance(version, int):
        raise InputError(f"{store} has no format version, so unmix did not write it.")
    if version > FORMAT_VERSION:
        raise InputError(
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
        if not (self._solved.is_dir() and self.path.is_dir()):
            shutil.rmtree(folder, ignore_errors=True)
            _create(result, self.path)
            self._solved.mkdir()

    def holds(self, index: tuple[int, ...]) -> bool:
        """Tell whether the block at `index` is stored."""
        return _marker(self._solved, index).exists()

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


def _create(result: xr.Dataset, path: Path) -> None:
    """Write the labels and the empty maps. Zarr format 2 is what every reader opens."""
    encoding: dict[Any, dict[str, Any]] = {
        name: {"compressors": [COMPRESSOR]}
        | ({} if np.issubdtype(variable.dtype, np.floating) else {"_FillValue": None})
        for name, variable in result.data_vars.items()
    }
    # xarray wants every variable along y and x cut alike.
    for name, chunk in zip(("row", "column"), result["rmse"].data.chunksize, strict=True):
        encoding[name] = {"chunks": (chunk,)}
    result.to_zarr(path, mode="w-", compute=False, zarr_format=2, encoding=encoding)
