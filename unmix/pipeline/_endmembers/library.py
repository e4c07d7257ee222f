"""Label the spectra that were taken from a cube, and suggest what they are."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from unmix._typing import Floats, Indices
from unmix.errors import InputError
from unmix.identification import CONSTANTS
from unmix.pipeline._api.lazy import unmix
from unmix.spectra import open_library

_LIKELY = 0.5
_MOST_SUGGESTED = 2


class Found(NamedTuple):
    """Spectra from a cube."""

    spectra: Floats  # (n, bands)
    bands: Indices  # their positions in the cube
    names: list[str]
    materials: list[str]
    place: Indices  # (n, 2): a typical pixel, by its position in the cube
    notes: list[str]
    warnings: list[str]
    pixels: Indices | None = None  # behind each, where that is known


def as_library(found: Found, cube: xr.DataArray) -> xr.DataArray:
    """Return an opened library on all the bands of `cube`, so that they match by position too."""
    values = np.full((len(found.names), cube.sizes["band"]), np.nan)
    values[:, found.bands] = found.spectra
    coords = {
        name: ("band", cube[name].values)
        for name in ("band", "wavelength", "fwhm")
        if name in cube.coords
    }
    labels = {"name": found.names, "material": found.materials, "category": ["image"] * len(values)}
    coords |= {name: ("spectrum", np.array(each)) for name, each in labels.items()}
    notes = [*cube.attrs["assumptions"], *found.notes, *found.warnings]
    attrs = {"source": f"endmembers of {cube.attrs['source']}", "assumptions": notes}
    library = open_library(
        xr.DataArray(values, coords, ("spectrum", "band"), attrs=attrs), library_scale=1
    )
    about = {
        "pixel_row": cube["row"].values[found.place[:, 0]],
        "pixel_column": cube["column"].values[found.place[:, 1]],
    } | ({} if found.pixels is None else {"pixels": found.pixels})
    library = library.assign_coords({name: ("spectrum", each) for name, each in about.items()})
    return library.assign_attrs({"warnings": found.warnings} if found.warnings else {})


def with_suggestions(library: xr.DataArray, *, in_names: bool) -> xr.DataArray:
    """Add the groups that identification finds in each spectrum. Its material stays as it is."""
    suggestions = [""] * len(library)
    if "wavelength" not in library.coords:
        library.attrs["assumptions"].append("No names are suggested: that needs wavelengths.")
    elif library["good"].sum() < CONSTANTS.fewest_bands:
        note = f"No names are suggested: that takes at least {CONSTANTS.fewest_bands} bands."
        library.attrs["assumptions"].append(note)
    else:
        try:
            suggestions = _identify(library)
        except InputError as error:  # such as thermal bands, which the bundled spectra lack
            library.attrs["assumptions"].append(f"No names are suggested. {error}")
    library = library.assign_coords(suggestion=("spectrum", suggestions))
    if not in_names:
        return library
    names = zip(library["spectrum"].values.tolist(), suggestions, strict=True)
    return library.assign_coords(spectrum=[f"{n} ({s}?)" if s else n for n, s in names])


def _identify(library: xr.DataArray) -> list[str]:
    used = library.isel(band=library["good"].values)
    coords = {k: ("band", used[k].values) for k in ("wavelength", "fwhm") if k in used.coords}
    cube = xr.DataArray(used.values[None], coords, ("y", "x", "band"))
    result = unmix(
        cube, "usgs", verify="on", model="off", scale=1, nodata="none", wavelength_units="nm"
    )
    confidence = np.nan_to_num(result["confidence"].values[0])
    groups = result["group"].values
    likeliest = np.argsort(-confidence, axis=1, kind="stable")[:, :_MOST_SUGGESTED]
    return [
        " + ".join(groups[best[row[best] >= _LIKELY]])
        for row, best in zip(confidence, likeliest, strict=True)
    ]
