"""Learn from the whole scene how its pixels should be solved."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from unmix._mixing import Mixing
from unmix._schema import SHADE, UNASSIGNED
from unmix._typing import Floats, Indices
from unmix.pipeline._prepare.checks import is_robust, read_amount
from unmix.pipeline._prepare.job import Job, with_row
from unmix.pipeline._prepare.sample import take_sample
from unmix.pipeline._prepare.selection import select_spectra
from unmix.pipeline._prepare.verdict import DEFAULT_MIN_CONFIDENCE, Verdict, decide, verify_mode
from unmix.pipeline._prepare.verification import Verification, plan_verification, trial_residuals
from unmix.scene import (
    PoorFitTest,
    Smoother,
    Weighting,
    brightness,
    choose_weighting,
    estimate_noise,
    examine,
    plan_background,
    plan_poor_fit_test,
    plan_smoothing,
)
from unmix.spectra import match_bands, minerals_of


@dataclass(frozen=True)
class SceneModel:
    """What every block of a scene shares."""

    mixing: Mixing
    noise: Floats  # (bands,) standard deviations
    weighting: Weighting
    selected: Indices  # rows of the job's library, ascending
    smoother: Smoother | None
    verification: Verification | None
    poor_fit_test: PoorFitTest
    assumptions: list[str]
    warnings: list[str]


def model_scene(job: Job, sample: Floats) -> SceneModel:
    """Model the scene of `job`, of which `sample` holds some finite pixels."""
    scene, library, wavelength = job.options.scene, job.spectra, job.wavelength
    noise = estimate_noise(sample, library)
    verdict = _verdict(job, sample, noise)
    notes, warnings = ([], [verdict.reason]) if verdict.is_warning else ([verdict.reason], [])
    fit = "plain" if is_robust(job.options) else scene.fit
    if verdict.verified:
        # Without wavelengths there are too few bands to name anything, so any will do.
        wavelength = np.linspace(400, 2500, len(noise)) if wavelength is None else wavelength
        background = plan_background(library, wavelength, noise, brightness(sample))
        weighting = background.weighting
    else:
        weighting = choose_weighting(sample, library, wavelength, noise, fit=fit)
        notes += weighting.assumptions
        if scene.min_confidence is not None:
            warnings.append("--min-confidence has no effect, as names are not verified.")
    selected = _select(job, sample, weighting, noise, notes)

    smoother = None
    weight = read_amount("--smooth", scene.smooth, whole=False)
    if weight != 0 and len(sample):
        smoother = plan_smoothing(sample, library[selected], weighting, noise, weight=weight)
        notes += smoother.assumptions

    verification = trial = None
    if verdict.verified:
        assert wavelength is not None
        given = scene.min_confidence
        verification = plan_verification(
            job.named,
            selected[selected < len(job.named)],
            sample,
            wavelength,
            noise,
            background,
            (notes, warnings),
            min_confidence=DEFAULT_MIN_CONFIDENCE if given is None else float(given),
            plainly=fit == "plain",
        )
        trial = trial_residuals(verification, sample, library[selected])
    test = plan_poor_fit_test(sample, library[selected], weighting, noise, trial)
    return SceneModel(
        Mixing(), noise, weighting, selected, smoother, verification, test, notes, warnings
    )


def result_library(job: Job, model: SceneModel) -> tuple[xr.DataArray, Indices]:
    """Return the library as the result holds it, and its rows that were selected."""
    if model.verification is None:
        return job.library, model.selected
    library = with_row(job.named, UNASSIGNED, model.verification.background.brightness)
    library = with_row(library, SHADE) if job.options.scene.shade else library
    named = model.selected[model.selected < len(job.named)]
    return library, np.r_[named, len(job.named) : len(library)]


def _verdict(job: Job, sample: Floats, noise: Floats) -> Verdict:
    materials = job.named["material"].values.tolist()
    return decide(
        verify_mode(job.options.scene),
        dict(zip(materials, minerals_of(job.named), strict=True)),
        sample,
        job.spectra,
        job.wavelength,
        noise,
        partial(_explained_on_all_bands, job),
    )


def _explained_on_all_bands(job: Job) -> bool:
    """Within a narrow range, a large library can imitate real ground down to its noise."""
    if job.options.scene.range is None:
        return True
    matched = match_bands(job.whole_library, job.cube)
    bands = job.cube.indexes["band"].get_indexer(matched["band"].values)
    sample, library = take_sample(job.cube.data, bands).pixels, with_row(matched, SHADE).values
    return not len(sample) or examine(sample, library, estimate_noise(sample, library)).beyond_doubt


def _select(
    job: Job, sample: Floats, weighting: Weighting, noise: Floats, notes: list[str]
) -> Indices:
    scene = job.options.scene
    count = read_amount("--select", scene.select, whole=True)
    if count == 0 or not len(sample):
        return np.arange(len(job.library))
    selected = select_spectra(
        job.cube.data[..., job.bands],
        sample,
        job.spectra,
        weighting,
        noise,
        count=None if count is None else int(count),
        shade=scene.shade,
    )
    notes.append(
        f"Selected {len(selected) - scene.shade} of {len(job.named)} spectra "
        "for the scene; the others are taken to be absent (--select)."
    )
    return selected
