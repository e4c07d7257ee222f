"""What every reader of spectra returns, and the checks that all formats share."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from unmix.errors import InputError
from unmix.parsing import limits

Fields = dict[str, list[str]]  # under each heading, an entry for each spectrum
FILE = "file"  # the field that says where in a folder a spectrum came from


@dataclass(frozen=True, eq=False)
class Spectra:
    """Spectra on one set of channels, as `values (spectrum, channel)` in the file's order."""

    values: NDArray[np.floating]
    names: list[str]
    materials: list[str] | None = None
    categories: list[str] | None = None
    wavelength: NDArray[np.float64] | None = None
    fwhm: NDArray[np.float64] | None = None
    good: NDArray[np.bool_] | None = None
    units: str | None = None  # of wavelength and fwhm, if the file says
    scale: float | None = None  # what divides the values, if the file says
    band_names: list[str] | None = None
    fields: Fields | None = None
    properties: dict[str, NDArray[np.float64]] | None = None  # from the fields, once standardised

    @property
    def width(self) -> int:
        return self.values.shape[1]

    def take(self, index: NDArray) -> "Spectra":
        """Return the spectra that a mask or a list of places chooses."""
        if index.dtype == bool and index.all():
            return self
        rows = np.flatnonzero(index) if index.dtype == bool else index

        def some(labels: list[str]) -> list[str]:
            return [labels[row] for row in rows.tolist()]

        return replace(
            self,
            values=self.values[rows],
            names=some(self.names),
            materials=self.materials and some(self.materials),
            categories=self.categories and some(self.categories),
            fields={key: some(labels) for key, labels in (self.fields or {}).items()},
            properties={key: values[rows] for key, values in (self.properties or {}).items()},
        )

    def take_channels(self, index: NDArray) -> "Spectra":
        return replace(
            self,
            values=self.values[:, index],
            wavelength=None if self.wavelength is None else self.wavelength[index],
            fwhm=None if self.fwhm is None else self.fwhm[index],
            good=None if self.good is None else self.good[index],
            band_names=self.band_names and np.array(self.band_names)[index].tolist(),
        )


@dataclass(frozen=True)
class Purpose:
    """What spectra are opened as, which decides the words and options that messages use."""

    scale_option: str
    units_option: str
    array_name: str  # for spectra that come from no file


LIBRARY = Purpose("--library-scale", "--library-units", "the library array")
SAMPLES = Purpose("--scale", "--wavelength-units", "the table of spectra")


@dataclass(frozen=True)
class Contents:
    """What one file, folder or array holds: a part for each set of channels."""

    parts: list[Spectra]
    files: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    # For `on_scale_of`, if the values may be in a cube's stored units: the scale that was guessed,
    # or 0 and the error to raise if the cube's units do not fit either.
    guess: tuple[float, str] | None = None


def check_size(spectra: int, bands: int, source: object) -> None:
    """Refuse a library that is empty, or too large to hold."""
    if not spectra or not bands:
        raise InputError(f"{source} holds no spectra.")
    limits.check_at_most(spectra, limits.LIBRARY_SPECTRA, source=source, what="spectra")
    limits.check_at_most(bands, limits.BANDS, source=source, what="bands")
    limits.check_bytes(8 * spectra * bands, limits.LIBRARY_BYTES, source=source, what="a library")


def numbered_names(count: int, stem: str = "Spectrum") -> list[str]:
    return [f"{stem} {number}" for number in range(1, count + 1)]


def rows_are_spectra(matrix: NDArray[np.float64]) -> bool:
    """Guess by smoothness: values change less from band to band than from spectrum to spectrum."""
    with np.errstate(invalid="ignore", over="ignore"):
        steps = [abs(np.diff(matrix, axis=axis)) for axis in (0, 1)]
    down, across = (step[np.isfinite(step)] for step in steps)
    if not (down.size and across.size):
        return across.size > 0
    return bool(np.median(across) < np.median(down) / 2)
