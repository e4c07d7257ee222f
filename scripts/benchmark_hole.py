"""Run made drill holes of 10,000 and 100,000 spectra, and use their reports in Chromium.

python scripts/benchmark_hole.py [tsg] [csv]
"""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from playwright.sync_api import sync_playwright

from common import Floats, data_folder, hardware, print_table

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.spectra.hylogger import write_tsg

STEP = 0.008  # m, as a HyLogger samples


def made_spectra(count: int) -> tuple[Floats, Floats]:
    """Return a HyLogger's wavelengths, and blends of real chips that change down the hole."""
    path = data_folder() / "tsg" / "SWMB007d" / "SWMB007d_chips_tsg.bip"
    chips = np.fromfile(path, "<f4").reshape(2, 72, 531)[0]
    random = np.random.default_rng(0)
    share = random.uniform(0, 0.3, (count, 1)).astype(np.float32)
    spectra = (1 - share) * chips[np.arange(count) * 72 // count]
    spectra += share * chips[random.integers(0, 72, count)]
    spectra += 0.001 * random.standard_normal(spectra.shape, np.float32)
    return np.arange(380.0, 2501, 4), spectra


def write_hole(form: str, count: int, folder: Path) -> Path:
    wavelength, spectra = made_spectra(count)
    depths = STEP * np.arange(count)
    if form == "tsg":
        return write_tsg(folder / "made_tsg.tsg", wavelength, spectra, depths)
    table = pd.DataFrame(spectra[:, ::3], pd.Index(depths, name="depth"), wavelength[::3])
    table.to_csv(folder / "made.csv", float_format="%.4f")
    return folder / "made.csv"


def run(source: Path, output: Path) -> tuple[float, float]:
    """Return the command's seconds, and its peak of memory in GB."""
    # A child starts with its parent's peak, so a small process stands between the two.
    program = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=-3); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-m", "unmix", source, "-o", output, "--composite", "1", "--quiet"]
    start = time.perf_counter()
    peak = subprocess.check_output([sys.executable, "-c", program, *map(os.fspath, command)])
    return time.perf_counter() - start, int(peak) * 1024 / 1e9


def browse(report: Path) -> list[float]:
    """Return the seconds to open the page, to answer a click on the log, and to search."""
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        times = [time.perf_counter()]
        page.goto(report.as_uri())
        page.wait_for_selector("#spectrum path")
        times.append(time.perf_counter())
        before = page.inner_text("#name")
        page.click("#log", position={"x": 100, "y": 400})
        assert page.inner_text("#name") != before
        times.append(time.perf_counter())
        page.fill("#search", "white mica")
        assert "White mica" in page.inner_text("#table tr:nth-child(2)")
        return np.diff([*times, time.perf_counter()]).tolist()


if __name__ == "__main__":
    print(hardware(), end="\n\n")
    rows = []
    for form in sys.argv[1:] or ("tsg", "csv"):
        for count in (10_000, 100_000):
            with TemporaryDirectory() as folder:
                output = Path(folder) / "out"
                seconds, peak = run(write_hole(form, count, Path(folder)), output)
                size = (output / "report.html").stat().st_size / 1e6
                figures = (seconds, peak, size, *browse(output / "report.html"))
                rows.append((form, f"{count:,}", *(f"{figure:.2f}" for figure in figures)))
    print_table(
        ["File", "Spectra", "s", "GB", "Report, MB", "Open, s", "Click, s", "Search, s"], rows
    )
