"""ENVI: a flat binary file, plain or gzipped, or a TIFF, beside a header of text."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from unmix._notes import Code, without
from unmix.cubes._formats import raster
from unmix.cubes._formats.geolocation import epsg_wkt, place_by_points
from unmix.cubes._formats.map_info import read_map_info
from unmix.cubes._reading.raw import RawReader
from unmix.cubes._reading.spare_bytes import find_spare_bytes
from unmix.cubes._source import Hints, Source, scale_of
from unmix.cubes._wavelengths import header_bands
from unmix.errors import InputError
from unmix.parsing import (
    Header,
    Layout,
    file_size,
    find_files,
    find_header,
    limits,
    read_layout,
    read_start,
)

_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_OTHER_SUFFIXES = (".png", ".jpg", ".jpeg", ".jp2", ".vrt", ".gpkg")


def recognises(path: Path) -> bool:
    if path.suffix.lower() in _OTHER_SUFFIXES or (header := find_header(path)) is None:
        return False
    if header == path or not _is_tiff(path):
        return True
    # scene.hdr may belong to the scene.img that scene.tif was made from.
    try:
        return find_files(header)[1].samefile(path)
    except InputError:
        return False


def read(path: Path, hints: Hints) -> Source:
    header, data = find_files(path)
    if header.is_library:
        raise InputError(f"{path} is a spectral library, not a cube. Pass it with --library.")
    limits.check_at_most(header.size("bands"), limits.CUBE_BANDS, source=header.path, what="bands")
    if _is_tiff(data):
        source = raster.read(data, hints)
        described = tuple(header.size(key) for key in ("lines", "samples", "bands"))
        if described != source.reader.shape:
            raise header.error(
                f"it gives {described} lines, samples and bands, but {data.name} has "
                f"{source.reader.shape}"
            )
        source.format = "TIFF with an ENVI header"
    else:
        layout = read_layout(header, data)
        details = [layout.interleave.upper(), layout.dtype.name] + ["gzip"] * layout.gzipped
        reader = RawReader(replace(layout, path=data.absolute()))
        source = Source(str(path), f"ENVI ({', '.join(details)})", reader, [data])
        source.assumptions += layout.assumptions
        if not layout.gzipped:
            _account_for_spare_bytes(source, reader.layout, header)
    source.files.insert(0, header.path)
    describe(source, header, hints)
    return source


def _account_for_spare_bytes(source: Source, layout: Layout, header: Header) -> None:
    if not (spare := file_size(layout.path) - layout.offset - layout.nbytes):
        return
    name, offset = layout.path.name, layout.offset + spare
    cure = f"'header offset = {offset}' in {header.path.name}"
    if (end := find_spare_bytes(layout, spare)) is None:
        source.warn(
            f"{name} has {spare:,} bytes more than its header describes, and they are taken to "
            f"follow the data. If they lead it, every value is shifted: then set {cure}."
        )
    elif end == "start":
        source.reader = RawReader(replace(layout, offset=offset))
        source.warn(
            f"{name} begins with {spare:,} bytes that are unlike its data and that its header does "
            f"not declare. They are skipped; to confirm that, set {cure}."
        )
    if end != "end":
        source.assumptions = without(source.assumptions, Code.TRAILING_BYTES)


def describe(source: Source, header: Header, hints: Hints) -> None:
    """Put what `header` declares into `source`, over what that has already."""
    count = source.reader.shape[2]
    if len(names := header.strings("band names") or []) == count:
        source.band_names = names
    if hints.band_count is None:
        source.bands = header_bands(header, count) or source.bands
    if (flags := header.numbers("bbl", count)) is not None:
        source.good = flags != 0
    if (nodata := header.number("data ignore value")) is not None:
        source.nodata = (nodata,)
    _describe_scale(source, header, count)
    if source.grid is None or source.grid.crs is None:
        grid, assumptions = read_map_info(header)
        source.grid = grid or source.grid
        source.lookup = None if grid else source.lookup
        source.assumptions += assumptions
    if source.grid is None and source.lookup is None and header.text("geo points"):
        _place_by_geo_points(source, header)


def _place_by_geo_points(source: Source, header: Header) -> None:
    """Use ENVI's control points: column and row from 1, latitude and longitude."""
    try:
        points = np.array(header.strings("geo points"), float).reshape(-1, 4)
    except ValueError:
        source.warn(f"The 'geo points' of {header.path.name} are damaged: the maps have no grid.")
    else:
        place_by_points(source, points[:, :2] - 1, points[:, :1:-1], epsg_wkt(4326))


def _describe_scale(source: Source, header: Header, count: int) -> None:
    """Apply one calibration: the one to reflectance, if there is one to radiance too."""
    factor = header.number("reflectance scale factor") or None
    kind = "data reflectance" if header.text("data reflectance gain values") else "data"
    gain, offset = (
        _per_band(header, f"{kind} {term} values", count) for term in ("gain", "offset")
    )
    if gain is None and offset is None:
        if factor and (factor != 1 or source.scale is None):
            source.scale, source.offset = factor, 0.0
        return
    scale = scale_of(1.0 if gain is None else np.where(gain == 0, 1, gain))
    offset = np.zeros(count) if offset is None else offset
    # Gains that already lead to reflectance leave nothing for the factor to do.
    if factor and kind == "data" and np.median(scale) < factor / 2:
        scale, offset = scale * factor, offset / factor
    elif factor and factor != 1:
        source.assumptions.append(
            f"{header.path.name} has both gains and a reflectance scale factor: only the gains "
            "are applied (--scale overrides)."
        )
    source.scale, source.offset = scale, offset


def _per_band(header: Header, key: str, count: int) -> NDArray[np.float64] | None:
    values = header.numbers(key)
    return values if values is None or len(values) == 1 else header.numbers(key, count)


def _is_tiff(path: Path) -> bool:
    return read_start(path, 4) in _TIFF_MARKS
