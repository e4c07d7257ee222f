"""Memory and time of the whole command on 0.5 and 5 million pixels, and the cost of a task.

python scripts/benchmark_scale.py [bsq bil bip tasks]
Needs UNMIX_TEST_DATA, Linux and 6 GB of disk.
"""

import os
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import unmix
from common import data_folder, hardware, print_table
from scenes import cost_of_unmix, write_tiled

SMALL, LARGE = (500, 1000), (5000, 1000)


@contextmanager
def cores(count: int) -> Iterator[None]:
    """Confine child processes, with all their threads, to `count` cores."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def growth(interleave: str, folder: Path) -> list[str]:
    """Return one row of the table: 224 bands, 498 spectra."""
    options = ("--library", data_folder() / "usgs" / "USGS_1995_Library.mat", "--bad-bands", "none")
    header, output = folder / "scene.hdr", folder / "out"
    write_tiled(header, SMALL, interleave=interleave, all_channels=True)
    with cores(2):
        small = sorted(cost_of_unmix(header, output, *options) for _ in range(3))[1]
    write_tiled(header, LARGE, interleave=interleave, all_channels=True)
    with cores(2):
        large = cost_of_unmix(header, output, *options)
    with cores(1):
        alone = cost_of_unmix(header, folder / "alone", *options)
    return [
        interleave.upper(),
        f"{small.seconds:.1f} / {large.seconds:.1f} s",
        f"{large.seconds / small.seconds:.1f}×",
        f"{small.peak_bytes / 1e6:.0f} / {large.peak_bytes / 1e6:.0f} MB",
        f"{large.peak_bytes / small.peak_bytes:.2f}×",
        f"{alone.seconds:.1f} s",
        f"{alone.seconds / large.seconds:.2f}×",
    ]


def task_costs(folder: Path) -> None:
    """Time the stages of a run on a cluster of two one-thread workers, on this machine."""
    from distributed import Client

    write_tiled(folder / "scene.hdr", (1280, 1242), all_channels=True)  # an EMIT granule's size
    cube = unmix.open_cube(folder / "scene.hdr")
    tiny = cube[:128, :128].compute().chunk(y=4, x=8)
    rows = []
    with Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as client:
        for name, scene in {"warm-up": cube[:256, :256], "granule": cube, "tiny": tiny}.items():
            marks: list[float] = []
            busy = client.run_on_scheduler(time.process_time)
            start = time.perf_counter()
            unmix.run(
                scene,
                output=folder / name,
                progress=lambda *_, marks=marks: marks.append(time.perf_counter()),
            )
            stages = np.diff([start, marks[0], marks[-1], time.perf_counter()])
            busy = client.run_on_scheduler(time.process_time) - busy
            blocks, pixels = len(marks) - 1, scene.sizes["y"] * scene.sizes["x"]
            rows.append(
                [
                    f"{pixels:,} pixels, {blocks} blocks",
                    *(f"{seconds:.1f} s" for seconds in stages),
                    f"{2e6 * stages[1] / pixels:.1f} µs",
                    f"{2e3 * stages[1] / blocks:.0f} ms",
                    f"{1e3 * busy / blocks:.1f} ms",
                ]
            )
    header = ["Scene", "prepare", "solve", "export", "worker / pixel", "worker / block"]
    print_table([*header, "client and scheduler CPU / block"], rows[1:])


if __name__ == "__main__":
    print(hardware(), end="\n\n")
    chosen = sys.argv[1:] or ["bsq", "bil", "bip", "tasks"]
    with tempfile.TemporaryDirectory() as scratch:
        print_table(
            ["", "0.5 / 5 Mpx", "ratio", "peak memory", "ratio", "5 Mpx, one core", "two cores"],
            (growth(name, Path(scratch)) for name in chosen if name != "tasks"),
        )
        if "tasks" in chosen:
            task_costs(Path(scratch))
