"""Learn from the whole scene how its pixels should be solved."""

from dataclasses import dataclass
from numbers import Real

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from unmix._checks import check_count
from unmix._mixing import Mixing
from unmix._options import Options
from unmix._typing import Floats
from unmix.errors import InputError, check_choice
from unmix.pipeline._prepare.selection import select_spectra
from unmix.scene import (
    PoorFitTest,
    Smoother,
    Weighting,
    choose_weighting,
    estimate_noise,
    plan_poor_fit_test,
    plan_smoothing,
)


@dataclass(frozen=True)
class SceneModel:
    """What every block of a scene shares."""

    mixing: Mixing
    noise: Floats  # (bands,) standard deviations
    weighting: Weighting
    selected: NDArray[np.int64]  # rows of the library, ascending
    smoother: Smoother | None
    poor_fit_test: PoorFitTest
    assumptions: list[str]


def check_scene_options(options: Options) -> None:
    """Refuse scene options that make no sense."""
    scene = options.scene
    check_choice("--fit", scene.fit, ("auto", "features", "plain"))
    if scene.fit == "features" and _is_robust(options):
        raise InputError(
            f"--loss {options.method.loss} judges each band alone, and --fit features mixes "
            "bands. Leave one of them out."
        )
    _amount("--select", scene.select, whole=True)
    _amount("--smooth", scene.smooth, whole=False)
    if scene.uncertainty != 0:
        check_count("--uncertainty", scene.uncertainty, at_least=2)
    check_count("--seed", scene.seed, at_least=0)


def model_scene(
    cube: da.Array, sample: Floats, library: Floats, wavelength: Floats | None, options: Options
) -> SceneModel:
    """Model a lazy `cube` (y, x, bands), of which `sample` holds some finite pixels."""
    scene = options.scene
    noise = estimate_noise(sample, library)
    fit = "plain" if _is_robust(options) else scene.fit
    weighting = choose_weighting(sample, library, wavelength, noise, fit=fit)
    assumptions = list(weighting.assumptions)

    selected = np.arange(len(library))
    count = _amount("--select", scene.select, whole=True)
    if count != 0 and len(sample):
        selected = select_spectra(
            cube,
            sample,
            library,
            weighting,
            noise,
            count=None if count is None else int(count),
            shade=scene.shade,
        )
        assumptions.append(
            f"Selected {len(selected) - scene.shade} of {len(library) - scene.shade} spectra "
            "for the scene; the others are taken to be absent (--select)."
        )

    smoother = None
    weight = _amount("--smooth", scene.smooth, whole=False)
    if weight != 0 and len(sample):
        smoother = plan_smoothing(sample, library[selected], weighting, noise, weight=weight)
        assumptions += smoother.assumptions

    poor_fit_test = plan_poor_fit_test(sample, library[selected], weighting, noise)
    return SceneModel(Mixing(), noise, weighting, selected, smoother, poor_fit_test, assumptions)


def _is_robust(options: Options) -> bool:
    return options.method.loss not in (None, "squared")


def _amount(name: str, value: object, *, whole: bool) -> float | None:
    """Read an option that is off (0), auto (None) or a number."""
    text = str(value).strip().lower()
    if text in ("off", "none", "false"):
        return 0
    if text in ("auto", "true"):
        return None
    try:
        number = float(value if isinstance(value, Real) else text)
    except ValueError:
        number = np.nan
    if not 0 <= number < np.inf or (whole and (number < 1 or not number.is_integer())):
        kind = "a whole number of at least 1" if whole else "a weight of at least 0"
        raise InputError(f"{name} must be off, auto or {kind}, not {value!r}.")
    return number
