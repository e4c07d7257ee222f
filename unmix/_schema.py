"""What the result Dataset means: shared by the pipeline that makes it and the outputs."""

from enum import IntFlag
from math import nan
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from unmix._options import REPEATABLE, SWITCHES

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1
SHADE = "Shade"
UNASSIGNED = "Unassigned"
MODEL_PREFIX, MODEL_VERSION = "model_", 1  # of the names that hold a scene's model

# Every attribute of a result but these and its model's is a setting of the run. None is a
# dictionary or a boolean, which NetCDF could not hold.
PROVENANCE = (
    "format_version",
    "verified",
    "shares_of",
    "source",
    "command",
    "assumptions",
    "versions",
    "crs",
    "transform",
)


# What a result's fractions may be shares of, in short and in full.
SHARES = {
    "reflectance": "the reflectance in a linear mixture, not of mass or volume",
    "cross-section": "the grains' cross-section in an intimate mixture, not of mass or volume",
    "mass": "mass, by the factors or the grains that the library gives",
}


class Status(IntFlag):
    """The bits of a result's `status`. Zero is a pixel solved with nothing to remark."""

    NO_DATA = 1
    NOT_CONVERGED = 2
    MISSING_BANDS = 4
    POOR_FIT = 8
    CLIPPED = 16


class Layer(NamedTuple):
    """A variable of the result that has a value in every pixel."""

    kind: Literal["fraction", "plane", "class"]
    """A fraction lies between 0 and 1 for each label of `dimension`, and is mostly 0. A plane is a
    measurement. A class is a code, which means something even where a pixel is not solved."""
    description: str
    raster: str | None = None
    """The file that it is exported to, without its ending. Planes and classes may share one."""
    dimension: str | None = None  # after y and x
    dtype: str = "float32"
    unsolved: float = nan


# Solving, the store, export and the report all go by this table. Of the layers of the raster
# "abundance", --by chooses one by its dimension.
LAYERS = {
    "material_abundance": Layer("fraction", "fraction of each material", "abundance", "material"),
    "abundance": Layer("fraction", "fraction of each spectrum", "abundance", "spectrum"),
    "group_abundance": Layer("fraction", "fraction of each group", "abundance", "group"),
    "confidence": Layer("fraction", "probability that the group is there", "confidence", "group"),
    "material_std": Layer(
        "fraction", "standard deviation of the fraction", "material_std", "material"
    ),
    "material_presence": Layer(
        "fraction", "probability of presence", "material_presence", "material"
    ),
    "rmse": Layer("plane", "root-mean-square misfit in reflectance", "quality"),
    "n_active": Layer(
        "plane", "spectra in the pixel, shade not counted", "quality", dtype="int16", unsolved=0
    ),
    "status": Layer("class", "status bits", "quality", dtype="uint8", unsolved=Status.NO_DATA),
    "parameters": Layer(
        "plane", "spectral parameter, where its mineral is named", None, "parameter"
    ),
    "overlap": Layer(
        "class", "which of parameter_shared_with shares the band", None, "parameter", "uint8", 0
    ),
    "color": Layer("plane", "reflectance in three bands, for pictures", None, "channel"),
}
ABUNDANCE_BY = {
    str(layer.dimension): name for name, layer in LAYERS.items() if layer.raster == "abundance"
}


def is_verified(result: "xr.Dataset") -> bool:
    """Tell whether `result` names only what absorptions show, and leaves the rest Unassigned."""
    return bool(result.attrs.get("verified"))


def model_lines(result: "xr.Dataset", name: str) -> list[Any]:
    """Return an attribute of the model that has a value for each of the scene's spectra."""
    value = result.attrs[MODEL_PREFIX + name]
    value = value.tolist() if hasattr(value, "tolist") else value
    return value if isinstance(value, list) else [value]  # NetCDF unwraps a list of one


def shares_of(result: "xr.Dataset") -> str:
    """Return what the fractions of `result` are shares of: a key of `SHARES`."""
    return str(result.attrs.get("shares_of", "reflectance"))


def holds_point_spectra(result: "xr.Dataset") -> bool:
    """Tell whether `result` is a column of named spectra rather than an image."""
    return "name" in result.coords and result["name"].dims == ("y",) and result.sizes["x"] == 1


def sample_columns(described: "xr.Dataset | xr.DataArray") -> dict[str, str]:
    """Return the coordinates that describe point spectra, in order, each with its heading."""
    found = {str(name): c.attrs for name, c in described.coords.items() if "heading" in c.attrs}
    return {name: found[name]["heading"] for name in sorted(found, key=lambda n: found[n]["place"])}


def has_depths(described: "xr.Dataset | xr.DataArray") -> bool:
    """Tell whether a cube or a result is of point spectra that lie down drill holes."""
    return {"hole", "depth"} <= sample_columns(described).keys()


def indexed_by_name(result: "xr.Dataset") -> "xr.Dataset":
    """Let `sel(name=...)` find a point spectrum."""
    return result.set_xindex("name") if holds_point_spectra(result) else result


def unnamed_in(result: "xr.Dataset") -> tuple[str, ...]:
    """Return the labels that stand for no entry of the library, in the order in which they come."""
    return (UNASSIGNED, SHADE) if is_verified(result) else (SHADE,)


def settings_of(result: "xr.Dataset") -> dict[str, Any]:
    """Return the settings with which `result` was solved."""
    settings = {
        name: value
        for name, value in result.attrs.items()
        if name not in PROVENANCE and not name.startswith(MODEL_PREFIX)
    }
    for name, value in settings.items():
        if name in SWITCHES:
            settings[name] = bool(value)
        elif name in REPEATABLE and isinstance(value, str):  # NetCDF unwraps a list of one
            settings[name] = [value]
    return settings


def versions_of(result: "xr.Dataset") -> dict[str, str]:
    """Return the version of each package that made `result`."""
    return dict(pair.split("=", 1) for pair in result.attrs.get("versions", "").split())
