"""Work out from a sample what a cube does not declare: its scale, its fill and its bad bands."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unmix.cubes._bands import Bands
from unmix.cubes._inference.bad_bands import dead_bands, in_water_window, spoilt_water_bands
from unmix.cubes._inference.radiance import counts_evidence, radiance_evidence
from unmix.cubes._inference.sample import take_sample
from unmix.cubes._inference.scale import BRIGHTEST, check_scale, declared_scale, infer_scale
from unmix.cubes._options import ReadOptions
from unmix.cubes._reading.decode import Decoder, Fill
from unmix.cubes._source import Source
from unmix.errors import InputError


@dataclass(frozen=True, eq=False)
class Findings:
    """How to decode a cube, which of its bands to use, and what was assumed for that."""

    decoder: Decoder
    good: NDArray[np.bool_]
    assumptions: list[str]


def infer(source: Source, bands: Bands, options: ReadOptions) -> Findings:
    """Complete what `source` declares and `options` say; refuse what is not reflectance."""
    if source.radiance_sign and options.scale is None:
        raise _not_reflectance(source, "radiance", source.radiance_sign)
    scale, offset, notes = declared_scale(source, options.scale)
    decoder = Decoder(
        bands.order,
        scale[bands.order].astype(np.float32),
        offset[bands.order].astype(np.float32),
        source.nodata if options.nodata is None else options.nodata,
        Fill.NONE if options.nodata == () else Fill.ALL if source.files else Fill.BLATANT,
    )
    if 0 in source.reader.shape:
        return Findings(decoder, bands.good, notes)
    is_unscaled = options.scale is None and (scale == 1).all() and not offset.any()
    sample = take_sample(source, decoder)
    if not len(sample.stored):
        if source.files:
            raise _all_fill(source, sample.fill)
        return Findings(decoder, bands.good, notes + _fill_notes(decoder, sample.fill))
    if options.scale is None:
        pixels = _decode(decoder, sample.stored)
        if (factor := _settle_scale(source, bands, pixels, is_unscaled=is_unscaled)) != 1:
            decoder = replace(decoder, scale=decoder.scale * np.float32(factor))
            notes.append(
                f"No reflectance scale is declared: the values are divided by {factor:g}, going "
                "by their size (--scale overrides)."
            )
    if decoder.fill is Fill.BLATANT and (decoder.scale != 1).any():
        # A scaled array came from a file, whose borders of zeros it still has.
        decoder = replace(decoder, fill=Fill.ALL)
        sample = take_sample(source, decoder)
    pixels = _decode(decoder, sample.stored)
    notes += _fill_notes(decoder, sample.fill) + _marker_notes(decoder, sample.stored, pixels)
    good = bands.good
    if len(pixels):
        good, band_notes = _drop_bad_bands(bands, pixels, inferring=options.bad_bands.keeps_flags)
        notes += band_notes
    return Findings(decoder, good, notes)


def _decode(decoder: Decoder, stored: NDArray[Any]) -> NDArray[np.float32]:
    pixels = decoder(stored[:, None])[:, 0]
    return pixels[~np.isnan(pixels).all(axis=1)]


def _settle_scale(
    source: Source, bands: Bands, pixels: NDArray[np.float32], *, is_unscaled: bool
) -> float:
    """Return what `pixels` must still be divided by."""
    if not len(pixels):
        return 1
    usable = bands.good & ~dead_bands(pixels)
    if (
        bands.wavelength is not None
        and (clear := usable & ~in_water_window(bands.wavelength)).any()
    ):
        usable = clear
    if not usable.any():
        usable = ~np.isnan(np.fmax.reduce(pixels))
    pixels = pixels[:, usable]
    wavelength = None if bands.wavelength is None else bands.wavelength[usable]
    spectrum = np.nanmean(pixels.astype(np.float64), axis=0)
    if wavelength is not None and (evidence := radiance_evidence(spectrum, wavelength)):
        raise _not_reflectance(source, "radiance", evidence)
    # Exact zeros are left out: an array may be mostly border.
    values = pixels[np.isfinite(pixels) & (pixels != 0)]
    if not values.size:
        return 1
    level = float(np.percentile(values, 99))
    if not is_unscaled:
        check_scale(source.name, level)
        return 1
    whole_numbers = level > BRIGHTEST and bool((values == values.round()).all())
    if whole_numbers and (evidence := counts_evidence(pixels, spectrum, wavelength)):
        raise _not_reflectance(source, "raw counts", evidence)
    return infer_scale(source.name, level, whole_numbers=whole_numbers)


def _drop_bad_bands(
    bands: Bands, pixels: NDArray[np.float32], *, inferring: bool
) -> tuple[NDArray[np.bool_], list[str]]:
    if not inferring:
        empty = bands.good & np.isnan(pixels).all(axis=0)
        notes = [f"Left out for holding no data: {bands.describe(empty)}."] if empty.any() else []
        return bands.good & ~empty, notes
    dead = bands.good & dead_bands(pixels)
    found, good = {"dead (no data, or one value throughout)": dead}, bands.good & ~dead
    if bands.wavelength is not None:
        spoilt = spoilt_water_bands(pixels, bands.wavelength, good)
        found["spoilt by water vapour"], good = spoilt, good & ~spoilt
    return good, [
        f"Left out as {cause}: {bands.describe(which)} (--bad-bands none overrides)."
        for cause, which in found.items()
        if which.any()
    ]


def _fill_notes(decoder: Decoder, fill: NDArray[Any] | None) -> list[str]:
    # What looked like fill before the scale was known may be a flat, grey pixel.
    if fill is None or len(_decode(decoder, fill[None])):
        return []
    return [f"Pixels that hold {_describe(fill)} are taken for fill (--nodata none overrides)."]


def _marker_notes(decoder: Decoder, stored: NDArray[Any], pixels: NDArray[np.float32]) -> list[str]:
    declared = _decode(replace(decoder, fill=Fill.NONE), stored)
    if declared.shape != pixels.shape or len(stored) != len(pixels):
        return []
    markers = stored[:, decoder.order][np.isnan(pixels) & ~np.isnan(declared)]
    if not markers.size:
        return []
    return [f"Values such as {markers[0]:g} are taken for no data (--nodata none overrides)."]


def _describe(fill: NDArray[Any]) -> str:
    low, high = np.nanmin(fill), np.nanmax(fill)
    return f"{low:g} in every band" if low == high else f"only values from {low:g} to {high:g}"


def _all_fill(source: Source, fill: NDArray[Any] | None) -> InputError:
    example = "the declared no-data value, or NaN" if fill is None else _describe(fill)
    return InputError(
        f"{source.name} holds no data: every pixel is fill ({example}). It may be cut from "
        "outside the swath. If these values are data, pass --nodata none."
    )


def _not_reflectance(source: Source, kind: str, evidence: str) -> InputError:
    cure = "Correct it for the atmosphere" if kind == "radiance" else "Divide by a white reference"
    return InputError(
        f"{source.name} looks like {kind}, not reflectance: {evidence}. {cure}, or use the "
        "reflectance product. To unmix it as it is, give --scale N, which divides it by N."
    )
