"""The table from which to choose a method: python scripts/benchmark_methods.py."""

import numpy as np

from benchmark_real import cuprite_row
from common import Floats, mixtures, print_table, spams_simplex, sre, support_f1, usgs_1995
from unmix import solvers
from unmix.pipeline._settings import METHODS

FLOOR = 0.025  # the default of l0bpg and l0; every other solver's traces are dropped likewise


def solve(method: str, pixels: Floats, library: Floats) -> Floats:
    """Return the abundances by one of our methods with its defaults, or by SPAMS."""
    if method == "SPAMS":
        return spams_simplex(pixels, library)().toarray()  # type: ignore[attr-defined]
    return getattr(solvers, method)(pixels, library).abundance


def main() -> None:
    """Print each method's accuracy."""
    library = usgs_1995()[1]
    problems = [mixtures(library, snr=snr) for snr in (40, 30)]
    rows = []
    for method in (*METHODS, "SPAMS"):
        found = [solve(method, pixels, library) for pixels, _ in problems]
        scores = [
            f"{support_f1(truth, x * (x >= FLOOR)):.2f} / {sre(truth, x):.1f}"
            for (_, truth), x in zip(problems, found, strict=True)
        ]
        spectra = np.count_nonzero(found[0]) / len(found[0])
        auc = cuprite_row("usgs", method=method)[-3] if method in METHODS else ""
        rows.append(
            [f"`{method}`" if method in METHODS else method, *scores, f"{spectra:.1f}", auc]
        )
    header = ["Method", "F1 / SRE at 40 dB", "At 30 dB", "Spectra a pixel", "Cuprite AUC"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
