"""Learn from the whole scene how its pixels should be solved."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from unmix._mixing import Hapke, Mixing
from unmix._notes import as_note, warning
from unmix._schema import SHADE, UNASSIGNED, has_depths
from unmix._typing import Floats, Indices, Mask
from unmix.errors import InputError
from unmix.identification import (
    CONSTANTS,
    Background,
    Identifier,
    SceneModel,
    shuffled,
    weighting_of,
)
from unmix.parsing import name_some
from unmix.pipeline._given_model import model_mode
from unmix.pipeline._identification import (
    decide_identification,
    may_identify,
    plan_identifier,
    wavelength_of,
)
from unmix.pipeline._job import Job, with_row
from unmix.pipeline._sample import Sample, take_sample
from unmix.pipeline._selection import select_spectra
from unmix.pipeline._settings import is_robust, read_amount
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

# Bytes for each pair of spectra, in the Gram matrices of the options that need them whole.
_SEARCHING, _SELECTING = 16, 8
_SURELY_THERE = 1e9  # bytes; asking the system takes a slow import
_BESIDES = 0.8e9  # for the program and a block


class Shares(NamedTuple):
    """The kind of share, and for mass what multiplies each spectrum's weight in the mixture."""

    kind: str  # a key of _schema.SHARES
    factors: Floats | None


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
    notes: list[str]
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
    decision = decide_identification(job, *judged)
    if sample is not own and not decision.identifies:
        sample, (noise, reflectance_noise) = own, _noise(job, own.pixels)
    notes = [decision.reason, *_mixing_notes(job)]
    shares = _choose_shares(job.named, job.mixing, notes)
    pixels = job.mixing.to_linear(sample.pixels)
    fit = "plain" if is_robust(job.options) else scene.fit
    identified: dict[str, Any] = {}
    if decision.identifies:
        # Spectra are selected before there is a model, as it names only those that are selected.
        alone = replace(SceneModel.blank(wavelength_of(job), noise, _level(sample)), is_scene=False)
        selected = _select(job, pixels, partial(_weighting, job, alone), noise, notes)
        if job.model:
            needed = np.flatnonzero(np.isin(job.named["spectrum"].values, job.model.spectrum))
            selected = np.union1d(selected, needed)
        named = selected[selected < len(job.named)]
        identifier = plan_identifier(job, sample.pixels, named, notes)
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
            notes.append(warning("--min-confidence has no effect, as names are not verified."))
        if model_mode(scene.model) not in ("auto", "off"):
            notes.append(warning("--model has no effect, as names are not verified."))
        selected = _select(job, pixels, lambda: weighting, noise, notes)
        if job.options.method.method == "l0":
            _check_memory(len(selected) - job.shade, selecting=False)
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
        notes=sorted(notes, key=lambda note: as_note(note).is_warning),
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
    _check_memory(len(job.named), selecting=True)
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


def _choose_shares(library: xr.DataArray, mixing: Mixing, notes: list[str]) -> Shares:
    """Use the library's `factor`, or else for grains their density and size, if all have them."""
    intimate = isinstance(mixing, Hapke)
    plain = Shares("cross-section" if intimate else "reflectance", None)
    grains = [name for name in ("density", "grain_size") if name in library.coords]
    names = ["factor"] if "factor" in library.coords else grains
    if not names:
        return plain
    given = " and ".join(name.replace("_", " ") for name in names)
    if names == grains and not intimate:
        notes.append(f"The library's {given} would count only with --mixing hapke.")
        return plain
    factors = np.prod([library[name].values.astype(float) for name in names], axis=0)
    if (lacking := ~(factors > 0) | np.isinf(factors)).any():
        notes.append(
            warning(
                f"The fractions are shares of {plain.kind} and not of mass, as the library gives "
                f"no {given} for {name_some(library['spectrum'].values[lacking].tolist())}."
            )
        )
        return plain
    if names == ["factor"]:
        _check_same_mixing(library.attrs.get("calibrated_with"), mixing, notes)
    condition = {
        "factor": ", which must have been fitted with this --mixing",
        "density": ", taking all grains to be of one size",
        "grain size": ", taking all grains to be of one density",
    }.get(given, "")
    notes.append(f"These are mass fractions, by the library's {given}{condition}.")
    return Shares("mass", factors)


def _check_same_mixing(fitted: str | None, mixing: Mixing, notes: list[str]) -> None:
    """A file does not record the mixing, and the likely slip is to leave the option out."""
    used = "hapke" if isinstance(mixing, Hapke) else "linear"
    if fitted not in (None, used):
        raise InputError(
            f"The library's factors were fitted with --mixing {fitted}, and mean nothing with "
            f"--mixing {used}. Give the same, or calibrate again."
        )
    if fitted is None and used == "linear":
        notes.append(
            warning(
                "The library's factors are applied to a linear mixture. If they were fitted with "
                "--mixing hapke, give that here too, or the mass fractions are wrong."
            )
        )


def _check_memory(spectra: int, *, selecting: bool) -> None:
    """Raise InputError if even one thread would run out of memory in --select, or else in l0."""
    per_pair, option = (_SELECTING, "--select") if selecting else (_SEARCHING, "--method l0")
    need = per_pair * spectra**2 + _BESIDES
    if need > _SURELY_THERE and need > (limit := memory_limit()):
        most = 100 * math.isqrt(int(max(limit - _BESIDES, 0) / per_pair) // 100**2)
        raise InputError(
            f"With {option}, a library of {spectra:,} spectra needs about {need / 1e9:,.1f} GB, as "
            f"memory grows with the square of their number, and there are {limit / 1e9:.1f} GB. "
            f"Leave out {option}, or bring the library under {most:,} spectra: --prune-angle 2 "
            "leaves out near twins, and --include or --exclude choose by name."
        )


def memory_limit() -> int:
    """Return the bytes that the machine, the container and the shell allow."""
    from distributed.system import memory_limit as of_container

    if sys.platform == "win32":
        return of_container()
    import resource

    of_shell = resource.getrlimit(resource.RLIMIT_AS)[0]
    return min(of_container(), of_shell) if of_shell > 0 else of_container()
