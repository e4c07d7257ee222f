"""Read and check the options that concern the whole scene."""

from numbers import Real

import numpy as np

from unmix._checks import check_count, check_number
from unmix._mixing import Mixing, read_geometry
from unmix._options import Options, SceneOptions
from unmix.errors import InputError, check_choice
from unmix.pipeline._prepare.given_model import model_mode
from unmix.scene import CompiledHapke


def check_scene_options(options: Options) -> None:
    """Refuse scene options that make no sense."""
    scene = options.scene
    if verify_mode(scene) == "off" and model_mode(scene.model) not in ("auto", "off"):
        raise InputError("--model has no use with --verify off. Leave one out.")
    choose_mixing(scene)
    check_choice("--fit", scene.fit, ("auto", "features", "plain"))
    if scene.fit == "features" and is_robust(options):
        raise InputError(
            f"--loss {options.method.loss} judges each band alone, and --fit features mixes "
            "bands. Leave one of them out."
        )
    read_amount("--select", scene.select, whole=True)
    read_amount("--smooth", scene.smooth, whole=False)
    if scene.uncertainty != 0:
        check_count("--uncertainty", scene.uncertainty, at_least=2)
    check_count("--seed", scene.seed, at_least=0)


def verify_mode(scene: SceneOptions) -> str:
    """Check the options of verification, and return auto, on or off."""
    mode = str(scene.verify).lower()
    mode = {"true": "on", "false": "off"}.get(mode, mode)
    check_choice("--verify", mode, ("auto", "on", "off"))
    if scene.min_confidence is not None:
        if check_number("--min-confidence", scene.min_confidence, at_least=0) > 1:
            raise InputError(f"--min-confidence must be from 0 to 1, not {scene.min_confidence}.")
        if mode == "off":
            raise InputError("--min-confidence has no use with --verify off. Leave one out.")
    return mode


def choose_mixing(scene: SceneOptions) -> Mixing:
    """Return the mixing model that the options ask for."""
    check_choice("--mixing", scene.mixing, ("linear", "hapke"))
    if scene.mixing == "hapke":
        return CompiledHapke(*read_geometry(scene.geometry))
    if scene.geometry is not None:
        raise InputError("--geometry is for --mixing hapke. Add that, or leave --geometry out.")
    return Mixing()


def is_robust(options: Options) -> bool:
    """Tell whether the loss judges each band alone."""
    return options.method.loss not in (None, "squared")


def read_amount(name: str, value: object, *, whole: bool) -> float | None:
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
