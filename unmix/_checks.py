"""Refuse a number that is out of bounds."""

import math
from numbers import Integral, Real

from unmix.errors import InputError


def check_number(
    name: str,
    value: object,
    *,
    at_least: float | None = None,
    above: float | None = None,
    below: float | None = None,
) -> float:
    """Return `value` if it is a finite number within the bounds."""
    number = float(value) if isinstance(value, Real) else math.nan
    if (
        not math.isfinite(number)
        or (at_least is not None and number < at_least)
        or (above is not None and number <= above)
        or (below is not None and number >= below)
    ):
        bounds = {"at least": at_least, "above": above, "below": below}
        wanted = " and".join(f" {word} {at:g}" for word, at in bounds.items() if at is not None)
        raise InputError(f"{name} must be a number{wanted}, not {value!r}.")
    return number


def check_count(name: str, value: object, *, at_least: int = 1) -> int:
    """Return `value` if it is a whole number that is large enough."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < at_least:
        raise InputError(f"{name} must be a whole number of at least {at_least}, not {value!r}.")
    return int(value)
