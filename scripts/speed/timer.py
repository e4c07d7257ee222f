"""Time solvers in another process, which may have another release of unmix."""

import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from common import cuprite, mixtures, spams_simplex, usgs_1995
from speed.release import importing_from

PROBLEMS = ("Cuprite", "mixtures")


class Timing(NamedTuple):
    """Means over the pixels."""

    seconds: float
    objective: float


class Timer:
    """Asks a process for one timing at a time."""

    def __init__(self, process: "subprocess.Popen[str]") -> None:
        self._process = process

    def __call__(self, method: str, problem: str, stride: int = 1, first: int = 0) -> Timing:
        """Solve every `stride`-th pixel of `problem` from the `first` on, on one thread."""
        print(method, problem, stride, first, file=self._process.stdin, flush=True)
        assert self._process.stdout is not None
        return Timing(*map(float, self._process.stdout.readline().split()))


@contextmanager
def timer_of(root: Path) -> Iterator[Timer]:
    """Start a process with the package in `root`."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    command = [sys.executable, "-m", __name__]
    with subprocess.Popen(command, env=importing_from(root), text=True, **pipes) as process:
        yield Timer(process)


def _serve() -> None:
    from unmix import solvers

    library = usgs_1995()[1]
    problems = dict(zip(PROBLEMS, [cuprite().reshape(-1, 188), mixtures(library)[0]], strict=True))
    for line in sys.stdin:
        method, problem, stride, first = line.split()
        pixels = problems[problem][int(first) :: int(stride)].copy()
        if method == "SPAMS":
            call = spams_simplex(pixels, library)
        elif method == "Huber":
            call = partial(solvers.l0bpg, pixels, library, loss="huber")
        else:
            call = partial(getattr(solvers, method), pixels, library)
        with threadpool_limits(1):
            start = time.perf_counter()
            answer = call()
            seconds = time.perf_counter() - start
        objective = answer.objective.mean() if method != "SPAMS" else "nan"
        print(seconds / len(pixels), objective, flush=True)


if __name__ == "__main__":
    _serve()
