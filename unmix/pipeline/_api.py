"""`unmix`, `run`, `batch` and `export`.

Their keywords spell out `unmix._options`, so that editors can complete them. A test holds that.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from unmix._notes import log_warnings
from unmix._options import Options
from unmix._paths import PathLike, user_path
from unmix._schema import indexed_by_name
from unmix._spelling import with_keywords
from unmix.pipeline._batch import Outcome, run_batch
from unmix.pipeline._engine import open_engine
from unmix.pipeline._graph import build_graph
from unmix.pipeline._job import load_library, prepare
from unmix.pipeline._keywords import options_among, suggesting
from unmix.pipeline._run import Destination, Progress, export_result, run_job
from unmix.store import open_result, refuse_existing


@suggesting
def unmix(
    cube: Any,
    library: Any = "usgs",
    *,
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
    """Unmix every pixel of a cube against a library, lazily.

    The call reads a sample of the scene (with `select`, all of it once) and solves no more. Each
    computation on the Dataset solves the blocks that it needs, so call `.compute()` once on a
    scene that fits in memory, and use `run` for one that does not.

    Parameters
    ----------
    cube
        Whatever `open_cube` takes or returns. Or point spectra: a DataFrame, or a file or folder
        that `open_library` takes, or what that returns. Their names are the coordinate `name`.
    library
        Whatever `open_library` takes or returns.
    method
        l0bpg, l0 (best subset), gpg, lp, fcls (not sparse) or sunsal.
    min_abundance
        Smallest fraction kept, from 0 to 1, for l0bpg and l0. Default: 0.025.
    lam
        Weight λ of the penalty, as in the method's paper. For l0bpg, in place of `min_abundance`.
    max_spectra
        Most spectra in a pixel besides shade, for l0bpg and l0.
    loss
        squared (default); huber or poisson for l0bpg; cauchy for lp.
    huber_cutoff
        Misfit, in reflectance, beyond which a band counts as an outlier. Default: estimated.
    init
        The published iteration, not the exact one: abpg (l0bpg), uniform (gpg), admm (sunsal).
    effort
        How long l0 searches, from about 0.1 to 10. Default: 1.
    one_per_material
        Let l0 use at most one spectrum of each material in a pixel.
    p
        Exponent of the ball, between 0 and 1, for lp. Default: 0.5.
    radius
        Radius of the ball, for lp. Smaller is sparser. Default: from each pixel's noise.
    penalty
        Shape of the ball, for lp: lp (default), exp, log, geman or arctan.
    unit_sum
        Make the fractions sum to one. Default: off for sunsal, on for lp.
    include
        Keep only spectra whose name, material or category matches. May be repeated.
    exclude
        Leave out spectra whose name, material or category matches. May be repeated.
    library_scale
        The library's value for a reflectance of 1, such as 100. Default: inferred.
    library_units
        Units of the library's wavelengths, nm or um. Default: as declared, else inferred.
    class_field
        The column, field or coordinate that gives each spectrum's material. Default: inferred.
    mineral_table
        Table of each mineral's group, occurrence and absorptions, in place of the bundled one.
    window
        Rows and columns to read, counted from 0 with the end left out: 100:300,0:250.
    mask
        Raster or polygons. Pixels where it is zero, or outside them, are skipped.
    keep_classes
        The values of `mask` to keep, such as 4,5,6. Default: all but zero.
    skip
        Raster or polygons. Pixels where it is not zero, or inside them, are skipped.
    clouds
        auto skips what the product's own mask marks as cloud; off does not.
    bad_bands
        Bands to leave out, counted from 1 (1-3,104-113) or in nm (1340-1450nm).
    scale
        The cube's value for a reflectance of 1, such as 10000. Default: declared, else inferred.
    offset
        The cube's value for a reflectance of 0, such as 1000. Default: declared, else inferred.
    white
        Scan of a white reference, by which a raw laboratory cube is divided.
    dark
        Scan of the dark current, which is first taken from the cube and from `white`.
    nodata
        The value that marks no data, or none. Default: as declared, else inferred.
    wavelengths
        File with each band's centre, and optionally its FWHM.
    sensor
        A multispectral sensor whose bands the cube holds, such as sentinel-2 or landsat-8.
    wavelength_units
        Units of the cube's wavelengths, nm or um. Default: as declared, else inferred.
    variable
        The array to read from a NetCDF, Zarr or MATLAB file that holds several.
    bbox
        In place of `window`: WEST,SOUTH,EAST,NORTH, in degrees or in map units.
    lookup
        File that places a swath: a GLT, LOC or IGM. auto finds one beside the cube; off does not.
    range
        Wavelengths to fit, in nm: 2000-2500, or several with commas. Default: all.
    mixing
        linear, for materials side by side; hapke, for the grains of a powder, soil or rock.
    geometry
        For hapke, the angles of incidence and emission in degrees. Default: 30,0.
    verify
        auto, on or off: name a mineral only where its absorptions show it.
    min_confidence
        Least probability, from 0 to 1, at which a verified mineral is named. Default: 0.5.
    model
        The scene's model: auto, scene, off, an earlier run's directory, or shared for a batch.
    fit
        features follows absorptions, not the continuum; plain is least squares; auto decides.
    shade
        Add a zero spectrum, which takes up differences in brightness.
    prune_angle
        Leave out spectra within this many degrees of an earlier one.
    select
        off, auto or a number: first choose the few spectra that the scene needs.
    smooth
        off, auto or a weight in units of the noise: smooth the scene, keeping its edges.
    uncertainty
        Bootstrap this many times, for each material's deviation and probability of presence.
    seed
        Seed of the bootstrap.
    parameters
        auto, off, or a table that adds to the spectral parameters, such as mica's 2200W.
    metadata
        Table that describes point spectra by name or file name: hole, depth and other columns.

    Returns
    -------
    xarray.Dataset
        `material_abundance` (y, x, material), `abundance` (y, x, spectrum), `rmse`, `status` and
        more. `attrs["assumptions"]` says what was inferred.

    Examples
    --------
    >>> import numpy as np
    >>> library = np.array([[0.8, 0.4, 0.2], [0.1, 0.5, 0.6]])
    >>> pixel = 0.25 * library[0] + 0.75 * library[1]
    >>> result = unmix(pixel, library, shade=False).compute()
    >>> result.abundance.values.round(2).ravel()
    array([0.25, 0.75], dtype=float32)
    """
    options = options_among(locals())
    graph = build_graph(prepare(cube, load_library(library, options), options))
    log_warnings(graph.notes)
    return indexed_by_name(graph.result)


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


@suggesting
def batch(
    cubes: PathLike | Iterable[PathLike],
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
    mosaic: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Callable[[Outcome, int], None] | None = None,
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
) -> list[Outcome]:
    """`run` many cubes, skipping those that are finished. One that fails stops no other.

    Parameters
    ----------
    cubes
        Paths, patterns such as "lines/*.hdr", or .txt files with one of these a line.
    library
        Whatever `open_library` takes or returns.
    output
        Directory for a folder per scene and batch.csv.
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
    mosaic
        Then join the scenes into one set of maps, in the folder mosaic.
    workers
        Local threads. Default: one per core.
    scheduler
        A dask cluster, as for `run`.
    progress
        Called with each outcome and the number of scenes.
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
    list of Outcome
        What became of each scene, as in batch.csv.

    Examples
    --------
    >>> outcomes = batch("*.hdr", output="campaign", window="0:20,0:30")
    >>> [outcome.status for outcome in outcomes]
    ['done']
    """
    options = options_among(locals())
    to = Destination(
        user_path(output), by, format, overwrite, north_up, composite, bands, divide_shade
    )

    def for_python(outcome: Outcome) -> Outcome:
        return replace(outcome, message=with_keywords(outcome.message))

    def report(outcome: Outcome, total: int) -> None:
        if progress:
            progress(for_python(outcome), total)

    outcomes = run_batch(
        cubes, library, options, to, workers, scheduler, report, then_mosaic=mosaic
    )
    return [for_python(outcome) for outcome in outcomes]
