"""`unmix.run` and `unmix.export`."""

from collections.abc import Callable, Sequence
from typing import Any

import xarray as xr

from unmix._options import Options
from unmix._paths import PathLike, user_path
from unmix.pipeline._api.keywords import options_among, suggesting
from unmix.pipeline._engines.engine import open_engine
from unmix.pipeline._prepare.job import load_library, prepare
from unmix.pipeline._run import Destination, Progress, export_result, run_job
from unmix.store import open_result, refuse_existing


@suggesting
def run(
    cube: Any,
    library: Any = "usgs",
    *,
    output: PathLike,
    by: str = "material",
    format: str = "geotiff",
    north_up: bool = False,
    composite: float | None = None,
    bands: str = "found",
    divide_shade: bool = False,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Callable[[int, int], None] | None = None,
    method: str = "l0bpg",
    min_abundance: float | None = None,
    lam: float | None = None,
    max_spectra: int | None = None,
    loss: str | None = None,
    huber_cutoff: float | None = None,
    init: str | None = None,
    effort: float | None = None,
    one_per_material: bool = False,
    p: float | None = None,
    radius: float | None = None,
    penalty: str | None = None,
    unit_sum: bool | None = None,
    include: str | Sequence[str] | None = None,
    exclude: str | Sequence[str] | None = None,
    library_scale: float | None = None,
    library_units: str | None = None,
    class_field: str | None = None,
    mineral_table: PathLike | None = None,
    window: Any = None,
    mask: Any = None,
    keep_classes: str | Sequence[int] | None = None,
    skip: Any = None,
    clouds: str = "auto",
    bad_bands: str | Sequence[int] | None = None,
    scale: float | None = None,
    offset: float | None = None,
    white: Any = None,
    dark: Any = None,
    nodata: float | str | None = None,
    wavelengths: Any = None,
    sensor: str | None = None,
    wavelength_units: str | None = None,
    variable: str | None = None,
    bbox: str | Sequence[float] | None = None,
    lookup: PathLike = "auto",
    range: str | Sequence[Any] | None = None,
    mixing: str = "linear",
    geometry: str | Sequence[float] | None = None,
    verify: str = "auto",
    min_confidence: float | None = None,
    model: Any = "auto",
    fit: str = "auto",
    shade: bool = True,
    prune_angle: float | None = None,
    select: str | int = "off",
    smooth: str | float = "off",
    uncertainty: int = 0,
    seed: int = 0,
    parameters: PathLike = "auto",
    metadata: Any = None,
) -> xr.Dataset:
    """Do what the command does: solve a cube, and write every file into a directory.

    Memory stays bounded, and calling this again after an interruption solves only what is missing.

    Parameters
    ----------
    cube
        Whatever `open_cube` takes or returns.
    library
        Whatever `open_library` takes or returns.
    output
        Directory for the results.
    by
        One map per material, group or spectrum.
    format
        Of the maps: geotiff, envi or netcdf.
    north_up
        Warp rotated maps so that north is up, by the nearest neighbour.
    composite
        Also write intervals.csv: the log of a drill hole, averaged over this many metres.
    bands
        found gives a band to what occurs; all to the whole library, the same in every scene.
    divide_shade
        Give cover without shade: divide the other fractions by their sum.
    overwrite
        Replace an earlier result, once the new one is complete.
    workers
        Local threads. Default: one per core.
    scheduler
        A dask cluster: its address, its scheduler file or a Client. Default: the active Client,
        if there is one.
    progress
        Called with the blocks that are done and their total.
    method, min_abundance, lam, max_spectra, loss, huber_cutoff, init, effort, one_per_material, p
        As for `unmix`.
    radius, penalty, unit_sum
        As for `unmix`.
    include, exclude, library_scale, library_units, class_field, mineral_table
        As for `unmix`.
    window, mask, keep_classes, skip, clouds, bad_bands, scale, offset, white, dark, nodata
        As for `unmix`.
    wavelengths, sensor, wavelength_units, variable, bbox, lookup
        As for `unmix`.
    range, mixing, geometry, verify, min_confidence, model, fit, shade, prune_angle, select, smooth
        As for `unmix`.
    uncertainty, seed, parameters, metadata
        As for `unmix`.

    Returns
    -------
    xarray.Dataset
        The stored result, opened lazily.

    Examples
    --------
    >>> result = run("scene.hdr", output="maps", window="0:20,0:30")
    >>> result.rmse.shape
    (20, 30)
    """
    options = options_among(locals())
    to = Destination(
        user_path(output), by, format, overwrite, north_up, composite, bands, divide_shade
    )
    run_into(to, cube, library, options, workers=workers, scheduler=scheduler, progress=progress)
    return open_result(output)


def run_into(
    to: Destination,
    cube: Any,
    library: Any,
    options: Options,
    *,
    workers: int | None,
    scheduler: Any,
    progress: Progress | None,
) -> None:
    """As `run`, for the command, which need not open the result again."""
    refuse_existing(to.output, overwrite=to.overwrite)
    job = prepare(cube, load_library(library, options), options)
    with open_engine(workers, scheduler) as engine:
        run_job(job, to, engine, progress=progress)


def export(
    result: xr.Dataset | PathLike,
    *,
    output: PathLike,
    by: str = "material",
    format: str = "geotiff",
    north_up: bool = False,
    composite: float | None = None,
    bands: str = "found",
    divide_shade: bool = False,
    overwrite: bool = False,
    zones: PathLike | None = None,
    polygons: bool = False,
    min_area: float | None = None,
) -> None:
    """Write the rasters, tables and pictures of a finished run again, without solving.

    Parameters
    ----------
    result
        The directory of a run, its result.zarr, or a result from `unmix`, `run` or `open_result`.
    output
        Directory for the files.
    by
        One map per material, group or spectrum.
    format
        Of the maps: geotiff, envi or netcdf.
    north_up
        Warp rotated maps so that north is up, by the nearest neighbour.
    composite
        Also write intervals.csv: the log of a drill hole, averaged over this many metres.
    bands
        found gives a band to what occurs; all to the whole library, the same in every scene.
    divide_shade
        Give cover without shade: divide the other fractions by their sum.
    overwrite
        Replace an earlier result, once the new one is complete.
    zones
        Polygons, lines or points, or a table of latitudes and longitudes, for zones.csv.
    polygons
        Also write the class maps as named polygons, in classes.gpkg.
    min_area
        The smallest polygon, in square metres. Default: four pixels.

    Returns
    -------
    None
        `summary.json` in `output` lists the files.

    Examples
    --------
    >>> result = run("scene.hdr", output="corner", window="20:40,0:30")
    >>> export("corner", output="corner_envi", format="envi")
    """
    form = (by, format, overwrite, north_up, composite, bands, divide_shade)
    export_result(result, Destination(user_path(output), *form, zones, polygons, min_area))
