"""Show what each piece of storing and exporting that is our own saves of the whole command.

    python scripts/benchmark_export.py CUBE

Each is kept only while it saves a tenth. They are timed by leaving one out at a time:

writer  zarr writes the chunks of result.zarr
copies  the export fills its spool from result.zarr, and not from the solved blocks
spool   each output reads its blocks from result.zarr, through a cache of recent ones
"""

import argparse
import io
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import numpy as np
import xarray as xr
import zarr
from numpy.typing import NDArray
from zarr.storage import LocalStore, MemoryStore, StorePath

from common import print_table
from scenes import cost_of
from unmix.cli import main
from unmix.outputs._source import spool, spooled
from unmix.store import _result

CACHED_BLOCKS = 16  # those of four maps under one tile of a raster


class ZarrReader(spool.Spool):
    """Stands in for the spool, and reads a block from result.zarr whenever it is asked for."""

    def __init__(self, store: Path, maps: xr.Dataset, pack: spool.Pack) -> None:
        super().__init__(maps, io.BytesIO())
        arrays = dict(zarr.open_group(store, mode="r").arrays())

        @lru_cache(CACHED_BLOCKS)
        def read(block: int, name: str) -> spool.Packed:
            return pack(name, arrays[name][self.window(block)], self.window(block))

        self._read, self._made_from = read, {}
        for name in map(str, maps):
            self.store(0, read(0, name))  # the first block tells the spool each plane's type
            self._made_from |= dict.fromkeys(read(0, name), name)

    def load(self, block: int, name: str) -> list[NDArray[Any]]:
        return list(self._read(block, self._made_from[name])[name])


@contextmanager
def open_reader(maps: xr.Dataset, pack: spool.Pack, draft: Path, _: Any) -> Iterator[ZarrReader]:
    private = next(folder for folder in draft.parents if folder.name == ".unmix")
    yield ZarrReader(next(private.rglob("result.zarr")), maps, pack)


def write_by_zarr(writer: Any, name: str, block: tuple[int, ...], values: NDArray[Any]) -> None:
    """As `write_chunk`. The array's own metadata may not have been written yet."""
    chunks = (*writer.block_shape, *values.shape[2:])
    shape = np.multiply((*block[:2], 0)[: values.ndim], chunks) + values.shape
    codecs = {"filters": [_result.COMPRESSOR], "compressors": [_result.CHECKSUM]}
    like = zarr.create_array(
        MemoryStore(),
        shape=shape.tolist(),
        chunks=chunks,
        dtype=values.dtype,
        zarr_format=2,
        **codecs,
    )
    place = StorePath(LocalStore(writer.store), name)
    array = zarr.Array(zarr.AsyncArray(like.metadata, place, {"write_empty_chunks": True}))
    array.set_block_selection(block[:2], values)


def run_without(piece: str, cube: str, output: str) -> None:
    with ExitStack() as patches:
        if piece == "writer":
            patches.enter_context(patch.object(_result._BlockWriter, "write_chunk", write_by_zarr))
        if piece in ("copies", "spool"):
            patches.enter_context(patch.object(_result, "save_block", lambda _, path: path.touch()))
            patches.enter_context(patch.object(_result.BlockStore, "solved_block", None))
        if piece == "spool":
            patches.enter_context(patch.object(spooled, "open_spool", open_reader))
        main([cube, "-o", output, "--quiet"])


def compare(cube: str) -> None:
    pieces = ("nothing", "writer", "copies", "spool")
    with TemporaryDirectory() as folder:

        def seconds(piece: str) -> float:
            shutil.rmtree(output := Path(folder, piece), ignore_errors=True)
            os.sync()
            return cost_of([__file__, cube, "--without", piece, "--output", output]).seconds

        usual, *others = np.median([list(map(seconds, pieces)) for _ in range(3)], axis=0)
        for file, piece in product(Path(folder, "nothing").glob("*.tif"), pieces):
            if file.read_bytes() != Path(folder, piece, file.name).read_bytes():
                raise SystemExit(f"Without the {piece}, {file.name} differs.")
    rows = [
        (piece, f"{slower:.1f}", f"{usual:.1f}", f"{1 - usual / slower:.0%}")
        for piece, slower in zip(pieces[1:], others, strict=True)
    ]
    print_table(["Piece", "Without it, s", "With it, s", "It saves"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cube")
    for hidden in ("--without", "--output"):  # to run one side in a process
        parser.add_argument(hidden, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.without:
        run_without(given.without, given.cube, given.output)
    else:
        compare(given.cube)
