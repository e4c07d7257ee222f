"""Endmembers from the scene itself.

1. Draw a sample, and count the materials that rise above its noise.
2. Search every pixel for anomalies: rare materials that the sample missed.
3. Find the archetypes of both, and turn them back into reflectance.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._typing import Floats, Indices, Mask
from unmix.scene._archetypes import (
    Archetypes,
    WeightedPoints,
    farthest_points,
    find_archetypes,
    in_cone,
    on_simplex,
)
from unmix.scene._gaps import interpolate_gaps, is_solvable
from unmix.scene._noise import _noise_edge, estimate_noise

_SAMPLED = 4000

FEWEST_FOR_SPIKES = 20  # bands; among fewer, a true absorption may be one band wide

_ENOUGH = 500  # whole pixels, with which those that lack bands are not needed
_FILLING_ROUNDS = 10
_WILD = 30.0  # times a bright pixel's largest value
_MOST_LEVERAGE = 0.2  # as if five pixels had a direction to themselves
_SPIKE = 8.0  # times a leap that is large for its band
_SHARPEST = 0.05  # of the brightness: a leap that the bottom of a true absorption may make
_MOST_SPIKY = 0.2  # of the pixels; more, and the leaps belong to a material
_FAINT = 0.01  # of the variance that is neither brightness nor noise

_OUTLIER_FACTOR = 1.5  # times the misfit that one ordinary pixel in a hundred has
_PROBES = 32  # directions by which misfits are sorted, so that one kind cannot crowd out the rest
_PER_KIND = 16
_SAME_MATERIAL = 0.7  # cosine between the misfits of two pixels of one material
_MOST_MATERIALS = 8
_REFITTING_ROUNDS = 20
_STRIP = 2048  # pixels that are fitted at once

_STARTS = 3
# What a rare material weighs against the sample: where an endmember is to spare for it, and else.
_WITH_ROOM, _WITHOUT_ROOM = 0.2, 0.005
_PURE = 0.9  # of the largest share that any pixel has
_ALIKE = 3.0  # times the usual misfit of the pure pixels
_SUNLIT = 0.98  # quantile of their brightness


class PixelSet(NamedTuple):
    """Some pixels, each with the `rank` by which it is kept: the lowest of each `kind` stay."""

    spectra: NDArray[Any]  # (pixels, bands)
    place: Indices  # (pixels, 2): row and column
    rank: Floats
    kind: Indices

    def take(self, rows: Indices | Mask) -> "PixelSet":
        """Return some of the pixels."""
        return PixelSet._make(part[rows] for part in self)


def join(*lists: PixelSet) -> PixelSet:
    """Return all the pixels, in order."""
    return PixelSet._make(np.concatenate(parts) for parts in zip(*lists, strict=True))


def keep_first(pixels: PixelSet, most: int) -> PixelSet:
    """Keep at most `most` of each kind. The order in which lists were joined has no say."""
    order = np.lexsort((*pixels.place.T, pixels.rank, pixels.kind))
    kinds = pixels.kind[order]
    return pixels.take(order[np.arange(len(order)) - np.searchsorted(kinds, kinds) < most])


def places(rows: Indices, corner: tuple[int, int], width: int) -> Indices:
    """Return where in the scene the numbered pixels of a block lie."""
    return np.column_stack(np.divmod(rows, width)) + corner


def holds_spectrum(pixels: NDArray[np.floating]) -> Mask:
    """Tell spectra from no data, and from fill that was not declared: one value in all bands."""
    return np.asarray(np.fmax.reduce(pixels, axis=1) > np.fmin.reduce(pixels, axis=1).clip(0))


def sample_block(block: NDArray[np.float32], corner: tuple[int, int], seed: int) -> PixelSet:
    """Draw a lot for each pixel of `block` (y, x, bands), and keep those that may be sampled."""
    pixels = block.reshape(-1, block.shape[2])
    draws = np.random.default_rng([seed, *corner]).random(len(pixels))
    rows = np.flatnonzero(holds_spectrum(pixels))
    rows = rows[np.argsort(draws[rows])[:_SAMPLED]]
    return PixelSet(pixels[rows], places(rows, corner, block.shape[1]), draws[rows], 0 * rows)


def merge_samples(*samples: PixelSet) -> PixelSet:
    """Return a uniform sample of all the pixels that `samples` were drawn from."""
    return keep_first(join(*samples), _SAMPLED)


class Population(NamedTuple):
    """The ordinary pixels of a scene."""

    pixels: PixelSet  # finite, in double precision
    noise: Floats
    weights: Floats  # of the bands: below one for those far noisier than most
    materials: int  # how many are common
    varies: bool  # the materials differ from place to place by more than noise
    ceiling: float  # a value beyond this is fill


def describe_population(sample: PixelSet) -> Population:
    """Set aside the anomalous pixels of `sample`, and measure the rest.

    Odd pixels that are a rare material come back when the whole scene is screened.
    """
    spectra = sample.spectra.astype(float)
    peak = np.nanmax(np.abs(spectra), axis=1)
    ceiling = _WILD * float(np.quantile(peak, 0.75, method="lower"))
    whole, tame = np.isfinite(spectra).all(axis=1), peak <= ceiling
    kept = tame & whole if np.count_nonzero(tame & whole) >= _ENOUGH else tame
    pixels = sample._replace(spectra=spectra).take(kept)
    if not whole[kept].all():
        _fill(pixels.spectra)
    if spectra.shape[1] >= FEWEST_FOR_SPIKES:
        pixels = pixels.take(~_is_spiky(pixels.spectra))
    noise = estimate_noise(pixels.spectra, pixels.spectra.mean(axis=0, keepdims=True))
    power, lone = _signal(pixels.spectra / noise)
    if lone.any():
        pixels = pixels.take(~lone)
        power, _ = _signal(pixels.spectra / noise)
    count, weights = _count(power), np.minimum(1, 2 * np.median(noise) / noise)
    return Population(pixels, noise, weights, count, count < len(power), ceiling)


def _fill(spectra: Floats) -> None:
    """Replace NaN by what a pixel's other bands predict, as the scene's pixels go together.

    The errors of mere interpolation would pass for more materials.
    """
    missing = ~np.isfinite(spectra)
    interpolate_gaps(spectra)
    if len(spectra) < 2 * spectra.shape[1]:
        return
    for _ in range(_FILLING_ROUNDS):
        moments = spectra.T @ spectra
        precision = np.linalg.inv(moments + 1e-12 * moments.trace() * np.eye(len(moments)))
        for rows in np.array_split(np.arange(len(spectra)), 1 + len(spectra) // 200):
            # Each pixel's missing bands come first, padded to one length by bands that stay.
            bands = np.argsort(~missing[rows], axis=1)[:, : missing[rows].sum(axis=1).max()]
            lacks = np.take_along_axis(missing[rows], bands, 1)
            both, stay = lacks[:, :, None] & lacks[:, None], np.eye(bands.shape[1])
            system = np.where(both, precision[bands[:, :, None], bands[:, None]], stay)
            slope = lacks * np.take_along_axis(spectra[rows] @ precision, bands, 1)
            spectra[rows[:, None], bands] -= np.linalg.solve(system, slope[..., None])[..., 0]


def _is_spiky(spectra: Floats) -> Mask:
    """Tell the few pixels in which one band stands far out from both its neighbours."""
    leaps = np.abs(spectra - median_of_three(spectra))
    least = _SHARPEST * np.abs(spectra).mean(axis=1, keepdims=True)
    spiky = ((leaps > _SPIKE * np.quantile(leaps[:_ENOUGH], 0.95, axis=0)) & (leaps > least)).any(1)
    return spiky & (spiky.mean() < _MOST_SPIKY)


def median_of_three(values: Floats) -> Floats:
    """Take the median of every three bands, which no faulty detector element survives."""
    before, own, after = values[:, :-2], values[:, 1:-1], values[:, 2:]
    smooth = np.empty(values.shape)
    np.clip(own, np.minimum(before, after), np.maximum(before, after), out=smooth[:, 1:-1])
    smooth[:, [0, -1]] = smooth[:, [1, -2]]
    return smooth


def _signal(whitened: Floats) -> tuple[Floats, Mask]:
    """Return the powers beyond the noise, descending, and the pixels that make one nearly alone.

    The mean is left in, so that k materials under any shade give k of them.
    """
    power, directions = np.linalg.eigh(whitened.T @ whitened / len(whitened))
    signal = power > _noise_edge(*whitened.shape)
    leverage = (whitened @ directions[:, signal]) ** 2 @ (1 / power[signal]) / len(whitened)
    return power[signal][::-1] - 1, leverage > max(_MOST_LEVERAGE, 10 * leverage.mean())


def _count(power: Floats) -> int:
    """Count the materials behind the signal's `power`.

    On real ground each material varies, which adds a long tail of faint directions. Where these
    far outnumber the strong ones, they are not materials.
    """
    if len(power) < 2:
        return 1
    left = np.cumsum(power[:0:-1])[::-1]
    strong = 1 + np.count_nonzero(left > _FAINT * left[0])
    return int(strong if len(power) - strong > 2 * strong else len(power))


class AnomalyDetector(NamedTuple):
    """What is needed to look through a block."""

    span: Floats  # (n, bands): the directions of the common materials, weighted
    endmembers: Floats | None  # whose mixtures are ordinary; without them, all in the span is
    weights: Floats  # of the bands
    level: float  # norm of a usual weighted pixel
    ceiling: float
    probes: Floats  # (bands, probes)
    limit: float = 0.0  # the misfit that an ordinary pixel does not reach


class RareMaterial(NamedTuple):
    """Pixels that agree with each other, and that no mixture of the endmembers explains."""

    pixels: PixelSet
    is_new: bool  # rather than a purer form of an endmember
    interpolated: bool  # all its pixels lack some bands


def plan_detector(population: Population, endmembers: Floats | None) -> AnomalyDetector:
    """Learn how well ordinary pixels are fitted. With `endmembers`, purer forms are sought too."""
    weights = population.weights
    spectra = population.pixels.spectra * weights
    level = float(np.median(np.linalg.norm(spectra, axis=1)))
    probes = np.random.default_rng(0).normal(size=(len(weights), _PROBES))
    span = np.linalg.eigh(spectra.T @ spectra).eigenvectors[:, -population.materials :].T
    weighted = None if endmembers is None else endmembers * weights
    detector = AnomalyDetector(span, weighted, weights, level, population.ceiling, probes)
    misfit = _misfit(spectra, _residual(spectra, detector), level)
    least = np.linalg.norm(population.noise * weights) / level
    return detector._replace(limit=float(max(_OUTLIER_FACTOR * np.quantile(misfit, 0.99), least)))


def find_anomalies(
    block: NDArray[np.float32], corner: tuple[int, int], detector: AnomalyDetector
) -> PixelSet:
    """Return the worst fitted pixels of `block` (y, x, bands)."""
    pixels, found = block.reshape(-1, block.shape[2]), []
    usable = holds_spectrum(pixels) & is_solvable(pixels)
    usable &= np.fmax.reduce(np.abs(pixels), axis=1) <= detector.ceiling
    for rows in np.array_split(np.flatnonzero(usable), 1 + len(pixels) // _STRIP):
        spectra = _filled(pixels[rows] * detector.weights, detector)
        misfit = _misfit(spectra, spectra - _fitted(spectra, detector), detector.level)
        rows, spectra = rows[misfit > detector.limit], spectra[misfit > detector.limit]
        residual = _residual(spectra, detector)
        misfit = _misfit(spectra, residual, detector.level)
        anomalous = misfit > detector.limit
        place, kind = (
            places(rows[anomalous], corner, block.shape[1]),
            residual[anomalous] @ detector.probes,
        )
        found.append(
            PixelSet(pixels[rows[anomalous]], place, -misfit[anomalous], kind.argmax(axis=1))
        )
    return merge_anomalies(*found)


def merge_anomalies(*lists: PixelSet) -> PixelSet:
    """Keep the worst fitted of each kind."""
    return keep_first(join(*lists), _PER_KIND)


def rare_materials(anomalous: PixelSet, detector: AnomalyDetector) -> list[RareMaterial]:
    """Group the `anomalous` pixels, the worst fitted first. A lone one is taken for a fault."""
    found: list[RareMaterial] = []
    while len(anomalous.rank) and len(found) < _MOST_MATERIALS:
        spectra = _filled(anomalous.spectra * detector.weights, detector)
        residual = _residual(spectra, detector)
        misfit = _misfit(spectra, residual, detector.level)
        directions = residual / np.linalg.norm(residual, axis=1, keepdims=True).clip(1e-30)
        alike = (directions @ directions.T > _SAME_MATERIAL) & (misfit > detector.limit)
        corroborated = (alike.sum(axis=1) > 1) & (misfit > detector.limit)
        if not corroborated.any():
            break
        worst = np.argmax(misfit * corroborated)
        members = alike[worst]
        beyond = _residual(spectra[[worst]], detector._replace(endmembers=None))
        is_new = _misfit(spectra[[worst]], beyond, detector.level)[0] > detector.limit
        found.append(_describe(anomalous.take(members), bool(is_new)))
        anomalous = anomalous.take(~members)
        if is_new:
            detector = detector._replace(span=np.vstack([detector.span, spectra[worst]]))
        if detector.endmembers is not None:
            detector = detector._replace(
                endmembers=np.vstack([detector.endmembers, spectra[worst]])
            )
    return found


def _describe(pixels: PixelSet, is_new: bool) -> RareMaterial:
    whole = np.isfinite(pixels.spectra).all(axis=1)
    if whole.any():
        return RareMaterial(pixels.take(whole), is_new, False)
    spectra = pixels.spectra.astype(float)
    interpolate_gaps(spectra)
    return RareMaterial(pixels._replace(spectra=spectra), is_new, True)


def _fitted(spectra: Floats, detector: AnomalyDetector) -> Floats:
    """Return the nearest ordinary spectra, at any brightness."""
    if detector.endmembers is None:
        basis = np.linalg.qr(detector.span.T).Q
        return spectra @ basis @ basis.T
    basis, corners = np.linalg.qr(detector.endmembers.T)
    return in_cone(spectra @ basis, corners.T)[0] @ detector.endmembers


def _residual(spectra: Floats, detector: AnomalyDetector) -> Floats:
    """Return what the fit leaves, but for spikes, which must not bend the fit either."""
    fitted = _fitted(spectra, detector)
    for _ in range(2):
        fitted = _fitted(fitted + _despiked(spectra - fitted), detector)
    return _despiked(spectra - fitted)


def _despiked(residual: Floats) -> Floats:
    return median_of_three(residual) if residual.shape[1] >= FEWEST_FOR_SPIKES else residual


def _misfit(spectra: Floats, residual: Floats, level: float) -> Floats:
    """Measure against a pixel's brightness, but do not magnify the noise of a dark one."""
    squares = [np.einsum("pb,pb->p", values, values) for values in (residual, spectra)]
    return np.sqrt(squares[0] / np.maximum(squares[1], level**2))


def _filled(spectra: Floats, detector: AnomalyDetector) -> Floats:
    """Replace NaN, in place, by the fit to a pixel's other bands, and the misfit beside it."""
    gappy = ~np.isfinite(spectra).all(axis=1)
    if not gappy.any():
        return spectra
    known = spectra[gappy]
    missing, filled = ~np.isfinite(known), known.copy()
    interpolate_gaps(filled)
    for _ in range(_REFITTING_ROUNDS):
        fitted = _fitted(filled, detector)
        np.copyto(filled, fitted, where=missing)
    residual = known - fitted
    interpolate_gaps(residual)
    spectra[gappy] = fitted + residual
    return spectra


class Endmembers(NamedTuple):
    """The commonest comes first."""

    spectra: Floats  # (n, bands)
    place: Indices  # (n, 2): row and column of the pixel most like each


def extract_endmembers(
    population: Population, count: int, rare: Sequence[RareMaterial], seed: int
) -> Endmembers:
    """Find `count` archetypes of the shapes of the ordinary and the `rare` pixels."""
    pixels = join(population.pixels, *(material.pixels for material in rare))
    shapes = pixels.spectra * population.weights
    brightness = np.linalg.norm(shapes, axis=1)
    shapes /= brightness[:, None]
    # The shape of a dark pixel is unsure: at full weight, water would take two archetypes.
    weights = (
        _weights(population, count, rare) * np.minimum(1, brightness / np.median(brightness)) ** 2
    )
    directions = np.linalg.eigh((shapes.T * weights) @ shapes).eigenvectors[:, -2 * count :]
    # Mixtures of unit vectors fall short of unit length. Where materials vary, the unit sum thereby
    # holds an archetype back from outliers; where they do not, it would only be an error.
    data = WeightedPoints(
        shapes @ directions, weights, on_simplex if population.varies else in_cone
    )

    firsts = np.random.default_rng(seed).integers(len(population.pixels.rank), size=_STARTS)
    starts = sorted({tuple(np.sort(farthest_points(data, count, first))) for first in firsts})
    found = min((find_archetypes(data, np.array(s)) for s in starts), key=lambda one: one.misfit)

    spectra, nearest = np.empty((count, shapes.shape[1])), np.empty(count, int)
    for k in range(count):
        coefficient_row, nearest[k], sunlit = _average_pure_pixels(data, found, k, brightness)
        spectra[k] = sunlit * (coefficient_row @ shapes) / population.weights
    shares = on_simplex(population.pixels.spectra, np.vstack([spectra, 0 * spectra[0]]))[0][:, :-1]
    cover = np.sum(shares / shares.sum(axis=1, keepdims=True).clip(1e-9), axis=0)
    order = np.argsort(-cover, kind="stable")
    return Endmembers(spectra[order], pixels.place[nearest[order]])


def _weights(population: Population, count: int, rare: Sequence[RareMaterial]) -> Floats:
    sampled, room = len(population.pixels.rank), count - population.materials
    otherwise = 0 if population.varies else _WITHOUT_ROOM  # or it would drag a common one off
    weights = [np.ones(sampled)]
    for material in rare:
        share = _WITH_ROOM if material.is_new and room > 0 else otherwise
        room -= material.is_new
        size = len(material.pixels.rank)
        weights.append(np.full(size, max(1, share * sampled / size)))
    return np.concatenate(weights)


def _average_pure_pixels(
    data: WeightedPoints, found: Archetypes, k: int, brightness: Floats
) -> tuple[Floats, int, float]:
    """Return the weights of endmember `k`, the pixel most like it, and its brightness in sun.

    An archetype is made of a few extreme pixels, noise and all. The pixels that cannot be told
    from it are averaged instead. A run can darken an endmember with shade, but not brighten it.
    """
    coefficient_row, shares = found.coefficients[k], found.shares[:, k]
    pure = shares >= _PURE * shares.max()
    distance = np.sum((data.points - coefficient_row @ data.points) ** 2, axis=1) / 2
    alike = data.weights * (distance <= _ALIKE**2 * np.median(found.misfits[pure]))
    if alike.any():
        coefficient_row = alike / alike.sum()
    sunlit = max(coefficient_row @ brightness, np.quantile((shares * brightness)[pure], _SUNLIT))
    return coefficient_row, int(distance.argmin()), float(sunlit)
