"""Learn from the whole scene how its pixels should be solved."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from unmix._mixing import Hapke, Mixing
from unmix._schema import SHADE, UNASSIGNED
from unmix._typing import Floats, Indices
from unmix.pipeline._prepare.checks import is_robust, read_amount
from unmix.pipeline._prepare.job import Job, with_row
from unmix.pipeline._prepare.memory import check_memory
from unmix.pipeline._prepare.selection import select_spectra
from unmix.pipeline._prepare.shares import Shares, choose_shares
from unmix.pipeline._prepare.verdict import DEFAULT_MIN_CONFIDENCE, decide
from unmix.pipeline._prepare.verification import Verification, plan_verification, trial_residuals
from unmix.scene import (
    PoorFitTest,
    Smoother,
    Weighting,
    brightness,
    choose_weighting,
    estimate_noise,
    plan_background,
    plan_poor_fit_test,
    plan_smoothing,
    powder_weighting,
)

_FEW_GRAINS = 20  # spectra


@dataclass(frozen=True)
class SceneModel:
    """What every block of a scene shares."""

    mixing: Mixing
    shares: Shares
    noise: Floats  # (bands,) standard deviations, of what mixes linearly
    reflectance_noise: Floats
    weighting: Weighting
    selected: Indices  # rows of the job's library, ascending
    smoother: Smoother | None
    verification: Verification | None
    poor_fit_test: PoorFitTest
    assumptions: list[str]
    warnings: list[str]


def model_scene(job: Job, reflectance: Floats) -> SceneModel:
    """Model the scene of `job`, given the `reflectance` of some finite pixels."""
    scene, library, wavelength = job.options.scene, job.spectra, job.wavelength
    sample, intimate = job.mixing.to_linear(reflectance), isinstance(job.mixing, Hapke)
    noise = estimate_noise(sample, library)
    reflectance_noise = estimate_noise(reflectance, job.library.values) if intimate else noise
    verdict = decide(job, reflectance, reflectance_noise)
    notes, warnings = ([], [verdict.reason]) if verdict.is_warning else ([verdict.reason], [])
    notes += _mixing_notes(job)
    shares = choose_shares(job.named, job.mixing, notes, warnings)
    fit = "plain" if is_robust(job.options) else scene.fit
    if verdict.verified:
        # Without wavelengths there are too few bands to name anything, so any will do.
        wavelength = np.linspace(400, 2500, len(noise)) if wavelength is None else wavelength
        background = plan_background(library, wavelength, noise, _level(job.mixing, reflectance))
        weighting = background.weighting
    else:
        if intimate and fit == "auto" and wavelength is not None and len(library) <= _FEW_GRAINS:
            weighting = powder_weighting(library, wavelength)
        else:
            weighting = choose_weighting(sample, library, wavelength, noise, fit=fit)
        notes += weighting.assumptions
        if scene.min_confidence is not None:
            warnings.append("--min-confidence has no effect, as names are not verified.")
    selected = _select(job, sample, weighting, noise, notes)
    if job.options.method.method == "l0" and not verdict.verified:
        check_memory(len(selected) - job.shade, selecting=False)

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
            reflectance,
            wavelength,
            reflectance_noise,
            background,
            (notes, warnings),
            min_confidence=DEFAULT_MIN_CONFIDENCE if given is None else float(given),
            plainly=fit == "plain",
            smoothed=smoother is not None,
        )
        trial = trial_residuals(verification, reflectance, library[selected], job.mixing)
    test = plan_poor_fit_test(sample, library[selected], weighting, noise, trial)
    return SceneModel(
        job.mixing,
        shares,
        noise,
        reflectance_noise,
        weighting,
        selected,
        smoother,
        verification,
        test,
        notes,
        warnings,
    )


def result_library(job: Job, model: SceneModel) -> tuple[xr.DataArray, Indices]:
    """Return the library as the result holds it, and its rows that were selected."""
    library, rows = job.named, model.selected[model.selected < len(job.named)].tolist()
    if model.verification is not None:
        level = job.mixing.to_reflectance(np.array([model.verification.background.brightness]))
        library, rows = with_row(library, UNASSIGNED, level[0]), [*rows, len(library)]
    if job.options.scene.shade:
        library, rows = with_row(library, SHADE), rows + [len(library)] * job.shade
    return library, np.array(rows, np.int64)


def _level(mixing: Mixing, reflectance: Floats) -> float:
    """Return a typical pixel's brightness, times the slope of what mixes linearly there."""
    typical = np.clip(brightness(reflectance), 0.01, 0.95)
    low, high = mixing.to_linear(typical * np.array([0.99, 1.01]))
    return float(high - low) / 0.02


def _mixing_notes(job: Job) -> list[str]:
    if not isinstance(job.mixing, Hapke):
        return []
    notes = [
        f"Grains are taken to mix intimately, lit at {job.mixing.incidence:g}° and seen at "
        f"{job.mixing.emission:g}° from the vertical, in the library too (--geometry). Shade gets "
        "no fraction, so shadow passes for dark grains."
    ]
    if outside := int(((job.named < 0) | (job.named > 1)).any("band").sum()):
        notes.append(f"Library spectra whose reflectance is clipped to between 0 and 1: {outside}.")
    return notes


def _select(
    job: Job, sample: Floats, weighting: Weighting, noise: Floats, notes: list[str]
) -> Indices:
    scene = job.options.scene
    count = read_amount("--select", scene.select, whole=True)
    if count == 0 or not len(sample):
        return np.arange(len(job.library))
    check_memory(len(job.named), selecting=True)
    cube = job.cube.data[..., job.bands]
    selected = select_spectra(
        cube.map_blocks(job.mixing.to_linear, dtype=float)
        if isinstance(job.mixing, Hapke)
        else cube,
        sample,
        job.spectra,
        weighting,
        noise,
        count=None if count is None else int(count),
        shade=job.shade,
    )
    notes.append(
        f"Selected {len(selected) - job.shade} of {len(job.named)} spectra "
        "for the scene; the others are taken to be absent (--select)."
    )
    return selected
