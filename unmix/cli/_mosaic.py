"""`unmix mosaic`."""

from inspect import signature
from pathlib import Path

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
