"""A file for each band, in one folder: Landsat, Sentinel-2, HLS, or a camera's export."""

from collections import Counter
from itertools import islice
from pathlib import Path

import numpy as np
from affine import Affine

from unmix._notes import name_some
from unmix.cubes._formats import envi, raster
from unmix.cubes._formats.band_names import find_series, only_series
from unmix.cubes._formats.band_variables import combine_scales
from unmix.cubes._reading.stack import AveragingReader, RepeatingReader, StackReader
from unmix.cubes._source import BandTable, Hints, Reader, Source
from unmix.cubes._wavelengths import bands_in_names
from unmix.errors import InputError
from unmix.parsing import limits

_SUFFIXES = (".tif", ".tiff", ".jp2", ".img")
# Sentinel-2 keeps its bands below the folder that users are given.
_PLACES = ("*", "R[0-9]*m/*", "IMG_DATA/**/*", "GRANULE/*/IMG_DATA/**/*")
_MOST_FILES = 100_000  # that are looked at in one place


def recognises(path: Path) -> bool:
    folder = _folder(path)
    return folder.is_dir() and bool(find_series(_images(folder)))


def is_one_of_a_series(path: Path) -> bool:
    """Tell whether files of other bands lie beside `path`."""
    series = find_series(_images(path.parent))
    return any(band.name == path.stem for bands in series for band in bands)


def read(path: Path, hints: Hints) -> Source:
    images = _images(_folder(path))
    way_out = "Put the bands of each scene in a folder of their own."
    series = only_series(find_series(images), path, way_out)
    limits.check_at_most(len(series), limits.CUBE_BANDS, source=path, what="files of bands")
    versions: dict[tuple[float, str], list[tuple[str, Source]]] = {}
    for band in series:
        part = _read_band(images[band.name], hints)
        versions.setdefault(band.rank, []).append((band.label, part))
    return _stack(str(path), list(versions.values()))


def read_listed(paths: list[Path], hints: Hints) -> Source:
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
    reader = StackReader(tuple(on_grid(part, model) for part in parts))
    source = Source(name, f"a file for each band, {model.format}", reader, band_names=labels)
    source.files = [file for part in parts for file in part.files]
    source.grid, source.lookup, source.tile = model.grid, model.lookup, model.tile
    source.assumptions.append(f"The files are stacked as bands: {name_some(labels, 13)}.")
    if resampled := [label for label, part in chosen if _size(part) != size]:
        source.assumptions.append(
            f"Averaged or repeated onto the {size[0]} x {size[1]} pixels of most bands: "
            f"{name_some(resampled, 13)}."
        )
    combine_scales(source, parts)
    source.bands = _join([part.bands for part in parts]) or bands_in_names(labels)
    return source


def _folder(path: Path) -> Path:
    return path.parent if path.name.upper() in ("MTD_MSIL2A.XML", "MTD_MSIL1C.XML") else path


def _images(folder: Path) -> dict[str, Path]:
    for place in _PLACES:
        files = sorted(islice(folder.glob(place), _MOST_FILES))
        found = {f.stem: f for f in files if f.suffix.lower() in _SUFFIXES and f.name[0] != "."}
        if find_series(found):
            return found
    return {}


def _read_band(path: Path, hints: Hints) -> Source:
    part = (envi if envi.recognises(path) else raster).read(path, hints)
    if part.reader.shape[2] != 1:
        raise InputError(
            f"{path} has {part.reader.shape[2]} bands, so it cannot be stacked as one band. Name "
            "one file as the cube, or run 'unmix batch' on them all."
        )
    return part


def _size(part: Source) -> tuple[int, ...]:
    return part.reader.shape[:2]


def on_grid(part: Source, model: Source) -> Reader:
    """Return a reader of `part` on the grid of `model`, whose pixels must nest with its own."""
    (rows, columns), (height, width) = _size(part), _size(model)
    factor = max(rows // height, height // rows)
    fits = (rows, columns) == (height * factor, width * factor)
    fits |= (rows * factor, columns * factor) == (height, width)
    if fits and part.grid and model.grid and not model.grid.transform.is_degenerate:
        seen = ~model.grid.transform @ part.grid.transform @ Affine.scale(columns, rows)
        fits = seen.almost_equals(Affine.scale(width, height), 0.1)
        fits &= _same_crs(part.grid.crs, model.grid.crs)
    if not fits:
        raise InputError(
            f"{part.name} does not cover the same ground as {Path(model.name).name}, in pixels "
            "that nest. Move it out of the folder, or resample it with 'rio warp --like'."
        )
    shape, dtype = (height, width, part.reader.shape[2]), part.reader.dtype
    if rows > height:  # Sentinel-2 fills with zeros, and does not declare it
        return AveragingReader(part.reader, factor, (0, *part.nodata), shape, dtype)
    return RepeatingReader(part.reader, factor, shape, dtype) if rows < height else part.reader


def _same_crs(one: str | None, other: str | None) -> bool:
    from rasterio.crs import CRS

    return not one or not other or one == other or CRS.from_wkt(one) == CRS.from_wkt(other)


def _join(tables: list[BandTable | None]) -> BandTable | None:
    """Put together the wavelengths of the files, if each has one in the same unit."""
    known = [table for table in tables if table is not None]
    if len(known) < len(tables) or len({table.units for table in known}) > 1:
        return None
    widths = [np.nan if table.fwhm is None else table.fwhm for table in known]
    return BandTable(np.hstack([t.centre for t in known]), np.hstack(widths), known[0].units)
