"""The whole command, from its start to its last file."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr

import unmix
from common import data_folder, print_table
from naming import tetracorder
from scenes import cost_of_unmix, write_tiled, write_varied
from unmix.spectra import match_bands, write_library

_SATELLITE, _QUARTER = (1000, 1800), (500, 900)


def _run(cube: Path, output: Path, *options: object, **variables: str) -> float:
    """Return the seconds of the command. Clearing away the last one's files is not counted."""
    shutil.rmtree(output, ignore_errors=True)
    os.sync()
    command = [sys.executable, "-m", "unmix", cube, "-o", output, "--quiet", *options]
    start = time.perf_counter()
    subprocess.run(list(map(str, command)), env=os.environ | variables, check=True)
    return time.perf_counter() - start


def _floor(cube: Path, result: Path) -> float:
    """Return the seconds of reading the cube once, and writing files as large as the result's."""
    sizes = [path.stat().st_size for path in result.rglob("*") if path.is_file()]
    content, buffer = memoryview(os.urandom(max(sizes))), bytearray(1 << 22)
    with tempfile.TemporaryDirectory(dir=result.parent) as folder:
        start = time.perf_counter()
        with cube.with_suffix(".img").open("rb", buffering=0) as file:
            while file.readinto(buffer):
                pass
        for number, size in enumerate(sizes):
            Path(folder, str(number)).write_bytes(content[:size])
        return time.perf_counter() - start


def _beside_tetracorder(cube: Path, output: Path) -> list[str]:
    """Time the command in turns with the peer, which gets a quarter of the scene."""
    _run(cube, output)  # compiles
    ours, floor, peer = [], [], 0.0
    # In strips, as it needs many times a cube's memory. Its reading is not counted.
    for rows in np.array_split(np.arange(_SATELLITE[0] // 4), 5):
        ours.append(_run(cube, output))
        floor.append(_floor(cube, output))
        strip = unmix.open_cube(cube)[rows].load()
        start = time.perf_counter()
        tetracorder.evaluate(strip)
        peer += 4 * (time.perf_counter() - start)
    seconds = np.median(ours)
    return [
        f"{seconds:.1f} ({min(ours):.1f} to {max(ours):.1f})",
        f"{peer:.0f}",
        f"{peer / seconds:.1f}",
        f"{np.median(floor):.2f}",
        f"{seconds / np.median(floor):.0f}",
    ]


def large_scenes() -> None:
    """1.8 million pixels with the defaults, beside Tetracorder and the floor."""
    rows = []
    for title, write in (("Cuprite, tiled", write_tiled), ("Varied", write_varied)):
        with tempfile.TemporaryDirectory() as name:
            write(cube := Path(name, "large.hdr"), _SATELLITE)
            rows.append([title, *_beside_tetracorder(cube, Path(name, "out"))])
    columns = ["unmix, s", "`tetracorderp`, s", "over unmix", "floor, s", "unmix over floor"]
    print_table(["1.8 million pixels", *columns], rows)


def whole_usgs_library() -> None:
    """450,000 pixels with all of splib07, and with the bundled library."""
    options = [(), ("--library", data_folder() / "usgs" / "s07_AV95_envi.sli")]
    with tempfile.TemporaryDirectory() as name:
        write_tiled(cube := Path(name, "scene.hdr"), _QUARTER)
        turns = [[_run(cube, Path(name, "out"), *each) for each in options] for _ in range(6)]
    bundled, whole = np.median(turns[1:], axis=0)  # the first may compile
    print_table(
        ["450,000 pixels", "bundled, s", "splib07, s", "ratio"],
        [("unmix", f"{bundled:.1f}", f"{whole:.1f}", f"{whole / bundled:.2f}")],
    )


def first_run() -> None:
    """The crop with an empty cache, and again."""
    crop, turns = data_folder() / "cuprite" / "cuprite.hdr", []
    with tempfile.TemporaryDirectory() as name:
        for turn in range(5):
            cache = str(Path(name, f"cache {turn}"))
            turns.append([_run(crop, Path(name, "out"), UNMIX_CACHE_DIR=cache) for _ in range(2)])
    first, second = np.median(turns, axis=0)
    print_table(
        ["The crop", "first run, s", "second run, s", "ratio"],
        [("unmix", f"{first:.1f}", f"{second:.1f}", f"{first / second:.2f}")],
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
