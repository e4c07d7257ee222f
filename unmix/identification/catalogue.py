"""A library as identification sees it: what each spectrum is, and where it absorbs."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np
import xarray as xr

from unmix._typing import Floats, Indices, Mask, Spans
from unmix.errors import InputError
from unmix.identification.absorptions import bands_across, find_absorptions, visible
from unmix.identification.background import smooth_shapes
from unmix.identification.constants import CONSTANTS, Constants
from unmix.identification.fitting import ANY_LEVEL, norms, spectrum_errors
from unmix.identification.iron import is_ferric
from unmix.identification.water import water_confidence
from unmix.parsing import name_some
from unmix.scene import interpolate_gaps, smooth_errors, whitening
from unmix.spectra import Mineral, match_bands, minerals_of, open_library, read_mineral_table


@dataclass(frozen=True)
class Catalogue:
    """The spectra of a library, followed by bundled ones of the common groups that it lacks."""

    wavelength: Floats  # ascending
    spectra: Floats  # (rows, bands)
    names: list[str]
    materials: list[str]
    groups: list[str]  # the distinct ones, the library's own first
    group: Indices  # of each row
    rarity: Indices
    rank: Indices  # within a group, the lowest is its usual member
    absorptions: list[Spans]
    is_water: Mask
    is_ferric: Mask  # an iron oxide
    may_be_named: Mask  # the others only compete
    own_groups: int
    constants: Constants

    @cached_property
    def shown(self) -> list[Spans]:
        """The absorptions of each row that the bands show, if they are enough to name it."""
        distinct = set(self.absorptions)
        shown = {spans: visible(spans, self.wavelength, self.constants) for spans in distinct}
        return [shown[spans] for spans in self.absorptions]

    @cached_property
    def can_be_fitted(self) -> Mask:
        """Whether a row has absorptions within the bands. Water is known by a rule instead."""
        return np.array([bool(spans) for spans in self.shown]) & ~self.is_water

    def on_bands(self, bands: Mask) -> "Catalogue":
        """Return the catalogue on some of its bands."""
        return replace(self, wavelength=self.wavelength[bands], spectra=self.spectra[:, bands])

    def choose_member(
        self, parts: Floats, rows: Indices, whitened: Floats, wavelength: Floats
    ) -> Indices:
        """Return which of a group's `rows` each of `parts` is. All are whitened alike.

        A part is a spectrum less the other groups in its fit. Members differ by less than samples
        of one mineral often do, so another than the usual one must fit clearly better.
        """
        inside = np.zeros(len(wavelength), bool)
        for span in {span for row in rows for span in self.shown[row]}:
            inside[bands_across(span, wavelength)] = True
        parts, whitened = (each[:, inside] for each in (parts, whitened))
        cosine = parts @ whitened.T / np.outer(norms(parts), norms(whitened))
        misfit = 1 + 1e-9 - np.maximum(cosine, 0) ** 2
        steps = self.rarity[rows] - self.rarity[rows].min()
        # Hematite and goethite are equally usual.
        steps += (self.rank[rows] > self.rank[rows][steps == 0].min()) & ~self.is_ferric[rows]
        return rows[np.argmin(misfit / self.constants.other_member**steps, axis=1)]


def make_catalogue(
    library: xr.DataArray,
    wavelength: Floats,
    notes: list[str],
    *,
    selected: Indices | None = None,
    constants: Constants = CONSTANTS,
) -> Catalogue:
    """Describe a `library` on a cube's bands, of which the `selected` rows may be named."""
    minerals, spectra = minerals_of(library), np.array(library.values, np.float64)
    labels = {name: library[name].values.tolist() for name in ("spectrum", "material", "group")}
    absorptions = [
        find_absorptions(spectrum, wavelength, constants)
        if m.absorptions is None
        else m.absorptions
        for spectrum, m in zip(spectra, minerals, strict=True)
    ]
    own, own_groups = len(spectra), len(set(labels["group"]))
    seen = {spans: bool(visible(spans, wavelength, constants)) for spans in set(absorptions)}
    nameable = [seen[spans] for spans in absorptions]
    if any(nameable):
        notes += _remarks(labels["material"], minerals, absorptions, nameable)
        if (lacking := _lacking(library, minerals, wavelength, constants)) is not None:
            spectra, minerals = np.vstack([spectra, lacking]), minerals + minerals_of(lacking)
            absorptions += [mineral.absorptions or () for mineral in minerals[own:]]
            labels = {name: labels[name] + lacking[name].values.tolist() for name in labels}
            names = name_some(list(dict.fromkeys(labels["group"][own:])))
            notes.append(
                f"Common groups that the library lacks compete, but are not named: {names}."
            )
    numbers = {name: number for number, name in enumerate(dict.fromkeys(labels["group"]))}
    group = np.array([numbers[name] for name in labels["group"]])
    ends = np.array([max((end for _, end in spans), default=np.inf) for spans in absorptions])
    # Any narrow absorption in a mineral that is known by its colour is an impurity.
    shapes, coloured = smooth_shapes(wavelength, constants), ends <= constants.iron_ends
    smoothed = spectra[coloured] @ shapes.T @ shapes
    spectra[coloured] = np.where(wavelength > constants.iron_ends, smoothed, spectra[coloured])
    # Water is told by its spectra as well as by its name, which may be in any language.
    wet = (water_confidence(spectra, wavelength, constants) > 0.5) & (
        ends < constants.vibrations_from
    )
    return Catalogue(
        wavelength=wavelength,
        spectra=spectra,
        names=labels["spectrum"],
        materials=labels["material"],
        groups=list(numbers),
        group=group,
        rarity=np.array([mineral.rarity for mineral in minerals]),
        rank=np.array([mineral.rank for mineral in minerals]),
        absorptions=absorptions,
        is_water=np.isin(group, [*group[wet], numbers.get("Water", -1)]),
        is_ferric=np.array([is_ferric(m.absorptions or (), constants) for m in minerals]),
        may_be_named=np.isin(
            np.arange(len(group)), np.arange(own) if selected is None else selected
        ),
        own_groups=own_groups,
        constants=constants,
    )


def _remarks(
    materials: list[str], minerals: list[Mineral], absorptions: list[Spans], nameable: list[bool]
) -> list[str]:
    unlisted = (mineral.absorptions is None for mineral in minerals)
    absorbing, named = (
        dict.fromkeys(compress(materials, absorptions)),
        compress(materials, nameable),
    )
    remarks = {
        "that the table of minerals lacks count as rare, and are known by their deepest "
        "absorptions (--mineral-table)": list(dict.fromkeys(compress(materials, unlisted))),
        "with no absorption of their own are never named": sorted(materials - absorbing.keys()),
        "whose absorptions lie outside the bands used are not named": sorted(
            absorbing.keys() - named
        ),
    }
    return [f"Materials {words}: {name_some(names)}." for words, names in remarks.items() if names]


def _lacking(
    library: xr.DataArray, minerals: list[Mineral], wavelength: Floats, constants: Constants
) -> xr.DataArray | None:
    """Borrow the common groups that a library lacks, lest its nearest mineral pass for them.

    A library has a group if it has its name, its absorptions or its spectrum.
    """
    theirs = read_mineral_table(None, []).values()
    present = {m.group for m in (*minerals, *minerals_of(library.drop_attrs()))}
    if all(m.rarity or not m.absorptions or m.group in present for m in theirs):
        return None
    described = {m.absorptions for m in minerals if m.absorptions}
    present |= {
        m.group
        for m in set(theirs)
        for spans in described
        if len(spans) == len(m.absorptions or ())
        and np.allclose(spans, m.absorptions or (), 0, constants.same_span)
    }
    bundled = open_library("usgs")
    try:
        matched = match_bands(bundled[[bool(m.absorptions) for m in minerals_of(bundled)]], library)
    except InputError:  # bands beyond the bundled spectra
        return None
    # Bands beyond the bundled spectra repeat the nearest, and so show no absorption.
    matched = matched.reindex(band=library["band"].values).astype(np.float64)
    interpolate_gaps(matched.values)
    smooth = smooth_errors(wavelength, (*constants.narrow.kernels, ANY_LEVEL))
    matrix = whitening(spectrum_errors(wavelength, constants.narrow, constants), smooth)
    own, other = (each.values @ matrix for each in (library, matched))
    cosine = own @ other.T / np.outer(norms(own), norms(other))
    alike = cosine.argmax(axis=1)[cosine.max(axis=1) > constants.same_spectrum]
    present |= set(matched["group"].values[alike].tolist())
    wanted = [not m.rarity and m.group not in present for m in minerals_of(matched)]
    return matched[wanted] if any(wanted) else None
