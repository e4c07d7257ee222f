"""`unmix calibrate`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from unmix.cli import _console
from unmix.cli._library import new_library_file


def calibrate(
    standards: str,
    /,
    *,
    fractions: Path,
    library: Annotated[list[str], Parameter(negative=())],
    output: Annotated[Path, Parameter(name=["--output", "-o"])],
    mixing: str = "linear",
    geometry: str | None = None,
    range: str | None = None,
    bad_bands: str | None = None,
    scale: float | None = None,
    wavelengths: str | None = None,
    overwrite: Annotated[bool, Parameter(negative=())] = False,
) -> None:
    """Fit the factors that turn a library's fractions into shares of mass.

    Parameters
    ----------
    standards
        Spectra of weighed mixtures.
    fractions
        Table with a row for each standard and a column for each material.
    library
        Spectra of the materials. May be repeated.
    output
        The library to write, with its factors, ending in .csv or .sli.
    mixing
        linear, or hapke for powders and rocks. Unmix with the same.
    geometry
        For hapke, the angles of incidence and emission in degrees. Default: 30,0.
    range
        Wavelengths to fit, in nm. Default: all.
    bad_bands
        Bands of the standards to leave out.
    scale
        The standards' value for a reflectance of 1. Default: inferred.
    wavelengths
        File with the centre of each of the standards' bands.
    overwrite
        Replace the file if it exists.
    """
    import unmix

    _console.start()
    output = new_library_file(output, overwrite=overwrite)
    calibrated = unmix.calibrate(
        standards,
        library,
        fractions,
        mixing=mixing,
        geometry=geometry,
        range=range,
        bad_bands=bad_bands,
        scale=scale,
        wavelengths=wavelengths,
    )
    unmix.spectra.write_library(calibrated, output)
    factors = dict(zip(calibrated["material"].values, calibrated["factor"].values, strict=True))
    _console.table(["material", "factor"], [(name, f"{f:.3f}") for name, f in factors.items()])
    _console.say(
        "\nRMSE of the fractions, leaving one out: {leave_one_out_rmse:.3f} "
        "({uncalibrated_rmse:.3f} without factors)".format(**calibrated.attrs)
    )
    angles = f" --geometry {geometry}" if geometry else ""
    _console.say(f"For shares of mass, unmix with: --library {output} --mixing {mixing}{angles}")
