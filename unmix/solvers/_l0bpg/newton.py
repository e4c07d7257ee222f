"""Minimise the Huber or the Poisson loss on the simplex, by Newton's method on a working set.

Each pixel weights the bands in its own way, so no Gram matrix can be shared. A step forms the
small one of the spectra in use and the most promising others, and minimises that model exactly.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._jit import dot, kernel
from unmix._typing import Floats, Indices
from unmix.solvers._active_set.cholesky_face import Face, enter, minimise_among, new_face
from unmix.solvers._active_set.mixtures import mix
from unmix.solvers._l0bpg.losses import POISSON, differentiate

_NEWCOMERS = 16  # spectra that a step considers beside those in use
_MOST_STEPS = 500
_TOLERANCE = 1e-12  # a gain below this, relative to its terms, counts as none
_SHORTEST_STEP = 1e-12
_NEGLIGIBLE = 1e-14  # an abundance that is zero but for rounding


class Newton(NamedTuple):
    """A pixel's mixture, in the first `size[0]` entries of the working set, and work space."""

    size: Indices
    support: Indices  # the working set
    abundance: Floats
    model: Floats  # Ax
    gain: Floats  # how fast the loss falls towards each spectrum of the working set
    move: Floats  # from `abundance` to the minimiser of the quadratic model
    positions: Indices  # 0, 1, 2, ...
    weighted: Floats  # √curvature · (spectrum − model)
    gram: Floats
    slope: Floats
    root_curvature: Floats
    direction: Floats  # A · `move`
    trial: Floats
    in_use: NDArray[np.bool_]  # by spectrum
    longest: float  # the largest norm in the library


def new_newton(library: Floats) -> tuple[Newton, Face]:
    """Return the work space for `library`."""
    n, bands = library.shape
    # A shortened step keeps the spectra of both its ends.
    room = min(n, 2 * (bands + 3) + _NEWCOMERS)
    newton = Newton(
        size=np.zeros(1, np.int64),
        support=np.zeros(room, np.int64),
        abundance=np.zeros(room),
        model=np.zeros(bands),
        gain=np.zeros(room),
        move=np.zeros(room),
        positions=np.arange(n, dtype=np.int64),
        weighted=np.zeros((room, bands)),
        gram=np.zeros((room, room)),
        slope=np.zeros(bands),
        root_curvature=np.zeros(bands),
        direction=np.zeros(bands),
        trial=np.zeros(bands),
        in_use=np.zeros(n, bool),
        longest=float(np.linalg.norm(library, axis=1).max()),
    )
    return newton, new_face(room)


@kernel
def minimise_loss(
    loss: int,
    cutoff: float,
    library: Floats,
    pixel: Floats,
    candidates: Indices,
    newton: Newton,
    face: Face,
) -> tuple[int, bool]:
    """Move the mixture to the minimiser among `candidates`. Returns the steps, and if it did."""
    damping, steps = 0.1, 0
    while True:
        mix(library, newton.support[: newton.size[0]], newton.abundance, newton.model)
        differentiate(loss, cutoff, newton.model, pixel, newton.slope)
        tolerance = _TOLERANCE * _weigh(loss, cutoff, pixel, damping, newton)
        count, gap = _choose_working_set(library, candidates, newton)
        if gap <= tolerance or steps == _MOST_STEPS:
            return steps, gap <= tolerance
        _minimise_model(library, count, 0.1 * tolerance, newton, face)
        length = _step_length(loss, cutoff, pixel, newton)
        if length == 0.0:
            return steps, gap <= 1e3 * tolerance
        _advance(count, length, newton)
        damping = max(0.1 * damping, 1e-6) if length == 1.0 else min(damping / length, 1.0)
        steps += 1


@kernel
def _weigh(loss: int, cutoff: float, pixel: Floats, damping: float, newton: Newton) -> float:
    """Set the curvature of each band, and return the size of the terms in a gain.

    Beyond its cutoff the Huber loss is straight. There, a `damping` of 1 gives the weight of
    reweighted least squares, which is safe, and 0 gives Newton's, which is fast.
    """
    terms = 0.0
    for band in range(len(pixel)):
        model = newton.model[band]
        if loss == POISSON:
            curvature = pixel[band] / (model * model)
        else:
            error = abs(model - pixel[band])
            curvature = 1.0 if error <= cutoff else damping * cutoff / error
        newton.root_curvature[band] = np.sqrt(curvature)
        terms += (abs(newton.slope[band]) + curvature * abs(model)) ** 2
    return np.sqrt(terms) * newton.longest


@kernel
def _choose_working_set(library: Floats, candidates: Indices, newton: Newton) -> tuple[int, float]:
    """Append the candidates of most gain. Returns the set's size, and the largest gain.

    That gain is the Frank-Wolfe gap: the loss is no further than this above its minimum.
    """
    size, support, gain = newton.size[0], newton.support, newton.gain
    level, gap = dot(newton.slope, newton.model), 0.0
    for i in range(size):
        newton.in_use[support[i]] = True
        gain[i] = level - dot(newton.slope, library[support[i]])
    count, limit = size, min(size + _NEWCOMERS, len(support))
    for spectrum in candidates:
        if newton.in_use[spectrum]:
            continue
        its_gain = level - dot(newton.slope, library[spectrum])
        gap = max(gap, its_gain)
        if count < limit:
            count += 1
        elif count == size or its_gain <= gain[count - 1]:
            continue
        i = count - 1
        while i > size and gain[i - 1] < its_gain:
            gain[i], support[i] = gain[i - 1], support[i - 1]
            i -= 1
        gain[i], support[i] = its_gain, spectrum
    for i in range(size):
        newton.in_use[support[i]] = False
        gap = max(gap, gain[i])
    for i in range(size, count):
        newton.abundance[i] = 0.0
    return count, gap


@kernel
def _minimise_model(
    library: Floats, count: int, tolerance: float, newton: Newton, face: Face
) -> None:
    """Set `move` and `direction` to the Newton step within the simplex of the working set."""
    weighted, gram, model = newton.weighted, newton.gram, newton.model
    shift = 0.0
    for i in range(count):
        spectrum, row = library[newton.support[i]], weighted[i]
        for band in range(len(model)):
            row[band] = newton.root_curvature[band] * (spectrum[band] - model[band])
        shift += 0.1 * dot(row, row) / count
    for i in range(count):
        for j in range(i + 1):
            gram[i, j] = gram[j, i] = dot(weighted[i], weighted[j]) + shift
    face.size[0] = 0
    for i in range(newton.size[0]):
        enter(face, gram, i, newton.gain[i], newton.abundance[i])
    minimise_among(face, gram, newton.gain, newton.positions[:count], tolerance)
    for i in range(count):
        newton.move[i] = -newton.abundance[i]
    for i in range(face.size[0]):
        newton.move[face.support[i]] += face.abundance[i]
    mix(library, newton.support[:count], newton.move, newton.direction)
    # Rounding leaves the move a small sum, which would outweigh the last steps.
    excess = 0.0
    for i in range(count):
        excess += newton.move[i]
    for band in range(len(model)):
        newton.direction[band] -= excess * model[band]


@kernel
def _step_length(loss: int, cutoff: float, pixel: Floats, newton: Newton) -> float:
    """Halve the step until the loss surely falls, or return 0.

    By convexity, φ(t) − φ(0) ≤ t/2 · (φ′(t/2) + φ′(t)). Unlike a difference of two losses, this
    bound stays accurate near the minimum.
    """
    wanted = 0.01 * dot(newton.slope, newton.direction)
    length = 1.0
    far = _slope_along(loss, cutoff, pixel, length, newton)
    while wanted < 0.0 and length > _SHORTEST_STEP:
        near = _slope_along(loss, cutoff, pixel, 0.5 * length, newton)
        if near + far <= wanted:
            return length
        length, far = 0.5 * length, near
    return 0.0


@kernel
def _slope_along(loss: int, cutoff: float, pixel: Floats, length: float, newton: Newton) -> float:
    for band in range(len(pixel)):
        newton.trial[band] = newton.model[band] + length * newton.direction[band]
    differentiate(loss, cutoff, newton.trial, pixel, newton.slope)
    return dot(newton.slope, newton.direction)


@kernel
def _advance(count: int, length: float, newton: Newton) -> None:
    size, total = 0, 0.0
    for i in range(count):
        fraction = newton.abundance[i] + length * newton.move[i]
        if fraction > _NEGLIGIBLE:
            newton.support[size], newton.abundance[size] = newton.support[i], fraction
            size, total = size + 1, total + fraction
    for i in range(size):
        newton.abundance[i] /= total
    newton.size[0] = size
