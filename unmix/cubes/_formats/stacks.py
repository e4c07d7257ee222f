"""A cube in several files, or among other files.

Landsat, Sentinel-2, HLS and many cameras have a file for each band. Other folders hold one cube
among masks and previews, or a cube for each spectrometer of a scene.
"""

import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from itertools import islice, pairwise
from pathlib import Path

import numpy as np
from affine import Affine

from unmix._notes import name_some
from unmix.cubes._formats.envi import read_image
from unmix.cubes._formats.raster import open_dataset
from unmix.cubes._readers import AveragingReader, RepeatingReader, StackReader
from unmix.cubes._source import BandTable, Hints, Reader, Source, combine_scales
from unmix.cubes._wavelengths import bands_in_names
from unmix.errors import InputError
from unmix.parsing import (
    Wavelengths,
    find_header,
    find_series,
    limits,
    only_series,
    read_header,
    reading,
    to_nanometres,
)

_BAND_SUFFIXES = (".tif", ".tiff", ".jp2", ".img")
# Sentinel-2 keeps its bands below the folder that users are given.
_BAND_PLACES = ("*", "R[0-9]*m/*", "IMG_DATA/**/*", "GRANULE/*/IMG_DATA/**/*")
_MAX_BAND_FILES = 100_000  # looked at in each of those places

_SPECTRA = re.compile(r"\.(asd|sig|sed|ref|\d{3}|sli|csv|tsv|xls[xm]|tsg|mat)")
_CONTAINERS = (".nc", ".h5", ".he5")
_NOT_REFLECTANCE = re.compile(
    r"(?<![a-z])(rdn|rad(iance)?|(rfl)?unc(ert(ainty)?)?|(white|dark)(ref(erence)?)?)(?![a-z])",
    re.I,
)
_MAX_FILES, _MAX_OPENED = 1000, 20
_PHOTO_BANDS, _MAX_LAYERS = 4, 20
_MAX_TEXT_FILES = 3  # for each image; with more, it is a folder of spectra
_MAX_OVERLAP = 0.3  # of the shorter range; PRISMA's spectrometers share 0.15


def holds_band_files(path: Path) -> bool:
    folder = _product_folder(path)
    return folder.is_dir() and bool(find_series(_band_images(folder)))


def is_one_of_a_series(path: Path) -> bool:
    """Tell whether files of other bands lie beside `path`."""
    series = find_series(_band_images(path.parent))
    return any(band.name == path.stem for bands in series for band in bands)


def read_band_files(path: Path, hints: Hints) -> Source:
    images = _band_images(_product_folder(path))
    way_out = "Put the bands of each scene in a folder of their own."
    series = only_series(find_series(images), path, way_out)
    limits.check_at_most(len(series), limits.CUBE_BANDS, source=path, what="files of bands")
    versions: dict[tuple[float, str], list[tuple[str, Source]]] = {}
    for band in series:
        part = _read_band(images[band.name], hints)
        versions.setdefault(band.rank, []).append((band.label, part))
    return _stack(str(path), list(versions.values()))


def stack_listed(paths: list[Path], hints: Hints) -> Source:
    """Stack the files in the order given, whatever their names."""
    limits.check_at_most(len(paths), limits.CUBE_BANDS, source="The list", what="files of bands")
    series = find_series(path.stem for path in paths)
    labels = {band.name: band.label for bands in series for band in bands}
    bands = [[(labels.get(path.stem, path.stem), _read_band(path, hints))] for path in paths]
    return _stack(name_some([str(path) for path in paths], 1), bands)


def _stack(name: str, versions: list[list[tuple[str, Source]]]) -> Source:
    """Stack bands, of which each has a label and a file at one or more resolutions."""
    # The grid is the one on which most bands were measured.
    finest = [max((part for _, part in found), key=_size) for found in versions]
    size = Counter(sorted(map(_size, finest), reverse=True)).most_common(1)[0][0]
    model = next(part for part in finest if _size(part) == size)
    chosen = [
        max(found, key=lambda pair: (_size(pair[1]) == size, _size(pair[1]))) for found in versions
    ]
    labels, parts = [label for label, _ in chosen], [part for _, part in chosen]
    reader = StackReader(tuple(_on_grid(part, model) for part in parts))
    source = Source(name, f"a file for each band, {model.format}", reader, band_names=labels)
    source.files = [file for part in parts for file in part.files]
    source.grid, source.lookup, source.tile = model.grid, model.lookup, model.tile
    source.notes.append(f"The files are stacked as bands: {name_some(labels, 13)}.")
    if resampled := [label for label, part in chosen if _size(part) != size]:
        source.notes.append(
            f"Averaged or repeated onto the {size[0]} x {size[1]} pixels of most bands: "
            f"{name_some(resampled, 13)}."
        )
    combine_scales(source, parts)
    source.bands = _join_band_tables([part.bands for part in parts]) or bands_in_names(labels)
    return source


def _product_folder(path: Path) -> Path:
    return path.parent if path.name.upper() in ("MTD_MSIL2A.XML", "MTD_MSIL1C.XML") else path


def _band_images(folder: Path) -> dict[str, Path]:
    for place in _BAND_PLACES:
        files = sorted(islice(folder.glob(place), _MAX_BAND_FILES))
        found = {
            f.stem: f for f in files if f.suffix.lower() in _BAND_SUFFIXES and f.name[0] != "."
        }
        if find_series(found):
            return found
    return {}


def _read_band(path: Path, hints: Hints) -> Source:
    part = read_image(path, hints)
    if part.reader.shape[2] != 1:
        raise InputError(
            f"{path} has {part.reader.shape[2]} bands, so it cannot be stacked as one band. Name "
            "one file as the cube, or run 'unmix batch' on them all."
        )
    return part


def _size(part: Source) -> tuple[int, ...]:
    return part.reader.shape[:2]


def _on_grid(part: Source, model: Source) -> Reader:
    """Return a reader of `part` on the grid of `model`, whose pixels must nest with its own."""
    (rows, columns), (height, width) = _size(part), _size(model)
    factor = max(rows // height, height // rows)
    fits = (rows, columns) == (height * factor, width * factor)
    fits |= (rows * factor, columns * factor) == (height, width)
    if fits and part.grid and model.grid and not model.grid.transform.is_degenerate:
        seen = ~model.grid.transform * part.grid.transform * Affine.scale(columns, rows)
        fits = seen.almost_equals(Affine.scale(width, height), 0.1)
        fits &= _same_crs(part.grid.crs, model.grid.crs)
    if not fits:
        raise InputError(
            f"{part.name} does not cover the same ground as {Path(model.name).name}, in pixels "
            "that nest. Move it out of the folder, or resample it with 'rio warp --like'."
        )
    shape, dtype = (height, width, part.reader.shape[2]), part.reader.dtype
    if rows > height:  # 0 is Sentinel-2's fill, though it does not declare that
        return AveragingReader(part.reader, factor, (0, *part.nodata), shape, dtype)
    return RepeatingReader(part.reader, factor, shape, dtype) if rows < height else part.reader


def _same_crs(one: str | None, other: str | None) -> bool:
    from rasterio.crs import CRS

    return not one or not other or one == other or CRS.from_wkt(one) == CRS.from_wkt(other)


def _join_band_tables(tables: list[BandTable | None]) -> BandTable | None:
    """Put together the wavelengths of the files, if each has one in the same unit."""
    known = [table for table in tables if table is not None]
    if len(known) < len(tables) or len({table.units for table in known}) > 1:
        return None
    widths = [np.nan if table.fwhm is None else table.fwhm for table in known]
    return BandTable(np.hstack([t.centre for t in known]), np.hstack(widths), known[0].units)


def holds_cubes(path: Path) -> bool:
    return path.is_dir() and bool(_cube_files(path))


def read_folder(path: Path, open_file: Callable[[Path], Source]) -> Source:
    """Open the one cube of reflectance in a folder, or join those of one scene."""
    images = _cube_files(path)
    files = [file for file in images if not _NOT_REFLECTANCE.search(file.stem)] or images
    if len(files) <= _MAX_OPENED:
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
        if source := join_cubes(str(path), parts) if parts[1:] else parts[0]:
            taken = " and ".join(Path(part.name).name for part in parts)
            source.notes.insert(0, f"Of the files in {path}, the cube is {taken}.")
            for fault in faults:
                source.warn(f"A file of the folder is passed over. {fault.args[0]}")
            return source
        files = [Path(part.name) for part in parts]
    raise InputError(
        f"The folder {path} holds several cubes ({name_some([file.name for file in files], 6)}), "
        "which do not cover different wavelengths. Name one, or run 'unmix batch' on them."
    )


def join_cubes(name: str, parts: list[Source]) -> Source | None:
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
    reader = StackReader(tuple(_on_grid(part, model) for part in parts))
    source = Source(name, f"{len(parts)} cubes, {model.format}", reader)
    source.files = [file for part in parts for file in part.files]
    source.grid, source.lookup, source.tile = model.grid, model.lookup, model.tile
    source.bands = BandTable(
        np.hstack([table.centre for table in tables]),
        np.hstack(
            [table.centre * np.nan if table.fwhm is None else table.fwhm for table in tables]
        ),
        "nm",
        notes=tuple(note for table in tables for note in table.notes),
    )
    flags = [np.ones(p.reader.shape[2], bool) if p.good is None else p.good for p in parts]
    source.good = np.hstack(flags)
    source.why_radiance = next(filter(None, (part.why_radiance for part in parts)), None)
    source.notes.append(f"The bands of {names} are joined in that order.")
    combine_scales(source, parts, counts)
    if not all(part.grid for part in parts):
        source.warn(f"Without map grids, {names} are taken to show the same ground in each pixel.")
    return source


def _holds_spectra(part: Source) -> bool:
    """Tell a cube from the water vapour, angles and masks that come with it."""
    return not part.why_radiance and part.reader.shape[2] > (1 if part.bands else _MAX_LAYERS)


def _follow(first: Wavelengths, second: Wavelengths) -> bool:
    (start, end), (low, high) = (
        (np.nanmin(t.centre), np.nanmax(t.centre)) for t in (first, second)
    )
    return bool(end - low < _MAX_OVERLAP * min(end - start, high - low))


def _cube_files(folder: Path) -> list[Path]:
    """Return the files that may be cubes; none in a folder of spectra."""
    files = sorted(file for file in islice(folder.glob("*"), _MAX_FILES) if file.name[0] != ".")
    if len(files) == 1 and files[0].is_dir() and not files[0].is_symlink():
        return _cube_files(files[0])  # unpacking often adds a folder
    if _has_spectra(files) or not (images := list(filter(_is_image, files))):
        return []
    below = list(islice(folder.glob("*/*"), _MAX_FILES))
    notes = sum(file.suffix.lower() == ".txt" for file in files + below)
    return [] if _has_spectra(below) or notes > _MAX_TEXT_FILES * len(images) else images


def _has_spectra(files: list[Path]) -> bool:
    return any(_SPECTRA.fullmatch(file.suffix.lower()) for file in files)


def _is_image(file: Path) -> bool:
    suffix = file.suffix.lower()
    with suppress(InputError):
        if suffix == ".hdr":
            return not read_header(file).is_library
        if suffix in (".tif", ".tiff") and not find_header(file):
            with reading(file, "a TIFF"), open_dataset(file, ["GTiff"]) as dataset:
                return dataset.count > _PHOTO_BANDS
    return suffix in _CONTAINERS
