"""The problems, scores and timing that the benchmarks share."""

import os
import platform
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.io import loadmat

Floats = NDArray[np.float64]

# AVIRIS channels, 1-based, that the literature leaves out of the Cuprite scene.
NOISY_CHANNELS = np.r_[1:3, 104:114, 148:168, 221:225]


def data_folder() -> Path:
    """Return the folder of real files, or exit with the way to name it."""
    folder = os.environ.get("UNMIX_TEST_DATA")
    if not folder:
        sys.exit("Set UNMIX_TEST_DATA to the folder of real files (see docs/benchmarks.md).")
    return Path(folder)


def usgs_1995(*, all_channels: bool = False) -> tuple[Floats, Floats]:
    """Return the wavelengths in nm and the 498 spectra, on 188 channels or on all 224."""
    table = loadmat(data_folder() / "usgs" / "USGS_1995_Library.mat")["datalib"]
    table = table[np.argsort(table[:, 0])]
    if not all_channels:
        table = np.delete(table, NOISY_CHANNELS - 1, axis=0)
    return 1000 * table[:, 0], np.ascontiguousarray(table[:, 3:].T, dtype=np.float64)


def cuprite() -> Floats:
    """Return the Cuprite crop as (50, 90, 188) reflectance."""
    counts = np.fromfile(data_folder() / "cuprite" / "cuprite.img", "<i2").reshape(50, 188, 90)
    return np.ascontiguousarray(counts.transpose(0, 2, 1)) / 10000


def add_noise(clean: Floats, snr: float, random: np.random.Generator) -> Floats:
    """Add white noise at `snr` dB."""
    return clean + random.normal(0, np.sqrt(np.mean(clean**2) / 10 ** (snr / 10)), clean.shape)


def mixtures(
    library: Floats, *, pixels: int = 2000, snr: float = 40, seed: int = 0
) -> tuple[Floats, Floats]:
    """Return the mixture benchmark's spectra and truth: 2 to 5 spectra, each at least 5 %."""
    random = np.random.default_rng(seed)
    truth = np.zeros((pixels, len(library)))
    for row, count in zip(truth, random.integers(2, 6, pixels), strict=True):
        chosen = random.choice(len(library), count, replace=False)
        row[chosen] = 0.05 + (1 - 0.05 * count) * random.dirichlet(np.ones(count))
    return add_noise(truth @ library, snr, random), truth


def sre(truth: Floats, estimate: Floats) -> float:
    """Return the signal-to-reconstruction error in dB."""
    return float(10 * np.log10(np.sum(truth**2) / np.sum((truth - estimate) ** 2)))


def support_f1(truth: Floats, estimate: Floats) -> float:
    """Return the F1 score of the non-zero entries, pooled over all pixels."""
    both = np.count_nonzero((truth > 0) & (estimate > 0))
    return 2 * both / (np.count_nonzero(truth > 0) + np.count_nonzero(estimate > 0))


def spams_simplex(spectra: Floats, library: Floats, *, threads: int = 1) -> Callable[[], Floats]:
    """Return a call of the peer, SPAMS, with its inputs already in its own layout."""
    import spams

    pixels = np.asfortranarray(spectra.reshape(-1, spectra.shape[-1]).T)
    atoms = np.asfortranarray(library.T)
    return lambda: spams.decompSimplex(pixels, atoms, computeXtX=True, numThreads=threads).T


def median_seconds(
    calls: Mapping[str, Callable[[], object]],
    *,
    repeats: int = 5,
    clock: Callable[[], float] = time.perf_counter,
) -> dict[str, float]:
    """Time the calls in turns, so that a change in the machine's load hits them alike."""
    seconds: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(repeats):
        for name, call in calls.items():
            start = clock()
            call()
            seconds[name].append(clock() - start)
    return {name: float(np.median(values)) for name, values in seconds.items()}


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table."""
    for row in chain([header, ["---"] * len(header)], rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def hardware() -> str:
    """Describe the machine."""
    cpu = platform.processor() or platform.machine()
    if (info := Path("/proc/cpuinfo")).exists():
        names = [line for line in info.read_text().splitlines() if line.startswith("model name")]
        cpu = names[0].partition(":")[2].strip() if names else cpu
    return f"{cpu}, {os.cpu_count()} cores, {platform.system()}, Python {platform.python_version()}"
