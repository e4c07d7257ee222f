"""`unmix.batch`."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from unmix._paths import PathLike, user_path
from unmix.pipeline._api.keywords import options_among, suggesting
from unmix.pipeline._batch.run import Outcome, join_scenes, run_batch
from unmix.pipeline._run import Destination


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
    outcomes = run_batch(cubes, library, options, to, workers, scheduler, progress)
    if mosaic:
        join_scenes(outcomes, to)
    return outcomes
