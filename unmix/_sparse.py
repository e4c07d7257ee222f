"""Fractions as sparse matrices with a row for each pixel, since a pixel holds few of a library."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array

from unmix._schema import Status
from unmix._typing import Indices

Maps = dict[str, Any]
"""The layers of one block. A layer of fractions may be a `csr_array`, empty where unsolved."""

BlockReader = Callable[[tuple[int, ...]], Maps]  # takes the place of a block among its like

Piece = tuple[Indices, Indices, NDArray[Any]]  # some rows, some columns, and their dense values

_CSR_PARTS = ("data", "indices", "indptr", "shape")


def from_pieces(pieces: Iterable[Piece], shape: tuple[int, int]) -> csr_array:
    """Return the matrix that holds the values of at least one piece, and zero elsewhere."""
    entries = []
    for rows, columns, values in pieces:
        found = np.flatnonzero(values != 0)
        down = found // max(len(columns), 1)
        entries.append((values.take(found), rows[down], columns[found - down * len(columns)]))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return coo_array((values, (rows, columns)), shape).tocsr()


def summed_by(fractions: csr_array, labels: Indices, count: int) -> csr_array:
    """Add up the columns of `fractions` that have the same one of `count` labels."""
    entries = fractions.data.copy(), labels[fractions.indices], fractions.indptr.copy()
    sums = csr_array(entries, (fractions.shape[0], count))
    sums.sum_duplicates()
    return sums


def in_rows(fractions: csr_array, rows: Indices, count: int) -> csr_array:
    """Return a matrix of `count` rows, of which the ascending `rows` hold the `fractions`."""
    ends = np.zeros(count + 1, fractions.indptr.dtype)
    ends[rows + 1] = np.diff(fractions.indptr)
    entries = fractions.data, fractions.indices, ends.cumsum(dtype=ends.dtype)
    return csr_array(entries, (count, fractions.shape[1]))


def dense_map(maps: Maps, name: str) -> NDArray[Any]:
    """Return a layer as the result has it: (y, x, ...), and NaN where there are no fractions."""
    if not isinstance(maps[name], csr_array):
        return maps[name]
    values = maps[name].toarray().reshape(*maps["status"].shape, -1)
    values[maps["status"] & Status.NO_DATA.value != 0] = np.nan
    return values


def save_block(maps: Maps, path: Path) -> None:
    """Write the layers of a block as they are, in NumPy's zip format, which has checksums."""
    arrays: Maps = {}
    for name, layer in maps.items():
        if isinstance(layer, csr_array):
            indices = layer.indices.astype(np.min_scalar_type(layer.shape[1]))
            parts = layer.data, indices, layer.indptr.astype(np.int32), np.array(layer.shape)
            arrays |= {f"{name} {part}": each for part, each in zip(_CSR_PARTS, parts, strict=True)}
        else:
            arrays[name] = layer
    # As fields of one record: each further array in the file would cost more than its bytes.
    fields = [(name, array.dtype, array.shape) for name, array in arrays.items()]
    record = np.zeros((), np.dtype(fields, align=True))
    for name, array in arrays.items():
        record[name] = array
    with path.open("wb") as file:
        np.savez(file, record=record)


def load_block(path: Path) -> Maps:
    """Invert `save_block`."""
    with np.load(path) as file:
        record = file["record"]
    maps = {name: record[name] for name in record.dtype.names or ()}
    for name in [key.removesuffix(" indptr") for key in maps if key.endswith(" indptr")]:
        *entries, shape = (maps.pop(f"{name} {part}") for part in _CSR_PARTS)
        maps[name] = csr_array(tuple(entries), tuple(shape))
    return maps
