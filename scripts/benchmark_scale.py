"""Memory and time of the whole command on 0.5 and 5 million pixels, and the cost of a batch.

python scripts/benchmark_scale.py [bsq bil bip tasks]
Needs UNMIX_TEST_DATA, Linux, 6 GB of disk, and about 10 minutes for each interleave.
"""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

import unmix
from common import data_folder, hardware, print_table
from scenes import Cost, cost_of_unmix, write_tiled

SMALL, LARGE = (500, 1000), (5000, 1000)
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


def task_costs(folder: Path) -> None:
    """Measure who works how long in a batch on two one-thread workers, on this machine."""
    from distributed import Client
    from distributed.deploy.subprocess import SubprocessCluster

    shape, scenes = (1280, 1242), 2  # an EMIT granule's size
    write_tiled(folder / "small.hdr", (130, 130), all_channels=True)
    for number in range(scenes):
        write_tiled(folder / f"granule{number}.hdr", shape, all_channels=True)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    # The scheduler gets a process of its own, so that its time is not the client's.
    with (
        SubprocessCluster(
            n_workers=2, threads_per_worker=1, worker_kwargs=local, **local
        ) as cluster,
        Client(cluster) as client,
    ):
        client.wait_for_workers(2)

        def clocks() -> np.ndarray:
            workers = sum(client.run(time.process_time).values())
            scheduler = client.run_on_scheduler(time.process_time)
            return np.array([time.perf_counter(), workers, scheduler, time.process_time()])

        unmix.batch(folder / "small.hdr", output=folder / "warm-up")
        start = clocks()
        outcomes = unmix.batch(folder / "granule*.hdr", output=folder / "granules")
        wall, workers, *coordinating = (clocks() - start) / scenes
    assert all(outcome.status == "done" for outcome in outcomes), outcomes
    blocks = unmix.open_result(outcomes[0].output)["rmse"].data.npartitions
    print_table(
        ["A granule", "From start to end", "Workers' CPU", "Scheduler's", "Client's"],
        [
            [
                f"{shape[0] * shape[1]:,} pixels, {blocks} blocks",
                f"{wall:.0f} s",
                f"{workers:.0f} s, {1e6 * workers / (shape[0] * shape[1]):.0f} µs a pixel",
                *(f"{each:.2f} s, {1e3 * each / blocks:.1f} ms a block" for each in coordinating),
            ]
        ],
    )


if __name__ == "__main__":
    print(hardware(), end="\n\n")
    chosen = sys.argv[1:] or ["bsq", "bil", "bip", "tasks"]
    with tempfile.TemporaryDirectory() as scratch:
        if interleaves := [name for name in chosen if name != "tasks"]:
            sizes = ["", "0.5 / 5 Mpx", "ratio", "peak memory", "ratio"]
            print_table(
                [*sizes, "5 Mpx, one / two cores", "ratio"],
                (growth(name, Path(scratch)) for name in interleaves),
            )
        if "tasks" in chosen:
            task_costs(Path(scratch))
