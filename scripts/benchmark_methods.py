"""The table from which to choose a method: python scripts/benchmark_methods.py."""

import time

import numpy as np
from threadpoolctl import threadpool_limits

from benchmark_real import cuprite_row
from common import mixtures, print_table, sre, support_f1, usgs_1995
from unmix import solvers
from unmix.pipeline._prepare.methods import METHODS


def main() -> None:
    """Print each method's accuracy with its defaults, and its time relative to `l0bpg`."""
    library = usgs_1995()[1]
    problems = [mixtures(library, snr=snr) for snr in (40, 30)]
    rows, seconds = [], {}
    for method in METHODS:
        solve = getattr(solvers, method)
        solve(library[:1], library)  # compiles
        with threadpool_limits(1):
            start = time.process_time()
            found = [solve(pixels, library).abundance for pixels, _ in problems]
            seconds[method] = time.process_time() - start
        scores = [
            f"{support_f1(truth, x):.2f} / {sre(truth, x):.1f}"
            for (_, truth), x in zip(problems, found, strict=True)
        ]
        spectra = np.count_nonzero(found[0]) / len(found[0])
        auc = cuprite_row("usgs", method=method)[-3]
        relative = seconds[method] / seconds["l0bpg"]
        rows.append([f"`{method}`", *scores, f"{spectra:.1f}", auc, f"{relative:.1f}"])
    header = ["Method", "F1 / SRE at 40 dB", "At 30 dB", "Spectra a pixel", "Cuprite AUC", "Time"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
