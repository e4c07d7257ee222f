"""Edge-preserving smoothing of a cube, in the few components that the fit depends on.

The image of each is averaged with its neighbours wherever they differ by no more than their errors.
Four passes look 1, 2, 4 and 8 pixels away. Each pass lowers the errors in flat areas, so the next
one sees fainter edges. A pixel is compared with its eight neighbours, and with the midpoint of each
opposite pair of them, which still agrees with it on a slope.

The images are components of one scene, the strongest first. A change on the ground moves each in
proportion to its strength, so a strong image reveals edges that are lost in a weak one's noise,
and a weak image can be averaged across a texture that a strong one must keep.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._jit import kernel
from unmix._typing import Floats
from unmix.scene._noise import signal_components, without_wild
from unmix.scene._weighting import Weighting

_MOST_COMPONENTS = 48
_FAINTEST = 1e-8  # of the strongest component's variance
# Beside the variation in the sample, expect this much among the library's spectra, which covers
# what the sample missed, and this much along whatever else the weighted fit responds to.
_LIBRARY_SHARE = 0.3
_FIT_SHARE = 1e-3

# Each pass's step, and the excess of squared difference over variance that quarters a weight.
_PASSES = ((1, 1.2), (2, 0.84), (4, 0.6), (8, 0.42))
_REACH = sum(step for step, _ in _PASSES)
_MARGIN = max(step for step, _ in _PASSES)
_DIRECTIONS = ((0, 1), (1, 0), (1, 1), (1, -1))
_OVERLAP = 2.0  # neighbouring averages share pixels, so their mean is less certain than it seems
_COUPLING = 0.8  # evidence passes between two images as this power of their variances' ratio
_POOLING = 0.75  # and is divided by this power of how many images contribute


@dataclass(frozen=True)
class Smoother:
    """Smooths a block's components, and leaves the rest of each spectrum as it is."""

    analysis: Floats  # (bands, components), scaled so that the noise times the weight is 1
    synthesis: Floats  # (components, bands)
    strength: Floats  # (components,) expected signal variances, descending
    assumptions: tuple[str, ...]
    halo: int = _REACH  # no pixel depends on one farther away

    def __call__(self, block: Floats) -> Floats:
        """Return a smoothed copy of `block` (y, x, bands). Incomplete pixels take no part."""
        pixels = block.reshape(-1, block.shape[-1])
        with np.errstate(invalid="ignore"):
            images = (pixels @ self.analysis).reshape(*block.shape[:2], -1)
        valid = np.asarray(np.isfinite(block).all(axis=-1))
        images[~valid] = 0
        change = _average_alike(images, valid, self.strength) - images
        change[~valid] = 0
        smoothed = change.reshape(len(pixels), -1) @ self.synthesis
        smoothed += pixels
        return smoothed.reshape(block.shape)


def plan_smoothing(
    sample: Floats, library: Floats, weighting: Weighting, noise: Floats, *, weight: float | None
) -> Smoother:
    """Plan to average neighbours that differ by about `weight` (by default 1) times the `noise`."""
    weight = 1.0 if weight is None else weight
    power, directions = signal_components(without_wild(sample), noise)
    offsets = library - library.mean(axis=0)
    response = weighting.apply(offsets) @ weighting.apply(np.diag(noise)).T
    expected = (
        _unit_covariance(np.sqrt(power)[:, None] * directions.T)
        + _LIBRARY_SHARE * _unit_covariance(offsets / noise)
        + _FIT_SHARE * _unit_covariance(response)
    )
    strength, basis = np.linalg.eigh(expected)
    count = np.clip(np.count_nonzero(strength > _FAINTEST * strength[-1]), 1, _MOST_COMPONENTS)
    strength, basis = strength[::-1][:count], basis[:, ::-1][:, :count]
    note = (
        f"Pixels were averaged with neighbours up to {_REACH} pixels away that differ from them by "
        f"about {weight:g} times the noise or less (--smooth)."
    )
    unit = noise * np.clip(weight, 1e-6, 1e6)
    return Smoother(basis / unit[:, None], basis.T * unit, np.maximum(strength, 1e-30), (note,))


def _unit_covariance(rows: Floats) -> Floats:
    return rows.T @ rows / (np.sum(rows**2) or 1.0)


class _Estimate(NamedTuple):
    value: Floats  # (y, images, x), with a margin
    variance: Floats


class _EdgeTest(NamedTuple):
    carry: Floats  # (images + 1,) the share that passes between an image and the one before it
    scale: Floats  # (images,)
    valid: Floats  # (y, x), with a margin: 1 or 0


class _Row(NamedTuple):
    """Work space for one row of pixels. The last two axes are (images, x)."""

    excess: Floats
    weight: Floats  # for the neighbour ahead, the one behind, and their midpoint
    carried: Floats  # (x,)
    total: Floats
    total_weight: Floats
    total_variance: Floats


def _average_alike(images: Floats, valid: NDArray[np.bool_], strength: Floats) -> Floats:
    """Smooth `images` (y, x, images), whose noise is 1 and whose signal variances are `strength`.

    Pixels that are not `valid` must be finite, and influence no other.
    """
    height, width, count = images.shape
    inner = np.s_[_MARGIN:-_MARGIN, :, _MARGIN:-_MARGIN]
    shape = (height + 2 * _MARGIN, count, width + 2 * _MARGIN)
    old, new = (_Estimate(np.zeros(shape), np.ones(shape)) for _ in range(2))
    old.value[inner] = images.transpose(0, 2, 1)
    coupling = (
        np.minimum.outer(strength, strength) / np.maximum.outer(strength, strength)
    ) ** _COUPLING
    carry, scale = np.r_[0.0, coupling.diagonal(1), 0.0], (coupling**2).sum(axis=1) ** -_POOLING
    planes = np.zeros((7, count, width))
    row = _Row(planes[0], planes[1:4], np.zeros(width), *planes[4:])
    mask = np.pad(valid.astype(float), _MARGIN)
    for step, tolerance in _PASSES:
        _pass(old, new, _EdgeTest(carry, scale / tolerance, mask), step, row)
        old, new = new, old
    return old.value[inner].transpose(0, 2, 1)


@kernel
def _pass(old: _Estimate, new: _Estimate, evidence: _EdgeTest, step: int, row: _Row) -> None:
    count, width = row.total.shape
    for y in range(_MARGIN, len(old.value) - _MARGIN):
        for k in range(count):
            for x in range(width):
                row.total[k, x] = old.value[y, k, _MARGIN + x]
                row.total_variance[k, x] = old.variance[y, k, _MARGIN + x]
                row.total_weight[k, x] = 1.0
        for down, right in _DIRECTIONS:
            ahead = (y + step * down, _MARGIN + step * right)
            behind = (y - step * down, _MARGIN - step * right)
            _weigh(old, evidence, y, ahead, ahead, row, row.weight[0])
            _weigh(old, evidence, y, behind, behind, row, row.weight[1])
            _weigh(old, evidence, y, ahead, behind, row, row.weight[2])
            _add(old, ahead, row.weight[0], row)
            _add(old, behind, row.weight[1], row)
        for k in range(count):
            for x in range(width):
                share = 1.0 / row.total_weight[k, x]
                variance = _OVERLAP * row.total_variance[k, x] * share * share
                new.value[y, k, _MARGIN + x] = row.total[k, x] * share
                new.variance[y, k, _MARGIN + x] = min(variance, old.variance[y, k, _MARGIN + x])


@kernel
def _weigh(
    old: _Estimate,
    evidence: _EdgeTest,
    y: int,
    first: tuple[int, int],
    second: tuple[int, int],
    row: _Row,
    weight: Floats,
) -> None:
    """Weigh, for row `y`, the midpoints of the rows that start at `first` and `second`."""
    (y1, x1), (y2, x2) = first, second
    count, width = weight.shape
    carried, independence = row.carried, 0.5 if y1 == y2 and x1 == x2 else 0.25
    for x in range(width):
        carried[x] = 0.0
    for k in range(count):
        here, one, two = old.value[y, k, _MARGIN:], old.value[y1, k, x1:], old.value[y2, k, x2:]
        own, of_one = old.variance[y, k, _MARGIN:], old.variance[y1, k, x1:]
        of_two, carry = old.variance[y2, k, x2:], evidence.carry[k]
        for x in range(width):
            difference = here[x] - 0.5 * (one[x] + two[x])
            excess = difference**2 / (own[x] + independence * (of_one[x] + of_two[x])) - 1.0
            row.excess[k, x] = excess
            weight[k, x] = carry * carried[x]  # for now, the evidence from stronger images
            carried[x] = weight[k, x] + excess
    valid_one, valid_two = evidence.valid[y1, x1:], evidence.valid[y2, x2:]
    for k in range(count - 1, -1, -1):
        carry, scale = evidence.carry[k + 1], evidence.scale[k]
        for x in range(width):
            carried[x] = carry * carried[x] + row.excess[k, x]
            unlike = 1.0 + scale * max(weight[k, x] + carried[x], 0.0)
            weight[k, x] = valid_one[x] * valid_two[x] / (unlike * unlike)


@kernel
def _add(old: _Estimate, start: tuple[int, int], weight: Floats, row: _Row) -> None:
    """Add the neighbours from `start` on, with their own `weight` and that of the midpoints."""
    y, left = start
    for k in range(len(weight)):
        value, variance = old.value[y, k, left:], old.variance[y, k, left:]
        for x in range(weight.shape[1]):
            share = weight[k, x] + row.weight[2, k, x]
            row.total[k, x] += share * value[x]
            row.total_weight[k, x] += share
            row.total_variance[k, x] += share * share * variance[x]
