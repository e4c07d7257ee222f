"""Large scenes for the benchmarks, tiled from small ones, and the cost of a command."""

import subprocess
import sys
import time
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import NamedTuple

import numpy as np

from common import NOISY_CHANNELS, Floats, cuprite, data_folder, usgs_1995

_AXES = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}


class Cost(NamedTuple):
    """Of one process."""

    seconds: float
    peak_bytes: int


def own_noise(crop: Floats) -> Floats:
    """Return each band's noise: what is left of it after regression on all the other bands."""
    covariance = np.cov(crop.reshape(-1, crop.shape[-1]), rowvar=False)
    return 1 / np.sqrt(np.linalg.inv(covariance).diagonal())


def write_tiled(
    header: Path, shape: tuple[int, int], *, interleave: str = "bil", all_channels: bool = False
) -> np.memmap:
    """Tile the crop to `shape` with fresh noise, as int16 ENVI. Return it as (y, x, band).

    With `all_channels`, the 36 channels that the crop lacks are interpolated, making 224.
    """
    crop, wavelengths = cuprite(), usgs_1995(all_channels=all_channels)[0]
    noise = own_noise(crop)
    if all_channels:
        known = np.delete(wavelengths, NOISY_CHANNELS - 1)
        spread = np.array([np.interp(wavelengths, known, band) for band in np.eye(len(known))])
        crop, noise = crop @ spread, noise @ spread
    return _write_tiles(header, shape, interleave, crop[None], noise, wavelengths)


def write_varied(header: Path, shape: tuple[int, int]) -> np.memmap:
    """As `write_tiled`, from all 14 made scenes in turn, which hold 13 groups between them."""
    with np.load(data_folder() / "images" / "mixed.npz") as made:
        tiles, wavelengths = made["counts"] / 10000, made["wavelength"]
    return _write_tiles(header, shape, "bil", tiles, own_noise(tiles[0]), wavelengths)


def _write_tiles(
    header: Path,
    shape: tuple[int, int],
    interleave: str,
    tiles: Floats,
    noise: Floats,
    wavelengths: Floats,
) -> np.memmap:
    axes, size = _AXES[interleave], (*shape, len(wavelengths))
    stored = np.memmap(header.with_suffix(".img"), "<i2", "w+", shape=[size[i] for i in axes])
    scene, random = stored.transpose(np.argsort(axes)), np.random.default_rng(0)
    endless, (height, width) = cycle(tiles.astype(np.float32)), tiles.shape[1:3]
    for top in range(0, shape[0], height):
        strip = np.hstack([next(endless) for _ in range(0, shape[1], width)])
        clean = strip[: shape[0] - top, : shape[1]]
        noisy = clean + noise.astype(np.float32) * random.standard_normal(clean.shape, np.float32)
        scene[top : top + len(clean)] = np.rint(10000 * noisy)
    stored.flush()
    header.write_text(
        f"ENVI\nsamples = {shape[1]}\nlines = {shape[0]}\nbands = {size[2]}\ndata type = 2\n"
        f"interleave = {interleave}\nbyte order = 0\nreflectance scale factor = 10000\n"
        "map info = {UTM, 1, 1, 480000, 4155000, 20, 20, 11, North, WGS-84}\n"
        f"wavelength units = nm\nwavelength = {{{', '.join(map(str, wavelengths))}}}\n"
    )
    return scene


def cost_of(arguments: Sequence[object]) -> Cost:
    """Run Python with `arguments` to the end, on Linux."""
    # Linux counts a parent's memory in its child's peak, so a small process stands between.
    watcher = (
        "import resource, subprocess, sys\n"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)\n"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-S", "-c", watcher, sys.executable, *map(str, arguments)]
    start = time.perf_counter()
    kilobytes = subprocess.check_output(command)
    return Cost(time.perf_counter() - start, 1024 * int(kilobytes))


def cost_of_unmix(cube: Path, output: Path, *options: object) -> Cost:
    """Run the whole command."""
    return cost_of(["-m", "unmix", cube, "-o", output, "--overwrite", "--quiet", *options])
