"""Place a swath by a file of its own: a geometry lookup table (GLT), or each pixel's location.

AVIRIS calls the second LOC or IGM. A GLT has, for each cell of a map, the column and the row of
the swath, from 1. They are negative where the nearest pixel fills a gap, and 0 beyond the swath.
"""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unmix._grid import Lookup
from unmix._paths import shown
from unmix.cubes._formats import open_source
from unmix.cubes._formats.geolocation import place_projected, place_swath, utm_wkt
from unmix.cubes._source import Hints, Source
from unmix.errors import InputError
from unmix.parsing import find_header, limits, read_header
from unmix.remote import input_path

_KINDS = ("glt", "loc", "igm")  # the best first: a GLT comes with its maker's own map grid
# The words in which the files of one flight line differ: product, level and version.
_PRODUCT = re.compile(
    r"rfl|refl|reflectance|rdn|rad|radiance|corr|img|dat|bi[lp]|bsq|l[12][ab]?|v\d\w*"
)
_UTM = re.compile(r"UTM\W+zone\W+(\d\d?)\W*([NS])", re.IGNORECASE)


def place_by_file(source: Source, lookup: Any) -> None:
    """Use the file `lookup`; for "auto", one beside an ENVI cube that has no map grid."""
    if not isinstance(lookup, str | os.PathLike | None):
        raise InputError(
            f"--lookup must name a file, or be auto or off, not {type(lookup).__name__}."
        )
    if lookup == "off":
        return
    if lookup not in (None, "auto"):
        _place(source, input_path(lookup))
    elif source.grid is None and source.lookup is None and source.format.startswith("ENVI"):
        refusals = []
        for path in [] if source.is_remote else _beside(source.files[0]):
            try:
                return _place(source, path)
            except InputError as error:
                refusals.append(error.args[0])
        if refusals:
            source.warn(f"The maps have no map grid. {refusals[0]}")


def _beside(header: Path) -> list[Path]:
    """Return the headers that are named as the cube's is, but for the product."""

    def words(path: Path) -> list[str]:
        return [w for w in re.split(r"[_.\- ]", path.stem.lower()) if not _PRODUCT.fullmatch(w)]

    try:
        others = sorted(p for p in header.parent.iterdir() if p.suffix.lower() == ".hdr")
    except OSError:  # a folder that may be entered but not listed
        return []
    named = {path: words(path) for path in others}
    return [
        path
        for kind in _KINDS
        for path, its in named.items()
        if kind in its and [word for word in its if word != kind] == words(header)
    ]


def _place(source: Source, path: Path) -> None:
    table = open_source(path, Hints())
    (height, width, count), name = table.reader.shape, shown(path.name)
    if count not in (2, 3):
        raise InputError(
            f"{name} has {count} bands, so it cannot place the cube. --lookup takes a lookup table "
            "(column, row) or a location file (longitude, latitude, and perhaps height)."
        )
    limits.check_bytes(4 * height * width, limits.LOOKUP_BYTES, source=path, what="a lookup table")
    values = np.moveaxis(table.reader.read(slice(0, height, 1), slice(0, width, 1)), -1, 0)[:2]
    known = (np.isfinite(values) & ~np.isin(values, [*table.nodata, -9999])).all(axis=0)
    first = (table.band_names or [""])[0]
    if re.search(r"\b(lat|latitude|northing|y|line|row)\b", first.lower().replace("_", " ")):
        values = values[::-1]
    earlier = source.grid, source.lookup
    source.grid = source.lookup = None
    try:
        if count == 2 and not (values[:, known] % 1).any():
            source.lookup = _lookup_table(source, table, name, np.where(known, values, 0))
        else:
            _locate(source, table, name, np.where(known, values, np.nan))
    except InputError:
        source.grid, source.lookup = earlier
        raise
    source.files += table.files
    source.notes.append(f"The maps are placed by {name} (--lookup).")


def _lookup_table(source: Source, table: Source, name: str, values: NDArray[Any]) -> Lookup:
    if table.grid is None:
        raise InputError(
            f"The lookup table {name} has no map grid. Restore the 'map info' of its header, or "
            "give the location file with --lookup."
        )
    column, row = np.where((values != 0).all(axis=0), abs(values.astype(np.int64)) - 1, -1)
    (height, width, _), reach = source.reader.shape, (row.max() + 1, column.max() + 1)
    sizes = f"{reach[0]} rows and {reach[1]} columns, but {source.name} has {height} and {width}"
    if not (0 < reach[0] <= height and reach[1] <= width):
        raise InputError(
            f"The lookup table {name} points to {sizes}: it is another scene's, or the cube was "
            "cropped without it. Use the whole cube, with --window or --bbox."
        )
    if reach[0] < 0.9 * height - 1 or reach[1] < 0.9 * width - 1:
        source.warn(
            f"The lookup table {name} points to only {sizes}. If it is another scene's, or the "
            "cube is orthorectified already, the maps are misplaced: use --lookup off."
        )
    return Lookup(table.grid, row.astype(np.int32), column.astype(np.int32))


def _locate(source: Source, table: Source, name: str, values: NDArray[Any]) -> None:
    if values.shape[1:] != source.reader.shape[:2]:
        raise InputError(
            f"The location file {name} has {values.shape[1]} rows and {values.shape[2]} columns, "
            f"but {source.name} has {source.reader.shape[0]} and {source.reader.shape[1]}. Give "
            "--lookup the file of this very cube."
        )
    east, north = values.astype(float)
    if (abs(values) > 360).sum() <= (abs(values) <= 360).sum() - (values == 0).sum():
        place_swath(source, east, north)
    else:
        place_projected(source, east, north, _crs_of(table, name))
    if source.grid is None and source.lookup is None:
        raise InputError(
            f"The locations in {name} give no map. Its first band must be the longitude or "
            "easting, and its second the latitude or northing."
        )


def _crs_of(table: Source, name: str) -> str | None:
    """AVIRIS names the zone of an IGM file only in its description."""
    path = find_header(table.files[0])
    header = read_header(path) if path else None
    if header and (stated := header.text("coordinate system string")):
        return stated
    if zone := _UTM.search((header and header.text("description")) or ""):
        return utm_wkt(int(zone[1]), is_north=zone[2].upper() == "N")
    if table.grid and table.grid.crs:
        return table.grid.crs
    raise InputError(
        f"The locations in {name} are not degrees, and it does not name their CRS. Add a line "
        "such as 'description = {UTM zone 11 North}' to its header."
    )
