"""How like a spectrum's absorptions the same bands of a pixel are."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from unmix._jit import LANES_64, inline_kernel, load, total, zeros_like
from unmix._typing import Floats, Indices, Spans
from unmix.scene._identification.absorptions import bands_across


class Shapes(NamedTuple):
    """Each spectrum's absorptions, end to end, each padded with zeros to whole vectors."""

    first: Indices  # (n + 1,) a spectrum's first absorption
    places: Indices  # (absorptions, 4): its first band, its width, and its start and stop in `rows`
    rows: (
        Floats  # ones; a slope; and the dip less a straight continuum. The last two have unit norm
    )


def shapes_of(library: Floats, absorptions: Sequence[Spans], wavelength: Floats) -> Shapes:
    """Cut the `absorptions` out of each spectrum."""
    counts, places, rows, stop = [0], [], [np.empty((3, 0))], 0
    for spectrum, own in zip(library, absorptions, strict=True):
        spans = [bands_across(span, wavelength) for span in own]
        spans = [span for span in spans if span.stop - span.start > 2]
        counts.append(len(spans))
        for span in spans:
            slope = _unit(wavelength[span] - wavelength[span].mean())
            dip, width = spectrum[span] - spectrum[span].mean(), len(slope)
            rows.append(np.zeros((3, width + -width % LANES_64)))
            rows[-1][:, :width] = np.ones(width), slope, _unit(dip - dip @ slope * slope)
            places.append((span.start, width, stop, stop := stop + rows[-1].shape[1]))
    return Shapes(np.cumsum(counts), np.array(places, np.int64).reshape(-1, 4), np.hstack(rows))


def _unit(vector: Floats) -> Floats:
    return vector / (np.sqrt(vector @ vector) or 1.0)


@inline_kernel
def likeness(shapes: Shapes, spectrum: int, pixel: Floats) -> float:
    """Return the mean correlation with a padded `pixel` across a spectrum's absorptions."""
    first, last, correlation = shapes.first[spectrum], shapes.first[spectrum + 1], 0.0
    for k in range(first, last):
        band, width = shapes.places[k, 0], shapes.places[k, 1]
        level = squares = tilt = dip = zeros_like(pixel)
        for start in range(shapes.places[k, 2], shapes.places[k, 3], LANES_64):
            values, band = load(pixel, band) * load(shapes.rows[0], start), band + LANES_64
            level, squares = level + values, squares + values * values
            tilt = tilt + values * load(shapes.rows[1], start)
            dip = dip + values * load(shapes.rows[2], start)
        relief = total(squares) - total(level) ** 2 / width - total(tilt) ** 2
        correlation += total(dip) / np.sqrt(max(relief, 0.0) + 1e-12)
    return correlation / max(last - first, 1)
