"""ENVI's text exports of regions of interest: the pixels of each, or its statistics."""

import re
from pathlib import Path

import numpy as np

from unmix.errors import InputError
from unmix.parsing import limits, parse_lines, read_text
from unmix.spectra._contents import Contents, Spectra, check_size
from unmix.spectra._fields import number_within
from unmix.spectra._formats.table import region_name

_FIELD = re.compile(r";\s*ROI (name|npts)\s*:(.*)", re.I)
_STATISTICS = re.compile(r"(?i)basic\sstats\b(.*\bmean\b.*)")
_BAND = re.compile(r"band +\d+\b(?: *\(.*?\))?", re.I)


def is_roi_pixels(start: str) -> bool:
    return re.search(r"(?im)^[ \t]*;[ \t]*ROI name *:", start) is not None


def is_roi_statistics(start: str) -> bool:
    return _STATISTICS.search(start) is not None


def read_roi_pixels(path: Path) -> Contents:
    """Read each pixel as a spectrum, whose material is its region."""
    rows: list[tuple[int, str]] = []
    regions, counts, bands = [], [], 0
    for number, line in enumerate(_lines(path), 1):
        if found := _FIELD.match(line):
            if found[1].lower() == "name":
                regions.append(region_name(found[2]))
            elif re.fullmatch(r"\d{1,9}", count := found[2].strip(" \t,;"), re.ASCII):
                counts.append(int(count))
        elif line.startswith(";"):
            bands = len(re.findall(r"\bB(?:and )?\d+\b", line, re.I)) or bands
        elif line and (regions or rows):
            rows.append((number, line))
    if not bands:
        raise InputError(
            f"{path} lists where its pixels lie, but not their values. Export the regions again "
            "with the band values."
        )
    check_size(len(rows), bands, path)
    # Commas set the columns apart in ENVI 5, and are decimal commas if spaces do.
    has_commas = ", " in rows[0][1] or len(rows[0][1].split()) == 1
    table = parse_lines(rows, path, separators="," if has_commas else ";")
    if len(counts) != len(regions) or sum(counts) != len(table) or table.shape[1] < bands:
        raise InputError(
            f"{path} holds {len(table):,} pixels of {table.shape[1]:,} values, but its head "
            f"announces {sum(counts):,} pixels in {bands:,} bands. Export the regions again."
        )
    materials = [name for name, count in zip(regions, counts, strict=True) for _ in range(count)]
    # "B1" counts the layers of the image here, so it is no name of a band.
    return Contents([Spectra(table[:, -bands:], number_within(materials), materials)], [path])


def read_roi_statistics(path: Path) -> Contents:
    """Read the mean of each region from a report, which has histograms and more in between."""
    name, headings = "", list[str]()
    blocks: list[tuple[str, int, list[tuple[int, str]]]] = []
    for number, line in enumerate(_lines(path), 1):
        if found := re.match(r"(?:stats for )?(?:ROI|class|region) *: *(.*)", line, re.I):
            name, headings = region_name(found[1]), []
        elif found := _STATISTICS.search(line[:300]):
            headings = re.findall(r"\w+", found[1].lower())
            blocks.append((name or path.stem, headings.index("mean"), []))
        elif headings and (band := _BAND.match(line)):
            blocks[-1][2].append((number, line[band.end() :]))
        elif line:
            headings = []
    tables = [(parse_lines(rows, path), column) for _, column, rows in blocks]
    if len({len(table) for table, _ in tables}) != 1 or any(t.shape[1] <= c for t, c in tables):
        raise InputError(f"{path} lacks the mean of some bands. Export the statistics again.")
    names = [name for name, _, _ in blocks]
    spectra = Spectra(np.array([table[:, column] for table, column in tables]), names, names)
    return Contents([spectra], [path], [f"Of the statistics in {path.name}, the means are read."])


def _lines(path: Path) -> list[str]:
    text = read_text(path, limit=limits.EXPORT_BYTES, what="an export of regions")
    limits.check_at_most(text.count("\n"), 5 * limits.TABLE_SIDE, source=path, what="lines")
    return [line.strip() for line in text.replace("\xa0", " ").split("\n")]
