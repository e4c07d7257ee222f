"""Field, core and laboratory spectra, as a cube of one column that keeps what describes them."""

import os
import re
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from unmix._notes import notes_of, with_notes
from unmix._options import CubeOptions, changed
from unmix._schema import LAYERS
from unmix.composition import Formula, Measurer
from unmix.cubes import is_cube, open_cube
from unmix.errors import InputError
from unmix.parsing import exists
from unmix.remote import input_path
from unmix.spectra import is_opened, open_samples, tsg_files

_OF_IMAGES = (
    "window",
    "bbox",
    "lookup",
    "mask",
    "skip",
    "keep_classes",
    "white",
    "dark",
    "variable",
)
# The names that a cube or a result has a use for.
_TAKEN = re.compile(
    r"x|y|row|column|name|band(_name)?|wavelength|fwhm|good|library|observed|noise|background|shape"
    r"|(spectrum|channel|parameter|lookup|map)(_.*)?|sample_[xy]|material|group|category|selected"
    r"|absorptions|factor|not_rock|spatial_ref|crs|transform|" + "|".join(LAYERS)
)

# C-H bonds absorb near 2300 nm, and sharply at 1715-1730 nm in polythene and PVC or at 1660 nm in
# polyester. Gypsum and alunite lie just beyond, at 1745-1770 nm. A black spectrum is only noise.
_PLASTIC = Formula(
    "R(1600) > 0.05 and depth(2100, 2380) > 0.08 and ("
    "depth(1690, 1750) > 0.08 and position(1690, 1750) < 1733 or "
    "depth(1630, 1700) > 0.08 and position(1630, 1700) < 1672)"
)
_COARSEST = 20.0  # nm
_BRIGHTEST, _DARKEST = 1.2, 0.0  # a white or glassy rock may be a little brighter than the panel
_MOST_WILD = 0.25  # of the bands; in the field, the water bands alone take a seventh


def open_input(
    source: Any, options: CubeOptions, metadata: Any = None, *, masked: bool = True
) -> xr.DataArray:
    """Open a cube, or else point spectra, which have the coordinate `name` along y.

    So have `not_rock` and, as `_schema.sample_columns` finds them, `hole`, `depth` and whatever
    else describes a sample. Unless `masked`, the spectra that their own file rejects are kept.
    """
    given = changed(options)
    if _is_series_by_wavelength(source) and "wavelengths" not in given:
        source = source.to_frame("Sample" if source.name is None else str(source.name)).T
    if not _holds_point_spectra(source, given):
        cube = open_cube(source, **given)
        if metadata is not None:
            raise InputError(
                "--metadata describes point spectra, and this is an image. Leave it out."
            )
        return cube
    for name in given.keys() & set(_OF_IMAGES):
        raise InputError(
            f"--{name.replace('_', '-')} is for an image, and these are point spectra."
        )
    scale, units = given.pop("scale", None), given.pop("wavelength_units", None)
    spectra, columns = open_samples(source, scale, units, metadata)
    if not spectra.indexes["band"].is_monotonic_increasing:
        spectra = spectra.sortby("band")
    along_band = [
        name for name in ("wavelength", "fwhm", "good", "band_name") if name in spectra.coords
    ]
    values = spectra.values.astype(np.float32, copy=False)
    not_rock = find_not_rock(spectra)
    if masked and "masked" in spectra.coords:
        values[spectra["masked"].values] = np.nan
    column = xr.DataArray(
        values[:, None],
        {name: ("band", spectra[name].values) for name in along_band},
        ("y", "x", "band"),
    )
    if "wavelength" in column.coords:
        column["wavelength"].attrs["units"] = "nm"
    cube = open_cube(column, scale=1, **given)
    cube = with_notes(cube, notes_of(spectra) + notes_of(cube))
    labels = {"name": ("y", spectra["spectrum"].values.astype(object)), "not_rock": ("y", not_rock)}
    return cube.assign_coords(labels | _as_coordinates(columns)).assign_attrs(
        source=spectra.attrs["source"],
        files=[*spectra.attrs["files"], *cube.attrs["files"]],
        format="point spectra",
    )


def _as_coordinates(columns: dict[str, NDArray[Any]]) -> dict[str, Any]:
    """Name each column so that it can be a folder of the store, and keep its own heading."""
    coordinates: dict[str, Any] = {}
    for place, (heading, values) in enumerate(columns.items()):
        name = re.sub(r"[^\w ()-]", "_", heading[:60]).strip() or "_"
        while _TAKEN.fullmatch(name.lower()) or name.lower() in map(str.lower, coordinates):
            name = f"given_{name}"
        coordinates[name] = ("y", values, {"heading": heading, "place": place})
    return coordinates


def _is_series_by_wavelength(source: Any) -> bool:
    if type(source).__name__ != "Series" or source.index.dtype.kind not in "fiu":
        return False
    return source.index.dtype.kind == "f" or bool(source.index.min() > 1)  # else they only count


def _holds_point_spectra(source: Any, given: dict[str, Any]) -> bool:
    if isinstance(source, str | os.PathLike):
        path = input_path(source)
        return exists(path) and "variable" not in given and (_is_tsg(path) or not is_cube(path))
    return is_opened(source) or type(source).__name__ == "DataFrame"


def _is_tsg(path: Any) -> bool:
    return path.suffix.lower() in (".tsg", ".bip") and bool(tsg_files(path))


def find_not_rock(spectra: xr.DataArray) -> NDArray[Any]:
    """Return for each of `spectra` (spectrum, band) why it is not rock, or an empty text."""
    values, causes = spectra.values, np.full(len(spectra), "", object)
    if "wavelength" in spectra.coords:
        wavelength = spectra["wavelength"].values
        if not _PLASTIC.obstacle(np.unique(wavelength), None, _COARSEST):
            causes[Measurer(values, wavelength)(_PLASTIC, _COARSEST) > 0] = "plastic"
    good = spectra["good"].values if "good" in spectra.coords else True
    wild = np.sum((values > _BRIGHTEST) | (values <= _DARKEST), axis=1, where=good)
    causes[wild > _MOST_WILD * np.sum(np.isfinite(values), axis=1, where=good)] = (
        "impossible values"
    )
    if "masked" in spectra.coords:
        causes[spectra["masked"].values] = "masked in TSG"
    return causes
