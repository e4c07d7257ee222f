"""`unmix endmembers`."""

import shlex
from typing import Annotated, Any

from cyclopts import Parameter

from unmix._options import changed
from unmix.cli import _console
from unmix.cli._arguments import OUTPUT, Cube, Output, Quiet, Running, default_output


def endmembers(
    cube: str,
    /,
    *,
    count: str = "auto",
    regions: str | None = None,
    field: str | None = None,
    seed: int = 0,
    range: str | None = None,
    reading: Cube = Cube(),
    output: Output = None,
    overwrite: Annotated[bool, Parameter(group=OUTPUT, negative=())] = False,
    running: Running = Running(),
    quiet: Quiet = False,
) -> None:
    """Make a library from the image: its purest spectra, or those under your regions.

    Parameters
    ----------
    cube
        A reflectance cube.
    count
        How many endmembers to find, or auto for as many as rise above the scene's noise.
    regions
        Polygons or points (GeoJSON, GeoPackage or shapefile). Each gives its mean spectrum.
    field
        The field of --regions that holds each one's class.
    seed
        Seed of the sample. The same seed gives the same library.
    range
        Wavelengths to use, in nm: 2000-2500, or several with commas. Default: all.
    output
        The library, a .csv or .sli file, with a .png beside it. Default: ./<cube>_endmembers.csv.
    overwrite
        Replace an earlier library and its picture.
    """
    from unmix.pipeline import run_endmembers

    _console.start(quiet=quiet)
    output = output or default_output(cube, "_endmembers.csv")
    options: dict[str, Any] = {"count": count, "regions": regions, "field": field, "seed": seed}
    options |= {"range": range} | changed(reading, running)
    library, files = run_endmembers(cube, output=output, overwrite=overwrite, **options)
    columns = {
        "Region" if regions else "Endmember": library["spectrum" if regions else "material"].values,
        "Looks like": [text or "-" for text in library["suggestion"].values],
        "Row": library["pixel_row"].values,
        "Column": library["pixel_column"].values,
    }
    if regions:
        columns["Pixels"] = [f"{size:,}" for size in library["pixels"].values]
    else:
        columns["Cover"] = [
            f"{share:.1%}" if share >= 0.001 else "<0.1%" for share in library["cover"].values
        ]
    _console.table(list(columns), zip(*columns.values(), strict=True), words=2)
    _console.say(f"The library is {files[0]}, and its picture {files[-1]}")
    _console.say(f"Map it with --library {shlex.quote(str(files[0]))}")
