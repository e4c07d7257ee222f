"""Draw the manual's pictures of real ground: python scripts/draw_manual.py.

Needs UNMIX_TEST_DATA. Every result is that of the default options.
"""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import xarray as xr
from matplotlib.figure import Figure
from PIL import Image

import unmix
from common import data_folder

IMAGES = Path(__file__).parents[1] / "docs" / "images"
GROUPS = ["Alunite", "Kaolin", "Hydrated silica", "Iron oxide"]
MIXED_PIXEL = (41, 5)  # row and column: it holds about as much alunite as kaolin
CHIP = 43  # the sample from 43 to 44 m


def draw_maps(cuprite: xr.Dataset) -> Figure:
    """Draw the scene and its class map, over the fractions of four groups."""
    figure = Figure(figsize=(10, 4.3), layout="constrained")
    above, below = figure.subfigures(2, 1, height_ratios=[1.7, 1])
    left, right = above.subplots(1, 2)
    unmix.plot.true_color(cuprite, ax=left).set_axis_off()
    unmix.plot.classes(cuprite, ax=right).set_axis_off()
    row, column = MIXED_PIXEL
    left.plot(column, row, "o", markersize=10, fillstyle="none", color="black")
    for ax, group in zip(below.subplots(1, len(GROUPS)), GROUPS, strict=True):
        unmix.plot.abundance(cuprite, group, ax=ax).set_axis_off()
    return figure


def draw_evidence(result: xr.Dataset, row: int, column: int) -> Figure:
    """Draw why one pixel has its names."""
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    unmix.plot.evidence(result, row, column, ax=figure.subplots())
    return figure


def draw_one_spectrum(spectrum: xr.DataArray) -> Figure:
    """Draw why a spectrum that is judged alone has its names."""
    found = unmix.identify(spectrum)
    print(found.round(2))  # docs/jobs/samples.md shows this table
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    unmix.plot.evidence(found, ax=figure.subplots())
    return figure


def shrink(source: Path, name: str) -> None:
    """Put a picture among the manual's, with a palette that keeps its file small."""
    with Image.open(source) as picture:
        few_colours = picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=3)
    few_colours.save(IMAGES / name, optimize=True)


def main() -> None:
    """Solve the Cuprite crop and a drill hole, and draw them."""
    crop = data_folder() / "cuprite" / "cuprite.hdr"
    chips = data_folder() / "tsg" / "SWMB007d" / "SWMB007d_chips_tsg.tsg"
    with TemporaryDirectory() as temporary:
        folder = Path(temporary)
        cuprite = unmix.run(crop, output=folder / "cuprite")
        shrink(folder / "cuprite" / "overview.png", "cuprite-overview.png")
        hole = unmix.run(chips, output=folder / "hole")
        shrink(folder / "hole" / "log.png", "drill-log.png")
        # Only the command draws the endmembers.
        command = [sys.executable, "-m", "unmix", "endmembers", str(crop)]
        subprocess.run([*command, "-o", str(folder / "mine.csv")], check=True)
        shrink(folder / "mine.png", "cuprite-endmembers.png")
        figures = {
            "cuprite-maps.png": draw_maps(cuprite),
            "cuprite-evidence.png": draw_evidence(cuprite, *MIXED_PIXEL),
            "chip-evidence.png": draw_one_spectrum(hole.observed[CHIP, 0].compute()),
        }
        for name, figure in figures.items():
            figure.savefig(folder / name, dpi=120)
            shrink(folder / name, name)


if __name__ == "__main__":
    main()
