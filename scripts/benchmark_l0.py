"""Best-subset unmixing: what effort buys, what noise costs, and how real pixels behave."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from common import (
    Floats,
    cuprite,
    hardware,
    median_seconds,
    mixtures,
    print_table,
    spams_simplex,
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
    calls: dict[str, Callable[[], object]] = {"SPAMS": spams_simplex(timed, library)}
    calls |= {name: partial(solve, timed, library) for name, solve in methods.items()}
    seconds = median_seconds(calls, repeats=3, clock=time.process_time)
    print_table(
        ["Effort", "F1", "SRE, dB", "Beaten at another effort", "ms a pixel", "Times SPAMS"],
        [
            [
                name,
                *scores(truth, solution.abundance),
                f"{np.mean(solution.objective > least * (1 + 1e-9)):.1%}",
                f"{1e3 * seconds[name] / len(timed):.2f}",
                f"{seconds[name] / seconds['SPAMS']:.1f}",
            ]
            for name, solution in solutions.items()
        ],
    )


def noise_table(library: Floats) -> None:
    """Print the accuracy with the defaults at several noise levels."""
    methods = {"l0": solvers.l0, "l0bpg": solvers.l0bpg, "fcls": solvers.fcls}
    rows = []
    for snr in (20, 30, 40, 50):
        spectra, truth = mixtures(library, snr=snr)
        results = [scores(truth, solve(spectra, library).abundance) for solve in methods.values()]
        rows.append([snr, *(" / ".join(result) for result in results)])
    print_table(["SNR, dB", *(f"`{name}` F1 / SRE" for name in methods)], rows)


def cuprite_table(library: Floats) -> None:
    """Print the time and the sizes with the defaults on the Cuprite crop, with shade."""
    pixels, shaded = cuprite(), np.vstack([library, np.zeros(library.shape[1])])
    start = time.process_time()
    solution = solvers.l0(pixels, shaded)
    seconds = time.process_time() - start
    sizes = np.count_nonzero(solution.abundance[..., :-1], axis=-1)
    row = [f"{1e3 * seconds / sizes.size:.2f}", f"{sizes.mean():.1f}", sizes.max()]
    print_table(
        ["Cuprite, ms a pixel", "Mean spectra", "Most spectra", "Converged"],
        [[*row, f"{solution.converged.mean():.1%}"]],
    )


def main() -> None:
    """Print the three tables."""
    print(f"{hardware()}, one thread\n")
    _, library = usgs_1995()
    with threadpool_limits(1):
        effort_table(library)
        noise_table(library)
        cuprite_table(library)


if __name__ == "__main__":
    main()
