"""The unmixing methods, and which options each of them takes."""

import inspect
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unmix import solvers
from unmix._options import MethodOptions, changed, flag
from unmix.errors import InputError, check_choice
from unmix.solvers import DEFAULT_MIN_ABUNDANCE

# Each is a function of `unmix.solvers`, whose keywords are the method's options.
METHODS = ("l0bpg", "l0", "gpg", "lp", "fcls", "sunsal")

Solver = partial[solvers.Solution]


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
