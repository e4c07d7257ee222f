"""Rerun Pitprops and the synthetic recovery of Wu, Pan and Bi (2018)."""

import numpy as np

from common import data_folder, print_table
from unmix import solvers

# Table 1.
PAPER_FIRST = [0.424, 0.430, 0, 0, 0, 0.268, 0.403, 0.313, 0.379, 0.399, 0, 0, 0]
PAPER_SIZES = [7, 3, 6, 5, 3, 3]
PAPER_CUMULATIVE = [30.7, 45.5, 59.7, 66.8, 74.7, 80.7]
VARIABLES, RUNS = 500, 100


def pitprops() -> None:
    table = np.genfromtxt(data_folder() / "papers" / "pitprops.csv", str, delimiter=",")
    found = solvers.sparse_pca(table[1:].astype(float), 6)
    print("Pitprops: the first component\n")
    loadings = {"Paper": np.array(PAPER_FIRST), "Ours": found.loadings[0]}
    used = (loadings["Paper"] != 0) | (loadings["Ours"] != 0)
    rows = [[name, *(f"{v:.3f}" for v in values[used])] for name, values in loadings.items()]
    print_table(["", *table[0, used]], rows)
    print("Pitprops: six components\n")
    cumulative = 100 * found.adjusted_variance.cumsum()
    print_table(
        ["Component", *"123456"],
        [
            ["Non-zeros, paper", *PAPER_SIZES],
            ["Non-zeros, ours", *np.count_nonzero(found.loadings, axis=1)],
            ["Cumulative adjusted variance (%), paper", *PAPER_CUMULATIVE],
            ["Cumulative adjusted variance (%), ours", *cumulative.round(1)],
        ],
    )


def recovery() -> None:
    print(f"Two planted components among {VARIABLES} variables: % of {RUNS} runs recovered\n")
    planted = np.zeros((2, VARIABLES))
    planted[0, :10] = planted[1, 10:20] = 10**-0.5
    # The other eigenvalues are all 1, so their eigenvectors do not matter.
    spread = np.sqrt([400 - 1, 300 - 1])
    random, rows = np.random.default_rng(0), []
    for n in (20, 50, 100, 200, 400):
        in_order = either_order = 0
        for _ in range(RUNS):
            samples = spread * random.normal(size=(n, 2)) @ planted
            samples += random.normal(size=samples.shape)
            match = np.abs(solvers.sparse_pca(samples.T @ samples, 2).loadings @ planted.T) > 0.99
            in_order += match.diagonal().all()
            either_order += match.any(axis=0).all()
        rows.append([n, round(100 * in_order / RUNS), round(100 * either_order / RUNS)])
    print_table(["Samples", "In order", "In either order"], rows)


if __name__ == "__main__":
    pitprops()
    recovery()
