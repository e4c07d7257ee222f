"""What the result Dataset means: shared by the pipeline that makes it and the outputs."""

from enum import IntFlag
from typing import TYPE_CHECKING, Any

from unmix._options import REPEATABLE, SWITCHES

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1
SHADE = "Shade"

# Every attribute of a result but these is a setting of the run. None is a dictionary or a boolean,
# which NetCDF could not hold.
PROVENANCE = ("format_version", "source", "command", "assumptions", "versions", "crs", "transform")


class Status(IntFlag):
    """The bits of a result's `status`. Zero is a pixel solved with nothing to remark."""

    NO_DATA = 1
    NOT_CONVERGED = 2
    MISSING_BANDS = 4
    POOR_FIT = 8


def settings_of(result: "xr.Dataset") -> dict[str, Any]:
    """Return the settings with which `result` was solved."""
    settings = {name: value for name, value in result.attrs.items() if name not in PROVENANCE}
    for name, value in settings.items():
        if name in SWITCHES:
            settings[name] = bool(value)
        elif name in REPEATABLE and isinstance(value, str):  # NetCDF unwraps a list of one
            settings[name] = [value]
    return settings


def versions_of(result: "xr.Dataset") -> dict[str, str]:
    """Return the version of each package that made `result`."""
    return dict(pair.split("=", 1) for pair in result.attrs.get("versions", "").split())
