"""Small libraries and band sets, made up for the tests."""

import zipfile

import numpy as np
import xarray as xr


def library_of(values, wavelength, fwhm=None, **along_spectrum):
    coords = {"wavelength": ("band", np.asarray(wavelength, float), {"units": "nm"})}
    coords |= {key: ("spectrum", labels) for key, labels in along_spectrum.items()}
    if fwhm is not None:
        coords["fwhm"] = ("band", np.broadcast_to(fwhm, len(wavelength)))
    return xr.DataArray(np.atleast_2d(values), coords, ("spectrum", "band"))


def bands_of(wavelength, fwhm=None, good=True):
    """Return the band coordinates of a cube whose file lists `wavelength` in this order."""
    count = len(wavelength)
    coords = {
        "band": np.arange(1, count + 1),
        "wavelength": ("band", np.asarray(wavelength, float)),
        "good": ("band", np.broadcast_to(good, count)),
    }
    if fwhm is not None:
        coords["fwhm"] = ("band", np.broadcast_to(fwhm, count))
    return xr.Dataset(coords=coords).sortby("wavelength")


def said(library):
    return " ".join(library.attrs["assumptions"])


def measured(library, name):
    return library.sel(spectrum=name).dropna("band")


def _record(title, values):
    return f" splib07a Record=7: {title}\r\n" + "".join(f"{value: .7e}\r\n" for value in values)


RELEASE = {
    "splib07a_Wavelengths_ASD_4_ch.txt": _record("Wavelengths", [0.4, 0.41, 0.42, 0.43]),
    "splib07a_Wavelengths_BECK_Beckman.txt": _record("Wavelengths", [0.405, 0.415, 0.425]),
    "splib07a_Bandpass_(FWHM)_ASDFR_StandardResolution.txt": _record("Bandpass", [0.011] * 4),
    "splib07a_Bandpass_(FWHM)_ASDHR_High-Resolution.txt": _record("Bandpass", [0.008] * 4),
    "splib07a_Bandpass_(FWHM)_BECK_Beckman.txt": _record("Bandpass", [0.002] * 3),
    "ChapterM_Minerals/splib07a_Talc_XY1_ASDFRa_AREF.txt": _record(
        "Talc XY1      ASDFRa AREF", [-1.23e34, 0.2, 0.3, 0.4]
    ),
    "ChapterM_Minerals/splib07a_Talc_XY2_ASDHRb_AREF.txt": _record(
        "Talc XY2      ASDHRb AREF", [0.5, 0.6, 0.7, 0.8]
    ),
    "ChapterV_Vegetation/splib07a_Oak_XY3_BECKa_AREF.txt": _record(
        "Oak XY3 café   BECKa AREF", [0.1, 0.15, 0.2]
    ),
    "errorbars/errorbars_for_splib07a_Oak_XY3_BECKa_AREF.txt": _record("error bars", [0.01] * 3),
}


def zip_release(path, files=RELEASE):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(f"ASCIIdata_splib07a/{name}", text.encode("latin-1"))
    return path
