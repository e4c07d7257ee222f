"""The commands that write finished runs again: `export` and `mosaic`."""

from inspect import signature
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from unmix._options import changed, refuse_unknown
from unmix._paths import user_path
from unmix.cli import _console
from unmix.cli._arguments import Files, Output, Quiet


def export(
    result: Path,
    /,
    *,
    output: Output = None,
    zones: str | None = None,
    polygons: Annotated[bool, Parameter(negative=())] = False,
    min_area: float | None = None,
    files: Files = Files(),
    quiet: Quiet = False,
) -> None:
    """Write a finished run in another format or grouping, without solving again.

    Parameters
    ----------
    result
        The directory of a run, or its result.zarr.
    output
        Directory for the files. Default: ./<result>_<format>, plus _group or _spectrum with --by,
        and _north_up with --north-up.
    zones
        Polygons, lines or points, or a table of latitudes and longitudes, for zones.csv.
    polygons
        Also write the class maps as named polygons, in classes.gpkg.
    min_area
        The smallest polygon, in square metres. Default: four pixels.
    """
    import unmix

    _console.start(quiet=quiet)
    result = user_path(result)
    if output is None:
        folder = result.resolve().parent if result.name == "result.zarr" else result.resolve()
        grouping = "" if files.by == "material" else f"_{files.by}"
        output = Path(f"{folder.name}_{files.format}{grouping}" + "_north_up" * files.north_up)
    unmix.export(
        result, output=output, zones=zones, polygons=polygons, min_area=min_area, **changed(files)
    )
    _console.say(f"The files are in {output}")


def mosaic(
    results: list[str],
    /,
    *,
    output: Output = None,
    crs: str | None = None,
    resolution: float | None = None,
    files: Files = Files(),
    quiet: Quiet = False,
) -> None:
    """Join finished runs into one set of maps, with its tables and report.

    Parameters
    ----------
    results
        The directories of runs, or that of a batch.
    output
        Directory for the files. Default: ./mosaic_unmix.
    crs
        Of the mosaic, such as EPSG:32611. Default: the one that most results have.
    resolution
        The side of a cell, in map units. Default: that of the finest result.
    """
    import unmix

    _console.start(quiet=quiet)
    output, options = output or Path("mosaic_unmix"), changed(files)
    refuse_unknown(options, list(signature(unmix.mosaic).parameters))
    with _console.progress("Joining", "Writing") as move:
        joined = unmix.mosaic(
            results, output, crs=crs, resolution=resolution, progress=move, **options
        )
    size = f"{joined.sizes['y']:,} x {joined.sizes['x']:,} cells"
    _console.say(f"The mosaic has {size}. Open {output / 'report.html'}")
