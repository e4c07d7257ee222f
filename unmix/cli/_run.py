"""The commands that solve cubes: `unmix CUBE`, `demo`, `batch` and `spca`."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from unmix._options import changed, sort_options
from unmix._paths import is_url, user_path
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
    default_output,
)
from unmix.cli._summary import print_summary
from unmix.errors import InputError, suggestion

_COMMANDS = (
    "demo",
    "info",
    "library",
    "batch",
    "mosaic",
    "export",
    "spca",
    "calibrate",
    "endmembers",
)

if TYPE_CHECKING:
    from unmix.pipeline import Outcome


def run(
    cube: str,
    /,
    *,
    library: LibraryNames = None,
    output: Output = None,
    method: Method = Method(),
    spectra: Library = Library(),
    scene: Scene = Scene(),
    reading: Cube = Cube(),
    files: Files = Files(),
    running: Running = Running(),
    quiet: Quiet = False,
) -> None:
    """Unmix a cube, or point spectra.

    Parameters
    ----------
    cube
        Reflectance: an image (ENVI, GeoTIFF, EMIT and more), a TSG file or a table of spectra.
    output
        Directory for the results. Default: ./<cube>_unmix.
    """
    is_word = "." not in cube and not is_url(cube)
    if is_word and not Path(cube).exists() and (hint := suggestion(cube, _COMMANDS)):
        raise InputError(f"{cube} is neither a file nor a command.{hint}")
    _console.start(quiet=quiet)
    output = output or default_output(cube, "_unmix")
    keywords = changed(method, spectra, scene, reading)
    from unmix.cubes import SeveralDatesError

    try:
        _run_and_report(cube, library, output, keywords, files, running)
    except SeveralDatesError as error:
        for choice in error.choices:
            date = choice.partition("=")[2].replace(":", "")
            chosen = {"variable": ",".join(filter(None, (keywords.get("variable"), choice)))}
            _run_and_report(cube, library, output / date, keywords | chosen, files, running)


def demo(
    *,
    output: Output = None,
    method: Method = Method(),
    scene: Scene = Scene(),
    files: Files = Files(),
    running: Running = Running(),
    quiet: Quiet = False,
) -> None:
    """Simulate an alteration zone, unmix it, and score it against its truth.

    Parameters
    ----------
    output
        Directory for the simulated scene and its results. Default: ./unmix_demo.
    """
    from unmix.demo import score, write_demo_scene
    from unmix.store import open_result

    _console.start(quiet=quiet)
    output = user_path(output or Path("unmix_demo"))
    header, truth = write_demo_scene(output)
    _console.say(f"Simulated scene: {header}\n")
    _run_and_report(str(header), None, output, changed(method, scene), files, running)
    scores = score(open_result(output), truth)
    _console.say("\nAgainst the simulated truth:")
    _console.table(
        ["material", "true mean", "found", "RMSE"],
        [(name, *(f"{value:.1%}" for value in values)) for name, values in scores.items()],
    )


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
    mosaic: Annotated[bool, Parameter(negative=())] = False,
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
    from unmix.pipeline import Destination, run_batch

    _console.start(quiet=quiet)
    output = output or Path("batch_unmix")
    options = sort_options(changed(method, spectra, scene, reading))
    to = Destination(user_path(output), **vars(files))
    counts: Counter[str] = Counter()
    with _console.progress("Scenes", "Finishing") as move:

        def report(outcome: "Outcome", total: int) -> None:
            counts[outcome.status] += 1
            if outcome.status == "failed":
                named = outcome.cube in outcome.message
                _console.error(outcome.message if named else f"{outcome.cube}: {outcome.message}")
            move(counts.total(), total)

        outcomes = run_batch(
            cubes,
            library or "usgs",
            options,
            to,
            **vars(running),
            progress=report,
            then_mosaic=mosaic,
        )
    rows = [(each.cube, each.status, each.output, each.seconds) for each in outcomes]
    _console.table(["cube", "outcome", "folder", "seconds"], rows, words=3)
    tally = ", ".join(f"{count} {status}" for status, count in sorted(counts.items()))
    _console.say(f"\n{tally}. The table is in {output / 'batch.csv'}.")
    if mosaic and not counts["failed"]:
        _console.say(f"The mosaic is in {output / 'mosaic'}; start with report.html")
    return 1 if counts["failed"] else 0


def spca(
    cube: str,
    /,
    *,
    components: int = 6,
    sparsity: float = 0.1,
    range: str | None = None,
    reading: Cube = Cube(),
    output: Output = None,
    overwrite: Annotated[bool, Parameter(group=OUTPUT, negative=())] = False,
    running: Running = Running(),
    quiet: Quiet = False,
) -> None:
    """Find sparse principal components: the few bands that carry a scene.

    Parameters
    ----------
    cube
        A reflectance cube.
    components
        How many to find.
    sparsity
        Penalty for each band, as a share of the largest variance left. Higher gives fewer.
    range
        Wavelengths to use, in nm: 2000-2500, or several with commas. Default: all.
    output
        Directory for the files. Default: ./<cube>_spca.
    overwrite
        Replace an earlier result, once the new one is complete.
    """
    from unmix.pipeline import run_spca

    _console.start(quiet=quiet)
    output = output or default_output(cube, "_spca")
    options: dict[str, Any] = {"components": components, "sparsity": sparsity, "range": range}
    result = run_spca(
        cube, output=output, overwrite=overwrite, **options | changed(reading, running)
    )
    counts, explained = (result["loading"] != 0).sum("band"), result["explained_variance"].values
    shares = ([f"{share:.2%}" for share in column] for column in (explained, explained.cumsum()))
    rows = zip(
        result["component"].values, result["spans"].values, counts.values, *shares, strict=True
    )
    _console.table(["Component", "Where", "Bands", "Variance explained", "In all"], rows, words=2)
    _console.say(f"The files are in {output}")


def _run_and_report(
    cube: str,
    library: list[str] | None,
    output: Path,
    keywords: dict[str, Any],
    files: Files,
    running: Running,
) -> None:
    """Run with a progress bar, and print what was found."""
    from unmix.pipeline import Destination, run_into

    options, to = sort_options(keywords), Destination(user_path(output), **vars(files))
    with _console.progress("Solving", "Writing the maps") as move:
        run_into(to, cube, library or "usgs", options, progress=move, **vars(running))
    print_summary(output)
