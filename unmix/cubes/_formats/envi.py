"""ENVI: a flat binary file, plain or gzipped, or a TIFF, beside a header of text."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from affine import Affine
from numpy.typing import NDArray

from unmix._grid import Grid
from unmix._notes import Code, without
from unmix.cubes._formats.geolocation import epsg_wkt, place_by_points
from unmix.cubes._formats.raster import read_raster
from unmix.cubes._raw import RawReader
from unmix.cubes._source import Hints, Source, scale_of
from unmix.cubes._wavelengths import header_bands
from unmix.errors import InputError
from unmix.parsing import (
    Header,
    RawLayout,
    file_size,
    find_files,
    find_header,
    limits,
    read_layout,
    read_start,
    unreadable,
)

_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_OTHER_SUFFIXES = (".png", ".jpg", ".jpeg", ".jp2", ".vrt", ".gpkg")

_MIN_VALUES, _MAX_VALUES = 4, 4096
_MIN_MISFIT_RATIO = 5  # how much worse one end must fit than the other


def is_envi(path: Path) -> bool:
    if path.suffix.lower() in _OTHER_SUFFIXES or (header := find_header(path)) is None:
        return False
    if header == path or not _is_tiff(path):
        return True
    # scene.hdr may belong to the scene.img that scene.tif was made from.
    try:
        return find_files(header)[1].samefile(path)
    except InputError:
        return False


def read_envi(path: Path, hints: Hints) -> Source:
    header, data = find_files(path)
    if header.is_library:
        raise InputError(f"{path} is a spectral library, not a cube. Pass it with --library.")
    limits.check_at_most(header.size("bands"), limits.CUBE_BANDS, source=header.path, what="bands")
    if _is_tiff(data):
        source = read_raster(data, hints)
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
        source.notes += layout.notes
        if not layout.gzipped:
            _account_for_spare_bytes(source, reader.layout, header)
    source.files.insert(0, header.path)
    describe_by_header(source, header, hints)
    return source


def read_image(path: Path, hints: Hints) -> Source:
    """Read one image of a product, which may be ENVI or any raster."""
    return (read_envi if is_envi(path) else read_raster)(path, hints)


def _account_for_spare_bytes(source: Source, layout: RawLayout, header: Header) -> None:
    if not (spare := file_size(layout.path) - layout.offset - layout.nbytes):
        return
    name, offset = layout.path.name, layout.offset + spare
    cure = f"'header offset = {offset}' in {header.path.name}"
    if (end := _find_spare_bytes(layout, spare)) is None:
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
        source.notes = without(source.notes, Code.TRAILING_BYTES)


def describe_by_header(source: Source, header: Header, hints: Hints) -> None:
    """Put what `header` declares into `source`, replacing what it has from elsewhere."""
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
        grid, notes = read_map_info(header)
        source.grid = grid or source.grid
        source.lookup = None if grid else source.lookup
        source.notes += notes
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
    # The factor applies after the gains, unless the gains alone already give reflectance.
    if factor and kind == "data" and np.median(scale) < factor / 2:
        scale, offset = scale * factor, offset / factor
    elif factor and factor != 1:
        source.notes.append(
            f"{header.path.name} has both gains and a reflectance scale factor: only the gains "
            "are applied (--scale overrides)."
        )
    source.scale, source.offset = scale, offset


def _per_band(header: Header, key: str, count: int) -> NDArray[np.float64] | None:
    values = header.numbers(key)
    return values if values is None or len(values) == 1 else header.numbers(key, count)


def _is_tiff(path: Path) -> bool:
    return read_start(path, 4) in _TIFF_MARKS


def read_map_info(header: Header) -> tuple[Grid | None, list[str]]:
    """Return the grid, if the header has one, and what was assumed."""
    items = header.strings("map info")
    if not items:
        return None, []
    pairs = (item.lower().partition("=") for item in items if "=" in item)
    named = {key.strip(): value.strip() for key, _, value in pairs}
    plain = [item for item in items if "=" not in item]
    try:
        terms = [float(item) for item in (*plain[1:7], named.get("rotation", 0))]
        column, row, east, north, width, height, angle = terms
    except ValueError:
        raise header.error("'map info' must give a projection and then six numbers") from None
    if not all(map(math.isfinite, terms)) or not width or not height:
        raise header.error("'map info' has a pixel size of zero, or a term that is not a number")
    if abs(angle) == 180:  # how GDAL writes and reads a grid with south at the top
        axes = Affine.scale(width, height)
    else:
        cos, sin = math.cos(math.radians(angle)), math.sin(math.radians(angle))
        axes = Affine(width * cos, width * sin, 0, height * sin, -height * cos, 0)
    transform = Affine.translation(east, north) * axes * Affine.translation(1 - column, 1 - row)
    crs, notes = _read_crs(header, plain, named.get("units"))
    return Grid(crs, transform), notes


def _read_crs(header: Header, items: list[str], units: str | None) -> tuple[str | None, list[str]]:
    """Return the CRS as WKT, from the 'coordinate system string' or else the 'map info'."""
    if crs := _crs_by_gdal(header, "Arbitrary, 1, 1, 0, 0, 1, 1", "coordinate system string"):
        return crs, []
    projection, notes = items[0].lower(), []
    if projection.startswith(("arbitrary", "pixel")):
        return None, []
    fields_with_datum = {"utm": 10, "geographic lat/lon": 8}.get(projection)
    if len(items) + 1 == fields_with_datum:  # GDAL would take NAD27
        items = [*items, "WGS-84"]
        notes.append(f"The map info of {header.path.name} has no datum: taken as WGS 84.")
    if projection == "utm" and len(items) > 8:
        items[8] = items[8].capitalize()
    map_info = ", ".join(items + [f"units={units}"] * bool(units))
    if crs := _crs_by_gdal(header, map_info, "projection info"):
        return crs, notes
    return None, [
        f"The projection {items[0]!r} of {header.path.name} is not known, so the maps have no "
        "CRS. A 'coordinate system string' in the header would give them one."
    ]


def _crs_by_gdal(header: Header, map_info: str, key: str) -> str | None:
    """Have GDAL, which knows ENVI's projections and datums, read a tidy copy of the fields."""
    if key == "coordinate system string" and not header.text(key):
        return None
    import rasterio
    from rasterio.errors import CRSError, RasterioError
    from rasterio.io import MemoryFile

    fields = {"samples": 2, "lines": 1, "bands": 1, "data type": 1, "map info": f"{{{map_info}}}"}
    if value := header.text(key):
        fields[key] = "{" + value.replace("\n", "") + "}"
    text = "ENVI\n" + "".join(f"{name} = {value}\n" for name, value in fields.items())
    try:
        with (
            rasterio.Env(),
            MemoryFile(b"\0\0", filename="grid.img") as data,
            MemoryFile(text.encode(), dirname=data.name.split("/")[2], filename="grid.hdr"),
            data.open(driver="ENVI") as dataset,
        ):
            crs = dataset.crs
            if not crs or not (crs.is_projected or crs.is_geographic):
                return None
            code = crs.to_epsg() if key == "projection info" else None  # GDAL leaves UTM unnamed
            return (rasterio.CRS.from_epsg(code) if code else crs).to_wkt()
    except (CRSError, RasterioError, UnicodeError):
        return None


def _find_spare_bytes(layout: RawLayout, spare: int) -> str | None:
    """Find which end of a file holds the bytes that its header does not account for.

    Return "start" or "end", whichever is unlike its neighbours; None if neither clearly is.

    The neighbour of a value lies one band (BSQ) or one line (BIL, BIP) further into the file.
    """
    size = layout.dtype.itemsize
    planes = layout.bands if layout.interleave == "bsq" else layout.lines
    step = layout.nbytes // planes
    # An odd number of bytes also garbles every value that is counted from the wrong end.
    count = min(max(spare // size, 64 if spare % size else 0), _MAX_VALUES, step // size)
    if planes < 3 or count < _MIN_VALUES:
        return None
    first, last = layout.offset, layout.offset + layout.nbytes + spare - count * size
    head, after, tail, before = (
        _values_at(layout, start, count) for start in (first, first + step, last, last - step)
    )
    for end, suspect, beside, other, beside_other in (
        ("start", head, after, tail, before),
        ("end", tail, before, head, after),
    ):
        misfit = np.median(abs(suspect - beside))
        # Constant values may be fill or padding, so they do not show that the other end is data.
        is_data = np.ptp(other) > 0 and np.ptp(beside_other) > 0
        fit = np.median(abs(other - beside_other))
        is_like = fit < 0.25 * np.median(abs(beside_other))
        if is_data and is_like and misfit > _MIN_MISFIT_RATIO * fit:
            return end
    return None


def _values_at(layout: RawLayout, start: int, count: int) -> NDArray[np.float64]:
    try:
        with layout.path.open("rb") as file:
            file.seek(start)
            values = np.frombuffer(file.read(count * layout.dtype.itemsize), layout.dtype)
    except OSError as error:
        raise unreadable(layout.path, error) from error
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(values.astype(float), nan=1e30).clip(-1e30, 1e30)
