"""Time the whole command with one writer and another, each in a process of its own."""

import argparse
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from tempfile import TemporaryDirectory

import numpy as np


def compare(module: str, peer: str, use_peer: Callable[[], None]) -> None:
    """Run the benchmark `module`, in whose own runs `use_peer` swaps our writer for `peer`."""
    if sys.argv[1:2] in (["as-ours"], ["as-peer"]):
        from unmix.cli import main

        if sys.argv.pop(1) == "as-peer":
            use_peer()
        main()
        return
    parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
    parser.add_argument("cube")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    print(f"| Options | Clock | Ours, s | With {peer}, s | Saved |\n|---|---|---|---|---|")
    for options in ([], ["--verify", "off"]):
        turns = [
            [
                _seconds(module, writer, arguments.cube, *options)
                for writer in ("as-ours", "as-peer")
            ]
            for _ in range(arguments.repeats)
        ]
        medians = np.median(turns, axis=0).T
        for clock, (ours, theirs) in zip(("wall", "processor"), medians, strict=True):
            cells = [" ".join(options) or "none", clock, f"{ours:.1f}", f"{theirs:.1f}"]
            print(f"| {' | '.join(cells)} | {1 - ours / theirs:.0%} |", flush=True)


def _seconds(module: str, *words: str) -> tuple[float, float]:
    with TemporaryDirectory() as folder:
        wall, processor = time.perf_counter(), _processor_seconds()
        command = [sys.executable, "-m", module, *words, "--quiet", "-o", folder]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - wall, _processor_seconds() - processor


def _processor_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
