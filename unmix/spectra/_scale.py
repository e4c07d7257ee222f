"""The scale of a library: the stored value that stands for a reflectance of 1.

It comes from the file, or from the size of the values. Endmembers that were copied from a cube's
pixels are in that cube's stored units, so a guess is checked again once the cube is known.
"""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from unmix._notes import Code, Note, notes_of, warning, with_notes, without
from unmix.errors import InputError
from unmix.parsing import BRIGHTEST, bright_level, infer_scale, suits_smaller_scale
from unmix.spectra._contents import Spectra

_DIVIDED_TWICE = 0.011  # the highest value of a spectrum that was divided by 100 once too often
# Few spectra peak in these ranges: between fractions and percent, and percent and x 10000.
_GAPS_BETWEEN_SCALES = ((1.2, 3.0), (120.0, 1_100.0))
# Decoded as the cube is, a library must be at least this bright, and hardly below zero.
_LOWEST_TOP, _LOWEST_VALUE = 0.03, -0.05


def find_scales(
    parts: list[Spectra], source: str, option: str, notes: list[str]
) -> tuple[list[float], tuple[float, str] | None]:
    """Return what divides each part. Those that declare nothing credible share one guess.

    Also return `Contents.guess`, if the values may be in a cube's stored units instead.
    """
    brights = [_bright_value(part) for part in parts]
    declared = [_credible_scale(part.scale, b) for part, b in zip(parts, brights, strict=True)]
    unknown = [bright for bright, scale in zip(brights, declared, strict=True) if scale is None]
    if not unknown:
        return [scale or 1.0 for scale in declared], None
    dimmest, brightest = min(unknown), max(unknown)
    inferred = infer_scale(brightest, is_image=False)
    is_mixed = inferred is not None and suits_smaller_scale(dimmest, inferred)
    may_be_stored = len(unknown) == len(parts) and dimmest > BRIGHTEST  # in the units of a cube
    if inferred is None or is_mixed:
        span = f"{dimmest:.4g} in one file and " * (dimmest < brightest) + f"{brightest:.4g}"
        refusal = (
            f"The values of {source} reach about {span}, which is not clearly reflectance as a "
            f"fraction, in percent or x 10000. Give the value of full reflectance with {option}."
        )
        if is_mixed:
            dim, bright = (parts[brights.index(value)].names[0] for value in (dimmest, brightest))
            refusal = (
                f"The values of {source} reach about {span} in another, as in {dim!r} and "
                f"{bright!r}. Put all on one scale, or if they are, give it with {option}."
            )
        if not may_be_stored:
            raise InputError(refusal)
        return [1.0] * len(parts), (0.0, refusal)
    contradicted = [p.scale for p, s in zip(parts, declared, strict=True) if p.scale and not s]
    if inferred > 1 or contradicted:
        claim = f", though it declares a scale of {contradicted[0]:g}" if contradicted else ""
        sentence = (
            f"The values of {source} reach about {brightest:.4g}{claim}: read as reflectance "
            f"x {inferred} ({option} overrides)."
        )
        notes.append(Note(sentence, code=Code.LIBRARY_SCALE_INFERRED))
    guess = (inferred, "") if may_be_stored else None
    return [scale or inferred for scale in declared], guess


def _bright_value(part: Spectra) -> float:
    """Return the bright level of the usable channels, from at most about 100,000 values."""
    sample = part.values[:: 1 + part.values.size // 100_000]
    sample = _on_usual_scale(sample if part.good is None else sample[:, part.good])
    sample = sample[np.isfinite(sample)]
    return bright_level(sample, is_image=False) if sample.size else 0.0


def _on_usual_scale(values: NDArray[np.floating]) -> NDArray[np.floating]:
    """Leave out a minority of spectra that a clear gap puts on a larger scale than the rest."""
    if not values.size:
        return values
    places = (0.95 * np.isfinite(values).sum(axis=1, keepdims=True)).astype(int)
    tops = np.take_along_axis(np.sort(values), places, axis=1)[:, 0]
    for low, high in _GAPS_BETWEEN_SCALES:
        below, above = ((tops > 0) & (tops <= low)).sum(), (tops > high).sum()
        within = (tops > low).sum() - above
        if below > above and within <= below / 20:
            return values[~(tops > high)]
    return values


def _credible_scale(declared: float | None, bright: float) -> float | None:
    """Return the declared scale, unless the values contradict it.

    Headers keep a stale factor after the values were rescaled, or declare 1 for any values.
    """
    if declared is None or not 0 < declared < np.inf or bright > BRIGHTEST * declared:
        return None
    return None if declared > 100 and 0 < bright <= BRIGHTEST else declared


def warn_of_dim_spectra(part: Spectra, notes: list[str]) -> None:
    """Name the spectra that were probably reflectance before all were divided by a scale."""
    highest = np.fmax.reduce(part.values, 1)
    if (highest > 10 * _DIVIDED_TWICE).any():
        template = (
            "Some spectra are so dark that they may not be on the scale of the others: {}. "
            "If so, correct them or remove them."
        )
        for row in np.flatnonzero((highest > 0) & (highest < _DIVIDED_TWICE)):
            subject = f"{part.names[row]!r} reaches {highest[row]:.2g}"
            notes.append(warning(template, subject))


def on_scale_of(library: xr.DataArray, cube: xr.DataArray) -> xr.DataArray:
    """Settle the scale of a library from `open_for_cubes`, now that the cube is known.

    `cube.attrs["decoding"]` is (gain, offset), where reflectance = stored x gain + offset.
    """
    attrs = dict(library.attrs)
    if (unsettled := attrs.pop("unsettled_scale", None)) is None:
        return library
    guess, refusal = unsettled
    gain, offset = cube.attrs.get("decoding", (1.0, 0.0))
    values = None
    if gain < 1 and _has_bands_of(library, cube):
        stored = library.values * (guess or 1)
        values = stored * gain + offset
        known = values[:, library["good"].values]
        low, high = np.nanquantile(known, [0.02, 0.95]) if known.size else (0, 0)
        # Values with decimals and wavelengths are more likely laboratory spectra in percent,
        # resampled to the cube's bands, than copies of its pixels.
        is_percent = guess == 100 and "wavelength" in library.coords
        is_percent = is_percent and np.nanmax(abs(stored - stored.round())) > 1e-6
        if is_percent or not (low >= _LOWEST_VALUE and _LOWEST_TOP <= high <= BRIGHTEST):
            values = None
    if values is None and not guess:
        raise InputError(refusal)
    if values is None or (guess and not offset and np.isclose(guess * gain, 1)):
        return library.drop_attrs(deep=False).assign_attrs(attrs)
    formula = f"value / {1 / gain:.6g}" + f" {'-+'[offset > 0]} {abs(offset):g}" * bool(offset)
    note = Note(
        f"The library ({attrs['source']}) is taken to be in the cube's own units: reflectance = "
        f"{formula} (--library-scale overrides).",
        is_warning=bool(guess),  # another reading is plausible too
    )
    rescaled = library.copy(data=values).drop_attrs(deep=False).assign_attrs(attrs)
    return with_notes(rescaled, [*without(notes_of(library), Code.LIBRARY_SCALE_INFERRED), note])


def _has_bands_of(library: xr.DataArray, cube: xr.DataArray) -> bool:
    if "wavelength" not in library.coords or "wavelength" not in cube.coords:
        return True  # then the bands are paired by name or position, or not at all
    ours, theirs = library["wavelength"].values, cube["wavelength"].values
    return len(ours) <= len(theirs) and bool((abs(ours[:, None] - theirs) < 1).any(1).all())
