"""The non-convex balls Σφ(|xᵢ|) ≤ γ of Yang, Wang, Zhu and Wang (2024), Table 1."""

from typing import NamedTuple

import numpy as np

from unmix._jit import kernel
from unmix._typing import Floats

PENALTIES = ("lp", "exp", "log", "geman", "arctan")
_LP, _EXP, _LOG, _GEMAN = range(4)

# An entry that shrinks below this share of itself is lost in rounding, and counts as zero.
_CANCELLED = 1e-12


class Penalty(NamedTuple):
    """A concave, increasing φ with φ(0) = 0."""

    kind: int  # position in PENALTIES
    shape: float  # p or κ


@kernel
def phi(penalty: Penalty, t: float) -> float:
    """Return φ(t)."""
    kind, shape = penalty
    if kind == _LP:
        return np.sqrt(t) if shape == 0.5 else t**shape
    if kind == _EXP:
        return -np.expm1(-shape * t)
    if kind == _LOG:
        return np.log1p(shape * t)
    return t / (t + shape) if kind == _GEMAN else np.arctan(shape * t)


@kernel
def phi_slope(penalty: Penalty, t: float) -> float:
    """Return φ′(t) for t > 0, kept within a range whose squares are finite and not zero."""
    kind, shape = penalty
    if kind == _LP:
        slope = shape * phi(penalty, t) / t
    elif kind == _EXP:
        slope = shape * np.exp(-shape * t)
    elif kind == _LOG:
        slope = shape / (1.0 + shape * t)
    else:
        slope = shape / ((t + shape) ** 2 if kind == _GEMAN else 1.0 + (shape * t) ** 2)
    return min(max(slope, 1e-100), 1e100)


@kernel
def phi_inverse(penalty: Penalty, level: float) -> float:
    """Return φ⁻¹(level), which is infinite where a bounded φ never gets that high."""
    kind, shape = penalty
    if kind == _LP:
        return level ** (1.0 / shape)
    if kind == _LOG:
        return np.expm1(level) / shape
    if kind == _EXP:
        return -np.log1p(-level) / shape if level < 1.0 else np.inf
    if kind == _GEMAN:
        return shape * level / (1.0 - level) if level < 1.0 else np.inf
    return np.tan(level) / shape if level < np.pi / 2 else np.inf


@kernel
def total_penalty(penalty: Penalty, x: Floats, scale: float) -> float:
    """Return Σφ(scale·|xᵢ|)."""
    total = 0.0
    for entry in x:
        if entry != 0.0:
            total += phi(penalty, scale * abs(entry))
    return total


@kernel
def scale_into_ball(penalty: Penalty, radius: float, x: Floats) -> None:
    """Halve `x` until it lies in the ball, but for rounding."""
    while total_penalty(penalty, x, 1.0) > radius * (1.0 + 1e-12):
        for j in range(len(x)):
            x[j] *= 0.5


@kernel
def project_weighted(point: Floats, weights: Floats, budget: float) -> None:
    """Replace `point` by the nearest z with z ≥ 0 and Σwᵢzᵢ ≤ `budget`.

    That is max(point − θw, 0). Michelot's iteration raises θ to its value, and needs no sort.
    """
    theta = 0.0
    while True:
        used, curvature = 0.0, 0.0
        for i in range(len(point)):
            if (1.0 - _CANCELLED) * point[i] > theta * weights[i]:
                used += weights[i] * point[i]
                curvature += weights[i] ** 2
        if curvature == 0.0 or (used - budget) / curvature <= theta:
            break
        theta = (used - budget) / curvature
    used = 0.0
    for i in range(len(point)):
        kept = (1.0 - _CANCELLED) * point[i] > theta * weights[i]
        point[i] = point[i] - theta * weights[i] if kept else 0.0
        used += weights[i] * point[i]
    if used > budget:  # by rounding, where the weights span many decades
        for i in range(len(point)):
            point[i] *= max(budget, 0.0) / used
