"""The whole command with our writer of the chunks of result.zarr, and with zarr's.

python -m scripts.writing.benchmark_chunks CUBE
"""

from functools import cache
from pathlib import Path
from typing import Any

from scripts.writing.turns import compare


@cache
def open_array(folder: Path) -> Any:
    import zarr

    array = zarr.open_array(folder, mode="r+", zarr_format=2)
    return array.with_config({"write_empty_chunks": True})


def write_with_zarr(folder: Path, index: tuple[int, ...], values: Any, block_shape: Any) -> None:
    open_array(folder).set_block_selection(index, values)


def use_zarr() -> None:
    from unmix.store import _result

    _result.write_chunk = write_with_zarr


if __name__ == "__main__":
    compare("scripts.writing.benchmark_chunks", "zarr", use_zarr)
