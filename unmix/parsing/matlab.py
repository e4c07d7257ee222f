"""The variables of a MATLAB file, v4 to v7.3. Nothing is unpickled or evaluated."""

import math
import os
import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from unmix.errors import InputError, UnmixError
from unmix.parsing.limits import check_bytes
from unmix.parsing.text import read_start
from unmix.remote import for_h5py, local_copy

_NUMERIC = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_COMPRESSED = 15  # miCOMPRESSED, the type of a v7 data element
_CELL_BYTES = 128  # what an empty cell costs in memory


@dataclass(frozen=True)
class Variable:
    """A variable's shape as MATLAB shows it, its class ("double", "char", "cell") and its size."""

    shape: tuple[int, ...]
    kind: str
    nbytes: int

    @property
    def is_numeric(self) -> bool:
        return self.kind in _NUMERIC


def is_v73(path: str | os.PathLike[str]) -> bool:
    """Tell whether a MATLAB file is HDF5 inside, where arrays are stored transposed."""
    return read_start(path, 516)[512:] == b"\x89HDF"


def list_variables(path: str | os.PathLike[str]) -> dict[str, Variable]:
    """Describe the variables of a file without reading their values."""
    with _reading(path):
        if is_v73(path):
            import h5py

            with for_h5py(path) as stored, h5py.File(stored, "r") as file:
                return {
                    name: _describe_v73(file[name])
                    for name in file
                    if isinstance(file.get(name, getlink=True), h5py.HardLink)
                    and isinstance(file[name], h5py.Dataset)
                }
        from scipy.io import whosmat

        listed = whosmat(os.fspath(local_copy(path)), appendmat=False)
        sizes = _unpacked_sizes(local_copy(path)) or [8 * math.prod(entry[1]) for entry in listed]
        return {
            name: Variable(
                shape, kind, max(size, math.prod(shape) * (_CELL_BYTES if kind == "cell" else 1))
            )
            for (name, shape, kind), size in zip(listed, sizes, strict=True)
        }


def read_variables(
    path: str | os.PathLike[str], names: Iterable[str] | None = None, *, limit: int
) -> dict[str, Any]:
    """Return the variables called `names`, or all, if they hold at most `limit` bytes together.

    Numbers come as arrays with MATLAB's shape; text and cells of text come as lists of strings.
    Anything else (structs, objects, sparse and complex matrices) is left out.
    """
    listed = list_variables(path)
    wanted = [
        name
        for name in (listed if names is None else names)
        if name in listed and (listed[name].is_numeric or listed[name].kind in ("char", "cell"))
    ]
    size = sum(listed[name].nbytes for name in wanted)
    check_bytes(size, limit, source=path, what="a MATLAB file that is read whole")
    with _reading(path):
        if is_v73(path):
            import h5py

            with for_h5py(path) as stored, h5py.File(stored, "r") as file:
                loaded = {name: _load_v73(file[name]) for name in wanted}
        else:
            from scipy.io import loadmat

            loaded = loadmat(os.fspath(local_copy(path)), appendmat=False, variable_names=wanted)
        values = {name: _plain(loaded[name]) for name in wanted}
    return {name: value for name, value in values.items() if value is not None}


@contextmanager
def _reading(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except UnmixError:
        raise
    except Exception as error:  # scipy and h5py raise a dozen kinds on a damaged file
        raise InputError(
            f"{path} cannot be read as a MATLAB file ({error}). It may be an incomplete copy."
        ) from error


def _unpacked_sizes(path: Path) -> list[int]:
    """Return the bytes that each variable of a v5 file declares; none for a v4 file."""
    order = {b"IM": "<", b"MI": ">"}.get(read_start(path, 128)[126:])
    sizes = []
    with path.open("rb") as file:
        file.seek(128)
        while order and len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            following = file.tell() + size
            if kind == _COMPRESSED:
                _, size = struct.unpack(
                    f"{order}II", zlib.decompressobj().decompress(file.read(4096), 8)
                )
            sizes.append(size)
            file.seek(following)
    return sizes


def _describe_v73(dataset: Any) -> Variable:
    kind = dataset.attrs.get("MATLAB_class", "double" if dataset.dtype.kind in "iuf" else "other")
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    if dataset.attrs.get("MATLAB_empty"):
        return Variable((0, 0), "empty", 0)
    each = _CELL_BYTES if kind == "cell" else dataset.dtype.itemsize
    return Variable(dataset.shape[::-1], kind, dataset.size * each)


def _load_v73(dataset: Any) -> np.ndarray:
    """Return a v7.3 variable in the form that scipy gives to a v5 one."""
    kind, values = _describe_v73(dataset).kind, np.atleast_2d(dataset[()]).T
    if kind == "char":
        rows = [row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in values]
        return np.array(rows)
    if kind != "cell":
        return values
    cells = np.empty(values.shape, object)
    for index, reference in np.ndenumerate(values):
        member = dataset.file[reference]
        described = _describe_v73(member) if hasattr(member, "dtype") else None
        if described and described.kind == "empty":
            cells[index] = np.array([""])
        elif described and described.kind == "char" and described.nbytes < 4096:
            cells[index] = _load_v73(member)
    return cells


def _plain(value: np.ndarray) -> np.ndarray | list[str] | None:
    if value.dtype.kind == "U":
        return [str(row).rstrip() for row in value.ravel()]
    if value.dtype.kind == "O":
        cells = value.ravel(order="F")
        if all(isinstance(cell, np.ndarray) and cell.dtype.kind == "U" for cell in cells):
            return [" ".join(cell.ravel()).strip() for cell in cells]
    return value if value.dtype.kind in "biuf" else None
