"""Endmembers from the image: accuracy and speed beside SPAMS, and what --count auto finds."""

import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import dask
import numpy as np
from scipy.io import loadmat
from scipy.optimize import linear_sum_assignment
from threadpoolctl import threadpool_limits

import unmix
from common import Floats, add_noise, data_folder, hardware, median_seconds, print_table
from unmix.demo import write_demo_scene

GOAL = 5.5  # degrees
STEPS = (25, 50, 100, 200)  # of SPAMS's active set; its FISTA steps cost more and gain less


def mean_angle(truth: Floats, found: Floats) -> float:
    """Return the mean angle in degrees under the best pairing."""
    first, second = (x / np.linalg.norm(x, axis=1, keepdims=True) for x in (truth, found))
    table = np.degrees(np.arccos(np.clip(first @ second.T, -1, 1)))
    return float(table[linear_sum_assignment(table)].mean())


@contextmanager
def silenced() -> Iterator[None]:
    """Hide what SPAMS prints from C++ at every step."""
    sys.stdout.flush()
    kept = os.dup(1)
    with Path(os.devnull).open("w") as nowhere:
        os.dup2(nowhere.fileno(), 1)
        try:
            yield
        finally:
            os.dup2(kept, 1)
            os.close(kept)


def spams_archetypes(cube: Floats, steps: int) -> Callable[[], Floats]:
    """Return a call of the peer, with pixels of unit norm already in its own layout."""
    import spams

    pixels = cube.reshape(-1, cube.shape[-1])
    unit = np.asfortranarray((pixels / np.linalg.norm(pixels, axis=1, keepdims=True)).T)
    options = {"stepsFISTA": 0, "stepsAS": steps, "computeXtX": True, "numThreads": 1}

    def call() -> Floats:
        with silenced():
            return spams.archetypalAnalysis(unit, p=4, **options).T

    return call


def jasper() -> None:
    """Time unmix and SPAMS in turns, with ever more steps until SPAMS reaches the goal."""
    folder = data_folder() / "jasper"
    cube = loadmat(folder / "jasperRidge2_R198.mat")["Y"].T.reshape(100, 100, -1) / 5000
    truth = loadmat(folder / "end4.mat")["M"].T
    ours = [mean_angle(truth, unmix.endmembers(cube, 4, seed=seed).values) for seed in range(10)]
    print(f"unmix: {ours[0]:.1f}°, and {min(ours):.1f}° to {max(ours):.1f}° over ten seeds.\n")

    def rows() -> Iterator[list[object]]:
        for steps in STEPS:
            peer = spams_archetypes(cube, steps)
            calls = {"unmix": lambda: unmix.endmembers(cube, 4)}
            own = median_seconds(calls, repeats=3, clock=time.process_time)["unmix"]
            start = time.process_time()
            angle, seconds = mean_angle(truth, peer()), time.process_time() - start
            yield [
                steps,
                f"{angle:.1f}°",
                f"{seconds:.1f} s",
                f"{own:.2f} s",
                f"{seconds / own:.0f}",
            ]
            if angle <= GOAL:
                return

    print_table(["SPAMS's steps", "Its mean angle", "Its time", "unmix's time", "Ratio"], rows())


def counts() -> None:
    """Print what --count auto finds, and on simulated scenes how near the truth it is."""
    with tempfile.TemporaryDirectory() as folder:
        rows = [
            [
                "Demo, with its bare ground",
                8,
                len(unmix.endmembers(write_demo_scene(Path(folder))[0])),
                "",
            ]
        ]
    scenes, random = np.load(data_folder() / "simulated" / "dc.npz"), np.random.default_rng(0)
    for name in ("dc1", "dc2"):
        truth = scenes["library"][1 : 1 + scenes[name].shape[2]]
        for snr in (20, 30, 40):
            found = unmix.endmembers(add_noise(scenes[name] @ truth, snr, random)).values
            angle = f"{mean_angle(truth, found):.1f}°"
            rows.append([f"{name.upper()}, {snr} dB", len(truth), len(found), angle])
    real = {"Jasper Ridge": "jasper/jasperRidge2_R198.mat", "Cuprite crop": "cuprite/cuprite.hdr"}
    for (name, file), known in zip(real.items(), (4, "unknown"), strict=True):
        rows.append([name, known, len(unmix.endmembers(data_folder() / file)), ""])
    print_table(["Scene", "Materials", "Found", "Mean angle of those found"], rows)


if __name__ == "__main__":
    print(hardware(), "\n")
    with threadpool_limits(1), dask.config.set(scheduler="synchronous"):
        jasper()
        counts()
