"""Minimise the Huber or the Poisson loss on the simplex, by Newton's method on a working set.

Each pixel weights the bands in its own way, so no Gram matrix can be shared. A step forms the
small one of the spectra in use and the most promising others, and minimises that model exactly.
"""

from typing import NamedTuple

import numpy as np

from unmix._jit import (
    LANES_64,
    aligned_zeros,
    dot,
    inline_kernel,
    load,
    save,
)
from unmix._typing import Floats, Indices
from unmix.solvers._active_set.mixtures import mix
from unmix.solvers._l0bpg.losses import POISSON, differentiate, slope_along
from unmix.solvers._l0bpg.model import Model, minimise_model, new_model
from unmix.solvers._l0bpg.newcomers import Market, list_hopefuls, new_market

_NEWCOMERS = 8  # spectra that a step considers beside those in use
_MOST_STEPS = 500
_TOLERANCE = 1e-12  # a gain below this, relative to its terms, counts as none
_ROUGHLY = 1e4  # times that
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
    slope: Floats
    root_curvature: Floats
    direction: Floats  # A · `move`
    trial: Floats  # scratch
    market: Market


def new_newton(library: Floats) -> tuple[Newton, Model]:
    """Return the work space for `library`."""
    n, bands = library.shape
    # A shortened step keeps the spectra of both its ends.
    room = min(n, 2 * (bands + 3) + _NEWCOMERS)
    newton = Newton(
        size=np.zeros(1, np.int64),
        support=np.zeros(room, np.int64),
        abundance=np.zeros(room),
        model=aligned_zeros((bands,), float),
        gain=np.zeros(room),
        move=np.zeros(room),
        positions=np.arange(n, dtype=np.int64),
        slope=aligned_zeros((bands,), float),
        root_curvature=aligned_zeros((bands,), float),
        direction=aligned_zeros((bands,), float),
        trial=aligned_zeros((bands,), float),
        market=new_market(library),
    )
    return newton, new_model(room, bands)


@inline_kernel
def minimise_loss(
    loss: tuple[int, float],
    library: Floats,
    pixel: Floats,
    candidates: Indices,
    floor: float,
    newton: Newton,
    work: Model,
) -> tuple[int, bool]:
    """Move the mixture to the minimiser among `candidates`. Returns the steps, and if it did.

    `loss` comes with its cutoff. The last digits are spared while a spectrum is far under the
    `floor`, since it will be removed.
    """
    (kind, cutoff), damping, steps = loss, 0.1, 0
    mix(library, newton.support[: newton.size[0]], newton.abundance, newton.model)
    while True:
        differentiate(kind, cutoff, newton.model, pixel, newton.slope)
        tolerance = _TOLERANCE * _weigh(kind, cutoff, pixel, damping, newton)
        count, gap = _choose_working_set(library, candidates, newton)
        enough = tolerance
        for i in range(newton.size[0]):
            enough = _ROUGHLY * tolerance if newton.abundance[i] < 0.5 * floor else enough
        if gap <= enough or steps == _MOST_STEPS:
            return steps, gap <= enough
        _find_step(library, count, 0.1 * tolerance, newton, work)
        length = _step_length(kind, cutoff, pixel, newton)
        if length == 0.0:
            return steps, gap <= 1e3 * tolerance
        _advance(count, length, newton)
        damping = (
            max(min(0.01, damping) * damping, 1e-9) if length == 1.0 else min(damping / length, 1.0)
        )
        steps += 1


@inline_kernel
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
    return np.sqrt(terms) * newton.market.longest


@inline_kernel
def _choose_working_set(library: Floats, candidates: Indices, newton: Newton) -> tuple[int, float]:
    """Append the candidates of most gain. Returns the set's size, and its largest gain.

    That gain is positive if any is, and near the Frank-Wolfe gap, which bounds the loss's excess.
    """
    size, support, gain, market = newton.size[0], newton.support, newton.gain, newton.market
    level, count, gap = dot(newton.slope, newton.model), size, 0.0
    if len(candidates) < len(library):
        for spectrum in candidates:
            is_new = True
            for i in range(size):
                is_new &= support[i] != spectrum
            if is_new:
                support[count], count = spectrum, count + 1
    else:
        limit = min(size + _NEWCOMERS, len(support))
        hopefuls = list_hopefuls(market, library, newton.slope, level, support[:size])
        for spectrum in market.listed[:hopefuls]:
            rank = market.gain[spectrum]
            if count < limit:
                count += 1
            elif count == size or rank <= gain[count - 1]:
                continue
            i = count - 1
            while i > size and gain[i - 1] < rank:
                gain[i], support[i] = gain[i - 1], support[i - 1]
                i -= 1
            gain[i], support[i] = rank, spectrum
    for i in range(count):
        gain[i] = level - dot(newton.slope, library[support[i]])
        gap = max(gap, gain[i])
    for i in range(size, count):
        newton.abundance[i] = 0.0
    return count, gap


@inline_kernel
def _find_step(library: Floats, count: int, tolerance: float, newton: Newton, work: Model) -> None:
    """Set `move` and `direction` to the Newton step within the simplex of the working set."""
    model, roots, bands = newton.model, newton.root_curvature, len(newton.model)
    for i in range(count):
        spectrum, row = library[newton.support[i]], work.weighted[i]
        work.spectra[i] = newton.support[i]
        for start in range(0, bands - LANES_64 + 1, LANES_64):
            save(row, start, (load(spectrum, start) - load(model, start)) * load(roots, start))
        for band in range(bands - bands % LANES_64, bands):
            row[band] = roots[band] * (spectrum[band] - model[band])
    abundance = newton.abundance[: newton.size[0]]
    minimise_model(work, newton.gain[:count], abundance, tolerance, newton.move)
    mix(library, newton.support[:count], newton.move, newton.direction)
    # Rounding leaves the move a small sum, which would outweigh the last steps.
    excess = 0.0
    for i in range(count):
        excess += newton.move[i]
    for band in range(len(model)):
        newton.direction[band] -= excess * model[band]


@inline_kernel
def _step_length(loss: int, cutoff: float, pixel: Floats, newton: Newton) -> float:
    """Halve the step until the loss surely falls, or return 0.

    By convexity, φ(t) − φ(0) ≤ t/2 · (φ′(t/2) + φ′(t)). Unlike a difference of two losses, this
    bound stays accurate near the minimum.
    """
    wanted = 0.01 * dot(newton.slope, newton.direction)
    length = 1.0
    model, direction = newton.model, newton.direction
    far = slope_along(loss, cutoff, model, direction, length, pixel)
    while wanted < 0.0 and length > _SHORTEST_STEP:
        if far <= 0.0 and length == 1.0:
            return length
        near = slope_along(loss, cutoff, model, direction, 0.5 * length, pixel)
        if near + far <= wanted:
            return length
        length, far = 0.5 * length, near
    return 0.0


@inline_kernel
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
    for band in range(len(newton.model)):
        newton.model[band] += length * newton.direction[band]
