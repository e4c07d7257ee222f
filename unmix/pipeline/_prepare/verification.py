"""Prepare a scene's library for verified names."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import compress

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from unmix._mixing import Mixing
from unmix._typing import Floats, Indices, Mask, Spans
from unmix.errors import InputError
from unmix.parsing import name_some
from unmix.pipeline._prepare.job import numbered
from unmix.scene import (
    FEWEST_BANDS,
    WATER,
    Background,
    Identifier,
    Reference,
    find_absorptions,
    interpolate_gaps,
    only_iron,
    plan_identification,
    spread_out,
    trial_fit,
    visible,
)
from unmix.spectra import Mineral, match_bands, minerals_of, open_library

_PROBES = 48


@dataclass(frozen=True)
class Verification:
    """What a block needs to name minerals, and to solve for those alone."""

    identifier: Identifier
    background: Background
    min_confidence: float
    group_of_member: Indices
    member_of_spectrum: Indices  # of each selected spectrum that can be named, else -1
    colouring: Mask  # of each selected spectrum: whether it is known by its colour alone
    absorptions: list[str]  # of each spectrum of the library: those that the bands show
    plainly: bool  # whether the solver is to see reflectance less the background, unweighted

    def named(self, pixels: Floats, gap: Mask | None) -> tuple[NDArray[np.float32], Mask]:
        """Return the confidence of each group in `pixels`, and the members that are named."""
        identifier = self.identifier if gap is None else self.identifier.without(gap)
        confidence, leading = identifier(pixels)
        named = np.zeros((len(pixels), len(self.group_of_member)), bool)
        pixel, member = np.divmod(np.flatnonzero(leading), leading.shape[1])
        sure = confidence[pixel, self.group_of_member[member]] >= np.float32(self.min_confidence)
        named[pixel[sure], member[sure]] = True
        return confidence, named


def plan_verification(
    library: xr.DataArray,
    selected: Indices,
    sample: Floats,
    wavelength: Floats,
    noise: Floats,
    background: Background,
    sentences: tuple[list[str], list[str]],
    *,
    min_confidence: float,
    plainly: bool,
    smoothed: bool,
) -> Verification:
    """Plan to name the `selected` rows of `library`, which has no shade; all the rest compete.

    What is assumed is added to `sentences`: the notes and the warnings.
    """
    (notes, warnings), minerals, groups = (
        sentences,
        minerals_of(library),
        numbered(library["group"])[1],
    )
    spectra, order = np.asarray(library.values, np.float64), np.argsort(wavelength)
    materials = library["material"].values.tolist()
    absorptions = [
        find_absorptions(spectrum[order], wavelength[order])
        if m.absorptions is None
        else m.absorptions
        for spectrum, m in zip(spectra, minerals, strict=True)
    ]
    shown = [visible(spans, wavelength[order]) for spans in absorptions]
    # Any common member of a group may stand for another. The others must prove themselves,
    # unless --select has put them in their group's place.
    whole = len(selected) == len(spectra)
    keys = [
        (int(group), material if mineral.rarity and whole else "")
        for group, material, mineral in zip(groups, materials, minerals, strict=True)
    ]
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    members = np.array([numbers[key] for key in keys])
    nameable = np.array([bool(spans) for spans in shown])
    on_offer = np.isin(groups, groups[selected[nameable[selected]]])
    references = [
        Reference(int(group), int(member), mineral.rarity, spans, mineral.group == WATER)
        if offered
        else Reference(-1, int(member), mineral.rarity, spans)
        for group, member, mineral, spans, offered in zip(
            groups, members, minerals, absorptions, on_offer, strict=True
        )
    ]
    rivals: list[Floats] = []
    rival_references: list[Reference] = []
    if nameable.any():
        notes += _remarks(materials, minerals, absorptions, nameable)
        rivals, rival_references = _rivals(library, minerals, notes)
    elif len(wavelength) >= FEWEST_BANDS:
        warnings.append(
            "No absorption of the library's materials lies in the bands used, so nothing is named. "
            "Widen --range, or use a library of a few classes."
        )
    references += rival_references
    competing = np.vstack([spectra, *rivals])
    iron = np.array([only_iron(reference.absorptions) for reference in references])
    competing[iron] = background.purified(competing[iron], wavelength)
    identifier = plan_identification(
        sample,
        competing,
        references,
        wavelength,
        noise,
        groups=int(groups.max()) + 1,
        denoise=not (plainly or smoothed),
    )
    if any(fit.whitening.denoiser for fit in identifier.fits):
        notes.append(
            "Noise is filtered out of all but unusual pixels before minerals are named, by the "
            "scene's principal components; --fit plain leaves it in."
        )
    return Verification(
        identifier,
        background,
        min_confidence,
        np.array([group for group, _ in numbers]),
        np.where(nameable, members, -1)[selected],
        iron[selected],
        [" ".join(f"{low:.0f}-{high:.0f}" for low, high in spans) for spans in shown],
        plainly,
    )


def trial_residuals(
    verification: Verification, sample: Floats, library: Floats, mixing: Mixing
) -> tuple[Floats, Floats]:
    """Fit a few pixels with the selected spectra that any of them names, and the background."""
    pixels = spread_out(sample, _PROBES)
    pixels = pixels[pixels.any(axis=1)]
    if not len(pixels):
        return pixels, pixels
    member, background = verification.member_of_spectrum, verification.background
    offered = verification.named(pixels, None)[1][:, member].any(axis=0) & (member >= 0)
    spectra = np.pad(library[: len(member)][offered], [(0, 1), (0, 0)])
    pixels, misfit = trial_fit(mixing.to_linear(pixels), spectra, background.weighting.matrix)
    return pixels, misfit - background.part_of(misfit)


def _remarks(
    materials: list[str], minerals: list[Mineral], absorptions: list[Spans], nameable: Mask
) -> list[str]:
    def listed(chosen: Iterable[object]) -> list[str]:
        return list(dict.fromkeys(compress(materials, chosen)))

    named, absorbing = set(listed(nameable)), listed(absorptions)
    remarks = {
        "that the table of minerals lacks count as rare, and are known by their deepest "
        "absorptions (--mineral-table)": listed(m.absorptions is None for m in minerals),
        "with no absorption of their own are never named": sorted(set(materials) - set(absorbing)),
        "whose absorptions lie outside the bands used are not named": [
            name for name in absorbing if name not in named
        ],
    }
    return [f"Materials {words}: {name_some(names)}." for words, names in remarks.items() if names]


def _rivals(
    library: xr.DataArray, minerals: list[Mineral], notes: list[str]
) -> tuple[list[Floats], list[Reference]]:
    """Borrow the common groups that a library lacks, lest its nearest mineral pass for them."""
    bundled = open_library("usgs")
    present = {m.group for m in (*minerals, *minerals_of(library.drop_attrs()))}
    wanted = [
        not m.rarity and bool(m.absorptions) and m.group not in present
        for m in minerals_of(bundled)
    ]
    if not any(wanted):
        return [], []
    try:
        rivals = match_bands(bundled[wanted], library)
    except InputError:  # bands beyond the bundled spectra
        return [], []
    # Bands beyond the bundled spectra repeat the nearest, and so show no absorption.
    values = rivals.reindex(band=library["band"].values).values
    interpolate_gaps(values)
    names = name_some(list(dict.fromkeys(rivals["group"].values.tolist())))
    notes.append(f"Common groups that the library lacks compete, but are not named: {names}.")
    references = [Reference(-1, 0, 0, m.absorptions or ()) for m in minerals_of(rivals)]
    return [values], references
