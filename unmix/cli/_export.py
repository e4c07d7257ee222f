"""`unmix export`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from unmix._options import changed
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
