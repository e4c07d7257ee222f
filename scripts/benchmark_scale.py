"""Memory and time of the whole command on 0.5 and 5 million pixels, and the cost of a batch.

python scripts/benchmark_scale.py [bsq bil bip cluster]
Needs UNMIX_TEST_DATA, Linux, 6 GB of disk, and about 10 minutes for each interleave.
"""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from common import data_folder, hardware, print_table
from scenes import Cost, cost_of, cost_of_unmix, write_tiled

SMALL, LARGE = (500, 1000), (5000, 1000)
GRANULE, GRANULES = (1280, 1242), 4  # the size of EMIT's, and how many are in a batch
TURN = 4.0  # core-seconds for which a run goes on before it is paused


@contextmanager
def cores(count: int) -> Iterator[None]:
    """Confine child processes, with all their threads, to `count` cores."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def seconds_in_turns(commands: dict[int, list[str]]) -> dict[int, float]:
    """Time each command on its count of cores, one running while the others are paused.

    A shared machine's speed drifts by a tenth from one run to the next, but little within seconds.
    """
    seconds, started = dict.fromkeys(commands, 0.0), {}
    try:
        while going := [n for n in commands if n not in started or started[n].returncode is None]:
            for count in going:
                start = time.perf_counter()
                if count not in started:
                    with cores(count):
                        started[count] = subprocess.Popen(commands[count])
                started[count].send_signal(signal.SIGCONT)
                with suppress(subprocess.TimeoutExpired):
                    if status := started[count].wait(TURN / count):
                        raise subprocess.CalledProcessError(status, commands[count])
                started[count].send_signal(signal.SIGSTOP)
                seconds[count] += time.perf_counter() - start
    finally:
        for process in started.values():
            process.kill()
    return seconds


def growth(interleave: str, folder: Path) -> list[str]:
    """Return one row of the table: 224 bands, 498 spectra."""
    options = ("--library", data_folder() / "usgs" / "USGS_1995_Library.mat", "--bad-bands", "none")
    header, output = folder / "scene.hdr", folder / "out"

    def clear() -> None:
        shutil.rmtree(output, ignore_errors=True)
        os.sync()  # or a run would pay for writing out the files of the one before

    def measure() -> Cost:
        clear()
        with cores(2):
            return cost_of_unmix(header, output, *options)

    write_tiled(header, SMALL, interleave=interleave, all_channels=True)
    small = sorted(measure() for _ in range(3))[1]
    write_tiled(header, LARGE, interleave=interleave, all_channels=True)
    large = measure()
    clear()
    command = [sys.executable, "-m", "unmix", str(header), "--quiet", *map(str, options), "-o"]
    turns = seconds_in_turns({count: [*command, str(output / str(count))] for count in (1, 2)})
    return [
        interleave.upper(),
        f"{small.seconds:.1f} / {large.seconds:.1f} s",
        f"{large.seconds / small.seconds:.1f}×",
        f"{small.peak_bytes / 1e6:.0f} / {large.peak_bytes / 1e6:.0f} MB",
        f"{large.peak_bytes / small.peak_bytes:.2f}×",
        f"{turns[1]:.1f} / {turns[2]:.1f} s",
        f"{turns[1] / turns[2]:.2f}×",
    ]


def cluster_rate(folder: Path) -> None:
    """Time a batch on two one-thread workers and on two local threads, in turns."""
    from distributed import Client
    from distributed.deploy.subprocess import SubprocessCluster

    write_tiled(folder / "small.hdr", (130, 130), all_channels=True)
    for number in range(GRANULES):
        write_tiled(folder / f"granule{number}.hdr", GRANULE, all_channels=True)

    def seconds_a_granule(run: Callable[[Path, Path], object]) -> float:
        shutil.rmtree(folder / "out", ignore_errors=True)
        os.sync()
        start = time.perf_counter()
        run(folder / "granule*.hdr", folder / "out")
        return (time.perf_counter() - start) / GRANULES

    def on_threads(cubes: Path, output: Path) -> None:
        cost_of(["-m", "unmix", "batch", cubes, "-o", output, "--quiet"])

    def on_workers(cubes: Path, output: Path) -> None:
        address = client.scheduler.address
        cost_of(["-m", "unmix", "batch", cubes, "-o", output, "--quiet", "--scheduler", address])

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    # The scheduler gets a process of its own, so that its time is not the client's.
    with (
        SubprocessCluster(
            n_workers=2, threads_per_worker=1, worker_kwargs=local, **local
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        client.wait_for_workers(2)

        def clocks() -> np.ndarray:
            workers = sum(client.run(time.process_time).values())
            return np.array(
                [workers, client.run_on_scheduler(time.process_time), sum(os.times()[2:4])]
            )

        on_workers(folder / "small.hdr", folder / "warm-up")
        turns = []
        for _ in range(3):
            locally, start = seconds_a_granule(on_threads), clocks()
            on_cluster = seconds_a_granule(on_workers)
            turns.append([locally, on_cluster, *(clocks() - start) / GRANULES])
    locally, on_cluster, *processor = np.median(turns, axis=0)
    columns = ["Local", "Cluster", "Its rate", "Workers' CPU", "Scheduler's", "Client's"]
    cells = [f"{locally:.1f} s", f"{on_cluster:.1f} s", f"{locally / on_cluster:.0%}"]
    print_table(
        ["A granule", *columns],
        [[f"{GRANULE[0] * GRANULE[1]:,} pixels", *cells, *(f"{s:.2f} s" for s in processor)]],
    )


if __name__ == "__main__":
    print(hardware(), end="\n\n")
    chosen = sys.argv[1:] or ["bsq", "bil", "bip", "cluster"]
    with tempfile.TemporaryDirectory() as scratch:
        if interleaves := [name for name in chosen if name != "cluster"]:
            sizes = ["", "0.5 / 5 Mpx", "ratio", "peak memory", "ratio"]
            print_table(
                [*sizes, "5 Mpx, one / two cores", "ratio"],
                (growth(name, Path(scratch)) for name in interleaves),
            )
        if "cluster" in chosen:
            cluster_rate(Path(scratch))
