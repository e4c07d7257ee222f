"""The commands that show or make a library: `library`, `endmembers` and `calibrate`."""

import shlex
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import App, Parameter

from unmix._options import changed
from unmix._paths import user_path
from unmix.cli import _console
from unmix.cli._arguments import (
    OUTPUT,
    Cube,
    Library,
    LibraryNames,
    Output,
    Quiet,
    Running,
    default_output,
)
from unmix.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

library = App(name="library", help="List, show or export the spectra of a library.")

_LABELS = ("spectrum", "material", "category", "group")
_MOST_SHOWN = 12
_SKETCH = "▁▂▃▄▅▆▇█"
_SKETCH_WIDTH = 72


@library.default
@library.command(name="list")
def list_(
    source: str | None = None, /, *, library: LibraryNames = None, spectra: Library = Library()
) -> None:
    """List a library's spectra with their materials.

    Parameters
    ----------
    source
        The library, as for --library.
    """
    opened = _open([source] if source else library, spectra)
    labels = [opened[name].values for name in _LABELS]
    _console.table(_LABELS, zip(*labels, strict=True), words=len(_LABELS))
    _console.say(f"\n{len(opened)} spectra of {len(set(labels[1]))} materials")


@library.command
def show(pattern: str, /, *, library: LibraryNames = None, spectra: Library = Library()) -> None:
    """Sketch the spectra whose name, material or category matches.

    Parameters
    ----------
    pattern
        For example kaolinite, or 'alunite GDS8*'.
    """
    opened = _open(library, replace(spectra, include=[pattern, *(spectra.include or [])]))
    for spectrum in opened[:_MOST_SHOWN]:
        known = spectrum.dropna("band")
        axis = known["wavelength" if "wavelength" in known.coords else "band"]
        unit = "nm" if axis.name == "wavelength" else "(band numbers)"
        name, material, category = (
            spectrum[c].item() for c in ("spectrum", "material", "category")
        )
        _console.say(f"{name}: {material}, {category}")
        _console.say(
            f"  {axis.min().item():.0f}-{axis.max().item():.0f} {unit}, "
            f"reflectance {known.min().item():.2f}-{known.max().item():.2f}"
        )
        _console.say(f"  {_sketch(axis, known)}")
    if len(opened) > _MOST_SHOWN:
        _console.say(f"... and {len(opened) - _MOST_SHOWN} more. Narrow the pattern to see them.")


@library.command
def export(
    source: str | None = None,
    /,
    *,
    output: Annotated[Path, Parameter(name=["--output", "-o"])],
    cube: str | None = None,
    range: str | None = None,
    library: LibraryNames = None,
    spectra: Library = Library(),
    overwrite: Annotated[bool, Parameter(negative=())] = False,
) -> None:
    """Write a library as CSV or as an ENVI spectral library.

    Parameters
    ----------
    source
        The library, as for --library.
    output
        The file to write, ending in .csv or .sli.
    cube
        Resample to this cube's usable bands, as a run would.
    range
        With --cube, the wavelengths to keep, in nm: 2000-2500.
    overwrite
        Replace the file if it exists.
    """
    from unmix.cubes import open_cube
    from unmix.spectra import match_bands, write_library

    if range and not cube:
        raise InputError("--range chooses among a cube's bands, so it needs --cube.")
    output = _new_library_file(output, overwrite=overwrite)
    opened = _open([source] if source else library, spectra, note=cube is None)
    if cube:
        opened = match_bands(opened, open_cube(cube), range=range)
        _console.notes(opened.attrs["assumptions"])
    write_library(opened, output)
    _console.say(f"Wrote {len(opened)} spectra on {opened.sizes['band']} bands to {output}")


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
    """Fit the calibration factors with which a library gives mass fractions.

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
    output = _new_library_file(output, overwrite=overwrite)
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
    _console.say(f"For mass fractions, unmix with: --library {output} --mixing {mixing}{angles}")


def _new_library_file(output: Path, *, overwrite: bool) -> Path:
    """Refuse to replace a library's files unasked, and return its path."""
    output = user_path(output)
    beside = [output.with_suffix(".hdr")] if output.suffix.lower() == ".sli" else []
    for path in (output, *beside):
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists. Add --overwrite to replace it, or use another name.")
    return output


def _open(sources: list[str] | None, spectra: Library, *, note: bool = True) -> "xr.DataArray":
    import unmix

    _console.start()
    opened = unmix.open_library(sources or "usgs", **changed(spectra))
    if note:
        _console.notes(opened.attrs["assumptions"])
    return opened


def _sketch(axis: "xr.DataArray", spectrum: "xr.DataArray") -> str:
    import numpy as np

    positions = np.linspace(axis.min().item(), axis.max().item(), _SKETCH_WIDTH)
    heights = np.interp(positions, axis.values, spectrum.values - spectrum.values.min())
    levels = np.rint(heights / (heights.max() or 1) * (len(_SKETCH) - 1)).astype(int)
    return "".join(_SKETCH[level] for level in levels)
