"""Scenes that are made from the laboratory samples, with more that is hard than in `mixed`."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter
from scipy.special import expit

from common import Floats
from naming.images import MadeScene, as_cube
from naming.truth import MIXED, Truth, load_truth
from unmix.identification import CONSTANTS
from unmix.identification.background import smooth_shapes

_SIDE = 48


def made_scenes(count: int = 24) -> Iterator[MadeScene]:
    """Yield scenes in which two to five groups, and mostly plants, lie in patches on soil or rock.

    Each group drifts between two samples. The light varies, and each scene has a ripple and noise.
    """
    samples, plants = load_truth("samples"), load_truth("vegetation").cube.values[:, 0]
    spectra, wavelength = samples.cube.values[:, 0].astype(float), samples.cube["wavelength"].values
    pure = {
        group: spectra[
            (samples.kind == "minerals") & [names == {group} for names in samples.required]
        ]
        for group in (*MIXED, "iron oxide")
    }
    shapes = smooth_shapes(wavelength, CONSTANTS)
    grounds = spectra[np.isin(samples.kind, ["rocks", "soils"]) & (spectra.mean(axis=1) > 0.1)]
    smooth = grounds @ shapes.T @ shapes
    relief = np.std(grounds - smooth, axis=1) / grounds.mean(axis=1)
    bland = np.flatnonzero(relief < np.quantile(relief, 0.3))
    for seed in range(count):
        random = np.random.default_rng(seed)
        groups = random.choice(list(pure), random.integers(2, 6), replace=False).tolist()
        groups += ["vegetation"] * (seed % 4 > 0)
        cover = np.array([_patches(random) for _ in groups])
        cover /= np.maximum(cover.sum(axis=0) / 0.9, 1)
        # In every other scene, the ground keeps half of its own faint absorptions.
        chosen = random.choice(bland, 3)
        ground = smooth[chosen] + seed % 2 * (grounds - smooth)[chosen] / 2
        weights = np.exp([_field(random, 6) for _ in ground]).T
        pixels = (
            (1 - cover.sum(axis=0))[:, None] * (weights @ ground) / weights.sum(axis=1)[:, None]
        )
        for group, covered in zip(groups, cover, strict=True):
            one, other = random.choice(pure.get(group, plants), 2)
            drift = expit(1.5 * _field(random, 8))[:, None]
            pixels += covered[:, None] * (drift * one + (1 - drift) * other)
        light = np.clip(0.85 + 0.1 * _field(random, 3), 0.5, 1.1)
        pixels *= np.outer(light, random.normal(1, random.uniform(0.002, 0.012), len(wavelength)))
        pixels += random.normal(0, random.uniform(0.002, 0.006), pixels.shape)
        cube = as_cube(pixels.reshape(_SIDE, _SIDE, -1), samples.cube)
        yield MadeScene(cube, dict(zip(groups, cover * light, strict=True)))


def with_target(
    ground: xr.DataArray, samples: Truth, present: set[str], seed: int
) -> Iterator[tuple[xr.DataArray, str, NDArray[np.bool_]]]:
    """Tile `ground` to 200 × 200 with fresh noise, and half cover nine pixels with a sample.

    Yields the cube, the sample's group and the nine pixels, for each group that is not `present`.
    """
    random, wavelength = np.random.default_rng(seed), ground["wavelength"].values
    tiled = ground.values[np.ix_(*(np.arange(200) % size for size in ground.shape[:2]))]
    for group in sorted(set(MIXED) - present):
        pure = (samples.kind == "minerals") & [names == {group} for names in samples.required]
        sample = random.choice(samples.cube.values[pure, 0])
        sample = np.interp(wavelength, samples.cube["wavelength"].values, sample)
        inside, (top, left) = np.zeros((200, 200), bool), random.integers(197, size=2)
        inside[top : top + 3, left : left + 3] = True
        scene = tiled + 0.001 * random.standard_normal(tiled.shape, np.float32)
        scene[inside] = (scene[inside] + sample) / 2
        yield as_cube(scene, ground), group, inside.ravel()


def _field(random: np.random.Generator, length: float) -> Floats:
    field = gaussian_filter(random.normal(size=(_SIDE, _SIDE)), length).ravel()
    return (field - field.mean()) / field.std()


def _patches(random: np.random.Generator) -> Floats:
    field = _field(random, 4)
    field = np.maximum(field - np.quantile(field, random.uniform(0.3, 0.9)), 0)
    return field / field.max() * random.uniform(0.3, 0.85)
