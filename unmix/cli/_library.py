"""`unmix library list|show|export`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import App, Parameter

from unmix._options import changed
from unmix._paths import user_path
from unmix.cli import _console
from unmix.cli._arguments import Library, LibraryNames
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
    output = new_library_file(output, overwrite=overwrite)
    opened = _open([source] if source else library, spectra, note=cube is None)
    if cube:
        opened = match_bands(opened, open_cube(cube), range=range)
        _console.notes(opened.attrs["assumptions"])
    write_library(opened, output)
    _console.say(f"Wrote {len(opened)} spectra on {opened.sizes['band']} bands to {output}")


def new_library_file(output: Path, *, overwrite: bool) -> Path:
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
