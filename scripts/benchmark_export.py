"""Show what the export's spool saves, beside the time of the whole command.

    python scripts/benchmark_export.py CUBE

The spool is kept only while it saves a tenth of the command. Without it, every output would read
the blocks that it needs from result.zarr, which is timed here with a cache of recent blocks.
"""

import argparse
import io
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import xarray as xr
import zarr
from numpy.typing import NDArray

import unmix
from common import print_table
from unmix.outputs._source import spool, spooled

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
def open_reader(store: Path, maps: xr.Dataset, pack: spool.Pack, _: Any) -> Iterator[ZarrReader]:
    yield ZarrReader(store, maps, pack)


def export_without_spool(run: str, output: str) -> None:
    with patch.object(spooled, "open_spool", partial(open_reader, Path(run, "result.zarr"))):
        unmix.export(run, output=output)


def measure(*arguments: object) -> tuple[float, float]:
    """Run Python, and return its processor seconds and its peak megabytes."""
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{process.args} failed.")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def compare(cube: str) -> None:
    export = "import sys, unmix; unmix.export(sys.argv[1], output=sys.argv[2])"
    with TemporaryDirectory() as folder:
        run, spooling, reading = (Path(folder, name) for name in ("run", "spooling", "reading"))
        figures = {
            "The whole command": measure("-m", "unmix", cube, "-o", run, "--quiet"),
            "Export with the spool": measure("-c", export, run, spooling),
            "Export without it": measure(__file__, run, "--without-spool", reading),
        }
        for file in spooling.glob("*.tif"):
            if file.read_bytes() != (reading / file.name).read_bytes():
                raise SystemExit(f"The two exports differ in {file.name}.")
    rows = [(name, f"{seconds:.1f}", f"{peak:.0f}") for name, (seconds, peak) in figures.items()]
    print_table(["", "Processor, s", "Peak memory, MB"], rows)
    command, with_spool, without = (seconds for seconds, _ in figures.values())
    print(f"The spool saves {(without - with_spool) / command:.0%} of the command's time.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cube")
    parser.add_argument("--without-spool", help=argparse.SUPPRESS)  # to run one side in a process
    given = parser.parse_args()
    if given.without_spool:
        export_without_spool(given.cube, given.without_spool)
    else:
        compare(given.cube)
