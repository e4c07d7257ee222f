"""Learn from the whole scene how its pixels should be solved."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from unmix._mixing import Hapke, Mixing
from unmix._schema import SHADE, UNASSIGNED, has_depths
from unmix._typing import Floats, Indices, Mask
from unmix.identification import (
    CONSTANTS,
    Background,
    Identifier,
    SceneModel,
    shuffled,
    weighting_of,
)
from unmix.pipeline._prepare.checks import is_robust, read_amount
from unmix.pipeline._prepare.given_model import model_mode
from unmix.pipeline._prepare.identification import plan_identifier, wavelength_of
from unmix.pipeline._prepare.job import Job, with_row
from unmix.pipeline._prepare.memory import check_memory
from unmix.pipeline._prepare.sample import Sample, take_sample
from unmix.pipeline._prepare.selection import select_spectra
from unmix.pipeline._prepare.shares import Shares, choose_shares
from unmix.pipeline._prepare.verdict import decide, may_identify
from unmix.scene import (
    PoorFitTest,
    Smoother,
    Weighting,
    brightness,
    choose_weighting,
    estimate_noise,
    plan_poor_fit_test,
    plan_smoothing,
    poor_fit_test,
    powder_weighting,
)

_FEW_GRAINS = 20  # spectra


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What every block of a scene shares."""

    mixing: Mixing
    shares: Shares
    noise: Floats  # (bands,) standard deviations, of what mixes linearly
    reflectance_noise: Floats
    gaps: Mask  # (sets, bands): missing bands that get a library of their own
    weighting: Weighting
    selected: Indices  # rows of the job's library, ascending
    smoother: Smoother | None
    poor_fit_test: PoorFitTest
    assumptions: list[str]
    warnings: list[str]
    # Where minerals are identified:
    identifier: Identifier | None = None
    background: Background | None = None
    ripple: Floats | None = None  # by which reflectance is divided
    plainly: bool = False  # whether the solver sees reflectance less the background, unweighted


def set_up(job: Job, own: Sample) -> Setup:
    """Model the scene of `job`, given its `own` sample."""
    scene, library, wavelength = job.options.scene, job.spectra, job.wavelength
    sample = own
    if job.whole_cube is not None and may_identify(job):
        sample = take_sample(job.whole_cube.data, job.bands)
    elif "not_rock" in job.cube.coords and has_depths(job.cube) and may_identify(job):
        sample = take_sample(job.cube.where(job.cube["not_rock"] == "").data, job.bands)
    noise, reflectance_noise = _noise(job, sample.pixels)
    judged = sample.pixels, reflectance_noise
    if "name" in job.cube.coords:  # the order of a table's rows must not matter
        judged = (rows := shuffled(sample.pixels)), estimate_noise(rows, job.library.values)
    verdict = decide(job, *judged)
    if sample is not own and not verdict.verified:
        sample, (noise, reflectance_noise) = own, _noise(job, own.pixels)
    notes, warnings = ([], [verdict.reason]) if verdict.is_warning else ([verdict.reason], [])
    notes += _mixing_notes(job)
    shares = choose_shares(job.named, job.mixing, notes, warnings)
    pixels = job.mixing.to_linear(sample.pixels)
    fit = "plain" if is_robust(job.options) else scene.fit
    identified: dict[str, Any] = {}
    if verdict.verified:
        # Spectra are selected before there is a model, as it names only those that are selected.
        alone = replace(SceneModel.blank(wavelength_of(job), noise, _level(sample)), is_scene=False)
        selected = _select(job, pixels, partial(_weighting, job, alone), noise, notes)
        if job.model:
            needed = np.flatnonzero(np.isin(job.named["spectrum"].values, job.model.spectrum))
            selected = np.union1d(selected, needed)
        named = selected[selected < len(job.named)]
        identifier = plan_identifier(job, sample.pixels, named, notes, warnings)
        model = identifier.model
        weighting, slope = _weighting(job, model), _slope(job.mixing, model.brightness)
        level = float(job.mixing.to_linear(np.array([model.brightness]))[0])
        test = poor_fit_test(level, library, slope * model.noise, model.rough_misfit)
        identified = {
            "identifier": identifier,
            "background": Background.beside(library, model.wavelength, CONSTANTS),
            "ripple": model.ripple if model.is_scene else None,
            "plainly": fit == "plain",
        }
    else:
        intimate = isinstance(job.mixing, Hapke)
        if intimate and fit == "auto" and wavelength is not None and len(library) <= _FEW_GRAINS:
            weighting = powder_weighting(library, wavelength)
        else:
            weighting = choose_weighting(pixels, library, wavelength, noise, fit=fit)
        notes += weighting.assumptions
        if scene.min_confidence is not None:
            warnings.append("--min-confidence has no effect, as names are not verified.")
        if model_mode(scene.model) not in ("auto", "off"):
            warnings.append("--model has no effect, as names are not verified.")
        selected = _select(job, pixels, lambda: weighting, noise, notes)
        if job.options.method.method == "l0":
            check_memory(len(selected) - job.shade, selecting=False)
        test = plan_poor_fit_test(pixels, library[selected], weighting, noise)

    smoother = None
    weight = read_amount("--smooth", scene.smooth, whole=False)
    if weight != 0 and len(pixels):
        smoother = plan_smoothing(pixels, library[selected], weighting, noise, weight=weight)
        notes += smoother.assumptions
    return Setup(
        mixing=job.mixing,
        shares=shares,
        noise=noise,
        reflectance_noise=reflectance_noise,
        gaps=sample.gaps,
        weighting=weighting,
        selected=selected,
        smoother=smoother,
        poor_fit_test=test,
        assumptions=notes,
        warnings=warnings,
        **identified,
    )


def result_library(job: Job, setup: Setup) -> tuple[xr.DataArray, Indices]:
    """Return the library as the result holds it, and its rows that were selected."""
    library, rows = job.named, setup.selected[setup.selected < len(job.named)].tolist()
    if setup.background is not None:
        level = job.mixing.to_reflectance(np.array([setup.background.brightness]))
        library, rows = with_row(library, UNASSIGNED, level[0]), [*rows, len(library)]
    if job.options.scene.shade:
        library, rows = with_row(library, SHADE), rows + [len(library)] * job.shade
    return library, np.array(rows, np.int64)


def solver_library(job: Job, setup: Setup, rows: Indices) -> Floats:
    """Return the `rows` of the result's library as what mixes linearly. Unassigned is zero."""
    named = rows[rows < len(job.named)]
    spectra = job.named.values if setup.identifier is None else setup.identifier.spectra
    linear = setup.mixing.to_linear(np.require(spectra[named], np.float64, "C"))
    return np.pad(linear, [(0, len(rows) - len(named)), (0, 0)])


def _noise(job: Job, reflectance: Floats) -> tuple[Floats, Floats]:
    """Return the noise of what mixes linearly, and that of reflectance."""
    noise = estimate_noise(job.mixing.to_linear(reflectance), job.spectra)
    intimate = isinstance(job.mixing, Hapke)
    return noise, estimate_noise(reflectance, job.library.values) if intimate else noise


def _level(sample: Sample) -> float:
    return max(brightness(sample.pixels), CONSTANTS.darkest)


def _weighting(job: Job, model: SceneModel) -> Weighting:
    return weighting_of(model, job.spectra, _slope(job.mixing, model.brightness), CONSTANTS)


def _slope(mixing: Mixing, reflectance: float) -> float:
    """Return how fast what mixes linearly grows with reflectance."""
    ends = np.clip(reflectance, 0.01, 0.95) * np.array([0.99, 1.01])
    return float(np.ptp(mixing.to_linear(ends)) / np.ptp(ends))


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
    job: Job, sample: Floats, weighting: Callable[[], Weighting], noise: Floats, notes: list[str]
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
        weighting(),
        noise,
        count=None if count is None else int(count),
        shade=job.shade,
    )
    notes.append(
        f"Selected {len(selected) - job.shade} of {len(job.named)} spectra "
        "for the scene; the others are taken to be absent (--select)."
    )
    return selected
