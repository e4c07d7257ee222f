"""Rerun Examples 5.1, 5.2, 5.3 and 5.5 of Xiao and Bai (2021), and print our figures by theirs."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np

from common import Floats, add_noise, print_table, sre
from unmix import solvers

RUNS = 10
STARTS = {"uniform": "Uniform start", "exact": "Exact start (default)"}
SCHEDULES = {"fixed": False, "adaptive": True}
STEPS = (0.1, 1, 2, 10)  # the paper gives no α₀
# Example 5.3: a three-gene network. Each column holds the probabilities of a state's successors.
TRANSITIONS = np.array(
    [
        [0.12, 0, 0.6, 0.42, 0, 0, 0, 0],
        [0.28, 0, 0, 0.18, 0, 0, 0, 0],
        [0, 0.4, 0, 0, 0.4, 0.18, 0, 0],
        [0, 0, 0, 0, 0, 0.42, 0, 0.6],
        [0.18, 0, 0.4, 0.28, 0, 0, 0, 0],
        [0.42, 0, 0, 0.12, 0, 0, 0, 0],
        [0, 0.6, 0, 0, 0.6, 0.12, 0, 0],
        [0, 0, 0, 0, 0, 0.28, 1, 0.4],
    ]
)
STATIONARY = np.array([0.1282, 0.2139, 0.0667, 0.1766, 0.1758, 0.0887, 0.1324, 0.0177])


def sparse_truth(n: int, share: float, random: np.random.Generator) -> Floats:
    truth = np.zeros(n)
    chosen = random.choice(n, round(share * n), replace=False)
    truth[chosen] = np.abs(random.normal(size=len(chosen)))
    return truth / truth.sum()


def boolean_networks() -> Floats:
    """Return, flattened, each deterministic network that the transitions allow."""
    successors = product(*(np.flatnonzero(column) for column in TRANSITIONS.T))
    return np.array([np.eye(8)[:, list(choice)].ravel() for choice in successors])


def count_and_misfit(spectrum: Floats, library: Floats, **options: Any) -> str:
    x = solvers.gpg(spectrum, library, **options).abundance
    return f"{np.count_nonzero(x)}, {0.5 * np.sum((x @ library - spectrum) ** 2):.1e}"


def example_5_1() -> None:
    print("Example 5.1: non-zeros, ½‖Ax − b‖²\n")
    paper = {  # λ, then the figures for a fixed and for an adaptive λ
        1: (1e-2, "15, 9.7e-04", "33, 7.8e-07"),
        2: (0.7071e-2, "33, 1.7e-03", "52, 2.3e-07"),
        3: (0.5774e-2, "47, 9.5e-04", "90, 3.8e-08"),
        4: (0.5e-2, "61, 1.2e-03", "123, 5.3e-08"),
        5: (0.5e-2, "81, 1.0e-03", "143, 8.3e-08"),
    }
    random, rows = np.random.default_rng(0), []
    for j, (lam, *figures) in paper.items():
        library = random.normal(size=(300 * j, 20 * j))
        clean, noise = sparse_truth(300 * j, 0.05, random) @ library, random.normal(size=20 * j)
        spectrum = clean + 0.001 * np.linalg.norm(clean) / np.linalg.norm(noise) * noise
        for (name, adaptive), figure in zip(SCHEDULES.items(), figures, strict=True):
            options = {"lam": lam, "adaptive": adaptive, "tol": 1e-4, "max_iterations": 2000}
            ours = [count_and_misfit(spectrum, library, init=init, **options) for init in STARTS]
            ours.append(count_and_misfit(spectrum, library, init="uniform", step=1, **options))
            rows.append([f"{20 * j} × {300 * j}", name, figure, *ours])
    print_table(["Size", "λ", "Paper", *STARTS.values(), "Uniform start, α₀ = 1"], rows)


def example_5_2() -> None:
    print(f"Example 5.2: RSNR in dB over {RUNS} runs, and the median run\n")
    paper = {40: (56.4, 54.9), 50: (66.5, 65.3), 60: (75.0, 73.3)}
    random, rows = np.random.default_rng(0), []
    for snr, figures in paper.items():
        libraries = random.normal(size=(RUNS, 440, 224))
        truth = np.array([sparse_truth(440, 0.02, random) for _ in range(RUNS)])
        spectra = add_noise(np.einsum("rn,rnb->rb", truth, libraries), snr, random)
        for (name, adaptive), figure in zip(SCHEDULES.items(), figures, strict=True):
            row, lam = [snr, name, figure], 0.03 if adaptive else 0.01
            for init in STARTS:
                solve = partial(solvers.gpg, lam=lam, adaptive=adaptive, init=init)
                found = np.array([run.abundance for run in map(solve, spectra, libraries)])
                row.append(f"{sre(truth, found):.1f} ({np.median([*map(sre, truth, found)]):.1f})")
            rows.append(row)
    print_table(["SNR", "λ", "Paper", *STARTS.values()], rows)


def example_5_3() -> None:
    print("Example 5.3: non-zeros, ½‖Ax − b‖²\n")
    solve = partial(count_and_misfit, TRANSITIONS.ravel(), boolean_networks(), lam=0.01)
    starts: dict[str, dict[str, Any]] = {name: {"init": init} for init, name in STARTS.items()}
    starts |= {f"Uniform start, α₀ = {step}": {"init": "uniform", "step": step} for step in STEPS}
    rows = [
        [name, *(solve(adaptive=adaptive, **options) for adaptive in SCHEDULES.values())]
        for name, options in starts.items()
    ]
    print_table(["", "Fixed λ", "Adaptive λ"], [["Paper", "10, 3.0e-03", "17, 1.7e-09"], *rows])


def example_5_5() -> None:
    print("Example 5.5: non-zeros, ‖dX − d‖ / ‖d‖\n")
    paper = [
        ("fixed", 1e-3, "12, 5.0e-02"),
        ("adaptive", 1e-3, "13, 4.9e-02"),
        ("adaptive", 5e-4, "16, 3.7e-05"),
    ]
    rows = []
    for name, lam, figure in paper:
        matrix = solvers.stochastic_matrix(STATIONARY, lam=lam, adaptive=SCHEDULES[name]).abundance
        misfit = np.linalg.norm(STATIONARY @ matrix - STATIONARY) / np.linalg.norm(STATIONARY)
        rows.append([f"{lam:g}, {name}", figure, f"{np.count_nonzero(matrix)}, {misfit:.1e}"])
    print_table(["λ", "Paper", "Ours"], rows)


if __name__ == "__main__":
    example_5_1()
    example_5_2()
    example_5_3()
    example_5_5()
