"""Time our writer of the chunks of result.zarr against zarr's, and the checksums, in turns.

python -m scripts.writing.benchmark_chunks RUN
"""

import shutil
import sys
import time
from collections import Counter
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import zarr

import unmix
from unmix.store._chunks import chunk_file, read_packed, write_chunk


def compare(run: Path) -> None:
    """Store the blocks of a finished run again, and print the processor time of a block."""
    maps = {name: array.data for name, array in unmix.open_result(run).items() if "y" in array.dims}
    blocks, seconds = list(np.ndindex(maps["rmse"].numblocks)), Counter[str]()
    with TemporaryDirectory() as scratch:
        store = shutil.copytree(run / "result.zarr", Path(scratch, "result.zarr"))
        for name, data in maps.items():
            folder = store / name
            array = zarr.open_array(folder, mode="r+").with_config({"write_empty_chunks": True})
            for index in blocks:
                values = data.blocks[index].compute()
                path = chunk_file(folder, (*index, 0)[: data.ndim])
                calls = {
                    "our writer": partial(write_chunk, folder, index, values, data.chunksize[:2]),
                    "zarr's writer": partial(array.set_block_selection, index, values),
                    "reading and checking the sums": partial(read_packed, path),
                }
                for label, call in calls.items():
                    if label.endswith("writer"):
                        path.unlink()  # or zarr would first read a chunk at the edge
                    start = time.process_time()
                    call()
                    seconds[label] += time.process_time() - start
    for label, total in seconds.items():
        print(f"{label}: {1000 * total / len(blocks):.1f} ms a block")


if __name__ == "__main__":
    compare(Path(sys.argv[1]))
