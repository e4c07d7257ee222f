"""Decide what a run's minerals are identified by: a model that is given or learnt, or none."""

from collections.abc import Iterable

import numpy as np

from unmix._mixing import Hapke
from unmix._schema import has_depths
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
from unmix.pipeline._prepare.given_model import model_mode, same_bands
from unmix.pipeline._prepare.job import Job, is_cut
from unmix.pipeline._prepare.sample import take_sample

DEFAULT_MIN_CONFIDENCE = 0.5

_MOST_UNEXPLAINED = 0.25  # of the pixels, under a model that is given


def wavelength_of(job: Job) -> Floats:
    """Return the bands' centres. Without them, nothing can be named, so any will do."""
    if job.wavelength is None:
        return np.linspace(400, 2500, job.library.sizes["band"])
    return job.wavelength.astype(np.float64)


def plan_identifier(
    job: Job, sample: Floats, selected: Indices, notes: list[str], warnings: list[str]
) -> Identifier:
    """Prepare to name the `selected` rows of the library, given a `sample` of the whole scene."""
    catalogue = make_catalogue(job.named, wavelength_of(job), notes, selected=selected)
    if not any(catalogue.shown[: len(job.named)]) and len(job.bands) >= CONSTANTS.fewest_bands:
        warnings.append(
            "No absorption of the library's materials lies in the bands used, so nothing is named. "
            "Widen --range, or use a library of a few classes."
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
            warnings.append(
                f"The scene model does not explain {unexplained.mean():.0%} of this cube's pixels. "
                "It may be of other ground, or of another flight with another ripple. Learn one "
                "from both (batch --model shared), or leave --model out."
            )
    if model.is_scene:
        warnings += filter(None, [artefact_warning(model, catalogue)])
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
