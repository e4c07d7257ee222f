"""Time the whole command with GDAL's GeoTIFF writer and with a packer of our own, in turns.

python -m scripts.writing.benchmark_geotiff CUBE
"""

import argparse
import resource
import subprocess
import sys
import time
from tempfile import TemporaryDirectory

import numpy as np


def run_with(writer: str) -> None:
    """Be the command `unmix`, with `writer` for its GeoTIFFs."""
    from unmix.cli import main
    from unmix.outputs._rasters import geotiff

    if writer == "packer":
        from scripts.writing import packer

        geotiff.write_tiff = packer.write_tiff
    main()


def seconds(writer: str, *words: str) -> np.ndarray:
    """Return the wall and processor time of the command, in a process of its own."""

    def clocks() -> np.ndarray:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return np.array([time.perf_counter(), usage.ru_utime + usage.ru_stime])

    program = f"from {__spec__.name} import run_with; run_with({writer!r})"
    with TemporaryDirectory() as folder:
        start, command = clocks(), [sys.executable, "-c", program, *words, "--quiet", "-o", folder]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        return clocks() - start


def compare(cube: str, repeats: int) -> None:
    print("| Options | Writer | Wall, s | Processor, s | The packer saves |\n|---|---|---|---|---|")
    writers = ["packer", "GDAL"]
    for options in (["--verify", "off"], []):
        turns = [[seconds(writer, cube, *options) for writer in writers] for _ in range(repeats)]
        medians = np.median(turns, axis=0)
        for writer, times in zip(writers, medians, strict=True):
            saved = ", ".join(f"{share:.0%}" for share in 1 - medians[0] / times)
            cells = [" ".join(options) or "none", writer, *(f"{t:.1f}" for t in times), saved]
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cube")
    parser.add_argument("--repeats", type=int, default=3)
    compare(**vars(parser.parse_args()))
