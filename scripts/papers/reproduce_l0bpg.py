"""Rerun the experiments of Pan and Yan (2024), and measure the robust losses.

Usage, in scripts/: python -m papers.reproduce_l0bpg [1] [2] [4] [5] [6] [losses]   (default: all)
"""

import sys
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from common import (
    Floats,
    cuprite,
    data_folder,
    hardware,
    mixtures,
    print_table,
    sre,
    support_f1,
    usgs_1995,
)
from unmix import solvers

# Table 3.4: distance in millionths, and the errors of variance and mean in per cent.
MARKETS = {
    "Hang Seng": (1.683, 0.058, 0.0263),
    "DAX 100": (1.311, 0.251, 0.027),
    "FTSE 100": (1.269, 0.248, 0.025),
    "S&P 100": (9.448, 0.637, 0.527),
    "Nikkei": (1.583, 0.043, 1.970),
}


def starts(tol: float) -> dict[str, dict[str, Any]]:
    """Return the options of the paper's iteration and of the default."""
    return {"As published": {"init": "abpg", "tol": tol}, "Exact start": {}}


def mean_rsnr(truth: Floats, solution: solvers.Solution) -> str:
    """Return the paper's score: the mean over the problems of each one's SRE."""
    return f"{np.mean([sre(*pair) for pair in zip(truth, solution.abundance, strict=True)]):.1f}"


def recovery() -> None:
    """Experiment 1: mean RSNR in dB on the authors' 200 × 400 problems, λ = 2."""
    problems = np.load(data_folder() / "papers" / "l0bpg_recovery.npz")
    rows = []
    for snr, paper in {20: 33.2, 30: 43.0, 40: 51.7, 50: 57.8}.items():
        solve = partial(solvers.l0bpg, problems[f"spectra_{snr}"], problems["library"], lam=2)
        ours = [mean_rsnr(problems[f"truth_{snr}"], solve(**s)) for s in starts(1e-6).values()]
        rows.append([snr, paper, *ours])
    print_table(["SNR", "Paper", *starts(1e-6)], rows)


def support() -> None:
    """Experiment 2: support recovery on the authors' problems, mean of 100."""
    rows: list[list[object]] = []
    for size, lam, paper in [
        ("50x300", 0.5, ["0.994", "0.969", "0.939", "0.949", "6.50e-04"]),
        ("170x900", 0.1, ["0.999", "0.990", "0.988", "0.989", "2.19e-05"]),
    ]:
        problems = np.load(data_folder() / "papers" / f"l0bpg_support_{size}.npz")
        spectra, library, truth = problems["spectra"], problems["library"], problems["truth"] > 0
        rows.append([size, "Paper", *paper])
        for name, options in starts(1e-7).items():
            x = solvers.l0bpg(spectra, library, lam=lam, **options).abundance
            hits = np.sum(truth & (x > 0), axis=1)
            scores = [
                truth == (x > 0),
                hits / np.count_nonzero(x, axis=1),
                hits / truth.sum(axis=1),
                [support_f1(*pair) for pair in zip(truth, x, strict=True)],
            ]
            misfit = 0.5 * np.sum((x @ library - spectra) ** 2) / len(x)
            rows.append([size, name, *(f"{np.mean(s):.3f}" for s in scores), f"{misfit:.2e}"])
    print_table(["Size", "Run", "Accuracy", "Precision", "Recall", "F1", "½‖Ax − b‖²"], rows)


def impulse_problems(density: float, random: np.random.Generator) -> tuple[Floats, Floats, Floats]:
    """Return 100 spectra, their library and truth, drawn as in the authors' code."""
    library, truth = random.normal(size=(400, 200)), np.zeros((100, 400))
    for row in truth:
        row[random.choice(400, 8, replace=False)] = np.abs(random.normal(size=8))
    truth /= truth.sum(axis=1, keepdims=True)
    clean, noise = truth @ library, random.normal(size=(100, 200))
    noise *= 0.1 * (np.linalg.norm(clean, axis=1) / np.linalg.norm(noise, axis=1))[:, None]
    # The impulses are added, so the half that are pepper add nothing.
    salt = random.random(noise.shape) < density / 2
    return clean + noise + salt * 20 * np.abs(noise).max(axis=1, keepdims=True), library, truth


def impulses() -> None:
    """Experiment 4: mean RSNR in dB under impulse noise, on problems drawn here."""
    huber = {"loss": "huber", "huber_cutoff": 1}
    columns: dict[str, dict[str, Any]] = {
        "Squared, λ 10": {"lam": 10},
        **{f"Huber, λ {lam}": {"lam": lam, **huber} for lam in (10, 5, 1)},
        "Huber, λ 5, cutoff estimated": {"lam": 5, "loss": "huber"},
    }
    random, rows = np.random.default_rng(0), []
    for density in 0.1, 0.15, 0.2:
        spectra, library, truth = impulse_problems(density, random)
        for name, options in starts(1e-6).items():
            solve = partial(solvers.l0bpg, spectra, library, **options)
            rows.append([density, name, *(mean_rsnr(truth, solve(**c)) for c in columns.values())])
    print_table(["Density", "Run", *columns], rows)


def unmixing() -> None:
    """Experiment 5: spectra per pixel, on the Cuprite crop; the paper has the whole scene."""
    spectra, library = cuprite(), usgs_1995()[1]
    runs = {
        f"L0BPG, {k.lower()}": partial(solvers.l0bpg, lam=5, **s) for k, s in starts(1e-6).items()
    }
    runs["SUnSAL"] = partial(solvers.sunsal, lam=1e-3)
    rows = [["Paper, L0BPG", 2, 18, 9.1, "", ""], ["Paper, SUnSAL", 10, 32, 18.0, "", ""]]
    for name, solve in runs.items():
        solution = solve(spectra, library)
        count = np.count_nonzero(solution.abundance, axis=-1)
        rmse = np.sqrt(np.mean((solution.abundance @ library - spectra) ** 2))
        fit = [f"{rmse:.4f}", f"{solution.converged.mean():.1%}"]
        rows.append([name, count.min(), count.max(), f"{count.mean():.1f}", *fit])
    print_table(["Run", "Fewest", "Most", "Mean", "RMSE", "Converged"], rows)


def read_market(number: int) -> tuple[Floats, Floats]:
    """Return the mean returns and their covariance from a file of the OR-Library."""
    values = np.array((data_folder() / "papers" / f"port{number}.txt").read_text().split(), float)
    n = int(values[0])
    mean, deviation = values[1 : 1 + 2 * n].reshape(n, 2).T
    pairs = values[1 + 2 * n :].reshape(-1, 3)
    i, j = pairs[:, :2].astype(int).T - 1
    correlation = np.zeros((n, n))
    correlation[i, j] = correlation[j, i] = pairs[:, 2]
    return mean, correlation * np.outer(deviation, deviation)


def frontier(mean: Floats, covariance: Floats, points: int, **options: Any) -> Floats:
    """Return the variance and the mean of the best portfolio at each risk aversion η."""
    solve = partial(solvers.l0bpg_quadratic, lam=0, **options)
    aversions = np.arange(1, points + 1) / points
    x = np.array([solve(eta * covariance, (1 - eta) * mean).abundance for eta in aversions])
    return np.column_stack([np.sum(x @ covariance * x, axis=1), x @ mean])


def portfolios() -> None:
    """Experiment 6: how far the frontier of ten assets lies from the unrestricted one."""
    rows: list[list[object]] = []
    for number, (market, paper) in enumerate(MARKETS.items(), start=1):
        mean, covariance = read_market(number)
        rows.append([market, "Paper", *paper])
        for name, options in starts(1e-7).items():
            standard = frontier(mean, covariance, 2000, **options)
            sparse = frontier(mean, covariance, 50, max_spectra=10, **options)
            distances = np.linalg.norm(sparse[:, None] - standard, axis=-1)
            errors = 100 * np.abs(standard[distances.argmin(axis=1)] / sparse - 1).mean(axis=0)
            scores = [1e6 * distances.min(axis=1).mean(), *errors]
            rows.append([market, name, *(f"{score:.3f}" for score in scores)])
    print_table(["Market", "Run", "Distance × 10⁶", "Variance error, %", "Mean error, %"], rows)


def noisy_mixtures(library: Floats) -> tuple[dict[str, Floats], Floats]:
    """Return the mixture benchmark under each kind of noise, and its truth."""
    gaussian, truth = mixtures(library)
    random = np.random.default_rng(1)
    hit = random.random(gaussian.shape) < 0.1
    noisy = {
        "Gaussian, 40 dB": gaussian,
        "And 10 % impulses": np.where(hit, random.integers(0, 2, hit.shape), gaussian),
        "Poisson, 20 counts at reflectance 1": random.poisson(20 * truth @ library) / 20,
    }
    return noisy, truth


def losses() -> None:
    """The losses with defaults: SRE in dB on simulated mixtures."""
    library = usgs_1995()[1]
    solve = {loss: partial(solvers.l0bpg, loss=loss) for loss in ("squared", "huber", "poisson")}
    rows = []
    contrasty = np.random.default_rng(0).random((60, 188)) ** 3
    for name, part in {
        "USGS, 498": library,
        "USGS, 10": library[::50],
        "Random, 60": contrasty,
    }.items():
        noisy, truth = noisy_mixtures(part)
        for noise, spectra in noisy.items():
            scores = [f"{sre(truth, s(spectra, part).abundance):.1f}" for s in solve.values()]
            rows.append([name, noise, *scores])
    print_table(["Library", "Noise", *solve], rows)


def main() -> None:
    """Print the tables that the arguments name."""
    tables = {"1": recovery, "2": support, "4": impulses, "5": unmixing, "6": portfolios}
    tables["losses"] = losses
    if set(sys.argv[1:]) - set(tables):
        sys.exit(__doc__)
    print(f"{hardware()}, one thread\n")
    with threadpool_limits(1):
        for name in sys.argv[1:] or tables:
            print(f"{tables[name].__doc__}\n")
            tables[name]()


if __name__ == "__main__":
    main()
