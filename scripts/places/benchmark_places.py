"""How exactly mosaics, zones and areas agree with answers from rasterio and pyproj.

cd scripts && python -m places.benchmark_places
"""

import csv
import json
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyproj
import rasterio
import xarray as xr
from affine import Affine
from rasterio.crs import CRS
from rasterio.mask import mask
from rasterio.warp import transform_geom

import unmix
from common import data_folder, print_table
from unmix._grid import Grid, attach_grid, grid_variable, read_grid
from unmix._schema import LAYERS
from unmix.outputs import mosaic, read_summary, spool_result
from unmix.outputs._rasters.raster import rasters_of
from unmix.outputs._zones import write_zones

_PROJECTIONS = {  # with a longitude and a latitude
    "UTM": ("EPSG:32611", -114.1, 37),
    "Web Mercator": ("EPSG:3857", 10, 60),
    "Polar stereographic": ("EPSG:3031", 160, -85),
    "Lambert conic": ("EPSG:3978", -75, 46),
}


def grid_at(crs: str, longitude: float, latitude: float, side: float, turn: float = 0) -> Grid:
    x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(longitude, latitude)
    transform = Affine(side, 0, x, 0, -side, y) * Affine.rotation(turn)
    return Grid(CRS.from_user_input(crs).to_wkt(), transform)


def tiles_against_the_whole(crop: xr.Dataset, folder: Path) -> float:
    """Count the values that differ when each tile is solved apart, under the crop's model."""
    grid, path = grid_at(*_PROJECTIONS["UTM"], 20), data_folder() / "cuprite" / "cuprite.hdr"
    cube, model = attach_grid(unmix.open_cube(path), grid), unmix.fit_scene(path)
    spans = [(y, x) for y in (slice(30), slice(20, None)) for x in (slice(60), slice(30, None))]
    tiles = [unmix.unmix(cube.isel(y=y, x=x), model=model).compute() for y, x in spans]
    joined = mosaic(tiles, folder / "tiles")
    pairs = [(joined[name].values, crop[name].values) for name in LAYERS if name in crop]
    return sum(int((~np.isclose(a, b, rtol=0, atol=0, equal_nan=True)).sum()) for a, b in pairs)


def worst_misplacement(crop: xr.Dataset, folder: Path) -> float:
    """Return how far a cell's centre lies from that of its pixel, along a side, in pixels."""
    numbered = crop.copy(deep=True)
    numbered["color"][..., :2] = np.moveaxis(np.indices(crop["rmse"].shape), 0, -1)
    grids = [
        grid_at("EPSG:32611", -114.03, 37, 20),
        grid_at("EPSG:32612", -113.995, 37, 30),
        grid_at("EPSG:32611", -114.03, 36.985, 20, turn=-35),
    ]
    results = [attach_grid(numbered, grid) for grid in grids]
    # A swath as EMIT's is stored: its pixels lie turned under a table on a grid of degrees.
    grids.append(grid_at("EPSG:4326", -114.01, 36.98, 0.000542))
    column, row = np.indices(crop["rmse"].shape[::-1], np.int32)
    table = {"lookup_row": (("map_y", "map_x"), row), "lookup_column": (("map_y", "map_x"), column)}
    results.append(numbered.assign(table).assign_coords(map_spatial_ref=grid_variable(grids[-1])))
    joined = mosaic(results, folder / "zones")
    target, misses = read_grid(joined), []
    for number, grid in enumerate(grids, 1):
        down, across = np.nonzero(joined["source_number"].values == number)
        move = pyproj.Transformer.from_crs(target.crs, grid.crs, always_xy=True)
        true = ~grid.transform * move.transform(*(target.transform * (across + 0.5, down + 0.5)))
        shown = joined["color"].values[down, across, :2].T + 0.5
        misses.append(abs(shown - (true if number == 4 else true[::-1])).max())
    return max(misses)


def worst_zonal_mean(crop: xr.Dataset, folder: Path) -> float:
    """Compare 50 random triangles, given in degrees."""
    grid, random = grid_at(*_PROJECTIONS["UTM"], 20, turn=15), np.random.default_rng(0)
    rings = [
        [grid.transform * tuple(p) for p in random.random((3, 2)) * (90, 50)] for _ in range(50)
    ]
    shapes = [{"type": "Polygon", "coordinates": [[*ring, ring[0]]]} for ring in rings]
    features = [
        {"type": "Feature", "properties": {}, "geometry": transform_geom(grid.crs, "EPSG:4326", s)}
        for s in shapes
    ]
    zones = folder / "zones.geojson"
    zones.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    result, names = attach_grid(crop, grid), ["material_abundance"]
    unmix.write_geotiff(result, folder / "abundance.tif")
    with spool_result(result, names) as scene:
        table = write_zones(zones, [rasters_of(scene, names)["abundance"]], folder / "zones.csv")
    with rasterio.open(folder / "abundance.tif") as tiff, table.open() as file:
        return max(
            abs(float(row[name]) - band.astype(float).mean())
            for row, shape in zip(csv.DictReader(file), shapes, strict=True)
            for name, band in zip(
                tiff.descriptions, mask(tiff, [shape], filled=False)[0], strict=True
            )
        )


def area_error(crop: xr.Dataset, grid: Grid, folder: Path) -> float:
    """Return the worst relative error of any material's area or extent."""
    unmix.export(attach_grid(crop, grid), output=folder)
    crs = pyproj.CRS(grid.crs)
    move = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)
    rows, columns = np.indices(crop["rmse"].shape).reshape(2, -1, 1)
    corners = grid.transform * (columns + np.r_[0, 1, 1, 0], rows + np.r_[0, 0, 1, 1])
    measure = crs.get_geod().polygon_area_perimeter
    cells = np.abs([measure(*cell)[0] for cell in zip(*move.transform(*corners), strict=True)])
    errors = []
    for row in read_summary(folder)["materials"]:
        fractions = crop["material_abundance"].sel(material=row["material"]).values.ravel()
        errors += [
            row["area_m2"] / (cells @ fractions),
            row["extent_m2"] / (cells @ (fractions > 0)),
        ]
    return float(abs(np.array(errors) - 1).max())


def main() -> None:
    crop = unmix.unmix(data_folder() / "cuprite" / "cuprite.hdr").compute()
    with TemporaryDirectory() as name:
        folder = Path(name)
        figures = {
            "Values in which four tiles differ from the whole": tiles_against_the_whole(
                crop, folder
            ),
            "Worst misplacement, in pixels": worst_misplacement(crop, folder),
            "Worst difference of a zonal mean": worst_zonal_mean(crop, folder),
        }
        for title, place in _PROJECTIONS.items():
            error = area_error(crop, grid_at(*place, 60), folder / title)
            figures[f"Worst relative error of an area, {title}"] = error
    print_table(["Figure", "Value"], [(key, f"{value:.5g}") for key, value in figures.items()])


if __name__ == "__main__":
    main()
