"""The map grid of an ENVI header."""

import math

from affine import Affine

from unmix._grid import Grid
from unmix.parsing import Header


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
    transform = Affine.translation(east, north) @ axes @ Affine.translation(1 - column, 1 - row)
    crs, assumptions = _read_crs(header, plain, named.get("units"))
    return Grid(crs, transform), assumptions


def _read_crs(header: Header, items: list[str], units: str | None) -> tuple[str | None, list[str]]:
    if crs := _identify(header, "Arbitrary, 1, 1, 0, 0, 1, 1", "coordinate system string"):
        return crs, []
    projection, assumptions = items[0].lower(), []
    if projection.startswith(("arbitrary", "pixel")):
        return None, []
    fields_with_datum = {"utm": 10, "geographic lat/lon": 8}.get(projection)
    if len(items) + 1 == fields_with_datum:  # GDAL would take NAD27
        items = [*items, "WGS-84"]
        assumptions.append(f"The map info of {header.path.name} has no datum: taken as WGS 84.")
    if projection == "utm" and len(items) > 8:
        items[8] = items[8].capitalize()
    map_info = ", ".join(items + [f"units={units}"] * bool(units))
    if crs := _identify(header, map_info, "projection info"):
        return crs, assumptions
    return None, [
        f"The projection {items[0]!r} of {header.path.name} is not known, so the maps have no "
        "CRS. A 'coordinate system string' in the header would give them one."
    ]


def _identify(header: Header, map_info: str, key: str) -> str | None:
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
