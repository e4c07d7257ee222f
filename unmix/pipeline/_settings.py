"""The options of a run: checked, bound to a solver, and spelt as the result stores them."""

import hashlib
import inspect
import os
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unmix import solvers
from unmix._checks import check_count, check_number
from unmix._mixing import Mixing, read_geometry
from unmix._options import REPEATABLE, SWITCHES, MethodOptions, Options, SceneOptions, changed
from unmix._paths import shown
from unmix._spelling import CHOICES, flag
from unmix.cubes import band_table
from unmix.errors import InputError, check_choice
from unmix.identification import digest_of
from unmix.pipeline._given_model import model_mode, open_model
from unmix.scene import CompiledHapke
from unmix.solvers import DEFAULT_MIN_ABUNDANCE, Sparsity, choose_sparsity

# Each is a function of `unmix.solvers`, whose keywords are the method's options.
METHODS = CHOICES["method"]

Solver = partial[solvers.Solution]

UNSPELT = "array "  # begins a setting that no command could give

_TYPES = {
    field.name: field.type for group in Options.__annotations__.values() for field in fields(group)
}


def check_scene_options(options: Options) -> None:
    """Refuse scene options that make no sense."""
    scene = options.scene
    if verify_mode(scene) == "off" and model_mode(scene.model) not in ("auto", "off"):
        raise InputError("--model has no use with --verify off. Leave one out.")
    choose_mixing(scene)
    check_choice("--fit", scene.fit, CHOICES["fit"])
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
    check_choice("--verify", mode, CHOICES["verify"])
    if scene.min_confidence is not None:
        if check_number("--min-confidence", scene.min_confidence, at_least=0) > 1:
            raise InputError(f"--min-confidence must be from 0 to 1, not {scene.min_confidence}.")
        if mode == "off":
            raise InputError("--min-confidence has no use with --verify off. Leave one out.")
    return mode


def choose_mixing(scene: SceneOptions) -> Mixing:
    """Return the mixing model that the options ask for."""
    check_choice("--mixing", scene.mixing, CHOICES["mixing"])
    if scene.mixing == "hapke":
        return CompiledHapke(*read_geometry(scene.geometry))
    if scene.geometry is not None:
        raise InputError("--geometry is for --mixing hapke. Add that, or leave --geometry out.")
    return Mixing()


def is_robust(options: Options) -> bool:
    """Tell whether the loss judges each band alone."""
    return options.method.loss not in (None, "squared")


def needs_only_a_floor(options: MethodOptions) -> bool:
    """Tell whether the method is FCLS, or the exact L0BPG with one floor for any spectra."""
    given = changed(options).keys() - {"method", "min_abundance", "max_spectra", "init", "loss"}
    is_exact = options.init in (None, "exact") and options.loss in (None, "squared")
    return is_exact and not given and options.method in ("fcls", "l0bpg")


def sparsity_of(options: MethodOptions) -> Sparsity | None:
    """Return the floor and the most spectra of such a method, or None if it has neither."""
    if options.method != "l0bpg" or not needs_only_a_floor(options):
        return None
    return choose_sparsity(1.0, options.min_abundance, None, options.max_spectra)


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


def choose_solver(options: MethodOptions) -> Solver:
    """Return the method's function with its options bound, refusing those that it cannot use."""
    given = changed(options)
    given.pop("method", None)
    check_choice("--method", options.method, METHODS)
    if given.get("loss") == "squared":
        del given["loss"]
    for name in given:
        if not _takes(options.method, name):
            users = ", ".join(method for method in METHODS if _takes(method, name))
            raise InputError(
                f"--method {options.method} cannot use {flag(name)}, which is for {users}. "
                "Leave the option out, or change the method."
            )
    given.pop("one_per_material", None)
    return partial(getattr(solvers, options.method), **given)


def bind_materials(solver: Solver, options: MethodOptions, materials: NDArray[np.int64]) -> Solver:
    """Tell the solver each spectrum's material, if the options need that."""
    return partial(solver, groups=materials) if options.one_per_material else solver


def method_settings(options: MethodOptions) -> dict[str, Any]:
    """Return the method's options as they take effect, defaults included."""
    parameters = inspect.signature(getattr(solvers, options.method)).parameters
    defaults = {
        name: parameter.default
        for name, parameter in parameters.items()
        if name in vars(options) and parameter.default is not None
    }
    if options.method == "l0bpg" and options.lam is None:
        defaults["min_abundance"] = DEFAULT_MIN_ABUNDANCE
    return {"method": options.method} | defaults | changed(options)


def method_assumptions(settings: dict[str, Any]) -> list[str]:
    """Say so if the method's fractions are not simply those of a fit with a unit sum."""
    if not settings.get("unit_sum", True):
        return ["The fractions need not sum to one, and Shade gets none (--unit-sum)."]
    if settings["method"] == "lp":
        return ["The coefficients of --method lp are normalised to sum to one."]
    return []


def _takes(method: str, option: str) -> bool:
    keyword = "groups" if option == "one_per_material" else option
    return keyword in inspect.signature(getattr(solvers, method)).parameters


def run_settings(options: Options, library: list[str]) -> dict[str, Any]:
    """Return all that takes effect, once the cube and the library are open."""
    settings = (
        method_settings(options.method)
        | {"library": library}
        | changed(options.library, options.cube)
        | {name: value for name, value in vars(options.scene).items() if value is not None}
    )
    return {name: _stored(name, value) for name, value in settings.items()}


def without_defaults(settings: dict[str, Any]) -> dict[str, Any]:
    """Keep the method and what was chosen, which a later version's new options do not alter."""
    method = settings["method"]
    defaults = method_settings(MethodOptions(method=method)) | vars(SceneOptions())
    chosen = {name: value for name, value in settings.items() if value != defaults.get(name)}
    return chosen | {"method": method}


def _stored(name: str, value: Any) -> Any:
    if name in REPEATABLE:
        return [value] if isinstance(value, str) else [str(item) for item in value]
    if name in SWITCHES:
        return bool(value)
    # A value of the wrong kind ends as text, and is refused by the solver with its reason.
    if _TYPES[name] in (int, int | None) and isinstance(value, Integral):
        return int(value)
    if _TYPES[name] in (float, float | None) and isinstance(value, Real):
        return float(value)
    if isinstance(value, str | os.PathLike):
        return shown(value)
    return _SPELLINGS.get(name, str)(value)


def _window(window: Any) -> str:
    def span(part: Any) -> str:
        ends = (part.start, part.stop) if isinstance(part, slice | range) else part
        return ":".join("" if end is None else str(end) for end in ends)

    parts = window.toslices() if hasattr(window, "toslices") else window
    return ",".join(part if isinstance(part, str) else span(part) for part in parts)


def _ranges(ranges: Any) -> str:
    if all(isinstance(item, str) for item in ranges):
        return ",".join(ranges)
    pairs = np.atleast_2d(np.array(ranges, float))
    return ",".join(
        "-".join(_number(end) if 0 <= end < np.inf else "" for end in pair) for pair in pairs
    )


def _bands(bands: Any) -> str:
    return ",".join(str(band) for band in (bands if np.iterable(bands) else [bands]))


def _amount(amount: Any) -> str:
    if isinstance(amount, bool | np.bool_):
        return "auto" if amount else "off"
    return _number(amount)


def _number(number: Any) -> str:
    return str(float(number)).removesuffix(".0")


def _wavelengths(given: Any) -> str:
    table = band_table(given)
    if table.fwhm is None and table.units is None:
        return ",".join(map(_number, np.ravel(table.centre)))
    return _digest([part for part in (table.centre, table.fwhm) if part is not None])


def _digest(values: Any) -> str:
    """An array has no spelling on the command line, so it is known by its hash."""
    array = np.ascontiguousarray(values)
    return f"{UNSPELT}{array.shape} {hashlib.sha256(array.tobytes()).hexdigest()[:12]}"


def _model(model: Any) -> str:
    opened = open_model(model)
    return model_mode(model) if opened is None else f"{UNSPELT}model {digest_of(opened)}"


_SPELLINGS: dict[str, Callable[[Any], str]] = {
    "window": _window,
    "range": _ranges,
    "bad_bands": _bands,
    **dict.fromkeys(("mask", "skip", "white", "dark"), _digest),
    "keep_classes": _bands,
    "bbox": _bands,
    "geometry": _bands,
    "wavelengths": _wavelengths,
    "nodata": _number,
    "verify": lambda switch: "on" if switch else "off",
    "model": _model,
    "parameters": _amount,
    "metadata": lambda table: _digest(np.frombuffer(table.to_csv().encode(), np.uint8)),
    "select": _amount,
    "smooth": _amount,
}
