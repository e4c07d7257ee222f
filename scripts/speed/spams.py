"""The default method beside SPAMS."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from common import cuprite, median_seconds, mixtures, print_table, spams_simplex, usgs_1995
from unmix import solvers

_PROCESSES = 5


def _ratios() -> dict[str, float]:
    """Return SPAMS's time over ours for each problem, on one thread."""
    library, ratios = usgs_1995()[1], {}
    problems = {"Cuprite": cuprite().reshape(-1, 188), "mixtures": mixtures(library)[0]}
    for problem, pixels in problems.items():
        ours = partial(solvers.l0bpg, pixels, library)
        ours()  # loads the kernels
        with threadpool_limits(1):
            seconds = median_seconds({"SPAMS": spams_simplex(pixels, library), "l0bpg": ours})
        ratios[problem] = seconds["SPAMS"] / seconds["l0bpg"]
    return ratios


def beside_spams() -> None:
    """The ratio of the medians in each of five fresh processes, and the median of those."""
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        runs = [pool.submit(_ratios).result() for _ in range(_PROCESSES)]
    ratios = {problem: [run[problem] for run in runs] for problem in runs[0]}
    print_table(
        ["`l0bpg`, speed / SPAMS", "Median of five processes", "Least", "Most"],
        [
            [problem, *(f"{pick(found):.1f}" for pick in (np.median, min, max))]
            for problem, found in ratios.items()
        ],
    )
