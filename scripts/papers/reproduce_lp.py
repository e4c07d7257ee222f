"""Rerun the projection and the sparse recovery of Yang, Wang, Zhu and Wang (2024)."""

import time

import numpy as np

from common import print_table
from unmix import solvers

# Table 2. The paper's ½‖y‖² is 49942.32, the objective of the methods that returned zero.
PAPER = {0.1: 46252.78, 0.3: 47104.16, 0.5: 47637.75, 0.7: 47827.22, 0.9: 47960.94}
PAPER_AT_ZERO = 49942.32
PAPER_INFEASIBILITY = {0.1: 1.03e-3, 0.3: 1.55e-7, 0.5: 4.70e-8, 0.7: 9.14e-10, 0.9: 2.31e-12}
UNKNOWNS, NON_ZEROS, P, RUNS = 1000, 100, 0.5, 20


def projection() -> None:
    print("Projection, n = 100,000: ‖x − y‖²/‖y‖², and |Σ|x|ᵖ − γ|\n")
    y, rows = np.random.default_rng(0).normal(size=100_000), []
    solvers.project_lp_ball(y[:10], 0.5, 1)  # compile
    for p, objective in PAPER.items():
        radius, start = 0.01 * np.sum(np.abs(y) ** p), time.process_time()
        x = solvers.project_lp_ball(y, p, radius)
        seconds = time.process_time() - start
        distances = objective / PAPER_AT_ZERO, np.sum((x - y) ** 2) / np.sum(y**2)
        gaps = PAPER_INFEASIBILITY[p], abs(np.sum(np.abs(x) ** p) - radius)
        rows.append(
            [p, *(f"{d:.4f}" for d in distances), *(f"{g:.0e}" for g in gaps), f"{seconds:.1f}"]
        )
    print_table(["p", "Distance, paper", "Ours", "Gap, paper", "Ours", "Seconds"], rows)


def recovers(measurements: int, loss: str, published_start: bool, seed: int) -> bool:
    random = np.random.default_rng([measurements, seed])
    truth = np.zeros(UNKNOWNS)
    truth[random.choice(UNKNOWNS, NON_ZEROS, replace=False)] = random.choice([-1, 1], NON_ZEROS)
    library = random.normal(size=(UNKNOWNS, measurements))
    observed = truth @ library + random.normal(0, 0.01, measurements)
    shares = random.random(UNKNOWNS)
    start = 0.9 * (NON_ZEROS * shares / shares.sum()) ** (1 / P) if published_start else None
    solution = solvers.lp(
        observed, library, p=P, radius=NON_ZEROS, loss=loss, signed=True, start=start
    )
    return bool(np.linalg.norm(solution.abundance - truth) < 1e-3 * np.linalg.norm(truth))


def recovery() -> None:
    print(f"Recovery of {NON_ZEROS} signs among {UNKNOWNS}, p = {P}: successes in {RUNS} runs\n")
    sizes, rows = (400, 450, 500, 550, 600, 800), []
    for loss in ("squared", "cauchy"):
        for name, published in {"the paper's": True, "default": False}.items():
            counts = [
                sum(recovers(m, loss, published, seed) for seed in range(RUNS)) for m in sizes
            ]
            rows.append([loss, name, *counts])
    print_table(["Loss", "Start", *(f"m = {m}" for m in sizes)], rows)


if __name__ == "__main__":
    projection()
    recovery()
