"""`unmix mosaic`."""

from inspect import signature
from pathlib import Path
from typing import Any

from unmix._options import changed, refuse_unknown
from unmix.cli import _console
from unmix.cli._arguments import Files, Output, Quiet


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
    _console.start(quiet=quiet)
    join(results, output or Path("mosaic_unmix"), crs=crs, resolution=resolution, **changed(files))


def join(results: list[str], output: Path, **options: Any) -> None:
    """Make a mosaic under a progress bar, and say where it is."""
    from unmix import outputs

    refuse_unknown(options, list(signature(outputs.mosaic).parameters))
    with _console.progress("Joining", "Writing") as move:
        joined = outputs.mosaic(results, output, progress=move, **options)
    size = f"{joined.sizes['y']:,} x {joined.sizes['x']:,} cells"
    _console.say(f"The mosaic has {size}. Open {output / 'report.html'}")
