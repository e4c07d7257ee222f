"""What effort buys in best-subset unmixing."""

import time
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from common import (
    Floats,
    hardware,
    median_seconds,
    mixtures,
    print_table,
    sre,
    support_f1,
    usgs_1995,
)
from unmix import solvers

EFFORTS = (0.1, 0.3, 1, 3)
SEEDS = (0, 1, 2)


def scores(truth: Floats, estimate: Floats) -> list[str]:
    """Return the support F1 and the SRE."""
    return [f"{support_f1(truth, estimate):.3f}", f"{sre(truth, estimate):.1f}"]


def effort_table(library: Floats) -> None:
    """Print the accuracy at 40 dB, pooled over the seeds, and the time on 1,000 of the pixels."""
    problems = [mixtures(library, seed=seed) for seed in SEEDS]
    spectra, truth = (np.vstack(parts) for parts in zip(*problems, strict=True))
    methods = {f"{effort:g}": partial(solvers.l0, effort=effort) for effort in EFFORTS}
    solutions = {name: solve(spectra, library) for name, solve in methods.items()}
    least = np.min([solution.objective for solution in solutions.values()], axis=0)
    timed = spectra[:1000]
    calls = {name: partial(solve, timed, library) for name, solve in methods.items()}
    seconds = median_seconds(calls, repeats=3, clock=time.process_time)
    print_table(
        ["Effort", "F1", "SRE, dB", "Beaten at another effort", "Relative time"],
        [
            [
                name,
                *scores(truth, solution.abundance),
                f"{np.mean(solution.objective > least * (1 + 1e-9)):.1%}",
                f"{seconds[name] / seconds['1']:.2f}",
            ]
            for name, solution in solutions.items()
        ],
    )


def main() -> None:
    """Print the table."""
    print(f"{hardware()}, one thread\n")
    _, library = usgs_1995()
    with threadpool_limits(1):
        effort_table(library)


if __name__ == "__main__":
    main()
