"""Made-up ground that no linear mixture of the bundled spectra explains."""

from functools import cache

import numpy as np
import xarray as xr

import unmix
from unmix._mixing import Hapke
from unmix.spectra import match_bands

WAVELENGTHS = np.r_[410:1340:10, 1420:1800:10, 1950:2470:10].astype(float)
POWDER = Hapke(30, 0)
# The scene's stripes, from the top: intimate mixtures by share of cross-section.
STRIPES = {
    "Kaolin": {"Kaolinite CM9": 0.5},
    "Alunite": {"Alunite": 0.4},
    "Carbonate": {"Calcite": 0.8},
    "Unassigned": {},
}


def as_cube(values, wavelengths=WAVELENGTHS):
    values = np.asarray(values, np.float32).reshape(*(1, 1, *np.shape(values))[-3:])
    return unmix.open_cube(values, wavelengths=wavelengths, scale=1, bad_bands="none")


@cache
def _library():
    bands = {"band": np.arange(len(WAVELENGTHS)), "wavelength": ("band", WAVELENGTHS)}
    return match_bands("usgs", xr.DataArray(WAVELENGTHS, bands, "band"))


def spectrum(name):
    """Return the first bundled spectrum whose name starts so."""
    names = _library()["spectrum"].values
    return _library().values[next(i for i, each in enumerate(names) if each.startswith(name))]


def rock(shares, seed=0, noise=0.001):
    """Mix minerals intimately with a featureless matrix, and add a ripple that no mineral has."""
    random = np.random.default_rng(seed)
    matrix = 0.4 + random.uniform(0, 0.08) * (WAVELENGTHS - 1400) / 1000
    albedo = (1 - sum(shares.values())) * POWDER.to_linear(matrix)
    albedo += sum(share * POWDER.to_linear(spectrum(name)) for name, share in shares.items())
    ripple = 1 + 0.02 * np.sin(WAVELENGTHS / 130) + 0.006 * np.sin(WAVELENGTHS / 4)
    clean = random.uniform(0.7, 1) * POWDER.to_reflectance(albedo) * ripple
    return clean + random.normal(0, noise, clean.shape)


@cache
def _stripes(rows, columns):
    seeds = iter(range(4 * rows * columns))
    return np.array(
        [
            [rock(shares, next(seeds)) for _ in range(columns)]
            for shares in STRIPES.values()
            for _ in range(rows)
        ]
    )


def striped(rows=2, columns=10):
    """Return reflectance with `rows` rows of each of `STRIPES`."""
    return _stripes(rows, columns).copy()


def named(result, row=0, column=0):
    """Return the groups that have a fraction in a pixel."""
    fractions = result["group_abundance"].isel(y=row, x=column).to_series()
    return set(fractions.index[fractions > 0]) - {"Unassigned", "Shade"}


# A fixed ripple of 2 %, which changes from band to band as no mineral does.
RIPPLE = 1 + 0.02 * np.random.default_rng(7).normal(size=len(WAVELENGTHS))
PATCHES = ("Kaolin", "Alunite", "Carbonate")


def patchy(samples=("Kaolinite CM9", "Alunite", "Calcite"), shape=(24, 30), seed=0):
    """Return a scene in which each sample covers up to 60 % of a patch, and its cover.

    The samples have coarser grains than the library's, and lie on tan ground under `RIPPLE`.
    """
    random, count = np.random.default_rng(seed), len(samples)
    y, x = np.meshgrid(*(np.linspace(0, 1, size) for size in shape), indexing="ij")
    turns = 2 * np.pi * np.arange(count) / count
    distance = np.hypot(
        y[..., None] - 0.5 - np.sin(turns) / 4, x[..., None] - 0.5 - np.cos(turns) / 4
    )
    cover = np.clip(0.6 - 1.9 * distance, 0, None)
    minerals = [POWDER.to_reflectance(POWDER.to_linear(spectrum(name)) ** 1.3) for name in samples]
    ground = 0.32 - 0.2 * np.exp((410 - WAVELENGTHS) / 300)
    light = random.uniform(0.8, 1, (*shape, 1))
    clean = light * (cover @ minerals + (1 - cover.sum(axis=-1, keepdims=True)) * ground)
    return random.normal(clean * RIPPLE, 0.002), cover * light
