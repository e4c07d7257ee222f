"""The settings of a run, as they are stored: each in the type of its command-line option."""

import hashlib
import os
from collections.abc import Callable
from dataclasses import fields
from numbers import Integral, Real
from typing import Any

import numpy as np

from unmix._options import REPEATABLE, SWITCHES, MethodOptions, Options, SceneOptions, changed
from unmix._paths import shown
from unmix.cubes import band_table
from unmix.identification import digest_of
from unmix.pipeline._prepare.given_model import model_mode, open_model
from unmix.pipeline._prepare.methods import method_settings

UNSPELT = "array "  # begins a setting that no command could give

_TYPES = {
    field.name: field.type for group in Options.__annotations__.values() for field in fields(group)
}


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
