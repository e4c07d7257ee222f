"""Decide whether a run verifies its names."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from unmix._mixing import Hapke, Mixing
from unmix._schema import SHADE
from unmix._typing import Floats
from unmix.errors import InputError
from unmix.identification import CONSTANTS
from unmix.pipeline._prepare.checks import verify_mode
from unmix.pipeline._prepare.job import Job, with_row
from unmix.pipeline._prepare.sample import take_sample
from unmix.scene import estimate_noise, examine, trial_fit
from unmix.spectra import match_bands, minerals_of

_FEW_MATERIALS = 8
_FEWEST_MINERALS = 5
_MOST_ENDMEMBERS = 100
_ROUNDING = 2e-4  # of reflectance
_SURFACES = ("Vegetation", "Snow and ice", "Water")  # groups that a land-cover library has too


class Verdict(NamedTuple):
    """Whether names are verified, and the sentence that says why."""

    verified: bool
    reason: str
    is_warning: bool = False


def may_identify(job: Job) -> bool:
    """Tell whether the options and the library leave it open that minerals are identified."""
    mode = verify_mode(job.options.scene)
    return mode == "on" or (mode == "auto" and not _why_not_minerals(job.named))


def decide(job: Job, reflectance: Floats, noise: Floats) -> Verdict:
    """Judge the library of `job`, and its scene by `reflectance` of some pixels and its `noise`."""
    mode, wavelength = verify_mode(job.options.scene), job.wavelength
    bands = job.library.sizes["band"]
    if mode == "off":
        return _off("that was asked for")
    if mode == "on" and wavelength is None:
        raise InputError("--verify on needs wavelengths. Give the cube's with --wavelengths FILE.")
    if mode == "auto" and (reason := _why_not_minerals(job.named)):
        if "sought" in job.named.attrs and _may_lack_them(job, reflectance, noise):
            advice = "What is included gets fractions without proof; --verify on looks for it."
            return Verdict(False, f"{_off(reason).reason} {advice}", True)
        return _off(reason)
    if bands < CONSTANTS.fewest_bands:
        count = f"{bands} band{'s' * (bands > 1)}"
        needed = CONSTANTS.fewest_bands
        cause = f"{count} cannot tell the library's minerals apart (that takes {needed}), so "
        way_out = "Use a library of a few classes, such as rock, soil, vegetation and water"
        if wavelength is None:
            return Verdict(True, f"{cause}none is named. {way_out}.", True)
        return Verdict(True, f"{cause}none is named. {way_out}, or more bands.", True)
    if mode == "on":
        return _on("that was asked for")
    if len(reflectance) and job.model is None:
        explained, from_scene = _findings(reflectance, job.library.values, noise, job.mixing)
        if explained and _explained_on_all_bands(job):
            return _off("the library explains the scene down to its noise")
        if from_scene and len(job.named) <= _MOST_ENDMEMBERS:
            return _off("the library's spectra occur in the scene")
    if wavelength is None:
        return Verdict(
            False,
            "Names are not verified, and many may be wrong: the cube has no wavelengths to look "
            "for absorptions at. Give them with --wavelengths FILE.",
            True,
        )
    return _on("this is a library of minerals on real ground")


def _why_not_minerals(library: xr.DataArray) -> str | None:
    """Say why `library` is no list of what might be there, if it is not."""
    if "factor" in library.coords and library["factor"].notnull().all():
        return "a calibrated library is taken to be all there"
    # Spectra from the image are no minerals' own, whatever they are called.
    library = library[library["category"].values != "image"]
    minerals = dict(zip(library["material"].values, minerals_of(library), strict=True))
    if 0 < len(minerals) <= _FEW_MATERIALS:
        return f"a library of at most {_FEW_MATERIALS} materials is taken to be all there"
    absorbing = [m for m in minerals.values() if m.absorptions and m.group not in _SURFACES]
    if len(absorbing) < _FEWEST_MINERALS:
        return "the library holds classes or endmembers rather than minerals"
    return None


def _may_lack_them(job: Job, reflectance: Floats, noise: Floats) -> bool:
    """Tell whether minerals that absorptions could prove were chosen for ground unlike them."""
    provable = job.wavelength is not None and len(job.wavelength) >= CONSTANTS.fewest_bands
    if not (provable and len(reflectance) and any(m.absorptions for m in minerals_of(job.named))):
        return False
    return not any(_findings(reflectance, job.library.values, noise, job.mixing))


def _findings(
    reflectance: Floats, library: Floats, noise: Floats, mixing: Mixing
) -> tuple[bool, bool]:
    """Tell whether `library` explains the pixels to their noise, and whether it is from them.

    Both are judged in reflectance: as albedo, all bright spectra are nearly alike.
    """
    library = np.require(library, np.float64, ["C", "W"])
    found = examine(reflectance, library, noise)
    if found.beyond_doubt or not isinstance(mixing, Hapke):
        return found.beyond_doubt, found.from_scene
    albedo, grains = mixing.to_linear(reflectance), mixing.to_linear(library)
    if not examine(albedo, grains, estimate_noise(albedo, grains)).beyond_doubt:
        return False, found.from_scene
    pixels, misfit = trial_fit(albedo, grains, None)
    misfit = mixing.to_reflectance(pixels) - mixing.to_reflectance(pixels - misfit)
    allowed = 2 * np.sqrt(np.mean(noise**2)) * (len(reflectance) > 1) + _ROUNDING
    return bool(np.sqrt(np.mean(misfit**2)) <= allowed), found.from_scene


def _explained_on_all_bands(job: Job) -> bool:
    """Within a narrow range, a large library can imitate real ground down to its noise."""
    if job.options.scene.range is None:
        return True
    cube = job.cube if job.whole_cube is None else job.whole_cube
    matched = match_bands(job.whole_library, job.cube)
    bands = job.cube.indexes["band"].get_indexer(matched["band"].values)
    sample = take_sample(cube.data, bands).pixels
    library = (with_row(matched, SHADE) if job.shade else matched).values
    if not len(sample):
        return True
    return _findings(sample, library, estimate_noise(sample, library), job.mixing)[0]


def _on(reason: str) -> Verdict:
    return Verdict(
        True,
        f"A mineral is named only where its absorptions show it, and the rest of a pixel is "
        f"Unassigned: {reason} (--verify).",
    )


def _off(reason: str) -> Verdict:
    return Verdict(False, f"Names are not verified by their absorptions: {reason} (--verify).")
