"""Find a scene's endmembers in two passes over its blocks: a sample, then the rare materials."""

from collections.abc import Callable
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
import xarray as xr

from unmix import scene
from unmix._grid import BLOCK_SIDE
from unmix._notes import warning
from unmix._typing import Floats, Indices
from unmix.errors import InputError
from unmix.parsing import name_some
from unmix.pipeline._engine import merge_as_tree, one_blas_thread

_MOSTLY_MISSING = 0.5  # of the pixels that hold data


class ImageSpectra(NamedTuple):
    """Spectra from a cube."""

    spectra: Floats  # (n, bands)
    bands: Indices  # their positions in the cube
    names: list[str]
    materials: list[str]
    place: Indices  # (n, 2): a typical pixel, by its position in the cube
    notes: list[str]
    pixels: Indices | None = None  # behind each, where that is known


def search_scene(cube: xr.DataArray, bands: Indices, count: int | None, seed: int) -> ImageSpectra:
    """Return `count` endmembers on the `bands` of `cube`; with None, as many as it shows."""
    source, notes = cube.attrs["source"], list[str]()
    if len(bands) < 2:
        raise InputError(f"Endmembers differ in shape, which takes two bands; {source} gives one.")
    with one_blas_thread():
        sample = _gather(in_blocks(cube, bands), scene.sample_block, scene.merge_samples, seed)
        usual = np.isfinite(sample.spectra).sum(axis=0) >= _MOSTLY_MISSING * len(sample.rank)
        if not usual.all():
            numbers = [str(number) for number in cube["band"].values[bands[~usual]]]
            notes.append(f"Bands that most pixels lack are left out: {name_some(numbers, 12)}.")
            bands, sample = bands[usual], sample._replace(spectra=sample.spectra[:, usual])
        sample = sample.take(scene.is_solvable(sample.spectra) & usual.any())
        if not len(sample.rank):
            raise InputError(
                f"{source} has no pixel with a spectrum: all are empty, flat or lack many bands. "
                "Check --window, --mask and --nodata."
            )
        population = scene.describe_population(sample)
        distinct = len(
            np.unique(population.pixels.spectra @ np.sqrt(np.arange(len(bands)) + np.pi))
        )
        common = min(population.materials, distinct)
        # Where materials vary, a pixel beyond their mixtures is more often a freak than purer.
        found = (
            None if population.varies else scene.extract_endmembers(population, common, [], seed)
        )
        detector = scene.plan_detector(population, found.spectra if found else None)
        odd = _gather(in_blocks(cube, bands), scene.find_anomalies, scene.merge_anomalies, detector)
        rare = scene.rare_materials(odd, detector)
        new = sum(material.is_new for material in rare)
        if count is None:
            count = common + new
            notes.append(_explain(common, new, population.varies))
        elif count > distinct + len(rare):
            raise InputError(
                f"{source} has only {distinct + len(rare)} different spectra, too few for "
                f"--count {count}. Ask for fewer, or check --window and --mask."
            )
        elif count != common + new:
            notes.append(f"With --count auto there would be {common + new}.")
        if found is None or rare or count != common:
            found = scene.extract_endmembers(population, count, rare, seed)
    names = [f"Endmember {number}" for number in range(1, count + 1)]
    notes += [
        warning(f"Every pixel of {name} lacks some bands, so its spectrum is interpolated there.")
        for name, place in zip(names, found.place.tolist(), strict=True)
        if any(one.interpolated and place in one.pixels.place.tolist() for one in rare)
    ]
    return ImageSpectra(found.spectra, bands, names, names, found.place, notes)


def in_blocks(cube: xr.DataArray, bands: Indices) -> da.Array:
    """Cut the `bands` of `cube` the same way however it came, so that no sum depends on that."""
    blocks = da.asarray(cube.data).rechunk((BLOCK_SIDE, BLOCK_SIDE, -1))
    return blocks if len(bands) == blocks.shape[2] else blocks[..., bands]


def _gather(
    blocks: da.Array,
    look: Callable[..., scene.PixelSet],
    merge: Callable[..., scene.PixelSet],
    by: Any,
) -> scene.PixelSet:
    """Merge what `look(block, corner, by)` finds in each block."""
    shared, tasks = dask.delayed(by, traverse=False), blocks.to_delayed()[..., 0]
    lists = [
        dask.delayed(look)(task, (row * BLOCK_SIDE, column * BLOCK_SIDE), shared)
        for (row, column), task in np.ndenumerate(tasks)
    ]
    return merge_as_tree(lists, merge)


def _explain(common: int, new: int, varies: bool) -> str:
    beyond = "their own variation" if varies else "the noise"
    rare = f", and {new} more in a few pixels" if new else ""
    return f"Materials that stand out from {beyond}: {common}{rare} (--count overrides)."
