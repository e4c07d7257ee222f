"""Name the groups in each pixel: by the scene's model where that explains it, and else alone."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._typing import Floats, Indices, Mask
from unmix.identification.catalogue import Catalogue
from unmix.identification.fitting import norms
from unmix.identification.iron import IronBand
from unmix.identification.mapping import Mapped, SceneFit, iron_depth, is_iron_oxide
from unmix.identification.model import SceneModel, on_bands
from unmix.identification.single import Findings, SpectrumTest
from unmix.identification.water import water_confidence

_MOST_PRODUCTS = 2_000_000  # of pixels with the library, at once


class Candidates(NamedTuple):
    """Pixels that hold the same materials, and the limits of each one's fraction."""

    pixels: Indices
    rows: Indices  # of the catalogue
    least: Floats  # (pixels, rows): for the sum over the row's group
    most: Floats


class Identified(NamedTuple):
    """What some pixels hold."""

    confidence: NDArray[np.float32]  # (pixels, the library's groups)
    subsets: list[Candidates]  # each pixel is in one
    unnamed: Floats  # (pixels, bands): the absorptions of what is in the fit, but is not named


@dataclass(frozen=True)
class Identifier:
    """Identifies pixels of reflectance. What it finds in one does not depend on any other."""

    catalogue: Catalogue
    model: SceneModel
    min_confidence: float
    # A core logger's spectra are clean enough to speak for themselves, and a thin vein is often
    # what is sought. So each is judged alone, and the rest of the hole raises the odds.
    is_core: bool = False
    # The scene's spectra are learnt from mixtures by area, and say nothing of a grain's albedo. So
    # where grains mix intimately they only name, and the library's spectra share the pixel.
    is_intimate: bool = False

    def __call__(self, pixels: Floats) -> Identified:
        """Identify finite `pixels` (pixels, bands), which have been divided by the ripple."""
        catalogue, constants = self.catalogue, self.catalogue.constants
        confidence = np.zeros((len(pixels), len(catalogue.groups)), np.float32)
        unnamed, subsets = np.zeros(pixels.shape), list[Candidates]()
        wet = self._water(pixels, confidence, subsets)
        alone = ~wet
        if not self.model.is_scene:
            found = self._judge_alone(pixels, alone)
        elif self.is_core:
            found = self._judge_alone(pixels, alone)
            sure = self._by_scene(pixels, self._scene_fit(pixels))
            found = self._with_odds_raised(
                found, self._in_scene(found, sure) & np.isnan(found.fraction), constants.core_odds
            )
        else:
            mapped = self._scene_fit(pixels)
            found = self._judge_alone(pixels, alone & self._is_unexplained(mapped))
            found = self._with_odds_raised(
                found, self._explains_residual(found, pixels), constants.outlier_odds
            )
            sure = self._by_scene(pixels, mapped)
            is_outlier = (found.confidence >= 0.5) & ~self._in_scene(found, sure)
            alone = np.isin(np.arange(len(pixels)), found.spectrum[is_outlier])
            found, usual = found.where(alone[found.spectrum]), np.flatnonzero(~(wet | alone))
            confidence[usual] = sure[usual]
            subsets += self._scene_candidates(pixels, mapped, confidence, usual, unnamed)
        np.maximum.at(confidence, (found.spectrum, catalogue.group[found.row]), found.confidence)
        subsets += self._lone_candidates(found, np.flatnonzero(alone))
        confidence[confidence < min(constants.least_confidence, self.min_confidence)] = 0
        return Identified(confidence[:, : catalogue.own_groups], subsets, unnamed)

    def unexplained(self, pixels: Floats) -> Mask:
        """Tell which of `pixels`, open water aside, the scene's spectra do not explain."""
        wet = water_confidence(pixels, self.catalogue.wavelength, self.catalogue.constants) >= 0.5
        if not (self.model.is_scene and len(pixels)):
            return ~wet
        return ~wet & self._is_unexplained(self._scene_fit(pixels))

    def without(self, gap: Mask) -> "Identifier":
        """Return the identifier of pixels from which the bands of `gap` are left out."""
        return replace(
            self, catalogue=self.catalogue.on_bands(~gap), model=on_bands(self.model, ~gap)
        )

    @cached_property
    def scene_rows(self) -> Indices:
        """The row of the catalogue for which each of the scene's spectra stands, or -1."""
        names, allowed = self.catalogue.names, np.flatnonzero(self.catalogue.may_be_named)
        row_of = {names[row]: row for row in allowed}
        return np.array([row_of.get(name, -1) for name in self.model.spectrum], np.int64)

    @cached_property
    def spectra(self) -> Floats:
        """The catalogue's spectra, with the scene's own in place of their best matches."""
        if self.is_intimate:
            return self.catalogue.spectra
        spectra, named = self.catalogue.spectra.copy(), self.scene_rows >= 0
        spectra[self.scene_rows[named]] = self.model.spectra[named]
        return spectra

    @cached_property
    def _test(self) -> SpectrumTest:
        return SpectrumTest(self.catalogue)

    @cached_property
    def _scene_fit(self) -> SceneFit:
        return SceneFit(self.model, self.catalogue.constants)

    @cached_property
    def _iron(self) -> IronBand | None:
        return IronBand.on(self.catalogue.wavelength, self.catalogue.constants)

    @cached_property
    def _iron_rows(self) -> Indices:
        """The scene's iron oxides; if it has none, the library's with the most typical band."""
        catalogue = self.catalogue
        rows = self.scene_rows[is_iron_oxide(self.model, catalogue) & (self.scene_rows >= 0)]
        others = np.flatnonzero(catalogue.is_ferric & catalogue.may_be_named)
        if self._iron is None or len(rows) or not len(others):
            return rows if self._iron else rows[:0]
        others = others[catalogue.rank[others] == catalogue.rank[others].min()]
        return others[np.argsort(self._iron.dip_of(catalogue.spectra[others]))[[len(others) // 2]]]

    def _is_unexplained(self, mapped: Mapped) -> Mask:
        constants, model = self.catalogue.constants, self.model
        least = np.where(mapped.misfit <= model.misfit_limit, *constants.unexplained)
        is_unusual = mapped.misfit > constants.unusual_misfit[0] * model.usual_misfit
        return is_unusual & (mapped.unexplained > least)

    def _is_named(self, confidence: NDArray[np.floating]) -> Mask:
        stored = confidence.astype(np.float32)
        return (stored >= np.float32(self.min_confidence)) & (stored > 0)

    def _largest_fraction(self, confidence: NDArray[np.floating]) -> Floats:
        """Cap a fraction by its odds, so that maps fade in at the threshold and do not jump."""
        odds = confidence / (1 + 1e-9 - confidence.astype(np.float64))
        return self.catalogue.constants.fraction_at_even_odds * np.maximum(odds, 0.5)

    def _water(
        self, pixels: Floats, confidence: NDArray[np.float32], subsets: list[Candidates]
    ) -> Mask:
        """Give each pixel of open water wholly to the library's nearest water. Return which."""
        catalogue = self.catalogue
        rows = np.flatnonzero(catalogue.is_water & catalogue.may_be_named)
        if not len(rows):
            return np.zeros(len(pixels), bool)
        sure = water_confidence(pixels, catalogue.wavelength, catalogue.constants)
        wet = self._is_named(sure) & (sure >= catalogue.constants.least_confidence)
        waters = catalogue.spectra[rows]
        nearest = np.argmax(pixels[wet] @ waters.T - norms(waters) ** 2 / 2, axis=1)
        confidence[~wet, catalogue.group[rows[0]]] = sure[~wet]
        confidence[wet, catalogue.group[rows[nearest]]] = sure[wet]
        for each in np.unique(nearest):
            some = np.flatnonzero(wet)[nearest == each]
            subsets.append(
                Candidates(some, rows[[each]], np.ones((len(some), 1)), np.ones((len(some), 1)))
            )
        return wet

    def _iron_depth(self, pixels: Floats, mapped: Mapped) -> Floats:
        assert self._iron is not None
        return iron_depth(self._iron, pixels, mapped.fractions, self.model, self.catalogue)

    def _by_scene(self, pixels: Floats, mapped: Mapped) -> NDArray[np.float32]:
        """Return the confidence in every group of the catalogue."""
        catalogue, named = self.catalogue, self.scene_rows >= 0
        confidence = np.zeros((len(pixels), len(catalogue.groups)), np.float32)
        of_lines = mapped.confidence[:, self._scene_fit.belongs.argmax(axis=1)[named]]
        confidence[:, catalogue.group[self.scene_rows[named]]] = of_lines
        if self._iron is not None:
            sure = self._iron.confidence(pixels, self._iron_depth(pixels, mapped), self.model.noise)
            confidence[:, catalogue.group[self._iron_rows]] = sure[:, None]
        return confidence

    def _judge_alone(self, pixels: Floats, chosen: Mask) -> Findings:
        found = self._test(pixels[chosen]) if chosen.any() else SpectrumTest.NOTHING
        return found._replace(spectrum=np.flatnonzero(chosen)[found.spectrum])

    def _in_scene(self, found: Findings, by_scene: NDArray[np.float32]) -> Mask:
        """Tell which findings the scene's spectra make too."""
        return by_scene[found.spectrum, self.catalogue.group[found.row]] >= 0.5

    def _explains_residual(self, found: Findings, pixels: Floats) -> Mask:
        """Tell which findings explain best what the scene's spectra leave of their pixel."""
        least, margin = self.catalogue.constants.corroboration
        rows, group = np.flatnonzero(self.catalogue.can_be_fitted), self.catalogue.group
        library = self._scene_fit.residual_directions(self.catalogue.spectra[rows])
        fits, step = np.zeros(len(found.row), bool), max(1, _MOST_PRODUCTS // max(len(rows), 1))
        for start in range(0, len(fits), step):
            lines = slice(start, start + step)
            cosine = self._scene_fit.residual_directions(pixels[found.spectrum[lines]]) @ library.T
            own = np.max(cosine * np.equal.outer(group[found.row[lines]], group[rows]), axis=1)
            fits[lines] = own >= np.maximum(cosine.max(axis=1) - margin, least)
        return fits

    @staticmethod
    def _with_odds_raised(found: Findings, corroborated: Mask, factor: float) -> Findings:
        odds = np.where(corroborated, factor, 1)
        raised = odds * found.confidence
        return found._replace(confidence=raised / (raised + 1 - found.confidence))

    def _scene_candidates(
        self,
        pixels: Floats,
        mapped: Mapped,
        confidence: NDArray[np.float32],
        usual: Indices,
        unnamed: Floats,
    ) -> Iterator[Candidates]:
        """Yield the scene's spectra of the named groups, and put the others' part in `unnamed`."""
        group, lines, iron = self.catalogue.group, self.scene_rows, self._iron_rows
        is_named = self._is_named(confidence[np.ix_(usual, group[lines])]) & (lines >= 0)
        absorptions = self.model.spectra - self.model.spectra.mean(axis=1, keepdims=True)
        left_out = np.zeros(mapped.fractions.shape)
        if not self.is_intimate:
            left_out[usual] = mapped.fractions[usual] * ~is_named
        np.matmul(left_out, absorptions, out=unnamed)

        rows = np.union1d(lines[lines >= 0], iron)
        if self.is_intimate:
            materials = np.array(self.catalogue.materials)
            alike = np.isin(materials, materials[rows]) & ~self.catalogue.is_ferric
            rows = np.union1d(rows, np.flatnonzero(alike & self.catalogue.may_be_named))
        most = self._largest_fraction(confidence[:, group[rows]])
        least = np.zeros(most.shape)
        if self._iron is not None and len(iron):
            depth, oxide = self._iron_depth(pixels, mapped), self.spectra[iron].mean(axis=0)
            fraction = self._iron.fraction(pixels, depth, oxide)[:, None]
            is_iron = np.isin(rows, iron)
            least[:, is_iron] = most[:, is_iron] = np.minimum(fraction, most[:, is_iron])
        for some, held in _equal_rows(self._is_named(confidence[np.ix_(usual, group[rows])])):
            at = np.ix_(usual[some], held)
            yield Candidates(usual[some], rows[held], least[at], most[at])

    def _lone_candidates(self, found: Findings, alone: Indices) -> Iterator[Candidates]:
        """Yield all the spectra of each material that is found."""
        catalogue = self.catalogue
        found = found.where(self._is_named(found.confidence))
        by_rule, materials = np.isfinite(found.fraction), np.array(catalogue.materials)
        largest = self._largest_fraction(found.confidence)
        # Findings of one material share a key: its first row. Iron oxide's fraction was measured
        # against one spectrum, so its key is that row, made negative by ~ to tell the two apart.
        _, first, material = np.unique(materials, return_index=True, return_inverse=True)
        kinds, kind = np.unique(
            np.where(by_rule, ~found.row, first[material[found.row]]), return_inverse=True
        )
        least, most = np.zeros((2, len(alone), len(kinds)))
        at = np.searchsorted(alone, found.spectrum), kind
        least[at] = np.where(by_rule, np.fmin(found.fraction, largest), 0)
        np.maximum.at(most, at, np.fmin(found.fraction, largest))
        spectra = [
            np.flatnonzero((materials == materials[each]) & catalogue.may_be_named)
            if each >= 0
            else [~each]
            for each in kinds
        ]
        for some, held in _equal_rows(most > 0):
            rows = np.array([row for each in held for row in spectra[each]], np.int64)
            cells = np.ix_(some, np.repeat(held, [len(spectra[each]) for each in held]))
            yield Candidates(alone[some], rows, least[cells], most[cells])


def _equal_rows(held: Mask) -> Iterator[tuple[Indices, Indices]]:
    """Yield the rows of `held` that are equal, and their true columns. There are few such sets."""
    packed = np.packbits(np.pad(held, [(0, 0), (0, 1)]), axis=1)
    keys = np.ascontiguousarray(packed).view(f"V{packed.shape[1]}").ravel()
    _, first, sets = np.unique(keys, return_index=True, return_inverse=True)
    members = np.split(np.argsort(sets, kind="stable"), np.cumsum(np.bincount(sets))[:-1])
    for line, some in zip(first, members, strict=False):
        yield some, np.flatnonzero(held[line])
