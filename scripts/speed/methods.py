"""The default method beside SPAMS, and the slow ones beside release 1."""

import numpy as np

from common import print_table
from speed.release import CHECKOUT, first_release
from speed.timer import PROBLEMS, timer_of

_PROCESSES = 5
_TURNS = 5
# Each turn takes every n-th pixel, from the next one on.
_STRIDES = {"l0": 5, "Huber": 1, "sunsal": 20}


def beside_spams() -> None:
    """The ratio of the medians in each of five processes, and the median of those."""
    ratios: dict[str, list[float]] = {problem: [] for problem in PROBLEMS}
    for _ in range(_PROCESSES):
        with timer_of(CHECKOUT) as timer:
            for problem in PROBLEMS:
                timer("l0bpg", problem)  # loads the kernels
                turns = [
                    [timer(method, problem).seconds for method in ("SPAMS", "l0bpg")]
                    for _ in range(_TURNS)
                ]
                ratios[problem].append(np.divide(*np.median(turns, axis=0)))
    print_table(
        ["`l0bpg`, speed / SPAMS", "Median of five processes", "Least", "Most"],
        [
            [problem, *(f"{pick(found):.1f}" for pick in (np.median, min, max))]
            for problem, found in ratios.items()
        ],
    )


def beside_release_1() -> None:
    """Each method's speed and objective over release 1's, on the same pixels in turns."""
    rows = []
    with first_release() as folder, timer_of(folder) as before, timer_of(CHECKOUT) as now:
        for method, stride in _STRIDES.items():
            for timer in (before, now):
                timer(method, PROBLEMS[0], 1000)  # compiles
            for problem in PROBLEMS:
                turns = [
                    [timer(method, problem, stride, first) for timer in (before, now)]
                    for first in range(_TURNS)
                ]
                old, new = np.sum(turns, axis=0)
                rows.append([method, problem, f"{old[0] / new[0]:.2f}", f"{new[1] / old[1]:.5f}"])
    print_table(["Method", "Pixels", "speed / release 1", "objective / release 1"], rows)
