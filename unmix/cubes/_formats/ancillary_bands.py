"""Bands of quality flags or transparency that are stored among the spectral ones."""

from dataclasses import replace
from typing import Any

import numpy as np

from unmix._notes import name_some
from unmix.cubes._formats.band_names import find_ancillary, is_alpha
from unmix.cubes._options import ReadOptions
from unmix.cubes._reading.stack import pick_bands
from unmix.cubes._source import Source
from unmix.cubes._wavelengths import bands_in_names


def drop_ancillary_bands(source: Source, options: ReadOptions) -> ReadOptions:
    """Take such bands out of `source`. Return `options` with --bad-bands counting the rest."""
    names = source.band_names or []
    extra = np.array(find_ancillary(names), bool)
    if not extra.any() or np.count_nonzero(~extra) < 2:
        return options
    listed = name_some([names[band] for band in np.flatnonzero(extra)], 8)
    table = options.wavelengths or source.bands
    centre = np.ravel(np.asarray([] if table is None else table.centre, float))
    if len(centre) == len(names) and (centre[extra] > 0).all():  # they count as bands there
        source.good = ~extra if source.good is None else source.good & ~extra
        source.assumptions.append(
            f"Left out, by name, as not reflectance: {listed} (--bad-bands none overrides)."
        )
        return options
    kept = np.flatnonzero(~extra)
    alpha = next((band for band, name in enumerate(names) if is_alpha(name)), None)

    def pick(values: Any) -> Any:
        return np.asarray(values)[kept] if np.shape(values) == extra.shape else values

    source.reader = pick_bands(source.reader, tuple(kept.tolist()), alpha)
    source.band_names = [names[band] for band in kept]
    source.scale, source.offset, source.good = map(pick, (source.scale, source.offset, source.good))
    if bands := source.bands:
        source.bands = replace(bands, centre=pick(bands.centre), fwhm=pick(bands.fwhm))
    source.bands = source.bands or bands_in_names(source.band_names)
    source.assumptions.append(
        f"Not read as bands of the spectrum: {listed}."
        + ("" if alpha is None else f" Pixels where {names[alpha]} is zero have no data.")
        + (" The other bands are numbered from 1 without them." if extra[: len(kept)].any() else "")
    )
    if given := options.wavelengths:
        given = replace(given, centre=pick(given.centre), fwhm=pick(given.fwhm))
    options.bad_bands.check(len(names))
    spans = [
        (int(np.searchsorted(kept, first - 1)) + 1, int(np.searchsorted(kept, last)))
        for first, last in options.bad_bands.numbers
    ]
    numbers = tuple((first, last) for first, last in spans if first <= last)
    return replace(
        options, wavelengths=given, bad_bands=replace(options.bad_bands, numbers=numbers)
    )
