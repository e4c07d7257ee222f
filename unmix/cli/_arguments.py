"""The options that several commands share, and the groups in which `--help-all` shows them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from cyclopts import Group, Parameter

from unmix import _options
from unmix.remote import input_path


def default_output(cube: str, ending: str) -> Path:
    """Return the name in the current folder for what is made of `cube`."""
    path = input_path(cube)
    return Path(f"{path.stem or path.resolve().name}{ending}")


_METHOD, _LIBRARY, _SCENE = Group("Method"), Group("Library"), Group("Scene")
_CUBE, OUTPUT, _RUNNING = Group("Cube"), Group("Output"), Group("Running")


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    by: str = "material"
    """One map per material, group or spectrum."""
    format: str = "geotiff"
    """Of the maps: geotiff, envi or netcdf."""
    north_up: Annotated[bool, Parameter(negative=())] = False
    """Warp rotated maps so that north is up, by the nearest neighbour."""
    composite: float | None = None
    """Also write intervals.csv: the log of a drill hole, averaged over this many metres."""
    bands: str = "found"
    """found gives a band to what occurs; all to the whole library, the same in every scene."""
    divide_shade: Annotated[bool, Parameter(negative=())] = False
    """Give cover without shade: divide the other fractions by their sum."""
    overwrite: Annotated[bool, Parameter(negative=())] = False
    """Replace an earlier result, once the new one is complete."""


@dataclass(frozen=True, kw_only=True)
class RunningOptions:
    workers: int | None = None
    """Local threads. Default: one per core."""
    scheduler: str | None = None
    """Solve on a dask cluster: its address, tcp://HOST:8786, or its scheduler file."""


def _flat(group: Group) -> Parameter:
    return Parameter(name="*", group=group)


Method = Annotated[_options.MethodOptions, _flat(_METHOD)]
Library = Annotated[_options.LibraryOptions, _flat(_LIBRARY)]
Scene = Annotated[_options.SceneOptions, _flat(_SCENE)]
Cube = Annotated[_options.CubeOptions, _flat(_CUBE)]
Files = Annotated[FileOptions, _flat(OUTPUT)]
Running = Annotated[RunningOptions, _flat(_RUNNING)]

LibraryNames = Annotated[
    list[str] | None,
    Parameter(
        group=_LIBRARY,
        help="usgs (bundled; the default), usgs7 (downloaded once), or a file or folder of "
        "spectra. May be repeated.",
    ),
]
Output = Annotated[Path | None, Parameter(name=["--output", "-o"], group=OUTPUT)]
Quiet = Annotated[
    bool, Parameter(group=OUTPUT, negative=(), help="Print only warnings and errors.")
]
