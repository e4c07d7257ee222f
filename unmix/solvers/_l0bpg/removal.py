"""The sorting and removing steps of L0BPG (Pan and Yan 2024, Algorithm 3)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._checks import check_count, check_number
from unmix._jit import inline_kernel, kernel
from unmix._typing import Floats
from unmix.errors import InputError

DEFAULT_MIN_ABUNDANCE = 0.025


class Sparsity(NamedTuple):
    """How sparse an answer is to be."""

    smoothness: float  # L; the step is 1/L
    lam: float  # λ
    floor: float  # 1 − exp(−λ/L), the least abundance that is kept (Theorem 4)
    max_spectra: int
    shade: int = -1  # a zero spectrum, which does not count towards `max_spectra`


def choose_sparsity(
    smoothness: float, min_abundance: float | None, lam: float | None, max_spectra: int | None
) -> Sparsity:
    """Check the options, and work out whichever of the floor and λ was not given."""
    if lam is None:
        floor = DEFAULT_MIN_ABUNDANCE if min_abundance is None else min_abundance
        floor = check_number("min_abundance", floor, at_least=0, below=1)
        lam = float(-smoothness * np.log1p(-floor))
    elif min_abundance is None:
        lam = check_number("lam", lam, at_least=0)
        floor = float(-np.expm1(-lam / smoothness))
    else:
        raise InputError("lam and min_abundance are two spellings of one setting: give only one.")
    most = np.iinfo(np.int64).max
    if max_spectra is not None:
        most = min(most, check_count("max_spectra", max_spectra))
    return Sparsity(smoothness, lam, floor, most)


def with_shade_of(library: Floats, sparsity: Sparsity) -> Sparsity:
    """Return `sparsity` with the first zero spectrum of `library`, if any, as its shade."""
    zeros = np.flatnonzero(~library.any(axis=1))
    return sparsity._replace(shade=int(zeros[0]) if len(zeros) else -1)


@kernel
def remove(abundance: Floats, support: NDArray[np.int64], sparsity: Sparsity) -> int:
    """Put the spectra that stay first, with a unit sum, and return their number (Theorem 1)."""
    sort_descending(abundance, support)
    kept, total, room = 1, abundance[0], sparsity.max_spectra - (support[0] != sparsity.shade)
    for i in range(1, len(abundance)):
        following, spectrum = abundance[i], support[i]
        if following <= 0.0 or following < sparsity.floor * (total + following):  # (2.19)
            break
        if room > 0 or spectrum == sparsity.shade:
            abundance[i], support[i] = abundance[kept], support[kept]
            abundance[kept], support[kept] = following, spectrum
            kept, total, room = kept + 1, total + following, room - (spectrum != sparsity.shade)
    for i in range(kept):
        abundance[i] /= total
    return kept


@kernel
def sort_descending(values: Floats, labels: NDArray[np.int64]) -> None:
    """Sort both by `values`, by insertion, which is quickest for few or nearly sorted entries."""
    for i in range(1, len(values)):
        value, label = values[i], labels[i]
        while i > 0 and values[i - 1] < value:
            values[i], labels[i] = values[i - 1], labels[i - 1]
            i -= 1
        values[i], labels[i] = value, label


@inline_kernel
def remove_quickly(abundance: Floats, support: NDArray[np.int64], sparsity: Sparsity) -> int:
    """As `remove`, but leaving the spectra in any order.

    An abundance at or above the floor passes (2.19), and one below the floor times the sum of those
    fails it. Only if one lies between, or too many pass, is the sort needed.
    """
    sure, count, doubtful = 0.0, 0, False
    for fraction in abundance:
        sure += fraction if fraction >= sparsity.floor else 0.0
    for i in range(len(abundance)):
        fraction, spectrum = abundance[i], support[i]
        abundance[count], support[count] = fraction, spectrum
        may_stay = fraction >= sparsity.floor * sure
        count, doubtful = count + may_stay, doubtful | (may_stay & (fraction < sparsity.floor))
    if doubtful or count > sparsity.max_spectra:
        return remove(abundance[:count], support, sparsity)
    for i in range(count):
        abundance[i] *= 1 / sure
    return count
