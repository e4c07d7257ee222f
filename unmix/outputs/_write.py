"""The public functions: all the files of a run, one GeoTIFF, or the sparsity alone."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from pathlib import Path
from typing import Any

import xarray as xr

from unmix._paths import PathLike, user_path
from unmix._schema import ABUNDANCE_BY, LAYERS, holds_point_spectra
from unmix.errors import InputError, check_choice
from unmix.outputs import _tables
from unmix.outputs._figures.view import LARGE, SMALL, View
from unmix.outputs._gis.polygons import write_polygons
from unmix.outputs._gis.styles import write_style
from unmix.outputs._gis.zones import write_zones
from unmix.outputs._parameters import Measured, measured_in, parameter_rasters
from unmix.outputs._rasters.raster import BANDS, Raster, dominant_raster, rasters_of, stack_raster
from unmix.outputs._samples.samples import Samples
from unmix.outputs._samples.tables import write_intervals, write_samples
from unmix.outputs._source.blocks import thread_count
from unmix.outputs._source.legends import classed_by
from unmix.outputs._source.shade import without_shade
from unmix.outputs._source.spooled import SpooledResult, shown_by, spool_result
from unmix.outputs._source.statistics import tally_sparsity

# The file ending, module and writer of each format. A module is imported when it is needed.
_FORMATS = {
    "geotiff": (".tif", "geotiff", "write_tiff"),
    "envi": (".img", "envi", "write_envi"),
    "netcdf": (".nc", "netcdf", "write_netcdf"),
}
_ESSENTIAL = ("rmse", "n_active", "color")  # to the summary and the pictures
_PRELOADING = ThreadPoolExecutor(1)


def check_form(by: str, format: str, bands: str = "found") -> None:
    """Refuse a grouping or a format that does not exist."""
    check_choice("--by", by, ABUNDANCE_BY)
    check_choice("--format", format, _FORMATS)
    check_choice("--bands", bands, BANDS)


def write_outputs(
    result: xr.Dataset,
    directory: str | os.PathLike[str],
    *,
    by: str = "material",
    format: str = "geotiff",
    north_up: bool = False,
    composite: float | None = None,
    bands: str = "found",
    divide_shade: bool = False,
    zones: PathLike | None = None,
    polygons: bool = False,
    min_area: float | None = None,
) -> dict[str, Any]:
    """Write the rasters, tables and pictures of `result`, and return what summary.json holds.

    `directory` must exist. summary.json comes last, so the files are all there if it is.
    """
    check_form(by, format, bands)
    result = without_shade(result) if divide_shade else result
    _PRELOADING.submit(int).result()  # two threads importing one package can see it half made
    directory = user_path(directory)
    others = [name for name, layer in LAYERS.items() if layer.raster != "abundance"]
    exported = [ABUNDANCE_BY[by], *(name for name in others if name in result)]
    names = [ABUNDANCE_BY["material"], ABUNDANCE_BY[shown_by(result)], *exported, *_ESSENTIAL]
    names.append(ABUNDANCE_BY[classed_by(result)])
    with spool_result(result, names, fits=True, folder=directory, north_up=north_up) as scene:
        summary = _tables.build_summary(scene)
        files = _tables.write_tables(scene, by, directory)
        if measured := measured_in(scene):
            summary["parameters"] = [each.summary() for each in measured]
        rasters = rasters_of(scene, exported, bands) | parameter_rasters(scene, measured)
        if zones is not None:
            averaged = [rasters[stem] for stem in ("abundance", "parameters") if stem in rasters]
            files.append(write_zones(zones, averaged, directory / "zones.csv"))
        if polygons or min_area is not None:
            files.append(write_polygons(scene, directory / "classes.gpkg", min_area=min_area))
        if holds_point_spectra(result):
            files += _write_samples(Samples(scene, measured), summary, by, composite, directory)
        else:
            files += _write_maps(scene, measured, summary, directory, rasters, by, format)
    summary["outputs"] = {
        "by": by,
        "format": format,
        "north_up": north_up,
        "files": sorted(f.name for f in files),
    } | ({"composite": composite} if composite else {})
    summary["outputs"] |= {"bands": bands} if bands != "found" else {}
    summary["outputs"] |= {"divide_shade": True} if divide_shade else {}
    _tables.write_summary(summary, directory / "summary.json")
    return summary


def preload_writers() -> None:
    """Start importing what draws and writes, which can then share a core with the learning."""
    modules = [
        f"{__package__}.{name}"
        for name in ("_figures.overview", "_report.page", "_rasters.geotiff")
    ]
    _PRELOADING.map(import_module, modules)


def write_geotiff(
    result: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    by: str = "material",
    north_up: bool = False,
) -> None:
    """Write the abundances as a GeoTIFF with a named band per material, group or spectrum.

    Only those that occur get a band: the most abundant first, then Unassigned and Shade. Unsolved
    pixels are NaN. A lazy result is solved once, block by block. `path` is replaced when the file
    is whole. `north_up` warps a rotated grid, by the nearest neighbour.
    """
    check_choice("by", by, ABUNDANCE_BY)
    path = user_path(path)
    if path.is_dir() or not path.parent.is_dir():
        cause = "is a directory" if path.is_dir() else "is in a directory that does not exist"
        raise InputError(f"{path} {cause}. Name a file to write, such as abundance.tif.")
    with spool_result(result, [ABUNDANCE_BY[by]], folder=path.parent, north_up=north_up) as scene:
        layers = scene.totals(ABUNDANCE_BY[by]).ranking
        _writer("geotiff")(stack_raster(scene, ABUNDANCE_BY[by], layers), path)


def sparsity(result: xr.Dataset) -> dict[str, Any]:
    """Return the `min`, `mean`, `max` and `histogram` of the number of spectra per solved pixel.

    `histogram[k]` counts the pixels with k spectra; Shade is not one. With no solved pixel the
    histogram is empty and the rest is None.
    """
    with spool_result(result, ["n_active"]) as scene:
        return tally_sparsity(scene.spool)


def _writer(format: str) -> Callable[[Raster, Path], list[Path]]:
    _, module, function = _FORMATS[format]
    return getattr(import_module(f"{__package__}._rasters.{module}"), function)


def _write_samples(
    samples: Samples, summary: dict[str, Any], by: str, composite: float | None, directory: Path
) -> list[Path]:
    from unmix.outputs._report.page import write_samples_report
    from unmix.outputs._samples.log import write_logs

    summary |= samples.summary()
    write_samples_report(samples, summary, directory / "report.html")
    files = [write_samples(samples, by, directory / "samples.csv"), directory / "report.html"]
    if samples.holes:
        files += write_logs(samples, directory)
    if samples.holes and composite:
        files.append(write_intervals(samples, by, composite, directory / "intervals.csv"))
    return files


def _write_maps(
    scene: SpooledResult,
    measured: list[Measured],
    summary: dict[str, Any],
    directory: Path,
    rasters: dict[str, Raster],
    by: str,
    format: str,
) -> list[Path]:
    from unmix.outputs._gis.layers import write_layers, write_styled

    files: list[Path] = []
    # Drawing holds the interpreter while compression does not, so the two overlap well.
    with ThreadPoolExecutor(1) as pool:
        pictures = pool.submit(_write_pictures, scene, measured, summary, directory)
        if thread_count() == 1:
            pictures.result()
        for stem, raster in rasters.items():
            path = directory / f"{stem}{_FORMATS[format][0]}"
            files += [*_writer(format)(raster, path), write_style(raster, path)]
        files += write_layers(scene, directory)
        files += write_styled(
            dominant_raster(scene, "group" if by == "group" else "material"),
            directory / "dominant.tif",
        )
        files += pictures.result()
    return files


def _write_pictures(
    scene: SpooledResult, measured: list[Measured], summary: dict[str, Any], directory: Path
) -> list[Path]:
    from unmix.outputs._figures.overview import write_overview
    from unmix.outputs._report.page import write_report

    overview, report = directory / "overview.png", directory / "report.html"
    large, small = View(scene, LARGE), View.for_materials(scene, SMALL)
    write_overview(large, small, summary, overview)
    write_report(large, small, measured, summary, report)
    return [overview, report]
