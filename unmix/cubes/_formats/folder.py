"""A folder that holds a cube among other images, or the cubes of a scene's spectrometers."""

import re
from collections.abc import Callable
from contextlib import suppress
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from unmix._notes import name_some
from unmix.cubes._formats import raster
from unmix.cubes._formats.band_files import on_grid
from unmix.cubes._formats.band_variables import combine_scales
from unmix.cubes._reading.readers import reading
from unmix.cubes._reading.stack import StackReader
from unmix.cubes._source import BandTable, Source
from unmix.errors import InputError
from unmix.parsing import Wavelengths, find_header, read_header, to_nanometres

_SPECTRA = re.compile(r"\.(asd|sig|sed|ref|\d{3}|sli|csv|tsv|xls[xm]|tsg|mat)")
_CONTAINERS = (".nc", ".h5", ".he5")
_NOT_REFLECTANCE = re.compile(
    r"(?<![a-z])(rdn|rad(iance)?|(rfl)?unc(ert(ainty)?)?|(white|dark)(ref(erence)?)?)(?![a-z])",
    re.I,
)
_MOST_FILES, _MOST_OPENED = 1000, 20
_PHOTO_BANDS, _MOST_LAYERS = 4, 20
_MOST_NOTES = 3  # text files for each image; more are spectra
_MOST_OVERLAP = 0.3  # of the shorter range; PRISMA's spectrometers share 0.15


def recognises(path: Path) -> bool:
    return path.is_dir() and bool(_images(path))


def read(path: Path, open_file: Callable[[Path], Source]) -> Source:
    """Open the one cube of reflectance in a folder, or join those of one scene."""
    images = _images(path)
    files = [file for file in images if not _NOT_REFLECTANCE.search(file.stem)] or images
    if len(files) <= _MOST_OPENED:
        opened, faults = [], []
        for file in files:
            try:
                opened.append(open_file(file))
            except InputError as error:
                faults.append(error)
        parts = list(filter(_holds_spectra, opened))
        if faults and not parts:
            raise faults[0]
        parts = parts or opened
        if source := join(str(path), parts) if parts[1:] else parts[0]:
            taken = " and ".join(Path(part.name).name for part in parts)
            source.assumptions.insert(0, f"Of the files in {path}, the cube is {taken}.")
            for fault in faults:
                source.warn(f"A file of the folder is passed over. {fault.args[0]}")
            return source
        files = [Path(part.name) for part in parts]
    raise InputError(
        f"The folder {path} holds several cubes ({name_some([file.name for file in files], 6)}), "
        "which do not cover different wavelengths. Name one, or run 'unmix batch' on them."
    )


def join(name: str, parts: list[Source]) -> Source | None:
    """Put cubes together along their bands; None unless their wavelengths follow each other."""
    known = [
        (to_nanometres(t.centre, t.fwhm, units=t.units, source=part.name), part)
        for part in parts
        if (t := part.bands) and np.size(t.centre) == part.reader.shape[2]
    ]
    known.sort(key=lambda pair: np.nanmin(pair[0].centre))
    tables = [table for table, _ in known]
    if len(known) < len(parts) or not all(_follow(*pair) for pair in pairwise(tables)):
        return None
    parts = [part for _, part in known]
    names = " and ".join(Path(part.name).name for part in parts)
    # One scale is inferred for the whole cube, so the parts must be stored alike.
    if len({part.reader.dtype.kind == "f" if part.scale is None else None for part in parts}) > 1:
        raise InputError(
            f"{names} are not stored alike, and do not all declare their scale. To join them, "
            "give each header its 'reflectance scale factor'. Or name one of them."
        )
    model, counts = parts[0], [part.reader.shape[2] for part in parts]
    reader = StackReader(tuple(on_grid(part, model) for part in parts))
    source = Source(name, f"{len(parts)} cubes, {model.format}", reader)
    source.files = [file for part in parts for file in part.files]
    source.grid, source.lookup, source.tile = model.grid, model.lookup, model.tile
    source.bands = BandTable(
        np.hstack([table.centre for table in tables]),
        np.hstack(
            [table.centre * np.nan if table.fwhm is None else table.fwhm for table in tables]
        ),
        "nm",
        assumptions=tuple(note for table in tables for note in table.assumptions),
    )
    flags = [np.ones(p.reader.shape[2], bool) if p.good is None else p.good for p in parts]
    source.good = np.hstack(flags)
    source.radiance_sign = next(filter(None, (part.radiance_sign for part in parts)), None)
    source.assumptions.append(f"The bands of {names} are joined in that order.")
    combine_scales(source, parts, counts)
    if not all(part.grid for part in parts):
        source.warn(f"Without map grids, {names} are taken to show the same ground in each pixel.")
    return source


def _holds_spectra(part: Source) -> bool:
    """Tell a cube from the water vapour, angles and masks that come with it."""
    return not part.radiance_sign and part.reader.shape[2] > (1 if part.bands else _MOST_LAYERS)


def _follow(first: Wavelengths, second: Wavelengths) -> bool:
    (start, end), (low, high) = (
        (np.nanmin(t.centre), np.nanmax(t.centre)) for t in (first, second)
    )
    return bool(end - low < _MOST_OVERLAP * min(end - start, high - low))


def _images(folder: Path) -> list[Path]:
    """Return the files that may be cubes; none in a folder of spectra."""
    files = sorted(file for file in islice(folder.glob("*"), _MOST_FILES) if file.name[0] != ".")
    if len(files) == 1 and files[0].is_dir() and not files[0].is_symlink():
        return _images(files[0])  # unpacking often adds a folder
    if _has_spectra(files) or not (images := list(filter(_is_image, files))):
        return []
    below = list(islice(folder.glob("*/*"), _MOST_FILES))
    notes = sum(file.suffix.lower() == ".txt" for file in files + below)
    return [] if _has_spectra(below) or notes > _MOST_NOTES * len(images) else images


def _has_spectra(files: list[Path]) -> bool:
    return any(_SPECTRA.fullmatch(file.suffix.lower()) for file in files)


def _is_image(file: Path) -> bool:
    suffix = file.suffix.lower()
    with suppress(InputError):
        if suffix == ".hdr":
            return not read_header(file).is_library
        if suffix in (".tif", ".tiff") and not find_header(file):
            with reading(file, "a TIFF"), raster.open_dataset(file, ["GTiff"]) as dataset:
                return dataset.count > _PHOTO_BANDS
    return suffix in _CONTAINERS
