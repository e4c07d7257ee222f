"""Libraries that are already in memory."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from unmix._notes import notes_of
from unmix.errors import InputError
from unmix.parsing import is_band_name, role_of, texts
from unmix.remote import input_path
from unmix.spectra._contents import Contents, Spectra, numbered_names
from unmix.spectra._fields import PROPERTIES
from unmix.spectra._formats.frames import read_frame

_BAND_DIMS = ("band", "bands", "wavelength", "wavelengths", "wl", "channel", "channels")


def is_opened(source: object) -> bool:
    """Tell whether `source` came from `open_library`, whole or sliced."""
    return (
        isinstance(source, xr.DataArray)
        and source.dims == ("spectrum", "band")
        and {"source", "files", "assumptions"} <= set(source.attrs)
        and {"spectrum", "material", "category", "band", "good"} <= set(source.coords)
        and source.indexes["spectrum"].is_unique
        and all(
            key in PROPERTIES and along.dims == ("spectrum",) and along.dtype.kind == "f"
            for key, along in source.coords.items()
            if role_of(str(key)) in PROPERTIES
        )
    )


def read_array(source: Any) -> Contents:
    """Read spectra in the rows of an array, or a DataArray with its dimensions in any order."""
    if isinstance(source, xr.DataArray):
        return _read_labelled(source)
    if isinstance(source, pd.DataFrame | pd.Series):
        return read_frame(source if source.ndim == 2 else source.to_frame().T)
    if hasattr(source, "spectra") and hasattr(source, "bands"):  # spectral's SpectralLibrary
        coords = {"spectrum": source.names} | {
            name: ("band", values)
            for name, values in (
                ("wavelength", source.bands.centers),
                ("fwhm", source.bands.bandwidths),
            )
            if values
        }
        return _read_labelled(xr.DataArray(source.spectra, coords, ("spectrum", "band")))
    values = _numbers(source)
    return Contents([Spectra(values, numbered_names(len(values)))])


def _numbers(source: Any) -> NDArray[np.float64]:
    try:
        values = np.ma.filled(np.ma.asarray(source).astype(np.float64, casting="same_kind"), np.nan)
    except (TypeError, ValueError):
        raise InputError(
            "A library must be 'usgs', 'usgs7', a path or an array of real numbers, "
            f"not this {type(source).__name__}."
        ) from None
    if values.ndim not in (1, 2):
        raise InputError(f"A library array must have shape (spectra, bands), not {values.shape}.")
    return np.atleast_2d(values)


def _read_labelled(array: xr.DataArray) -> Contents:
    values = _numbers(array.values)
    notes = notes_of(array)
    wavelength = next((array[key] for key in _BAND_DIMS[2:5] if key in array.coords), None)
    named = [dim for dim in array.dims if str(dim).lower() in _BAND_DIMS]
    named += [] if wavelength is None else wavelength.dims
    named += [dim for dim in array.dims if dim != "spectrum" and "spectrum" in array.dims]
    band = named[0] if named else array.dims[-1]
    if not named:
        notes.append(f"The library's last dimension, {band!r}, is taken for its bands.")
    if array.ndim == 2 and band == array.dims[0]:
        values = values.T
    entry = next((dim for dim in array.dims if dim != band), "spectrum")
    # Positions count in the order of the file, which an opened library keeps in `band`.
    numbers = array[band].values
    order = np.argsort(numbers) if numbers.dtype.kind == "i" else np.arange(len(numbers))

    def along_bands(name: Any, dtype: type) -> Any:
        if name not in array.coords or array[name].dims != (band,):
            return None
        return _numbers(array[name].values)[0, order].astype(dtype)

    def labels(*keys: Any) -> list[str] | None:
        for key in keys:
            if key in array.coords and band not in array[key].dims:
                return [str(label) for label in np.broadcast_to(array[key].values, len(values))]
        return None

    band_names = None
    if (key := "band_name" if "band_name" in array.coords else band) and array[key].dims == (band,):
        listed = texts(array[key].values[order])
        band_names = listed if key != band or all(map(is_band_name, listed)) else None
    fields = {
        str(key): texts(np.broadcast_to(along.values, len(values)))
        for key, along in array.coords.items()
        if band not in along.dims
    }
    for key in PROPERTIES.keys() & fields.keys():
        if unit := array[key].attrs.get("units"):
            fields[f"{key} ({unit})"] = fields.pop(key)
    opened = "assumptions" in array.attrs
    units = None if wavelength is None else wavelength.attrs.get("units", "nm" if opened else None)
    spectra = Spectra(
        values[:, order],
        names=labels("name", entry) or numbered_names(len(values)),
        materials=labels("material", "class"),
        categories=labels("category"),
        wavelength=None if wavelength is None else along_bands(wavelength.name, float),
        fwhm=along_bands("fwhm", float),
        good=along_bands("good", bool),
        units=units,
        band_names=band_names,
        fields=fields,
    )
    return Contents([spectra], [input_path(file) for file in array.attrs.get("files", ())], notes)
