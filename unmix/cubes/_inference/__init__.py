"""Work out from a sample what a cube does not declare: its scale, its fill and its bad bands."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unmix._notes import warning
from unmix.cubes._bands import Bands
from unmix.cubes._inference.bad_bands import dead_bands, in_water_window, water_vapour_bands
from unmix.cubes._inference.offset import (
    Packing,
    check_level,
    given_packing,
    guessed_packing,
    offset_notes,
    product_packing,
)
from unmix.cubes._inference.radiance import counts_evidence, radiance_evidence
from unmix.cubes._inference.sample import (
    decode_pixels,
    describe_fill,
    fill_notes,
    flat_notes,
    marker_notes,
    take_sample,
)
from unmix.cubes._lazy import Decoder, Fill
from unmix.cubes._options import ReadOptions
from unmix.cubes._source import Source
from unmix.errors import InputError
from unmix.parsing import BRIGHTEST, bright_level, infer_scale

_LANDSAT_COUNTS = 4000  # Landsat's Level 1 stores a reflectance of 0 as 5000
_DARKEST = 0.002  # the lowest bright level that is believed


@dataclass(frozen=True, eq=False)
class Inference:
    """How to decode a cube, which of its bands to use, and what was assumed for that."""

    decoder: Decoder
    good: NDArray[np.bool_]
    notes: list[str]


def infer(
    source: Source, bands: Bands, options: ReadOptions, *, is_calibrated: bool = False
) -> Inference:
    """Complete what `source` declares and `options` say; refuse what is not reflectance."""
    if source.why_radiance and options.scale is None:
        raise _not_reflectance(source, "radiance", source.why_radiance)
    decoder, notes = _declared_decoder(source, bands, options)
    if 0 in source.reader.shape:
        return Inference(decoder, bands.good, notes)
    sample = take_sample(source, decoder)
    if not len(sample.stored):
        if source.files:
            raise _all_fill(source, sample.fills)
        return Inference(decoder, bands.good, notes + fill_notes(decoder, sample.fills))
    holds_counts = np.median(np.fmin.reduce(np.asarray(sample.stored), 1)) > _LANDSAT_COUNTS
    notes += check_level(source, is_scaled=options.scale is not None, holds_counts=holds_counts)
    decoder = _complete_scale(source, bands, options, decoder, sample.stored, is_calibrated, notes)

    if decoder.fill is Fill.OBVIOUS and (decoder.scale != 1).any():
        # An array that needs a scale came from a file, and still has its borders of zeros.
        decoder = replace(decoder, fill=Fill.ALL)
        sample = take_sample(source, decoder)
    pixels = decode_pixels(decoder, sample.stored)
    notes += fill_notes(decoder, sample.fills) + marker_notes(decoder, sample.stored, pixels)
    if decoder.fill is Fill.ALL and options.nodata is None and not is_calibrated:
        # Flat pixels were left out of the sample if they looked like fill before it was scaled.
        was_grey = any(len(decode_pixels(decoder, fill[None])) for fill in sample.fills)
        notes += flat_notes(decoder, (take_sample(source, decoder) if was_grey else sample).stored)
    if not len(pixels):
        return Inference(decoder, bands.good, notes)

    good, band_notes = _drop_bad_bands(bands, pixels, inferring=options.bad_bands.keeps_flags)
    notes += band_notes
    # Only for multispectral sensors: over hundreds of bands, noise alone takes some below zero.
    if options.offset is None and bands.sensor and (decoder.offset < 0).any():
        notes += offset_notes(source.name, pixels[:, good])
    return Inference(decoder, good, notes)


def _declared_decoder(
    source: Source, bands: Bands, options: ReadOptions
) -> tuple[Decoder, list[str]]:
    """Return the decoder that the file and the options give, before any value is seen."""
    declared = source if options.offset is None else replace(source, offset=0.0)
    scale, offset, notes = _declared_scale(declared, options.scale)
    if options.offset is not None and np.any(source.offset):
        notes.append(f"--offset {options.offset:g} replaces the file's own offset.")
    decoder = Decoder(
        bands.order,
        scale[bands.order].astype(np.float32),
        offset[bands.order].astype(np.float32),
        source.nodata if options.nodata is None else options.nodata,
        Fill.NONE if options.nodata == () else Fill.ALL if source.files else Fill.OBVIOUS,
    )
    return decoder, notes


def _complete_scale(
    source: Source,
    bands: Bands,
    options: ReadOptions,
    decoder: Decoder,
    stored: NDArray[Any],
    is_calibrated: bool,
    notes: list[str],
) -> Decoder:
    """Add a product's packing to `decoder`, and then any scale that the `stored` sample shows."""
    declares_scale = source.scale is not None and np.any(np.not_equal(source.scale, 1))
    declares_offset = options.offset is None and np.any(source.offset)
    is_unscaled = options.scale is None and not (declares_scale or declares_offset)
    if packing := _find_packing(source, bands, options, decoder, stored, is_unscaled):
        notes += [packing.note] if packing.note else []
        if packing.scale and is_unscaled:
            decoder = replace(decoder, scale=np.full_like(decoder.scale, packing.scale))
            is_unscaled = False
        if packing.zero is not None and np.any(packing.zero):
            decoder = replace(decoder, offset=(-packing.zero / decoder.scale).astype(np.float32))
            # Products add an offset so that a stored 0 can mean no data.
            if np.max(packing.zero) > 1 and options.nodata is None:
                decoder = replace(decoder, nodata=(*decoder.nodata, 0))
    if options.scale is not None:
        return decoder
    pixels = decode_pixels(decoder, stored)
    if is_calibrated:
        _check_calibration(source, pixels)
        return decoder
    if (factor := _remaining_scale(source, bands, pixels, packing, is_unscaled)) == 1:
        return decoder
    guess = f"the values are divided by {factor:g}, going by their size (--scale overrides)."
    if source.scale is None:
        notes.append(f"No reflectance scale is declared: {guess}")
    else:
        notes.append(warning(f"The declared scale of 1 cannot be right: {guess}"))
    by = np.float32(factor)
    return replace(decoder, scale=decoder.scale * by, offset=decoder.offset / by)


def _find_packing(
    source: Source,
    bands: Bands,
    options: ReadOptions,
    decoder: Decoder,
    stored: NDArray[Any],
    is_unscaled: bool,
) -> Packing | None:
    if options.offset is None and (decoder.offset.any() or np.ptp(decoder.scale)):
        return None
    scale = None if is_unscaled else float(decoder.scale[0])
    declared = product_packing(source, bands, scale)
    if declared and options.offset is None:
        return declared
    values = decode_pixels(replace(decoder, scale=np.ones_like(decoder.scale)), stored)
    values = values[:, bands.good]
    values[values == 0] = np.nan
    values = values[~np.isnan(values).all(axis=1)]
    if options.offset is None:
        return guessed_packing(source, bands, values, scale)
    given = given_packing(options.offset, values)
    return replace(given, scale=given.scale or declared.scale) if declared else given


def _check_calibration(source: Source, pixels: NDArray[np.float32]) -> None:
    # Bands in which the lamp gives no light hold anything, so each pixel counts by its median.
    level = np.percentile(np.nanmedian(pixels, axis=1), 90) if len(pixels) else 0
    if not _DARKEST <= level <= BRIGHTEST:
        raise InputError(
            f"Divided by the white reference, the bright pixels of {source.name} are {level:.3g}, "
            "which is not reflectance (0 to 1). The cube may be calibrated or scaled already, or "
            "have another exposure than the references. --scale N divides it further."
        )


def _remaining_scale(
    source: Source,
    bands: Bands,
    pixels: NDArray[np.float32],
    packing: Packing | None,
    is_unscaled: bool,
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
    level = bright_level(values, is_image=True)
    if not is_unscaled:
        _check_scale(source.name, level)
        return 1
    whole_numbers = level > BRIGHTEST and bool((values == values.round()).all())
    if whole_numbers and (evidence := counts_evidence(pixels, spectrum, wavelength)):
        raise _not_reflectance(source, "raw counts", evidence)
    try:
        return _guess_scale(source.name, level, whole_numbers=whole_numbers)
    except InputError as error:
        raise InputError(f"{error.args[0]} {packing.note if packing else ''}".strip()) from None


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
        affected = water_vapour_bands(pixels, bands.wavelength, good)
        found["spoilt by water vapour"], good = affected, good & ~affected
    return good, [
        f"Left out as {cause}: {bands.describe(which)} (--bad-bands none overrides)."
        for cause, which in found.items()
        if which.any()
    ]


def _all_fill(source: Source, fills: list[NDArray[Any]]) -> InputError:
    example = describe_fill(fills[0]) if fills else "the declared no-data value, or NaN"
    return InputError(
        f"{source.name} holds no data: every pixel is fill ({example}). It may be cut from "
        "outside the swath. If these values are data, pass --nodata none."
    )


def _not_reflectance(source: Source, kind: str, evidence: str) -> InputError:
    cure = "Correct it for the atmosphere" if kind == "radiance" else "Give --white and --dark"
    return InputError(
        f"{source.name} looks like {kind}, not reflectance: {evidence}. {cure}, or use the "
        "reflectance product. To unmix it as it is, give --scale N, which divides it by N."
    )


def _declared_scale(
    source: Source, option: float | None
) -> tuple[NDArray[np.float64], NDArray[np.float64], list[str]]:
    """Return the scale and offset of each band as stored, from the file and --scale."""
    bands = source.reader.shape[2]
    scale = np.broadcast_to(np.asarray(1 if source.scale is None else source.scale, float), bands)
    offset = np.broadcast_to(np.asarray(source.offset, float), bands)
    notes: list[str] = []
    if not ((scale > 1e-30) & (scale < 1e30) & (abs(offset) < 1e30)).all():
        if option is None:
            raise InputError(
                f"{source.name} declares a scale, gain or offset that is zero, negative or not a "
                "number. Give the value that stands for a reflectance of 1 with --scale."
            )
        scale, offset = np.ones(bands), np.zeros(bands)
    if option is None:
        return scale, offset, notes
    if offset.any() or np.ptp(scale):
        notes.append(f"--scale {option:g} divides the values after the file's gains and offsets.")
        return scale * option, offset / option, notes
    if scale[0] not in (1, option):
        notes.append(f"--scale {option:g} replaces the file's own scale of {scale[0]:g}.")
    return np.full(bands, option), offset, notes


def _check_scale(name: str, level: float) -> None:
    """Refuse a declared scale that puts the bright `level` of a scene far from reflectance."""
    if not _DARKEST <= level <= BRIGHTEST:
        raise InputError(
            f"With the scale that it declares, the bright values of {name} are {level:.3g}, "
            "which is not reflectance (0 to 1). It may be radiance, or its scale, data type or "
            "byte order may be wrong. Give the value that stands for a reflectance of 1 with "
            "--scale."
        )


def _guess_scale(name: str, level: float, *, whole_numbers: bool) -> float:
    """Return the scale that suits the bright `level` of a scene, or say what else it could be."""
    if scale := infer_scale(level, is_image=True, whole_numbers=whole_numbers):
        return scale
    if level < 15:
        readings = "radiance, or a dark scene in percent (--scale 100)"
    elif level <= 255 and whole_numbers:
        readings = "8-bit values (--scale 255), percent (--scale 100) or raw counts"
    elif level < 1200:
        readings = "reflectance x 1000 (--scale 1000), a dark scene x 10000, or raw counts"
    else:
        readings = "raw counts, 16-bit values (--scale 65535), or the wrong byte order or data type"
    raise InputError(
        f"{name} declares no reflectance scale, and its bright values are about {level:.4g}. "
        f"That could be {readings}. Give the value that stands for a reflectance of 1 with --scale."
    )
