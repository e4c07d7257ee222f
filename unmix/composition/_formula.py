"""The formulas of the table of parameters: arithmetic on a few measurements of a spectrum."""

import ast
from functools import lru_cache, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._typing import Floats, Indices
from unmix.composition._absorption import measure_absorption
from unmix.errors import InputError

_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.USub: np.negative,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
}
_ARGUMENTS = {"R": (1,), "position": (2,), "depth": (2,), "quartic": (2, 4)}
_LONGEST = 400  # characters
_FEWEST_BANDS = {"R": 0, "position": 4, "depth": 4, "quartic": 5}
_GAP = 1.5  # the widest gap in a window, in units of the coarsest spacing that is allowed


class Measurement(NamedTuple):
    """A call in a formula."""

    kind: str  # a key of _ARGUMENTS
    window: tuple[float, float]
    focus: tuple[float, float] | None  # of a quartic
    smooth: float  # the filter's width in nm, or 0


class Formula:
    """An expression such as `depth(2120, 2246) / R(1650)`. It is never run as Python."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.measurements: list[Measurement] = []
        try:
            if len(text) > _LONGEST:
                raise ValueError
            self.tree = self._compile(ast.parse(text.strip(), mode="eval").body)
            if not self.measurements:
                raise ValueError
        except (SyntaxError, ValueError, KeyError, OverflowError, RecursionError):
            raise InputError(
                f"{text[:80]!r} is not a formula. Write arithmetic on R(nm), position(from, to), "
                "depth(from, to) and quartic(from, to), as in depth(2120, 2246) / R(1650)."
            ) from None

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"

    def _compile(self, node: ast.expr) -> Any:
        """Return a number, a Measurement, or a list of an operator and its operands."""
        match node:
            case ast.BinOp(left, operator, right):
                return [_OPERATORS[type(operator)], self._compile(left), self._compile(right)]
            case ast.UnaryOp(operator, operand):
                return [_OPERATORS[type(operator)], self._compile(operand)]
            case ast.BoolOp(operator, values):
                join = _OPERATORS[type(operator)]
                return reduce(lambda a, b: [join, a, b], map(self._compile, values))
            case ast.Compare(left, operators, others):
                pairs = zip(operators, pairwise(map(self._compile, [left, *others])), strict=True)
                tests = [[_OPERATORS[type(operator)], *pair] for operator, pair in pairs]
                return reduce(lambda a, b: [np.logical_and, a, b], tests)
            case ast.Call(ast.Name(kind), arguments, keywords):
                options = {str(keyword.arg): _number(keyword.value) for keyword in keywords}
                self.measurements.append(_measurement(kind, [*map(_number, arguments)], options))
                return self.measurements[-1]
        return _number(node)

    def obstacle(self, wavelength: Floats, fwhm: Floats | None, coarsest: float) -> str | None:
        """Say why bands at the ascending `wavelength` will not do: "coarse" or "missing"."""
        for kind, (low, high), _, _ in self.measurements:
            inside = np.flatnonzero((wavelength >= low) & (wavelength <= high))
            first = np.searchsorted(wavelength, low, "right") - 1
            last = np.searchsorted(wavelength, high)
            around = slice(max(first, 0), last + 1)
            steps = np.diff(wavelength[around])
            ends = np.r_[low, wavelength[inside], high]
            if kind == "R":
                is_covered = first >= 0 and last < len(wavelength)
                is_covered = is_covered and steps.sum() <= _GAP * coarsest
            else:
                is_covered = np.diff(ends).max() <= _GAP * coarsest
            usual = np.median(np.diff(wavelength)) if len(wavelength) > 1 else np.inf
            if not is_covered:
                return "coarse" if usual > coarsest else "missing"
            is_wide = fwhm is not None and (fwhm[around] > _GAP * coarsest).any()
            is_sparse = len(steps) and np.median(steps) > coarsest
            if is_wide or is_sparse or len(inside) < _FEWEST_BANDS[kind]:
                return "coarse"
        return None


def _number(node: ast.expr) -> float:
    if not (isinstance(node, ast.Constant) and isinstance(node.value, int | float)):
        raise ValueError
    return float(node.value)


def _measurement(kind: str, numbers: list[float], options: dict[str, float]) -> Measurement:
    if (
        len(numbers) not in _ARGUMENTS[kind]
        or options.keys() - {"smooth"}
        or (kind == "R" and options)
    ):
        raise ValueError
    window = (numbers[0], numbers[:2][-1])
    focus = (numbers[-2], numbers[-1]) if kind == "quartic" else None
    inner = focus or window
    if kind != "R" and not window[0] <= inner[0] < inner[1] <= window[1]:
        raise ValueError
    return Measurement(kind, window, focus, options.get("smooth", 0.0))


class Measurer:
    """Evaluates formulas on some `rows` of `spectra`, measuring each absorption once."""

    def __init__(
        self, spectra: NDArray[Any], wavelength: Floats, rows: Indices | None = None
    ) -> None:
        self._spectra = spectra
        self._rows = np.arange(len(spectra)) if rows is None else rows
        self._wavelength, self._bands = np.unique(wavelength, return_index=True)
        self._absorptions: dict[Any, tuple[Floats, Floats]] = {}

    def __call__(self, formula: Formula, coarsest: float) -> Floats:
        """Return the value for each spectrum, or NaN. A comparison gives 1 or 0."""
        with np.errstate(all="ignore"):
            values = self._evaluate(formula.tree, _GAP * coarsest)
        return np.where(np.isfinite(values), values, np.nan)

    def _evaluate(self, tree: Any, widest_gap: float) -> Any:
        if isinstance(tree, list):
            return tree[0](*(self._evaluate(each, widest_gap) for each in tree[1:])) * 1.0
        if not isinstance(tree, Measurement):
            return tree
        if tree.kind == "R":
            return self._reflectance(tree.window[0])
        key = (*tree[1:], widest_gap)
        if key not in self._absorptions:
            self._absorptions[key] = self._absorption(tree, widest_gap)
        return self._absorptions[key][tree.kind == "depth"]

    def _take(self, bands: Any) -> Floats:
        places = self._bands[bands]
        if (np.diff(places) == 1).all():  # as is usual, and several times as fast
            return self._spectra[self._rows, places[0] : places[-1] + 1].astype(np.float64)
        return self._spectra[np.ix_(self._rows, places)].astype(np.float64)

    def _reflectance(self, at: float) -> Floats:
        place = np.interp(at, self._wavelength, np.arange(len(self._wavelength)))
        below, above = self._take([int(place), int(np.ceil(place))]).T
        return below + place % 1 * (above - below)

    def _absorption(self, wanted: Measurement, widest_gap: float) -> tuple[Floats, Floats]:
        (low, high), focus, wavelength = wanted.window, wanted.focus, self._wavelength
        inside = (wavelength >= low) & (wavelength <= high)
        centres = wavelength[inside]
        if wanted.smooth:
            weights = _savitzky_golay(tuple(wavelength), tuple(centres), wanted.smooth)
            used = weights.any(axis=0)
            window = self._take(used) @ weights[:, used].T
        else:
            window = self._take(inside)
        if focus:
            # An airborne sensor has too few bands there for a quartic, so it gets the nearest five.
            count = max(np.count_nonzero((centres >= focus[0]) & (centres <= focus[1])), 5)
            nearest = centres[np.argsort(np.abs(centres - np.mean(focus)))[:count]]
            focus = (nearest.min(), nearest.max())
        return measure_absorption(window, centres, widest_gap, focus)


@lru_cache(maxsize=32)  # every batch of a run asks for the same
def _savitzky_golay(bands: tuple[float, ...], centres: tuple[float, ...], width: float) -> Floats:
    """Return the weights (centres, bands) of a local parabola, for bands of any spacing."""
    wavelength, weights = np.array(bands), np.zeros((len(centres), len(bands)))
    for row, centre in zip(weights, centres, strict=True):
        near = np.abs(wavelength - centre) <= width / 2 + 1e-6
        offsets = (wavelength[near] - centre) / width
        row[near] = np.linalg.pinv(np.vander(offsets, 3, increasing=True))[0]
    return weights
