"""Libraries in MATLAB files, found by the usual names of their variables."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unmix._notes import name_some
from unmix.errors import InputError
from unmix.parsing import limits, list_variables, read_variables
from unmix.spectra._contents import Contents, Spectra, check_size, numbered_names, rows_are_spectra
from unmix.spectra._fields import PROPERTIES

# The first name that is found wins. "A" comes last: it is the library in papers on sparse
# unmixing, but the abundances in files that also have "M" or "E".
_MATRICES = (
    "datalib",
    "library",
    "lib",
    "spectra",
    "endmembers",
    "reflectance",
    "m",
    "e",
    "d",
    "a",
)
_WAVELENGTHS = r"wavelengths?|wavelen|wavlen|wavel|waves?|w_?lengths?|wlen|wls?|wvls?|lambdas?"
_WAVELENGTHS += r"|(wavelengths?|wl|wvl)_\w+|\w+_(wavelengths?|wl|wvl)"
_NAMES = r"(spectr(a|um)_?|material_?|class_?|endmember_?)?names?|cood"
_CLASSES = r"materials?|class(es)?|labels?"
_OTHER_NAMES = r"(?!band|wave|chan|var)\w+(names?|labels?)"  # such as "mineral_labels"


def read_matlab(path: Path) -> Contents:
    listed = list_variables(path)
    shapes = {name: found.shape for name, found in listed.items() if found.is_numeric}
    matrices = [name for name, shape in shapes.items() if len(shape) == 2 and min(shape) > 1]
    per_class = sorted(
        (name for name in shapes if re.fullmatch(r"lib\d+", name) and len(shapes[name]) == 2),
        key=lambda n: int(n[3:]),
    )
    chosen = per_class or [_library_variable(path, matrices)]
    size = sum(8 * shapes[name][0] * shapes[name][1] for name in chosen)
    limits.check_bytes(size, limits.LIBRARY_BYTES, source=path, what="a library")
    described = f"{_WAVELENGTHS}|{_NAMES}|{_CLASSES}|{_OTHER_NAMES}|fwhm|{'|'.join(PROPERTIES)}"
    wanted = chosen + [name for name in listed if re.fullmatch(described, name, re.I)]
    variables = read_variables(path, wanted, limit=limits.LIBRARY_BYTES)
    if any(name not in variables for name in chosen):
        raise InputError(f"{path}: '{chosen[0]}' holds complex numbers, not reflectance.")

    notes = [f"The spectra of {path.name} are taken from {', '.join(map(repr, chosen))}."]
    if per_class:
        spectra = _by_class(path, [variables[name] for name in chosen], variables)
    elif chosen[0].lower() == "datalib" and _has_usgs_columns(variables):
        spectra, notes = _usgs_1995(variables["datalib"], _labels(variables, _NAMES)), []
    else:
        spectra = _single(path, variables[chosen[0]], variables, notes)
    return Contents([spectra], [path], notes)


def _library_variable(path: Path, matrices: list[str]) -> str:
    by_folded = {name.lower(): name for name in matrices}
    if likely := [by_folded[name] for name in _MATRICES if name in by_folded]:
        return likely[0]
    matrices = [
        name for name in matrices if not re.fullmatch(f"{_NAMES}|{_OTHER_NAMES}", name, re.I)
    ]
    if len(matrices) != 1:
        held = f"several matrices ({', '.join(matrices[:8])})" if matrices else "no matrix"
        raise InputError(f"{path} holds {held}. Save the spectra in a variable called 'library'.")
    return matrices[0]


def _has_usgs_columns(variables: dict[str, Any]) -> bool:
    names = _labels(variables, _NAMES)
    return len(names) > 3 and names[0].startswith("Wavelength") and "datalib" in variables


def _usgs_1995(table: NDArray[np.float64], names: list[str]) -> Spectra:
    """Read columns of wavelength, band width and channel number, followed by the spectra."""
    if len(names) != table.shape[1]:
        raise InputError(f"'datalib' has {table.shape[1]} columns, but 'names' has {len(names)}.")
    return Spectra(table[:, 3:].T, names[3:], wavelength=table[:, 0], fwhm=table[:, 1], units="µm")


def _by_class(path: Path, blocks: list[NDArray[np.float64]], variables: dict[str, Any]) -> Spectra:
    """Read `lib1`, `lib2`..., each of which holds the spectra of one class in its columns."""
    bands = len(blocks[0])
    if any(len(block) != bands for block in blocks):
        raise InputError(f"{path}: lib1, lib2... must each have one row a band, but they differ.")
    classes = _labels(variables, f"{_NAMES}|{_CLASSES}")
    if len(classes) != len(blocks):
        classes = numbered_names(len(blocks), "Class")
    counts = [block.shape[1] for block in blocks]
    return Spectra(
        np.hstack(blocks).T,
        [name for pair in zip(counts, classes, strict=True) for name in numbered_names(*pair)],
        materials=np.repeat(classes, counts).tolist(),
        wavelength=_vector(variables, _WAVELENGTHS, bands),
        fwhm=_vector(variables, "fwhm", bands),
    )


def _single(
    path: Path, matrix: NDArray[np.float64], variables: dict[str, Any], notes: list[str]
) -> Spectra:
    names, classes = _labels(variables, _NAMES), _labels(variables, _CLASSES)
    listed = {
        key: _labels(variables, re.escape(key))
        for key in variables
        if re.fullmatch(f"{_NAMES}|{_CLASSES}|{_OTHER_NAMES}", key, re.I)
    }
    if not (names or classes):
        names = next((labels for labels in listed.values() if len(labels) in matrix.shape), [])
    fits = [
        (_vector(variables, _WAVELENGTHS, bands) is not None) + (len(names or classes) == count)
        for bands, count in (matrix.shape, matrix.shape[::-1])
    ]
    if fits[0] == fits[1]:
        fits[1] += rows_are_spectra(matrix[:500, :500].astype(np.float64))
        notes.append(f"Each {'row' if fits[1] > fits[0] else 'column'} is taken for a spectrum.")
    values = matrix if fits[1] > fits[0] else matrix.T
    count, bands = values.shape
    check_size(count, bands, path)
    if len(names) != count:
        names = classes if len(classes) == count else numbered_names(count)
    fields = {key: labels for key, labels in listed.items() if len(labels) == count}
    if unused := [repr(key) for key, labels in listed.items() if labels and key not in fields]:
        notes.append(
            f"Labels that are not one for each spectrum are passed over: {name_some(unused)}."
        )
    for key in PROPERTIES:
        if (numbers := _vector(variables, key, count)) is not None:
            fields[key] = list(map(str, numbers))
    return Spectra(
        values,
        [re.sub(r"^(\d+-|#\d+ ?)(?=[A-Za-z])", "", name) for name in names],  # "1-tree"
        materials=classes if len(classes) == count else None,
        fields=fields,
        wavelength=_vector(variables, _WAVELENGTHS, bands),
        fwhm=_vector(variables, "fwhm", bands),
    )


def _vector(variables: dict[str, Any], form: str, length: int) -> NDArray[np.float64] | None:
    for name, value in variables.items():
        is_numbers = isinstance(value, np.ndarray) and re.fullmatch(form, name, re.I)
        if is_numbers and value.size == length:
            return value.ravel().astype(np.float64)
    return None


def _labels(variables: dict[str, Any], form: str) -> list[str]:
    for name, value in variables.items():
        if not re.fullmatch(form, name, re.I):
            continue
        if isinstance(value, list):
            return value
        if value.ndim == 2 and min(value.shape) > 1 and value.min() >= 0 and value.max() < 256:
            return [row.tobytes().decode("latin-1") for row in value.astype(np.uint8)]
    return []
