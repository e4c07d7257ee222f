"""What a sample says of the scene: its noise, and how many materials rise above that."""

from typing import NamedTuple

import numpy as np

from unmix._typing import Floats, Mask
from unmix.scene._endmembers.pixels import PixelSet
from unmix.scene._gaps import interpolate_gaps
from unmix.scene._noise import _noise_edge, estimate_noise

FEWEST_FOR_SPIKES = 20  # bands; among fewer, a true absorption may be one band wide

_ENOUGH = 500  # whole pixels, with which those that lack bands are not needed
_FILLING_ROUNDS = 10
_WILD = 30.0  # times a bright pixel's largest value
_MOST_LEVERAGE = 0.2  # as if five pixels had a direction to themselves
_SPIKE = 8.0  # times a leap that is large for its band
_SHARPEST = 0.05  # of the brightness: a leap that the bottom of a true absorption may make
_MOST_SPIKY = 0.2  # of the pixels; more, and the leaps belong to a material
_FAINT = 0.01  # of the variance that is neither brightness nor noise


class Population(NamedTuple):
    """The ordinary pixels of a scene."""

    pixels: PixelSet  # finite, in double precision
    noise: Floats
    weights: Floats  # of the bands: below one for those far noisier than most
    materials: int  # how many are common
    varies: bool  # the materials differ from place to place by more than noise
    ceiling: float  # a value beyond this is fill


def describe_population(sample: PixelSet) -> Population:
    """Set aside the odd pixels of `sample`, and measure the rest.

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
