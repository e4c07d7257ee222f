"""Field, core and laboratory spectra, as a cube of one column that keeps their names."""

import os
from typing import Any

import xarray as xr

from unmix._options import CubeOptions, changed
from unmix.cubes import is_cube, open_cube
from unmix.errors import InputError
from unmix.parsing import exists
from unmix.remote import input_path
from unmix.spectra import is_opened, onto_one_grid, open_as_samples

_OF_IMAGES = ("window", "mask", "skip", "keep_classes", "white", "dark", "variable")
_WORDS = {
    "--library-scale": "--scale",
    "--library-units": "--wavelength-units",
    "the library array": "the table of spectra",
    "names in the library": "names",
}


def open_input(source: Any, options: CubeOptions) -> xr.DataArray:
    """Open a cube, or else point spectra, which have the coordinate `name` along y."""
    given = changed(options)
    if _is_series_by_wavelength(source) and "wavelengths" not in given:
        source = source.to_frame("Sample" if source.name is None else str(source.name)).T
    if not _holds_point_spectra(source, given):
        return open_cube(source, **given)
    for name in given.keys() & set(_OF_IMAGES):
        raise InputError(
            f"--{name.replace('_', '-')} is for an image, and these are point spectra."
        )
    scale, units = given.pop("scale", None), given.pop("wavelength_units", None)
    try:
        spectra = onto_one_grid(open_as_samples(source, scale, units))
    except InputError as error:
        raise InputError(_as_cube_words(str(error))) from error
    along_band = [
        name for name in ("wavelength", "fwhm", "good", "band_name") if name in spectra.coords
    ]
    column = xr.DataArray(
        spectra.sortby("band").values[:, None],
        {name: ("band", spectra[name].sortby("band").values) for name in along_band},
        ("y", "x", "band"),
    )
    if "wavelength" in column.coords:
        column["wavelength"].attrs["units"] = "nm"
    cube = open_cube(column, scale=1, **given)
    notes = [*map(_as_cube_words, spectra.attrs["assumptions"]), *cube.attrs["assumptions"]]
    return cube.assign_coords(name=("y", spectra["spectrum"].values.astype(object))).assign_attrs(
        source=spectra.attrs["source"],
        files=[*spectra.attrs["files"], *cube.attrs["files"]],
        format="point spectra",
        assumptions=[note for note in notes if "grouped into materials" not in note],
    )


def _is_series_by_wavelength(source: Any) -> bool:
    if type(source).__name__ != "Series" or source.index.dtype.kind not in "fiu":
        return False
    return source.index.dtype.kind == "f" or bool(source.index.min() > 1)  # else they only count


def _holds_point_spectra(source: Any, given: dict[str, Any]) -> bool:
    if isinstance(source, str | os.PathLike):
        path = input_path(source)
        return exists(path) and "variable" not in given and not is_cube(path)
    return is_opened(source) or type(source).__name__ == "DataFrame"


def _as_cube_words(sentence: str) -> str:
    """Speak of samples, and of the options that apply here, which are the cube's."""
    for of_a_library, of_samples in _WORDS.items():
        sentence = sentence.replace(of_a_library, of_samples)
    return sentence
