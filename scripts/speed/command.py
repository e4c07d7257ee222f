"""The whole command, from its start to its last file."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

import unmix
from common import data_folder, median_seconds, print_table
from naming import tetracorder
from scenes import cost_of_unmix, write_tiled
from unmix.spectra import match_bands, write_library

_SHAPE = (500, 900)


def _run(cube: Path, output: Path, **variables: str) -> None:
    command = [sys.executable, "-m", "unmix", cube, "-o", output, "--overwrite", "--quiet"]
    subprocess.run(command, env=os.environ | variables, check=True, stdout=subprocess.DEVNULL)


def large_scene() -> None:
    """450,000 pixels with the defaults, beside Tetracorder."""
    with tempfile.TemporaryDirectory() as name:
        cube = Path(name, "large.hdr")
        write_tiled(cube, _SHAPE)
        run = partial(_run, cube, Path(name, "out"))
        run()  # compiles
        seconds = median_seconds({"unmix": run})
        # In strips, as it needs many times a cube's memory. Reading is not counted.
        strips = np.array_split(np.arange(_SHAPE[0]), 5)
        opened = [unmix.open_cube(cube)[rows].load() for rows in strips]
        start = time.perf_counter()
        for strip in opened:
            tetracorder.evaluate(strip)
        seconds["`tetracorderp`, evaluating alone"] = time.perf_counter() - start
    print_table(
        ["450,000 pixels", "seconds", "over unmix"],
        [
            (title, f"{each:.1f}", f"{each / seconds['unmix']:.2f}")
            for title, each in seconds.items()
        ],
    )


def first_run() -> None:
    """The crop with an empty cache, and again."""
    crop, turns = data_folder() / "cuprite" / "cuprite.hdr", []
    with tempfile.TemporaryDirectory() as name:
        for turn in range(3):
            cache = str(Path(name, f"cache {turn}"))
            run = partial(_run, crop, Path(name, "out"), UNMIX_CACHE_DIR=cache)
            turns.append(list(median_seconds({"first": run, "second": run}, repeats=1).values()))
    first, second = np.median(turns, axis=0)
    print_table(
        ["The crop", "first run, s", "second run, s", "ratio"],
        [("unmix", f"{first:.1f}", f"{second:.1f}", f"{first / second:.1f}")],
    )


def large_libraries() -> None:
    """The crop against libraries of blends of the bundled spectra."""
    crop, random, rows = data_folder() / "cuprite" / "cuprite.hdr", np.random.default_rng(0), []
    bundled = match_bands("usgs", unmix.open_cube(crop))
    with tempfile.TemporaryDirectory() as name:
        output = Path(name, "out")
        for count in (10_000, 30_000):
            library = Path(name, f"blends{count}.sli")
            main, other = random.integers(len(bundled), size=(2, count))
            bent = bundled.values[main] ** random.uniform(0.7, 1.3, (count, 1))
            labels = {
                "wavelength": ("band", bundled["wavelength"].values),
                "material": ("spectrum", bundled["material"].values[main]),
            }
            blends = 0.9 * bent + 0.1 * bundled.values[other]
            opened = unmix.open_library(xr.DataArray(blends, labels, ("spectrum", "band")))
            write_library(opened, library)
            options = ("--library", library, "--verify")
            costs = [cost_of_unmix(crop, output, *options, mode) for mode in ("auto", "off")]
            cells = (f"{cost.seconds:.1f} s, {cost.peak_bytes / 1e9:.1f} GB" for cost in costs)
            rows.append([f"{count:,}", *cells])
    print_table(["Spectra", "Names verified", "`--verify off`"], rows)
