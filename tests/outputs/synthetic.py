"""Results made up without the pipeline, and a disk that fills."""

import signal
from contextlib import contextmanager

import numpy as np
import pytest
import xarray as xr
from affine import Affine
from rasterio.crs import CRS

from unmix._grid import Grid, attach_grid, grid_variable
from unmix._schema import SHADE, UNASSIGNED, Status

UTM = Grid(CRS.from_epsg(32611).to_wkt(), Affine(15, 0, 538000, 0, -15, 4160000))
ROTATED = Grid(UTM.crs, UTM.transform * Affine.rotation(-42))
DEGREES = Grid(CRS.from_epsg(4326).to_wkt(), Affine(0.01, 0, -117, 0, -0.01, 61))
QUALITY = ["rmse", "n_active", "status"]
MINERALS = ("Alunite", "Absent", "Kaolinite", "Calcite", "Muscovite")
AWKWARD = ("<script>alert(1)</script>", "Absent", "=1+1", "a, {b}\nc", r"$\frac{ß$ & 石")


def make_result(height=20, width=30, *, names=MINERALS, grid=UTM, bands=24, step=1, shade=0.3):
    """Two spectra to a material. The second material never occurs; the top left is unsolved."""
    rng = np.random.default_rng(0)
    size = 2 * len(names)
    weights = rng.random((height, width, size)) * np.linspace(0.5, 1, size)
    weights[..., 2:4] = 0
    kept = rng.integers(1, 4, (height, width, 1))
    weights[(-weights).argsort().argsort() >= kept] = 0
    weights *= (1 - shade) / weights.sum(axis=-1, keepdims=True)
    abundance = np.dstack([weights, np.full((height, width), shade)]).astype(np.float32)
    materials = np.dstack([abundance[..., :-1:2] + abundance[..., 1::2], abundance[..., -1]])

    library = 0.4 + 0.3 * np.sin(rng.random((size + 1, 1)) * 0.5 * np.arange(bands))
    library[-1] = 0
    noise = rng.normal(0, 0.004, (height, width, bands))
    cube, rmse = abundance @ library + noise, np.sqrt((noise**2).mean(axis=-1))
    n_active = (weights > 0).sum(axis=-1).astype(np.int16)
    status = np.where(rng.random((height, width)) < 0.1, Status.POOR_FIT, 0).astype(np.uint8)
    corner = np.s_[: height // 4, : width // 4]
    for values in (abundance, materials, cube, rmse):
        values[corner] = np.nan
    n_active[corner], status[corner] = 0, Status.NO_DATA

    result = xr.Dataset(
        {
            "abundance": (("y", "x", "spectrum"), abundance),
            "material_abundance": (("y", "x", "material"), materials),
            "rmse": (("y", "x"), rmse.astype(np.float32)),
            "n_active": (("y", "x"), n_active),
            "status": (("y", "x"), status),
            "color": (("y", "x", "channel"), cube[..., [9, 6, 3]].astype(np.float32)),
            "library": (("spectrum", "band"), library.astype(np.float32)),
            "observed": (("sample_y", "sample_x", "band"), cube[::step, ::step].astype(np.float32)),
        },
        coords={
            "spectrum": [f"{name} {n}" for name in names for n in (1, 2)] + [SHADE],
            "spectrum_material": ("spectrum", [*np.repeat(names, 2), SHADE]),
            "category": ("spectrum", ["mineral"] * size + ["shade"]),
            "selected": ("spectrum", np.ones(size + 1, bool)),
            "material": [*names, SHADE],
            "band": np.arange(1, bands + 1),
            "wavelength": ("band", np.linspace(400, 2500, bands)),
            "channel": ["red", "green", "blue"],
            "channel_wavelength": ("channel", [640.0, 550.0, 470.0]),
            "sample_y": np.arange(0, height, step),
            "sample_x": np.arange(0, width, step),
        },
        attrs={
            "format_version": 1,
            "source": "scene.hdr",
            "command": "unmix scene.hdr --library usgs",
            "assumptions": ["Values were divided by 10000."],
            "versions": "unmix=0.1.0",
            "method": "l0bpg",
            "lam": None,
        },
    )
    return attach_grid(result, grid)


def unsolved(result):
    """Return `result` with no data in any pixel."""
    blank = result.copy(deep=True)
    for name in ("abundance", "material_abundance", "rmse", "color", "observed"):
        blank[name][:] = np.nan
    blank["n_active"][:], blank["status"][:] = 0, Status.NO_DATA
    return blank


def on_map(result, grid=UTM):
    """Make `result` a swath that lies turned and enlarged on a map grid with empty corners."""
    height, width = result.sizes["y"], result.sizes["x"]
    side = int(1.5 * max(height, width))
    down, across = np.mgrid[:side, :side] - side / 2
    rows = np.floor(0.7 * down + 0.5 * across + height / 2)
    columns = np.floor(0.7 * across - 0.5 * down + width / 2)
    inside = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
    lookup = {
        f"lookup_{name}": (("map_y", "map_x"), np.where(inside, values, -1).astype(np.int32))
        for name, values in (("row", rows), ("column", columns))
    }
    swath = attach_grid(result, None).assign(lookup)
    return swath.assign_coords(map_spatial_ref=grid_variable(grid))


def bands_of(result, names, variable="material_abundance"):
    """Return (band, row, column) as a raster of `result` should hold it, on the map if a swath."""
    array = result[variable]
    values = np.moveaxis(array.sel({array.dims[-1]: list(names)}).values, -1, 0)
    if "lookup_row" not in result:
        return values
    rows, columns = result["lookup_row"].values, result["lookup_column"].values
    return np.where(rows >= 0, values[:, rows, columns], np.nan)


@contextmanager
def room_for(size):
    """Fail every write that would take a file beyond `size` bytes."""
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


ABSORPTIONS = {
    "Kaolin": "2120-2240 1360-1440",
    "Alunite": "2090-2240 1730-1800",
    "Iron oxide": "400-640 720-1200",
    "Eisenoxid": "400-640 720-1200",
    "Vegetation": "550-780 2020-2380",
}


def verified(result):
    """Make each material of `result` a group, and the last before Shade the Unassigned one."""
    last = result["material"].values[-2]
    names = [UNASSIGNED if name == last else name for name in result["material"].values]
    groups = [UNASSIGNED if name == last else name for name in result["spectrum_material"].values]
    result = result.assign_coords(
        material=names,
        group=names,
        spectrum_material=("spectrum", groups),
        spectrum_group=("spectrum", groups),
        absorptions=("spectrum", [ABSORPTIONS.get(name, "") for name in groups]),
    )
    fractions = result["material_abundance"].values
    confidence = np.where(fractions > 0, np.float32(0.9), fractions)
    confidence[..., -2:] *= 0
    return result.assign(
        group_abundance=(("y", "x", "group"), fractions.copy()),
        confidence=(("y", "x", "group"), confidence),
        background=(("shape", "band"), np.zeros((1, result.sizes["band"]), np.float32)),
    ).assign_attrs(verified=1, library=["usgs"])
