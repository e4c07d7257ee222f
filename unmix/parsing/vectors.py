"""Features on the map, with their fields and shapes: vector files, and tables of points."""

import json
import logging
import re
import struct
import warnings
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._notes import name_some
from unmix._paths import PathLike, legible
from unmix.errors import InputError, UnmixError
from unmix.parsing import limits
from unmix.parsing.cells import MISSING, to_number
from unmix.parsing.envi import find_beside
from unmix.parsing.tables import Table, read_table
from unmix.parsing.text import file_size, read_start
from unmix.remote import RemotePath, input_path, local_copy

_log = logging.getLogger("unmix")

# GDAL picks its driver by a file's content, and some drivers fetch from servers. So a file must
# start as its suffix promises.
_SIGNATURES = {
    ".geojson": rb"\W*\{",
    ".json": rb"\W*\{",
    ".gpkg": rb"SQLite format 3\0",
    ".shp": rb"\0\0\x27\x0a",
    ".fgb": rb"fgb",
    ".kml": rb"(?s).*<kml",
    ".kmz": rb"PK",
    ".zip": rb"PK",
}
VECTOR_SUFFIXES = tuple(_SIGNATURES)
_EXTERNAL_SOURCE = re.compile(
    rb'<OGRVRTDataSource|<OGRWFSDataSource|"gdal_streamed_alg"|"type"\s*:\s*"(?:link|url)"', re.I
)
_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")
_MAX_BYTES = 512 * limits.MIB
_KINDS = {1: "Point", 2: "LineString", 3: "Polygon"}  # in well-known binary
_COLLECTIONS = (4, 5, 6, 7, 15, 16)
_TRIANGLE = 17
_MAX_STEPS = 200_000  # the most vertices that `subdivide` adds to a ring

# The headings of x and y, and their CRS. Degrees come first, as only they say where they are.
_COORDINATE_HEADINGS = (
    ({"longitude", "lon", "long", "lng"}, {"latitude", "lat"}, "EPSG:4326"),
    ({"easting", "east"}, {"northing", "north"}, None),
    ({"x", "xcoord"}, {"y", "ycoord"}, None),
)
_SEXAGESIMAL = re.compile(
    r"(?P<before>[-−NSEW])? *(?P<degrees>\d+(?:\.\d+)?) *[°º]? *"
    r"(?:(?<=[°º ])(?P<minutes>\d+(?:\.\d+)?) *['′’]? *"
    r"(?:(?<=['′’ ])(?P<seconds>\d+(?:\.\d+)?) *(?:[\"″”]|'')?)?)? *(?P<after>[NSEW])?"
)


class Geometry(NamedTuple):
    """A point or a line, with one array of vertices, or a polygon: its outline and its holes."""

    kind: str
    rings: list[NDArray[np.float64]]  # each (vertices, 2)


class VectorLayer(NamedTuple):
    """Features that share a CRS and fields."""

    name: str
    crs: str | None
    fields: dict[str, NDArray[Any]]
    shapes: list[list[Geometry]]  # the simple parts of each feature; none if it is empty


def has_vector_layers(path: Path) -> bool:
    """Tell whether a GeoPackage holds more than rasters."""
    import pyogrio

    try:
        return bool(len(pyogrio.list_layers(legible(_checked(path)))))
    except pyogrio.errors.DataSourceError:
        return False


def read_vector_layers(
    path: Path,
    what: str,
    *,
    shapes: bool = True,
    fields: bool = True,
    most: int | None = None,
    warn: Callable[[str], None] = _log.warning,
) -> Iterator[VectorLayer]:
    """Yield each layer, with at `most` so many features. `what` is like "regions".

    If `shapes` are wanted, the layers that are plain tables are passed over. `warn` is told of
    the features of a GeoJSON that cannot be read.
    """
    import pyogrio

    limits.check_bytes(file_size(path), _MAX_BYTES, source=path, what=what)
    wanted: list[str] | None = None if fields else []
    options = {"read_geometry": shapes, "columns": wanted, "max_features": most}
    try:
        file = legible(local := _checked(path))
        with warnings.catch_warnings(action="ignore"):
            layers = pyogrio.list_layers(file)
        for name in (name for name, kind in layers if kind is not None or not shapes):
            with warnings.catch_warnings(action="ignore"):  # of heights, which are dropped
                about, _, binary, columns = pyogrio.raw.read(
                    file, layer=name, force_2d=True, datetime_as_string=True, **options
                )
            parts = [_parse_wkb(each, 0)[0] if each else [] for each in binary] if shapes else []
            if shapes and "json" in path.suffix.lower():
                _warn_of_unread(local, path, parts, warn)
            named = dict(zip(about["fields"], columns, strict=True))
            yield VectorLayer(str(name), about["crs"], named, parts)
    except (UnmixError, MemoryError):
        raise
    except Exception as error:  # pyogrio, zipfile and struct raise a dozen kinds
        raise InputError(
            f"{path} cannot be read as {what}: {str(error).split(';')[0].rstrip('.')}. It may be "
            "an incomplete copy. Save it again, or keep a shapefile's .shx and .dbf beside it."
        ) from error


def subdivide(ring: NDArray[np.float64], step: float) -> NDArray[np.float64]:
    """Cut the edges that are longer than `step`, so that they can bend when projected."""
    lengths = np.nan_to_num(np.hypot(*np.diff(ring, axis=0).T), posinf=0)
    pieces = np.ceil(lengths / max(step, lengths.sum() / _MAX_STEPS)).clip(min=1)
    places = np.append(0, pieces.cumsum())
    return np.column_stack([np.interp(np.arange(places[-1] + 1), places, v) for v in ring.T])


def _warn_of_unread(
    local: Path, path: Path, shapes: list[list[Geometry]], warn: Callable[[str], None]
) -> None:
    vertices = [
        sum(int(np.isfinite(ring).all(axis=1).sum()) for part in parts for ring in part.rings)
        for parts in shapes
    ]
    if unread := _unread_features(local.read_bytes(), vertices):
        warn(
            f"Features of {path.name} are not valid GeoJSON, and are left out wholly or in part: "
            f"{name_some([f'number {number}' for number in unread])}. Correct them."
        )


def _checked(path: Path) -> Path:
    """Return a local file that is what its name says, and draws on no other source."""
    suffix, parts = path.suffix.lower(), list[Path | None]()
    if suffix == ".shp" and isinstance(path, RemotePath):
        parts = [find_beside(path, [path.stem + ending]) for ending in _SHAPEFILE_PARTS]
    file = local_copy(path, *filter(None, parts)).absolute()
    _check_start(read_start(file, _MAX_BYTES if "json" in suffix else 4096), suffix, path)
    if suffix == ".zip":
        with zipfile.ZipFile(file) as packed:
            members = packed.infolist()
            size = sum(member.file_size for member in members)
            limits.check_bytes(size, limits.ARCHIVE_BYTES, source=path, what="an unpacked archive")
            for member in members:
                with packed.open(member) as stream:
                    start = stream.read(4096)
                    start += stream.read(_MAX_BYTES) if re.match(rb"\W*\{", start) else b""
                is_hidden = PurePosixPath(member.filename).name.startswith(".")
                ending = PurePosixPath(member.filename).suffix.lower()
                _check_start(start, "" if is_hidden else ending, path)
    return file


def _check_start(start: bytes, suffix: str, path: Path) -> None:
    if not re.match(_SIGNATURES.get(suffix, b""), start):
        kind = "GeoPackage" if suffix == ".gpkg" else f"{suffix} file"
        raise InputError(f"{path} is not a {kind} inside, so it cannot be read. Export it again.")
    if _EXTERNAL_SOURCE.search(start):
        raise InputError(f"{path} refers to other sources. Export it as a GeoPackage.")


def _parse_wkb(binary: bytes, at: int) -> tuple[list[Geometry], int]:
    """Return the simple parts of the well-known binary that starts `at` a byte, and its end."""
    order = "<" if binary[at] else ">"
    (code,) = struct.unpack_from(f"{order}I", binary, at + 1)
    at += 5

    def count() -> int:
        nonlocal at
        at += 4
        return int(struct.unpack_from(f"{order}I", binary, at - 4)[0])

    def vertices(size: int) -> NDArray[np.float64]:
        nonlocal at
        at += 16 * size
        return np.frombuffer(binary, f"{order}f8", 2 * size, at - 16 * size).reshape(-1, 2)

    if code in _COLLECTIONS:
        parts = []
        for _ in range(count()):
            more, at = _parse_wkb(binary, at)
            parts += more
        return parts, at
    if (kind := "Polygon" if code == _TRIANGLE else _KINDS.get(code)) is None:
        raise ValueError("it holds shapes other than polygons, lines and points")
    if kind == "Polygon":
        rings = [vertices(count()) for _ in range(count())]
    else:
        rings = [vertices(1 if kind == "Point" else count())]
    return [Geometry(kind, rings)], at


def _unread_features(raw: bytes, vertices: list[int]) -> list[int]:
    """Return the numbers, from 1, of the features that were not read whole.

    GDAL silently skips any feature, part or ring that it cannot read. So the file's own counts of
    vertices are compared with the `vertices` of each feature that GDAL returned.
    """
    try:
        document = json.loads(raw.decode("utf-8-sig", "replace"), object_hook=_with_vertex_count)
    except (ValueError, RecursionError):  # GDAL also reads dialects, such as a feature a line
        return []
    kind = str(document.get("type")).lower() if isinstance(document, dict) else None
    if kind not in ("feature", "featurecollection"):
        return []
    listed = [document] if kind == "feature" else document.get("features") or []
    is_whole, read, unread = len(listed) == len(vertices), iter(vertices), []
    for number, entry in enumerate(listed, 1):
        is_kept = isinstance(entry, dict) and (is_whole or entry.get("type") == "Feature")
        if not is_kept or next(read, -1) < _count_vertices(entry.get("geometry")):
            unread.append(number)
    return unread


def _with_vertex_count(member: dict[str, Any]) -> dict[str, Any]:
    """Keep only the count of a shape's vertices, as the file may be large."""
    if "coordinates" in member:
        member["coordinates"] = _count_positions(member["coordinates"])
    member.pop("properties", None)
    return member


def _count_positions(coordinates: Any) -> int:
    if not isinstance(coordinates, list):
        return int(coordinates is not None)
    if list in map(type, coordinates):
        return sum(map(_count_positions, coordinates))
    return int(bool(coordinates))


def _count_vertices(geometry: Any) -> int:
    if not isinstance(geometry, dict):
        return int(geometry is not None)
    if isinstance(parts := geometry.get("geometries"), list):
        return sum(map(_count_vertices, parts))
    return int(geometry.get("coordinates", 1))


def read_places(given: PathLike, what: str, notes: list[str]) -> list[VectorLayer]:
    """Return the layers that hold any features. `what` is like "zones"."""
    path = input_path(given)
    if path.suffix.lower() not in VECTOR_SUFFIXES:
        return [_points(read_table(path, notes), what)]
    if not (layers := [layer for layer in read_vector_layers(path, what) if layer.shapes]):
        raise InputError(f"{path} holds no {what}: it has no polygon, line or point.")
    return layers


def _points(table: Table, what: str) -> VectorLayer:
    headings = table.cells[0]
    words = [set(re.findall(r"[a-z]+", heading.casefold())) for heading in headings]
    for *names, system in _COORDINATE_HEADINGS:
        found = [[at for at, each in enumerate(words) if each & pair] for pair in names]
        if all(found):
            # Of "Long name" and "Long", the plainer heading is the coordinate.
            columns, crs = [min(some, key=lambda at: len(words[at])) for some in found], system
            break
    else:
        raise InputError(
            f"{table.path} has no columns that place the {what}. Head them latitude and longitude, "
            "or easting and northing in the map's units, or give a vector file."
        )
    rows = range(1, len(table.cells))
    places = np.array([[_coordinate(table, row, at, bool(crs)) for at in columns] for row in rows])
    if crs and (wrong := np.flatnonzero((abs(places) > (360, 90)).any(axis=1))).size:
        east, north = places[wrong[0]]
        raise InputError(
            f"{table.path}, line {table.lines[wrong[0] + 1]}: latitude {north:g}, longitude "
            f"{east:g} is nowhere. Check that they are degrees, and that they are not swapped."
        )
    shapes = [[Geometry("Point", [at[None]])] * bool(np.isfinite(at).all()) for at in places]
    fields: dict[str, NDArray[np.object_]] = {}
    for at, heading in enumerate(headings):
        name = heading if heading.strip() and heading not in fields else f"column {at + 1}"
        cells = places[:, columns.index(at)] if at in columns else [r[at] for r in table.cells[1:]]
        fields[name] = np.array(cells, object)
    return VectorLayer(table.path.stem, crs, fields, shapes)


def _coordinate(table: Table, row: int, column: int, is_angle: bool) -> float:
    """Read a number, or an angle as a GPS shows it: 117°13'33.9"W."""
    cell = table.cells[row][column].strip()
    if not cell or cell.lower() in MISSING:
        return np.nan
    if (number := to_number(cell)) is not None:
        return number
    if not (is_angle and (angle := _SEXAGESIMAL.fullmatch(cell.upper().replace(",", ".")))):
        raise table.refusal(row, column)
    parts = (float(angle[name] or 0) for name in ("degrees", "minutes", "seconds"))
    sign = -1 if {angle["before"], angle["after"]} & set("-−SW") else 1
    return sign * sum(part / 60**place for place, part in enumerate(parts))
