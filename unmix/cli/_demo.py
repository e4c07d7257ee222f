"""`unmix demo`."""

from pathlib import Path

from unmix._options import changed
from unmix._paths import user_path
from unmix.cli import _console
from unmix.cli._arguments import Files, Method, Output, Quiet, Running, Scene
from unmix.cli._run import run_and_report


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
    run_and_report(str(header), None, output, changed(method, scene), files, running)
    scores = score(open_result(output), truth)
    _console.say("\nAgainst the simulated truth:")
    _console.table(
        ["material", "true mean", "found", "RMSE"],
        [(name, *(f"{value:.1%}" for value in values)) for name, values in scores.items()],
    )
