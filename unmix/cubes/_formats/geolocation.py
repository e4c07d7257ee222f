"""Place an image by points on the ground: control points, or a position for every pixel."""

import math
from typing import Any

import numpy as np
from affine import Affine
from numpy.typing import ArrayLike, NDArray

from unmix._grid import Grid, Lookup
from unmix.cubes._source import Source

MAX_PIXELS = 6_000_000  # of a swath whose lookup table is made here, at about 200 bytes each
_MAX_CELLS = 32_000_000
_MAX_MISS = 0.25  # pixels; if a regular grid fits every position this well, it is used
_FIT_SIDE = 64


def epsg_wkt(code: int) -> str | None:
    """Return the WKT of an EPSG code, or None if there is no such CRS."""
    import rasterio
    from rasterio.errors import CRSError

    try:
        with rasterio.Env():
            return rasterio.CRS.from_epsg(code).to_wkt()
    except (CRSError, OverflowError):
        return None


def utm_wkt(zone: int, *, is_north: bool) -> str | None:
    """Return the WKT of a UTM zone on WGS 84."""
    return epsg_wkt((32600 if is_north else 32700) + zone)


def fit_affine(pixels: ArrayLike, places: ArrayLike) -> tuple[Affine, float] | None:
    """Fit (x, y) to (column, row), both (point, 2). Also return the worst miss, in pixels."""
    image, ground = np.asarray(pixels, float), np.asarray(places, float)
    known = (abs(image) < 1e12).all(axis=1) & (abs(ground) < 1e12).all(axis=1)
    image, ground = image[known], ground[known]
    if len(image) < 3:
        return None
    across, beyond = image - image.mean(axis=0), ground - ground.mean(axis=0)
    axes, _, rank, _ = np.linalg.lstsq(across, beyond)
    if rank < 2 or not np.linalg.cond(axes) < 1e6:
        return None
    axes[abs(axes) < 1e-11 * abs(axes).max()] = 0  # or rounding would count as a rotation
    east, north = ground.mean(axis=0) - image.mean(axis=0) @ axes
    miss = np.hypot(*(beyond @ np.linalg.inv(axes) - across).T).max()
    terms = axes[0, 0], axes[1, 0], east, axes[0, 1], axes[1, 1], north
    return Affine(*(float(f"{term:.14g}") for term in terms)), float(miss)


def place_by_points(source: Source, pixels: ArrayLike, places: ArrayLike, crs: str | None) -> None:
    """Place `source` by control points: (column, row) from the outer corner, and (x, y)."""
    image, ground = np.asarray(pixels, float), np.asarray(places, float)
    points = f"{len(image)} control points of {source.name}"
    if not (fit := fit_affine(image, ground)):
        source.warn(f"The {points} span no area, so the maps have no map grid.")
        return
    transform, miss = fit
    rows, columns, _ = source.reader.shape
    if (
        miss > 2 * _MAX_MISS
        and rows * columns <= MAX_PIXELS
        and (curve := _fit_curve(image, ground))
    ):
        terms, centre = curve
        fitted = _powers(*(image - centre).T) @ terms
        miss = np.hypot(*np.subtract(~transform * fitted.T, ~transform * ground.T)).max()
        # A rim of one more pixel lets the lookup leave cells just outside the image empty.
        down, across = np.indices((rows + 2, columns + 2)) - 0.5
        centres = _powers(across - centre[0], down - centre[1]) @ terms
        rim = np.vstack([centres[0], centres[-1], centres[:, 0], centres[:, -1]])
        east, north = np.moveaxis(centres[1:-1, 1:-1], 2, 0)
        source.lookup = _make_lookup(east, north, crs, is_degrees=False, rim=rim)
    if source.lookup is None:
        source.grid = Grid(crs, transform)
    how = "a regular grid" if source.lookup is None else "a second-order polynomial"
    sentence = f"The maps are placed by {how} that misses the {points} by up to {miss:.1f} pixels."
    if miss > 1:
        source.warn(f"{sentence} For a closer fit, warp the cube first ('gdalwarp -tps').")
    else:
        source.notes.append(sentence)


def fit_positions(east: Any, north: Any) -> tuple[Affine, float] | None:
    """Fit a grid to arrays (y, x) of the centres of pixels, of which only some are read."""
    steps = [max(1, size // _FIT_SIDE) for size in east.shape]
    some = tuple(slice(None, None, step) for step in steps)
    down, across = np.meshgrid(
        *(np.arange(size)[part] + 0.5 for size, part in zip(east.shape, some, strict=True)),
        indexing="ij",
    )
    places = [np.asarray(values[some], float).ravel() for values in (east, north)]
    return fit_affine(np.column_stack([across.ravel(), down.ravel()]), np.column_stack(places))


def place_swath(source: Source, longitude: Any, latitude: Any) -> None:
    """Place `source` by arrays (y, x) of degrees, which may still be in their file."""
    if _is_too_large(source, latitude, "latitude and longitude"):
        return
    with np.errstate(invalid="ignore"):
        east, north = np.array(longitude[...], float), np.array(latitude[...], float)
    unknown = ~((abs(east) <= 360) & (abs(north) <= 90)) | ((east == 0) & (north == 0))
    if unknown.all():
        return
    east[unknown] = north[unknown] = np.nan
    if _span(east % 360) < _span(east) - 1:  # across the date line
        east %= 360
    _place_by_positions(source, east, north, epsg_wkt(4326), is_degrees=True)


def place_projected(source: Source, east: Any, north: Any, crs: str | None) -> None:
    """Place `source` by arrays (y, x) of eastings and northings, NaN or 0 where unknown."""
    if not _is_too_large(source, north, "easting and northing"):
        east, north = np.where((east == 0) & (north == 0), np.nan, (east, north))
        _place_by_positions(source, east, north, crs, is_degrees=False)


def _is_too_large(source: Source, positions: Any, what: str) -> bool:
    if is_too_large := math.prod(positions.shape) > MAX_PIXELS:
        source.warn(
            f"{source.name} has the {what} of over {MAX_PIXELS:,} pixels, too "
            "many to place, so the maps have no map grid. Cut the swath into parts."
        )
    return is_too_large


def _place_by_positions(
    source: Source, east: Any, north: Any, crs: str | None, *, is_degrees: bool
) -> None:
    what = "latitude and longitude" if is_degrees else "easting and northing"
    fit = fit_positions(east, north)
    if fit and fit[1] <= _MAX_MISS:
        source.grid = Grid(crs, fit[0])
        source.notes.append(f"The maps are placed on a regular grid fitted to each pixel's {what}.")
    elif lookup := _make_lookup(east, north, crs, is_degrees=is_degrees):
        source.lookup = lookup
        source.notes.append(
            f"The swath is placed by each pixel's {what}: a cell of the maps shows the "
            "nearest pixel."
        )


def _span(values: NDArray[np.float64]) -> float:
    return float(np.nanmax(values) - np.nanmin(values))


def _powers(x: NDArray[np.float64], y: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.stack([np.ones_like(x), x, y, x * x, x * y, y * y], axis=-1)


def _fit_curve(
    image: NDArray[np.float64], ground: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]] | None:
    """Return the terms of a second-order polynomial about a centre, if the points fix them."""
    if not ((abs(image) < 1e12).all() and (abs(ground) < 1e12).all()):
        return None
    centre = image.mean(axis=0)
    terms, _, rank, _ = np.linalg.lstsq(_powers(*(image - centre).T), ground)
    return (terms.astype(float), centre) if rank == 6 and len(image) > 6 else None


def _make_lookup(
    east: NDArray[np.float64],
    north: NDArray[np.float64],
    crs: str | None,
    *,
    is_degrees: bool,
    rim: NDArray[np.float64] | None = None,
) -> Lookup | None:
    """Give each cell of a north-up grid the nearest pixel, if the cell lies on the swath.

    It does not if a point (x, y) of the `rim` around the swath is nearer.
    """
    from scipy.spatial import KDTree

    def in_space(x: NDArray[np.float64], y: NDArray[np.float64]) -> NDArray[np.float64]:
        if not is_degrees:
            return np.stack([x, y], axis=-1)
        x, y = np.radians(x), np.radians(y)
        return np.degrees(np.stack([np.cos(y) * np.cos(x), np.cos(y) * np.sin(x), np.sin(y)], -1))

    if min(east.shape) < 2:
        return None
    points = in_space(east, north)
    sides = [np.linalg.norm(np.gradient(points, axis=axis), axis=-1) for axis in (0, 1)]
    diagonal = np.hypot(*sides).ravel()
    if not (diagonal > 0).any():
        return None
    # Cells as small as the shorter side of a typical pixel leave out few pixels.
    height = min(float(np.median(side[side > 0])) for side in sides if (side > 0).any())
    width = height / max(0.05, math.cos(math.radians(np.nanmean(north)))) if is_degrees else height
    most = min(_MAX_CELLS, 64 * east.size)
    coarser = math.sqrt(max(1, (_span(east) / width + 1) * (_span(north) / height + 1) / most))
    width, height = width * coarser, height * coarser
    xs = np.nanmin(east) + width * np.arange(round(_span(east) / width) + 1)
    ys = np.nanmax(north) - height * np.arange(round(_span(north) / height) + 1)
    known = np.flatnonzero(np.isfinite(east) & np.isfinite(north))
    tree = KDTree(points.reshape(east.size, -1)[known], balanced_tree=False, compact_nodes=False)
    outside = None if rim is None else KDTree(in_space(*rim.T))
    typical = np.nanmedian(diagonal)
    reach = 0.55 * np.append(np.nan_to_num(diagonal[known], nan=typical).clip(0, 10 * typical), 0)
    pixel = np.empty((len(ys), len(xs)), np.int32)
    for top in range(0, len(ys), 256):
        cells = in_space(*np.meshgrid(xs, ys[top : top + 256]))
        distance, nearest = tree.query(cells, distance_upper_bound=reach.max(), workers=-1)
        if outside is not None:
            distance[outside.query(cells, distance_upper_bound=reach.max())[0] < distance] = np.inf
        pixel[top : top + 256] = np.where(
            distance <= reach[nearest], known.take(nearest, mode="clip"), -1
        )
    row, column = (np.where(pixel < 0, -1, part) for part in np.divmod(pixel, east.shape[1]))
    transform = Affine(width, 0, xs[0] - width / 2, 0, -height, ys[0] + height / 2)
    return Lookup(Grid(crs, transform), row, column)
