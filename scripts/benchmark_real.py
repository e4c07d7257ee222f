"""How well unverified fractions rank the pixels of real scenes and of distorted simulations."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy.io import loadmat

import unmix
from common import Floats, data_folder, print_table
from naming.images import auc
from unmix.spectra import match_bands

# Each group's materials, and its classes in Tetracorder's map.
GROUPS = {
    "Kaolinite": ({"Kaolinite", "Halloysite", "Dickite", "Kaolinite-smectite"}, [0]),
    "Alunite": ({"Alunite"}, [1]),
    "Chalcedony": ({"Chalcedony", "Opal", "Chert"}, [3]),
    "Mica, smectite": ({"Montmorillonite", "Muscovite", "Illite"}, [4, 5]),
}
RANGES = {"all": {}, "2000-2500": {"range": "2000-2500"}}

MINERALS = [
    "Actinolite",
    "Alunite",
    "Calcite",
    "Chlorite",
    "Dolomite",
    "Epidote",
    "Goethite",
    "Gypsum",
    "Halloysite",
    "Hematite",
    "Illite",
    "Jarosite",
    "Kaolinite",
    "Montmorillonite",
    "Muscovite",
    "Nontronite",
    "Olivine",
    "Pyrophyllite",
    "Talc",
]
BACKGROUND = ["Quartz", "Albite", "Microcline", "Labradorite", "Andesine", "Magnetite"]
# The atmosphere's absorptions: centre and width in nm, and how much of each a correction leaves.
GASES = np.array(
    [
        (760, 6, 0.5),
        (940, 25, 1),
        (1135, 25, 1),
        (1390, 45, 3),
        (1880, 55, 3),
        (2010, 10, 0.7),
        (2060, 10, 0.4),
        (2520, 50, 2),
    ]
)


def total(result: xr.Dataset, materials: set[str]) -> Floats:
    """Sum the fractions of `materials`."""
    return result["material_abundance"].values @ np.isin(result["material"], list(materials))


def cuprite_cube() -> xr.DataArray:
    """Return the Cuprite crop."""
    return unmix.open_cube(data_folder() / "cuprite" / "cuprite.hdr")


def splib07() -> xr.DataArray:
    """Return the minerals and coatings of splib07."""
    path = data_folder() / "usgs" / "ASCIIdata_splib07a.zip"
    library = unmix.open_library(path)
    return library[library["category"].isin(["mineral", "coating"]).values]


def cuprite_row(library: Any, **options: Any) -> list[str]:
    """Score the fractions of one unverified run against Tetracorder's classes."""
    classes = np.loadtxt(data_folder() / "cuprite" / "tetracorder_classes.csv", delimiter=",")
    result = unmix.unmix(cuprite_cube(), library, verify="off", **options).compute()
    areas = [auc(total(result, names), np.isin(classes, codes)) for names, codes in GROUPS.values()]
    return [
        *(f"{value:.2f}" for value in areas),
        *(f"{value:.3f}" for value in (np.mean(areas), np.median(result["rmse"]))),
        f"{poor_fits(result).mean():.1%}",
    ]


def poor_fits(result: xr.Dataset) -> Any:
    """Tell which pixels are flagged."""
    return result["status"].values & unmix.Status.POOR_FIT != 0


def distorted_scenes(count: int, side: int) -> Iterator[tuple[xr.DataArray, dict[str, Floats]]]:
    """Yield scenes of six minerals, from samples that the bundled library lacks, with the truth."""
    bands = cuprite_cube()[0, 0, 1:]
    samples = match_bands(splib07(), bands)
    bundled = " ".join(unmix.open_library("usgs")["spectrum"].values)
    labels = [re.search(r"[A-Za-z]*\d+|$", name)[0] for name in samples["spectrum"].values]
    samples = samples[[label not in bundled for label in labels]]
    material, wavelength = samples["material"].values, samples["wavelength"].values
    for seed in range(count):
        random = np.random.default_rng(seed)
        minerals = random.choice(np.intersect1d(MINERALS, material), 6, replace=False)
        rows = [random.choice(np.flatnonzero(material == name)) for name in minerals]
        rows += list(random.choice(np.flatnonzero(np.isin(material, BACKGROUND)), 4))
        present = random.random((side**2, 6)).argsort() < random.integers(1, 4, (side**2, 1))
        shares = present * random.gamma(3, size=present.shape)
        exposed = random.uniform(0.3, 0.9, (side**2, 1))
        truth = exposed * shares / shares.sum(axis=1, keepdims=True)
        fractions = np.hstack([truth, (1 - exposed) * random.dirichlet(np.ones(4), side**2)])
        pixels = observe(fractions, samples.values[rows].clip(0.01, 0.98), wavelength, random)
        coords = {name: samples[name] for name in ("wavelength", "fwhm")}
        cube = xr.DataArray(pixels.reshape(side, side, -1), coords, ("y", "x", "band"))
        yield cube, dict(zip(minerals, truth.T.reshape(6, side, side), strict=True))


def observe(
    fractions: Floats, spectra: Floats, wavelength: Floats, random: np.random.Generator
) -> Floats:
    """Mix partly intimately, with varying grain size; add slopes, shade, atmosphere and noise."""
    count = len(fractions)

    def field(width: float, rows: int) -> Floats:
        bumps = np.exp(-((np.subtract.outer(wavelength, wavelength) / width) ** 2))
        return random.normal(size=(rows, len(bumps))) @ (bumps / np.linalg.norm(bumps, axis=0))

    grains = fractions * random.lognormal(0, 0.4, fractions.shape)
    ratio = grains @ ((1 - spectra) ** 2 / (2 * spectra))  # Kubelka and Munk's K/S
    intimate = random.random((count, 1))
    pixels = intimate * (1 + ratio - np.sqrt(ratio**2 + 2 * ratio))
    pixels += (1 - intimate) * (fractions @ spectra)
    reddening = random.uniform(0, 0.8) * np.exp((400 - wavelength) / 250)
    pixels *= np.exp(0.06 * (field(600, count) + field(600, 1)) - reddening)
    pixels *= random.uniform(0.6, 1, (count, 1))
    centre, width, strength = GASES.T
    gases = np.exp(-0.5 * ((wavelength[:, None] - centre) / width) ** 2) @ strength
    left = random.normal() + random.normal(0, 0.5, (count, 1)) + field(10, 1)
    pixels *= 1 + 0.015 * gases * left + 0.003 * field(8, 1)
    noise = random.uniform(0.001, 0.004) * (1 + gases + (wavelength > 1900))
    return pixels + noise * random.normal(size=pixels.shape)


def hysu_areas(fit: str) -> list[str]:
    """Return the areas in m² of the five targets."""
    folder = data_folder() / "hysu"
    library = folder / "DLR_HySU_HS_library_ASCII.txt"
    result = unmix.unmix(folder / "Large.tif", library, fit=fit)
    areas = result["material_abundance"].sum(["y", "x"]).values[:5] * 0.7**2
    return [f"{area:.2f}" for area in areas]


def jasper_rmse(fit: str) -> str:
    """Return the error of the four classes' fractions against the reference maps."""
    folder = data_folder() / "jasper"
    pixels = loadmat(folder / "jasperRidge2_R198.mat")["Y"].T / 5000
    tables = loadmat(folder / "spectral_library_jasperRidge.mat")
    classes = [tables[f"lib{number}"].T for number in (1, 2, 3, 4)]
    result = unmix.unmix(pixels.reshape(100, 100, -1), np.vstack(classes), fit=fit)
    membership = np.repeat(np.eye(4), [len(spectra) for spectra in classes], axis=0)
    fractions = result["abundance"].values.reshape(len(pixels), -1)[:, :-1] @ membership
    return f"{np.sqrt(np.mean((fractions - loadmat(folder / 'end4.mat')['A'].T) ** 2)):.4f}"


def main() -> None:
    """Print the tables."""
    fits = ("plain", "auto")
    libraries = {
        "usgs": "usgs",
        "USGS 1995": data_folder() / "usgs" / "USGS_1995_Library.mat",
        "splib07 minerals": splib07(),
    }
    scores = [*GROUPS, "Mean AUC", "Median rmse", "Poor fits"]
    print_table(
        ["Cuprite: library", "Range", "Fit", *scores],
        [
            [name, span, fit, *cuprite_row(library, fit=fit, **options)]
            for name, library in libraries.items()
            for span, options in RANGES.items()
            for fit in fits
        ],
    )
    variants = [("min_abundance", 0.01)]
    print_table(
        ["Cuprite: option", "Range", *scores],
        [
            [f"{option}={value}", span, *cuprite_row("usgs", **{option: value}, **options)]
            for option, value in variants
            for span, options in RANGES.items()
        ],
    )

    scenes, rows = list(distorted_scenes(10, 24)), []
    for span, options in RANGES.items():
        for fit in fits:
            areas = []
            for cube, truth in scenes:
                result = unmix.unmix(cube, fit=fit, verify="off", **options).compute()
                areas += [auc(total(result, {n}), truth[n] > 0) for n in truth]
            rows.append([span, fit, f"{np.mean(areas):.3f}"])
    print_table(["Distorted scenes: range", "Fit", "Mean AUC"], rows)

    print_table(
        ["Fit", "Bitumen", "Metal", "Blue fabric", "Red fabric", "Green fabric", "Jasper RMSE"],
        [[fit, *hysu_areas(fit), jasper_rmse(fit)] for fit in fits],
    )


if __name__ == "__main__":
    main()
