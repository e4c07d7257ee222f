"""`unmix spca`."""

from typing import Annotated, Any

from cyclopts import Parameter

from unmix._options import changed
from unmix.cli import _console
from unmix.cli._arguments import OUTPUT, Cube, Output, Quiet, Running, default_output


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
        Price of a band, as a share of the largest variance left. Higher gives fewer bands.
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
