"""`unmix info`."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from unmix._options import changed
from unmix._paths import is_url
from unmix.cli import _console
from unmix.cli._arguments import Cube, Library

if TYPE_CHECKING:
    import xarray as xr

Facts = dict[str, Any]

_MOST_NAMES = 20


def info(file: str, /, *, reading: Cube = Cube(), spectra: Library = Library()) -> None:
    """Show what is read from a cube, a library or a result, and what is assumed.

    Parameters
    ----------
    file
        A cube, a library (usgs too), or the directory of a run.
    """
    import unmix
    from unmix.cubes import is_cube
    from unmix.spectra import tsg_files
    from unmix.store import is_result

    _console.start()
    opened: xr.DataArray | xr.Dataset
    if not is_url(file) and is_result(Path(file)):
        opened = unmix.open_result(file)
        facts = _result_facts(opened)
    elif file not in ("usgs", "usgs7") and (changed(reading) or is_cube(file)):
        opened = unmix.open_cube(file, **changed(reading))
        facts = _cube_facts(opened)
    else:
        opened = unmix.open_library(file, **changed(spectra))
        facts = _library_facts(opened)
        if not is_url(file) and tsg_files(Path(file)):
            facts = _core_facts(file, len(opened)) | _band_facts(opened)
    _console.table(["", ""], facts.items(), words=2)
    _console.say("\nAssumed:" if opened.attrs["assumptions"] else "\nNothing was assumed.")
    for sentence in opened.attrs["assumptions"]:
        _console.say(f"- {sentence}")


def _cube_facts(cube: "xr.DataArray") -> Facts:
    facts = {"cube": cube.attrs["source"], "format": cube.attrs["format"], "size": _size(cube)}
    facts |= _band_facts(cube)
    if "band_name" in cube.coords and cube.sizes["band"] <= _MOST_NAMES:
        facts["band names"] = ", ".join(cube["band_name"].values)
    return facts | _grid_facts(cube)


def _library_facts(library: "xr.DataArray") -> Facts:
    categories = Counter(library["category"].values.tolist()).most_common()
    return {
        "library": library.attrs["source"],
        "spectra": f"{len(library)} of {len(set(library['material'].values))} materials",
        "categories": ", ".join(f"{count} {name}" for name, count in categories),
    } | _band_facts(library)


def _core_facts(file: str, count: int) -> Facts:
    from unmix.spectra import open_samples

    columns, facts = open_samples(file, None, None, None)[1], {"core": file, "spectra": str(count)}
    if {"hole", "depth"} <= columns.keys():
        facts["holes"] = ", ".join(dict.fromkeys(columns["hole"].tolist()))
        depths = [depth for depth in columns["depth"].tolist() if depth == depth] or [0]
        facts["depths"] = f"{min(depths):g} to {max(depths):g} m"
    return facts


def _result_facts(result: "xr.Dataset") -> Facts:
    from unmix._schema import settings_of, unnamed_in

    unnamed = list(unnamed_in(result))
    spectra, materials = (int((~result[n].isin(unnamed)).sum()) for n in ("spectrum", "material"))
    facts = {
        "result of": result.attrs["source"],
        "format version": result.attrs["format_version"],
        "size": _size(result),
        "spectra": f"{spectra} of {materials} materials",
    }
    settings = {
        name: ", ".join(value) if isinstance(value, list) else value
        for name, value in settings_of(result).items()
    }
    return facts | _band_facts(result) | _grid_facts(result) | settings


def _size(raster: "xr.DataArray | xr.Dataset") -> str:
    return f"{raster.sizes['y']:,} rows x {raster.sizes['x']:,} columns"


def _band_facts(spectral: "xr.DataArray | xr.Dataset") -> Facts:
    facts: Facts = {"bands": spectral.sizes["band"], "wavelengths": "unknown"}
    if "good" in spectral.coords:
        facts["bands"] = f"{facts['bands']}, of which {int(spectral['good'].sum())} are usable"
    for label, name in (("wavelengths", "wavelength"), ("FWHM", "fwhm")):
        if name in spectral.coords:
            facts[label] = f"{float(spectral[name].min()):.1f}-{float(spectral[name].max()):.1f} nm"
    return facts


def _grid_facts(raster: "xr.DataArray | xr.Dataset") -> Facts:
    import math

    from rasterio.crs import CRS

    from unmix._grid import Lookup, parse_grid, read_grid
    from unmix.cubes import bounds_of, format_bounds

    grid, shape = read_grid(raster), (raster.sizes["y"], raster.sizes["x"])
    swath = {"map": "a swath, placed by its lookup table on this grid"} if grid is None else {}
    if isinstance(raster.attrs.get("lookup"), Lookup):  # in a result, it is the option
        grid, shape = raster.attrs["lookup"].grid, raster.attrs["lookup"].row.shape
    elif "map_spatial_ref" in raster.coords:
        grid = parse_grid(raster["map_spatial_ref"].attrs)
        shape = raster.sizes["map_y"], raster.sizes["map_x"]
    if grid is None:
        return {"map": "not georeferenced"}
    a, b, c, d, e, f = grid.transform[:6]
    return swath | {
        "CRS": CRS.from_wkt(grid.crs).to_string() if grid.crs else "unknown",
        "corner": f"{c:.10g}, {f:.10g}",
        "pixel": f"{math.hypot(a, d):g} x {math.hypot(b, e):g}"
        + (f", rotated {math.degrees(math.atan2(d, a)):.1f}°" if d else ""),
        **{f"bounds in {unit}": format_bounds(box) for unit, box in bounds_of(grid, shape).items()},
    }
