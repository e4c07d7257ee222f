"""Decide whether a run identifies minerals, and by which scene model: given, learnt or none."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import xarray as xr

from unmix._mixing import Hapke, Mixing
from unmix._notes import warning
from unmix._schema import SHADE, has_depths
from unmix._typing import Floats, Indices
from unmix.errors import InputError
from unmix.identification import (
    CONSTANTS,
    Catalogue,
    Identifier,
    SceneModel,
    artefact_warning,
    learn_scene,
    make_catalogue,
    model_of_unrelated,
    shuffled,
)
from unmix.pipeline._given_model import model_mode, same_bands
from unmix.pipeline._job import Job, is_cut, with_row
from unmix.pipeline._sample import take_sample
from unmix.pipeline._settings import verify_mode
from unmix.scene import estimate_noise, examine, trial_fit
from unmix.spectra import match_bands, minerals_of

_FEW_MATERIALS = 8
_FEWEST_MINERALS = 5
_MOST_ENDMEMBERS = 100
_ROUNDING = 2e-4  # of reflectance
_SURFACES = ("Vegetation", "Snow and ice", "Water")  # groups that a land-cover library has too

DEFAULT_MIN_CONFIDENCE = 0.5

_MOST_UNEXPLAINED = 0.25  # of the pixels, under a model that is given


class Decision(NamedTuple):
    """Whether minerals are identified (--verify), and the sentence that says why."""

    identifies: bool
    reason: str


def may_identify(job: Job) -> bool:
    """Tell whether the options and the library leave it open that minerals are identified."""
    mode = verify_mode(job.options.scene)
    return mode == "on" or (mode == "auto" and not _why_not_minerals(job.named))


def decide_identification(job: Job, reflectance: Floats, noise: Floats) -> Decision:
    """Judge the library of `job`, and its scene by `reflectance` of some pixels and its `noise`."""
    mode, wavelength = verify_mode(job.options.scene), job.wavelength
    bands = job.library.sizes["band"]
    if mode == "off":
        return _off("that was asked for")
    if mode == "on" and wavelength is None:
        raise InputError("--verify on needs wavelengths. Give the cube's with --wavelengths FILE.")
    if mode == "auto" and (reason := _why_not_minerals(job.named)):
        if "sought" in job.named.attrs and _may_lack_them(job, reflectance, noise):
            advice = (
                "What is included gets fractions even if it is absent; --verify on looks for it."
            )
            return Decision(False, warning(f"{_off(reason).reason} {advice}"))
        return _off(reason)
    if bands < CONSTANTS.fewest_bands:
        count = f"{bands} band{'s' * (bands > 1)}"
        needed = CONSTANTS.fewest_bands
        cause = f"{count} cannot tell the library's minerals apart (that takes {needed}), so "
        way_out = "Use a library of a few classes, such as rock, soil, vegetation and water"
        way_out += "" if wavelength is None else ", or more bands"
        return Decision(True, warning(f"{cause}none is named. {way_out}."))
    if mode == "on":
        return _on("that was asked for")
    if len(reflectance) and job.model is None:
        explained, from_scene = _suitability(reflectance, job.library.values, noise, job.mixing)
        if explained and _explained_on_all_bands(job):
            return _off("the library explains the scene down to its noise")
        if from_scene and len(job.named) <= _MOST_ENDMEMBERS:
            return _off("the library's spectra occur in the scene")
    if wavelength is None:
        return Decision(
            False,
            warning(
                "Names are not verified, and many may be wrong: the cube has no wavelengths to "
                "look for absorptions at. Give them with --wavelengths FILE."
            ),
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
    """Tell whether minerals with diagnostic absorptions were chosen for ground unlike them."""
    resolved = job.wavelength is not None and len(job.wavelength) >= CONSTANTS.fewest_bands
    if not (resolved and len(reflectance) and any(m.absorptions for m in minerals_of(job.named))):
        return False
    return not any(_suitability(reflectance, job.library.values, noise, job.mixing))


def _suitability(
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
    return _suitability(sample, library, estimate_noise(sample, library), job.mixing)[0]


def _on(reason: str) -> Decision:
    return Decision(
        True,
        f"A mineral is named only where its absorptions show it, and the rest of a pixel is "
        f"Unassigned: {reason} (--verify).",
    )


def _off(reason: str) -> Decision:
    return Decision(False, f"Names are not verified by their absorptions: {reason} (--verify).")


def wavelength_of(job: Job) -> Floats:
    """Return the bands' centres. Without them, nothing can be named, so any will do."""
    if job.wavelength is None:
        return np.linspace(400, 2500, job.library.sizes["band"])
    return job.wavelength.astype(np.float64)


def plan_identifier(job: Job, sample: Floats, selected: Indices, notes: list[str]) -> Identifier:
    """Prepare to name the `selected` rows of the library, given a `sample` of the whole scene."""
    catalogue = make_catalogue(job.named, wavelength_of(job), notes, selected=selected)
    if not any(catalogue.shown[: len(job.named)]) and len(job.bands) >= CONSTANTS.fewest_bands:
        notes.append(
            warning(
                "No absorption of the library's materials lies in the bands used, so nothing is "
                "named. Widen --range, or use a library of a few classes."
            )
        )
    model = job.model or _learn(job, sample, catalogue, notes)
    given = job.options.scene.min_confidence
    least = DEFAULT_MIN_CONFIDENCE if given is None else given
    is_intimate = isinstance(job.mixing, Hapke)
    identifier = Identifier(catalogue, model, least, has_depths(job.cube), is_intimate)
    if job.model:
        notes.append(f"The scene model that was given is used{_contents(model)} (--model).")
        unexplained = identifier.unexplained(sample / model.ripple)
        if model.is_scene and unexplained.sum() > _MOST_UNEXPLAINED * len(sample):
            notes.append(
                warning(
                    f"The scene model does not explain {unexplained.mean():.0%} of this cube's "
                    "pixels. It may be of other ground, or of another flight with another ripple. "
                    "Learn one from both (batch --model shared), or leave --model out."
                )
            )
    if model.is_scene and (artefacts := artefact_warning(model, catalogue)):
        notes.append(warning(artefacts))
    return identifier


def _learn(job: Job, sample: Floats, catalogue: Catalogue, notes: list[str]) -> SceneModel:
    mode, surely = model_mode(job.options.scene.model), _is_surely_a_scene(job)
    if mode == "off" or ("name" in job.cube.coords and not surely):
        reason = "as was asked" if mode == "off" else "as samples may be unrelated"
        way_out = "--model" if mode == "off" else "--model scene takes them for one area"
        notes.append(f"Each spectrum is judged alone, {reason} ({way_out}).")
        return model_of_unrelated(catalogue)
    model = learn_scene(sample, catalogue, surely=surely, is_core=has_depths(job.cube))
    if not model.is_scene:
        notes.append(
            "Each spectrum is judged alone, as they are too few or too unlike each other to learn "
            "a scene from (--model)."
        )
        return model
    if has_depths(job.cube):
        notes.append(
            "Each spectrum is judged by itself, but a mineral needs less evidence where the model "
            f"of the drill core finds it too{_contents(model)} (--model)."
        )
        return model
    source = "the scene"
    if is_cut(job.options):
        source = "the whole file" if job.whole_cube is not None else "this window alone"
    notes.append(
        f"The ripple and the minerals are learnt from {source}{_contents(model)} (--model)."
    )
    if source == "this window alone":
        notes.append("Another window may get other names, unless it is given this run's --model.")
    return model


def _is_surely_a_scene(job: Job) -> bool:
    """Tell a drill hole or a sizeable image from what may be a collection of unrelated spectra."""
    cube = job.cube if job.whole_cube is None else job.whole_cube
    rows, columns = cube.shape[:2]
    is_large = min(rows, columns) > 1 and rows * columns >= CONSTANTS.most_pixels
    return is_large or has_depths(job.cube) or model_mode(job.options.scene.model) == "scene"


def _contents(model: SceneModel) -> str:
    return f": {', '.join(model.groups)}" if model.groups else ""


def sample_of(job: Job) -> tuple[Job, Floats]:
    """Return `job` with the pixels from which its scene is learnt."""
    if job.wavelength is None:
        raise InputError(
            f"{job.cube.attrs['source']} has no wavelengths, which a scene model needs. Give them "
            "with --wavelengths FILE."
        )
    cube = job.cube if job.whole_cube is None else job.whole_cube
    return job, take_sample(cube.data, job.bands).pixels


def learn_from(samples: Iterable[tuple[Job, Floats]]) -> SceneModel:
    """Learn one model from the `samples` of several scenes, on the bands that they all have."""
    library, pixels, surely = None, None, False
    for job, sample in samples:
        surely |= _is_surely_a_scene(job)
        if library is None or pixels is None:
            library, pixels = job.named, sample
            continue
        ours, theirs = same_bands(wavelength_of(job), library["wavelength"].values)
        library, pixels = library.isel(band=theirs), np.vstack([pixels[:, theirs], sample[:, ours]])
        pixels = shuffled(pixels)[: 4 * CONSTANTS.most_pixels]
    if library is None or pixels is None:
        raise InputError(
            "No cube could be read to learn a scene model from. Try `unmix info` on one."
        )
    catalogue = make_catalogue(library, library["wavelength"].values.astype(np.float64), [])
    return learn_scene(pixels, catalogue, surely=surely, is_core=has_depths(job.cube))
