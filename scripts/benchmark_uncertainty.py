"""How well --uncertainty is calibrated, and what the poor-fit flag catches, on simulated truth."""

from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

import unmix
from benchmark_real import cuprite_cube, distorted_scenes, poor_fits
from common import Floats, add_noise, mixtures, print_table
from unmix.spectra import match_bands

REPLICATES = 30
EDGES = [0, 0.1, 0.3, 0.5, 0.7, 1]


def calibration(results: list[xr.Dataset], truths: list[Floats]) -> list[str]:
    """Return the coverage of ±1.96 deviations, and in each bin the stated and the true presence."""
    estimate, deviation, presence = (
        np.concatenate([r[name].drop_sel(material="Shade").values.ravel() for r in results])
        for name in ("material_abundance", "material_std", "material_presence")
    )
    truth = np.concatenate([values.ravel() for values in truths])
    covered = np.abs(estimate - truth) <= 1.96 * deviation
    row = [f"{covered[among].mean():.2f}" for among in (estimate > 0, truth > 0)]
    bins = np.where(presence == 1, len(EDGES), np.digitize(presence, EDGES, right=True))
    for number in range(1, len(EDGES) + 1):
        inside = bins == number
        pair = (presence[inside], truth[inside] > 0)
        row.append(" / ".join(f"{v.mean():.2f}" for v in pair) if inside.sum() >= 20 else "")
    return row


def linear_row(library: xr.DataArray, size: int, snr: float, **options: Any) -> list[str]:
    """Calibrate on mixtures of 2 to 5 spectra, with white noise, from `size` of the library."""
    library = library[np.sort(np.random.default_rng(size).permutation(len(library))[:size])]
    pixels, truth = mixtures(library.values, pixels=900, snr=snr, seed=7)
    cube = as_cube(pixels, library)
    result = unmix.unmix(cube, library, verify="off", uncertainty=REPLICATES, **options)
    membership = library["material"].values[:, None] == result["material"].values[:-1]
    return calibration([result.compute()], [truth @ membership])


def distorted_row() -> list[str]:
    """Calibrate on scenes whose minerals differ from the library's samples."""
    results, truths = [], []
    for cube, truth in distorted_scenes(4, 20):
        results.append(unmix.unmix(cube, verify="off", uncertainty=REPLICATES).compute())
        absent = np.zeros(cube.shape[:2])
        truths.append(
            np.dstack([truth.get(n, absent) for n in results[-1]["material"].values[:-1]])
        )
    return calibration(results, truths)


def flag_row(library: xr.DataArray, scene: Floats, foreign: Floats) -> list[str]:
    """Plant each `foreign` spectrum in one pixel, pure and at 30 %; return the shares flagged."""
    hosts = scene[np.random.default_rng(0).choice(len(scene), len(foreign))]
    pixels = np.vstack([scene, foreign, 0.3 * foreign + 0.7 * hosts])
    flags = poor_fits(unmix.unmix(as_cube(pixels, library), library, verify="off")).ravel()
    return [f"{part.mean():.1%}" for part in np.split(flags, [len(scene), -len(foreign)])]


def as_cube(pixels: Floats, library: xr.DataArray) -> xr.DataArray:
    """Put `pixels` in one row, on the bands of `library`."""
    coords = {name: library[name].variable for name in ("wavelength", "fwhm")}
    return xr.DataArray(pixels[None], coords, ("y", "x", "band"))


def main() -> None:
    """Print the tables."""
    cuprite = cuprite_cube()[..., 1:]
    library = match_bands("usgs", cuprite)
    cases = [(10, 20, "l0bpg"), (40, 30, "l0bpg"), (40, 30, "l0"), (40, 30, "fcls")]
    cases += [(len(library), 40, "l0bpg"), (len(library), 30, "l0bpg")]
    rows = [
        [f"{size} spectra, {snr} dB, {method}", *linear_row(library, size, snr, method=method)]
        for size, snr, method in cases
    ]
    bins = [f"{low}-{high}" for low, high in pairwise(EDGES)]
    print_table(
        ["Scene", "Covered, of named", "Covered, of true", *bins, "1"],
        [*rows, ["Distorted scenes", *distorted_row()]],
    )

    random = np.random.default_rng(0)
    made = match_bands(unmix.open_library("usgs", include=["man-made"]), cuprite).values
    few = library[np.sort(random.permutation(len(library))[:10])]
    rows = [["Cuprite", *flag_row(library, cuprite.values.reshape(-1, made.shape[1]), made)]]
    for spectra in (few, library):
        clean = random.dirichlet(np.full(10, 0.3), 5000) @ few.values
        for name, scene in (("no noise", clean), ("30 dB", add_noise(clean, 30, random))):
            rows.append([f"{len(spectra)} spectra, {name}", *flag_row(spectra, scene, made)])
    print_table(["Flagged as poor fits", "Scene's pixels", "Man-made, pure", "At 30 %"], rows)


if __name__ == "__main__":
    main()
