"""`unmix batch`."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from unmix._options import changed
from unmix.cli import _console
from unmix.cli._arguments import (
    OUTPUT,
    Cube,
    Files,
    Library,
    LibraryNames,
    Method,
    Output,
    Quiet,
    Running,
    Scene,
)
from unmix.cli._process import compile_on_two_cores

if TYPE_CHECKING:
    from unmix.pipeline import Outcome


def batch(
    cubes: list[str],
    /,
    *,
    library: LibraryNames = None,
    output: Output = None,
    method: Method = Method(),
    spectra: Library = Library(),
    scene: Scene = Scene(),
    reading: Cube = Cube(),
    files: Files = Files(),
    mosaic: Annotated[bool, Parameter(group=OUTPUT, negative=())] = False,
    running: Running = Running(),
    quiet: Quiet = False,
) -> int:
    """Unmix many cubes, skipping those that are finished.

    Parameters
    ----------
    cubes
        Paths, quoted patterns such as 'lines/*.hdr', or .txt files with one of these a line.
    output
        Directory for a folder per scene and batch.csv. Default: ./batch_unmix.
    mosaic
        Then join the scenes into one set of maps, in the folder mosaic.
    """
    import unmix

    _console.start(quiet=quiet)
    output = output or Path("batch_unmix")
    options = changed(method, spectra, scene, reading, files, running)
    compile_on_two_cores(options.get("workers"))
    counts: Counter[str] = Counter()
    with _console.progress("Scenes", "Finishing") as move:

        def report(outcome: "Outcome", total: int) -> None:
            counts[outcome.status] += 1
            if outcome.status == "failed":
                named = outcome.cube in outcome.message
                _console.error(outcome.message if named else f"{outcome.cube}: {outcome.message}")
            move(counts.total(), total)

        outcomes = unmix.batch(
            cubes, library or "usgs", output=output, mosaic=mosaic, progress=report, **options
        )
    rows = [(each.cube, each.status, each.output, each.seconds) for each in outcomes]
    _console.table(["cube", "outcome", "folder", "seconds"], rows, words=3)
    tally = ", ".join(f"{count} {status}" for status, count in sorted(counts.items()))
    _console.say(f"\n{tally}. The table is in {output / 'batch.csv'}.")
    if mosaic and not counts["failed"]:
        _console.say(f"The mosaic is in {output / 'mosaic'}; start with report.html")
    return 1 if counts["failed"] else 0
