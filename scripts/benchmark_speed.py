"""Speed beside the peers, in one run: python scripts/benchmark_speed.py [PART ...].

The parts are spams, solvers, library, blends, command, splib07 and first. They need the
`benchmark` extra, UNMIX_TEST_DATA and an otherwise idle machine.
"""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import nnls
from threadpoolctl import threadpool_limits

import unmix
from common import (
    Floats,
    cuprite,
    data_folder,
    hardware,
    median_seconds,
    mixtures,
    print_table,
    spams_simplex,
    usgs_1995,
)
from speed.command import first_run, large_libraries, large_scenes, whole_usgs_library
from speed.spams import beside_spams
from unmix import solvers
from unmix.spectra import match_bands

# The slow methods get every n-th pixel.
METHODS = {
    "fcls": (solvers.fcls, 1),
    "l0bpg": (solvers.l0bpg, 1),
    "l0bpg, Huber": (partial(solvers.l0bpg, loss="huber"), 1),
    "l0bpg, Poisson": (partial(solvers.l0bpg, loss="poisson"), 1),
    "gpg": (solvers.gpg, 1),
    "lp": (solvers.lp, 1),
    "lp, Cauchy": (partial(solvers.lp, loss="cauchy"), 1),
    "l0": (solvers.l0, 5),
    "sunsal": (solvers.sunsal, 1),
    "sunsal as published": (partial(solvers.sunsal, init="admm"), 20),
    "l0bpg as published": (partial(solvers.l0bpg, init="abpg"), 100),
}


def scipy_nnls(pixels: Floats, library: Floats) -> Floats:
    """Impose the unit sum by a heavy extra row, as is usual."""
    system = np.vstack([library.T, np.full(len(library), 1e4)])
    return np.array([nnls(system, np.append(pixel, 1e4), maxiter=10**5)[0] for pixel in pixels])


def abundance_by(solve: Callable[..., solvers.Solution], pixels: Floats, library: Floats) -> Floats:
    """Call a solver of ours."""
    return solve(pixels, library).abundance


def compare_solvers(title: str, pixels: Floats, library: Floats) -> None:
    """Print each solver's time on one thread, and its misfit over the exact minimum."""
    calls = {"SPAMS": (spams_simplex(pixels, library), 1)}
    for name, (solve, stride) in METHODS.items():
        calls[name] = (partial(abundance_by, solve, pixels[::stride], library), stride)
    calls["scipy.optimize.nnls"] = (partial(scipy_nnls, pixels[::50], library), 50)
    least = solvers.fcls(pixels, library).objective
    misfit = {}
    for name, (call, stride) in calls.items():  # compiles too
        fitted = call() @ library
        misfit[name] = 0.5 * np.sum((fitted - pixels[::stride]) ** 2) / least[::stride].sum()
    seconds = median_seconds({name: call for name, (call, _) in calls.items()})
    each = {name: seconds[name] / len(pixels[::stride]) for name, (_, stride) in calls.items()}
    print_table(
        [title, "µs a pixel", "speed / SPAMS", "½‖Ax − b‖² / minimum"],
        [
            (name, f"{1e6 * time:,.1f}", f"{each['SPAMS'] / time:.3g}", f"{misfit[name]:.7f}")
            for name, time in each.items()
        ],
    )


def solver_speed() -> None:
    """Both sets of pixels, 188 bands by 498 spectra."""
    library = usgs_1995()[1]
    with threadpool_limits(1):
        compare_solvers("Cuprite crop", cuprite().reshape(-1, 188), library)
        compare_solvers("Mixtures at 40 dB", mixtures(library)[0], library)


def library_growth() -> None:
    """Time per pixel on ever larger random parts of splib07a."""
    cube = unmix.open_cube(data_folder() / "cuprite" / "cuprite.hdr")
    opened = unmix.open_library(data_folder() / "usgs" / "ASCIIdata_splib07a.zip")
    matched = match_bands(opened, cube)
    pixels = cube.sel(band=matched["band"]).values.astype(float).reshape(-1, matched.sizes["band"])
    # A run leaves out spectra that do not cover the cube. To time them all, hold their ends.
    whole = np.array(
        [
            np.interp(matched["wavelength"], opened["wavelength"][known], row[known])
            for row, known in zip(opened.values, np.isfinite(opened.values), strict=True)
        ]
    )
    whole = np.random.default_rng(0).permutation(whole)
    sizes = [len(whole) // part for part in (8, 4, 2, 1)]
    with threadpool_limits(1):
        seconds = median_seconds({str(n): partial(solvers.l0bpg, pixels, whole[:n]) for n in sizes})
    rows = []
    for n in sizes:
        each, convex = 1e6 * seconds[str(n)] / len(pixels), solvers.fcls(pixels, whole[:n])
        support = np.count_nonzero(convex.abundance) / len(pixels)
        rows.append([n, f"{each:.1f}", f"{convex.iterations.mean():.0f}", f"{support:.0f}"])
    print_table(["splib07a spectra", "`l0bpg`, µs a pixel", "Pivots", "Spectra in `fcls`"], rows)


if __name__ == "__main__":
    parts = {
        "spams": beside_spams,
        "solvers": solver_speed,
        "library": library_growth,
        "blends": large_libraries,
        "command": large_scenes,
        "splib07": whole_usgs_library,
        "first": first_run,
    }
    print(hardware(), end="\n\n")
    for part in sys.argv[1:] or parts:
        parts[part]()
