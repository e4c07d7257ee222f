"""The binary files of ASD spectrometers (FieldSpec, TerraSpec, LabSpec), versions 1 to 8."""

import re
import struct
from pathlib import Path

import numpy as np

from unmix._typing import Floats
from unmix.errors import InputError
from unmix.parsing import file_size, limits, read_start
from unmix.spectra._formats.detectors import field_reading, ratio
from unmix.spectra._implausible import BRIGHTEST
from unmix.spectra._reading import Reading

_HEADER = 484  # bytes
_BANDS_AT, _BANDS = 186, struct.Struct("<B4xffB4xH")  # quantity, first nm, step, type, channels
_JOINTS_AT, _JOINTS = 444, struct.Struct("<ff")
_REFERENCE = struct.Struct("<H16xH")  # whether one was taken, two times, length of a description
_TYPES = {0: "<f4", 1: "<i4", 2: "<f8"}
_REFLECTANCE = (1, 8)
_OTHER_QUANTITIES = {4: "irradiance", 5: "a quality index", 6: "transmittance"}


def is_asd(start: bytes) -> bool:
    return re.match(rb"ASD|as[2-9d]", start) is not None and b"\0" in start[:_HEADER]


def read_asd(path: Path) -> Reading:
    size = file_size(path)
    limits.check_bytes(size, limits.SPECTRUM_BYTES, source=path, what="an ASD spectrum")
    raw = read_start(path, size)
    if size < _HEADER:
        raise _cut_short(path)
    quantity, first, step, code, count = _BANDS.unpack_from(raw, _BANDS_AT)
    if code not in _TYPES or count < 2 or not (100 <= first <= 5000 and 0.01 <= step <= 100):
        raise InputError(f"The header of {path} is damaged. Copy the file again.")
    if quantity in _OTHER_QUANTITIES:
        raise InputError(
            f"{path} holds {_OTHER_QUANTITIES[quantity]}, not reflectance. Leave it out."
        )
    dtype = np.dtype(_TYPES[code])
    values = _values(raw, _HEADER, dtype, count, path)
    # Early versions, and processed files, store the ratio itself.
    if quantity not in _REFLECTANCE or np.mean(values > BRIGHTEST) > 0.5:
        values = ratio(values, _reference(raw, dtype, count, path))
    wavelength = np.round(first + step * np.arange(count), 4)
    return field_reading(path, wavelength, values, _JOINTS.unpack_from(raw, _JOINTS_AT))


def _reference(raw: bytes, dtype: np.dtype, count: int, path: Path) -> Floats:
    start = _HEADER + count * dtype.itemsize
    if raw[2:3].isdigit():
        if len(raw) < start + _REFERENCE.size:
            raise _cut_short(path)
        was_taken, length = _REFERENCE.unpack_from(raw, start)
        if was_taken:
            return _values(raw, start + _REFERENCE.size + length, dtype, count, path)
    raise InputError(
        f"{path} holds counts or radiance and no white reference, so it gives no reflectance. "
        "Divide it by a measurement of the panel, and save the result as a table."
    )


def _values(raw: bytes, start: int, dtype: np.dtype, count: int, path: Path) -> Floats:
    if len(raw) < start + count * dtype.itemsize:
        raise _cut_short(path)
    with np.errstate(invalid="ignore"):
        return np.frombuffer(raw, dtype, count, start).astype(np.float64)


def _cut_short(path: Path) -> InputError:
    return InputError(f"{path} ends early. It is probably an incomplete copy.")
