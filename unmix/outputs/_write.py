"""Write all the files of a run, or one GeoTIFF, or count the sparsity alone."""

import os
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from pathlib import Path
from typing import Any

import xarray as xr

from unmix._paths import PathLike, user_path
from unmix._schema import ABUNDANCE_BY, LAYERS, holds_point_spectra
from unmix._sparse import BlockReader
from unmix.errors import InputError, check_choice
from unmix.outputs._figures.preview import LARGE, SMALL, Preview
from unmix.outputs._parameters import ParameterSummary, parameter_rasters, summarise_parameters
from unmix.outputs._polygons import write_polygons
from unmix.outputs._rasters.envi import write_envi
from unmix.outputs._rasters.geotiff import write_tiff
from unmix.outputs._rasters.raster import (
    BANDS,
    Raster,
    backdrop_raster,
    class_rasters,
    dominant_raster,
    rasters_of,
    stack_raster,
)
from unmix.outputs._rasters.styles import write_style, write_styled_tiff
from unmix.outputs._samples import Samples, write_intervals, write_samples
from unmix.outputs._source.dataset import displayed_by, without_shade
from unmix.outputs._source.legends import classed_by
from unmix.outputs._source.spool import thread_count
from unmix.outputs._source.spooled import SpooledResult, spool_result
from unmix.outputs._tables import build_summary, write_summary, write_tables
from unmix.outputs._zones import write_zones

_ENDINGS = {"geotiff": ".tif", "envi": ".img", "netcdf": ".nc"}  # by format
_ESSENTIAL = ("rmse", "n_active", "color")  # to the summary and the figures
_PRELOADING = ThreadPoolExecutor(1)


def check_form(by: str, format: str, bands: str = "found") -> None:
    """Raise InputError for a value of --by, --format or --bands that does not exist."""
    check_choice("--by", by, ABUNDANCE_BY)
    check_choice("--format", format, _ENDINGS)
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
    blocks: BlockReader | None = None,
) -> dict[str, Any]:
    """Write the rasters, tables and figures of `result`, and return what summary.json holds.

    `directory` must exist. summary.json comes last, so the files are all there if it is. If
    `blocks` gives each chunk of the maps as it was solved, the dense arrays are not read.
    """
    check_form(by, format, bands)
    if divide_shade:
        result, blocks = without_shade(result), None
    # Wait for `preload_writers`: a package that another thread is importing can be half made.
    _PRELOADING.submit(lambda: None).result()
    directory = user_path(directory)
    others = [name for name, layer in LAYERS.items() if layer.raster != "abundance"]
    exported = [ABUNDANCE_BY[by], *(name for name in others if name in result)]
    names = [ABUNDANCE_BY["material"], ABUNDANCE_BY[displayed_by(result)], *exported, *_ESSENTIAL]
    names.append(ABUNDANCE_BY[classed_by(result)])
    with spool_result(
        result, names, fits=True, folder=directory, north_up=north_up, blocks=blocks
    ) as scene:
        summary = build_summary(scene)
        files = write_tables(scene, by, directory)
        if measured := summarise_parameters(scene):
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
    form: dict[str, Any] = {"by": by, "format": format, "north_up": north_up}
    form["files"] = sorted(file.name for file in files)
    if composite:
        form["composite"] = composite
    if bands != "found":
        form["bands"] = bands
    if divide_shade:
        form["divide_shade"] = True
    summary["outputs"] = form
    write_summary(summary, directory / "summary.json")
    return summary


def preload_writers() -> None:
    """Import matplotlib and jinja2 in a thread, while the blocks are being solved."""
    for name in ("_figures.overview", "_report.page"):
        _PRELOADING.submit(import_module, f"{__package__}.{name}")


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
        found = scene.totals(ABUNDANCE_BY[by]).ranking
        write_tiff(stack_raster(scene, ABUNDANCE_BY[by], found), path)


def sparsity(result: xr.Dataset) -> dict[str, Any]:
    """Return the `min`, `mean`, `max` and `histogram` of the number of spectra per solved pixel.

    `histogram[k]` counts the pixels with k spectra; Shade is not one. With no solved pixel the
    histogram is empty and the rest is None.
    """
    with spool_result(result, ["n_active"]) as scene:
        return scene.sparsity


def _write_raster(raster: Raster, path: Path, format: str) -> list[Path]:
    if format == "netcdf":
        from unmix.outputs._rasters.netcdf import write_netcdf  # h5py is slow to import

        return write_netcdf(raster, path)
    return write_envi(raster, path) if format == "envi" else write_tiff(raster, path)


def _write_samples(
    samples: Samples, summary: dict[str, Any], by: str, composite: float | None, directory: Path
) -> list[Path]:
    # Imported here and below, so that a command that draws nothing does not wait for matplotlib.
    from unmix.outputs._figures.log import write_logs
    from unmix.outputs._report.page import write_samples_report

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
    measured: list[ParameterSummary],
    summary: dict[str, Any],
    directory: Path,
    rasters: dict[str, Raster],
    by: str,
    format: str,
) -> list[Path]:
    files: list[Path] = []
    # These are GeoTIFFs in every format, since they need a colour table or RGB.
    colored = class_rasters(scene) | {"backdrop": backdrop_raster(scene)}
    colored["dominant"] = dominant_raster(scene, "group" if by == "group" else "material")
    # Drawing holds the GIL and compression does not, so the two overlap well.
    with ThreadPoolExecutor(1) as pool:
        figures = pool.submit(_write_figures, scene, measured, summary, directory)
        if thread_count() == 1:
            figures.result()
        for stem, raster in rasters.items():
            path = directory / f"{stem}{_ENDINGS[format]}"
            files += [*_write_raster(raster, path, format), write_style(raster, path)]
        for stem, raster in colored.items():
            files += write_styled_tiff(raster, directory / f"{stem}.tif")
        files += figures.result()
    return files


def _write_figures(
    scene: SpooledResult, measured: list[ParameterSummary], summary: dict[str, Any], directory: Path
) -> list[Path]:
    from unmix.outputs._figures.overview import write_overview
    from unmix.outputs._report.page import write_report

    overview, report = directory / "overview.png", directory / "report.html"
    large, small = Preview(scene, LARGE), Preview.for_materials(scene, SMALL)
    write_overview(large, small, summary, overview)
    write_report(large, small, measured, summary, report)
    return [overview, report]
