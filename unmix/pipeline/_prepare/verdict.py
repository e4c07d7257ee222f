"""Decide whether a run verifies its names."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from unmix._checks import check_number
from unmix._options import SceneOptions
from unmix._typing import Floats
from unmix.errors import InputError, check_choice
from unmix.scene import FEWEST_BANDS, examine
from unmix.spectra import Mineral

DEFAULT_MIN_CONFIDENCE = 0.5

_SPELLINGS = {"true": "on", "false": "off"}
_FEW_MATERIALS = 8
_FEWEST_MINERALS = 5
_MOST_ENDMEMBERS = 100
_SURFACES = ("Vegetation", "Snow and ice", "Water")  # groups that a land-cover library has too


class Verdict(NamedTuple):
    """Whether names are verified, and the sentence that says why."""

    verified: bool
    reason: str
    is_warning: bool = False


def verify_mode(scene: SceneOptions) -> str:
    """Check the options of verification, and return auto, on or off."""
    mode = _SPELLINGS.get(str(scene.verify).lower(), str(scene.verify).lower())
    check_choice("--verify", mode, ("auto", "on", "off"))
    if scene.min_confidence is not None:
        if check_number("--min-confidence", scene.min_confidence, at_least=0) > 1:
            raise InputError(f"--min-confidence must be from 0 to 1, not {scene.min_confidence}.")
        if mode == "off":
            raise InputError("--min-confidence has no use with --verify off. Leave one out.")
    return mode


def decide(
    mode: str,
    minerals: dict[str, Mineral],
    sample: Floats,
    library: Floats,
    wavelength: Floats | None,
    noise: Floats,
    explained_on_all_bands: Callable[[], bool],
) -> Verdict:
    """Judge a scene by its `sample`, and a library by its spectra and its materials' `minerals`."""
    if mode == "off":
        return _off("that was asked for")
    if mode == "on" and wavelength is None:
        raise InputError("--verify on needs wavelengths. Give the cube's with --wavelengths FILE.")
    if mode == "auto":
        absorbing = [m for m in minerals.values() if m.absorptions and m.group not in _SURFACES]
        if 0 < len(minerals) <= _FEW_MATERIALS:
            return _off(f"a library of at most {_FEW_MATERIALS} materials is taken to be all there")
        if len(absorbing) < _FEWEST_MINERALS:
            return _off("the library holds classes or endmembers rather than minerals")
    if library.shape[1] < FEWEST_BANDS:
        count = f"{library.shape[1]} band{'s' * (library.shape[1] > 1)}"
        cause = f"{count} cannot tell the library's minerals apart (that takes {FEWEST_BANDS}), so "
        way_out = "Use a library of a few classes, such as rock, soil, vegetation and water"
        if wavelength is None:
            return Verdict(True, f"{cause}none is named. {way_out}.", True)
        return Verdict(True, f"{cause}none is named. {way_out}, or more bands.", True)
    if mode == "on":
        return _on("that was asked for")
    if len(sample):
        suitability = examine(sample, library, noise)
        if suitability.beyond_doubt and explained_on_all_bands():
            return _off("the library explains the scene down to its noise")
        if suitability.from_scene and np.count_nonzero(library.any(axis=1)) <= _MOST_ENDMEMBERS:
            return _off("the library's spectra occur in the scene")
    if wavelength is None:
        return Verdict(
            False,
            "Names are not verified, and many may be wrong: the cube has no wavelengths to look "
            "for absorptions at. Give them with --wavelengths FILE.",
            True,
        )
    return _on("this is a library of minerals on real ground")


def _on(reason: str) -> Verdict:
    return Verdict(
        True,
        f"A mineral is named only where its absorptions prove it, and the rest of a pixel is "
        f"Unassigned: {reason} (--verify).",
    )


def _off(reason: str) -> Verdict:
    return Verdict(False, f"Names are not verified by their absorptions: {reason} (--verify).")
