"""Name the groups in each pixel: by the scene's model where that explains it, and else alone."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from unmix._sparse import Piece, from_pieces
from unmix._typing import Floats, Indices, Mask
from unmix.identification.catalogue import Catalogue
from unmix.identification.fitting import norms
from unmix.identification.iron import IronBand
from unmix.identification.mapping import Mapped, SceneFit, iron_depth, is_iron_oxide
from unmix.identification.model import SceneModel, on_bands
from unmix.identification.sharing import Candidates, equal_rows
from unmix.identification.single import Findings, SpectrumTest
from unmix.identification.water import water_confidence

_MOST_PRODUCTS = 2_000_000  # of pixels with the library, at once
_KEPT_GAPS = 2  # sets of missing bands, each with its own prepared library
_MOST_CANDIDATES = 96  # between the pixels that were judged alone and are shared out together


class Identified(NamedTuple):
    """What some pixels hold."""

    confidence: csr_array  # (pixels, the library's groups)
    candidates: list[Candidates]  # each pixel is in one


class _ByScene(NamedTuple):
    """What the scene's spectra find in each pixel."""

    mapped: Mapped
    confidence: NDArray[np.float32]  # (pixels, `_scene_groups`)
    iron_dip: Floats | None  # that the other minerals do not make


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

    def __call__(self, pixels: Floats, gap: Mask | None = None) -> Identified:
        """Identify finite `pixels` (pixels, bands), which have been divided by the ripple.

        The bands of `gap` are left out.
        """
        if gap is not None:
            return self._without_bands(pixels, gap)
        catalogue, constants = self.catalogue, self.catalogue.constants
        water = self._water_confidence(pixels)
        wet = self._is_named(water) & (water >= constants.least_confidence)
        alone, pieces, candidates = ~wet, list[Piece](), list[Candidates]()
        if not self.model.is_scene:
            found = self._judge_alone(pixels, alone)
        elif self.is_core:
            found = self._judge_alone(pixels, alone)
            in_scene = self._in_scene(found, self._by_scene(pixels))
            found = self._with_odds_raised(
                found, in_scene & np.isnan(found.fraction), constants.core_odds
            )
        else:
            by_scene = self._by_scene(pixels)
            found = self._outliers(pixels, alone & self._is_unexplained(by_scene.mapped), by_scene)
            alone = np.zeros(len(pixels), bool)
            alone[found.spectrum] = True
            usual = np.flatnonzero(~(wet | alone))
            pieces.append((usual, self._scene_groups, by_scene.confidence[usual]))
            candidates.append(self._scene_candidates(by_scene, usual))

        others = np.flatnonzero(wet | alone)
        sure = np.zeros((len(others), len(catalogue.groups)), np.float32)
        if len(self._water_rows):
            nearest = self._nearest_water(pixels[others], wet[others])
            sure[np.arange(len(others)), catalogue.group[nearest]] = water[others]
            candidates += self._water_candidates(np.flatnonzero(wet), nearest[wet[others]])
        at = np.searchsorted(others, found.spectrum), catalogue.group[found.row]
        np.maximum.at(sure, at, found.confidence)
        pieces.append((others, np.arange(len(catalogue.groups)), sure))
        candidates += self._lone_candidates(found, np.flatnonzero(alone))
        for _, _, values in pieces:
            values *= values >= min(constants.least_confidence, self.min_confidence)
        confidence = from_pieces(pieces, (len(pixels), len(catalogue.groups)))
        return Identified(
            confidence[:, : catalogue.own_groups], [each for each in candidates if len(each.pixels)]
        )

    def unexplained(self, pixels: Floats) -> Mask:
        """Tell which of `pixels`, open water aside, the scene's spectra do not explain."""
        wet = water_confidence(pixels, self.catalogue.wavelength, self.catalogue.constants) >= 0.5
        if not (self.model.is_scene and len(pixels)):
            return ~wet
        return ~wet & self._is_unexplained(self._scene_fit(pixels))

    def _without_bands(self, pixels: Floats, gap: Mask) -> Identified:
        if (identifier := self._by_gap.get(gap.tobytes())) is None:
            catalogue, model = self.catalogue.on_bands(~gap), on_bands(self.model, ~gap)
            identifier = replace(self, catalogue=catalogue, model=model)
            if len(self._by_gap) < _KEPT_GAPS:
                self._by_gap[gap.tobytes()] = identifier
        confidence, candidates = identifier(pixels[:, ~gap])
        known = np.eye(len(gap))[~gap]
        return Identified(
            confidence, [each._replace(absorptions=each.absorptions @ known) for each in candidates]
        )

    @cached_property
    def _by_gap(self) -> dict[bytes, "Identifier"]:
        return {}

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
    def _residual_directions(self) -> Floats:
        spectra = self.catalogue.spectra[self.catalogue.can_be_fitted]
        return self._scene_fit.residual_directions(spectra)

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

    @cached_property
    def _candidate_rows(self) -> Indices:
        """The rows that may share a pixel which the scene's spectra explain."""
        catalogue = self.catalogue
        rows = np.union1d(self.scene_rows[self.scene_rows >= 0], self._iron_rows)
        if not self.is_intimate:
            return rows
        materials = np.array(catalogue.materials)
        alike = np.isin(materials, materials[rows]) & ~catalogue.is_ferric
        return np.union1d(rows, np.flatnonzero(alike & catalogue.may_be_named))

    @cached_property
    def _scene_groups(self) -> Indices:
        """The groups of those rows, ascending."""
        return np.unique(self.catalogue.group[self._candidate_rows])

    @cached_property
    def _water_rows(self) -> Indices:
        return np.flatnonzero(self.catalogue.is_water & self.catalogue.may_be_named)

    def _scene_columns(self, rows: Indices) -> Indices:
        """Return where the group of each of some `_candidate_rows` is among the `_scene_groups`."""
        return np.searchsorted(self._scene_groups, self.catalogue.group[rows])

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

    def _water_confidence(self, pixels: Floats) -> Floats:
        if not len(self._water_rows):
            return np.zeros(len(pixels))
        return water_confidence(pixels, self.catalogue.wavelength, self.catalogue.constants)

    def _nearest_water(self, pixels: Floats, wet: Mask) -> Indices:
        """Return the library's nearest water to each `wet` pixel, and its first for the others."""
        waters, nearest = self.catalogue.spectra[self._water_rows], np.zeros(len(wet), np.int64)
        nearest[wet] = np.argmax(pixels[wet] @ waters.T - norms(waters) ** 2 / 2, axis=1)
        return self._water_rows[nearest]

    def _water_candidates(self, wet: Indices, nearest: Indices) -> Iterator[Candidates]:
        """Give each pixel of open water wholly to its `nearest` row."""
        for row in np.unique(nearest):
            whole = np.ones((np.count_nonzero(nearest == row), 1))
            yield self._whole_pixels(wet[nearest == row], row[None], whole, whole)

    def _by_scene(self, pixels: Floats) -> _ByScene:
        mapped, named = self._scene_fit(pixels), self.scene_rows >= 0
        confidence = np.zeros((len(pixels), len(self._scene_groups)), np.float32)
        of_lines = mapped.confidence[:, self._scene_fit.belongs.argmax(axis=1)[named]]
        confidence[:, self._scene_columns(self.scene_rows[named])] = of_lines
        if self._iron is None or not len(self._iron_rows):
            return _ByScene(mapped, confidence, None)
        measures = self._iron.measure(pixels)
        depth = iron_depth(self._iron, measures, mapped.fractions, self.model, self.catalogue)
        sure = self._iron.confidence(measures, depth, self.model.noise)
        confidence[:, self._scene_columns(self._iron_rows)] = sure[:, None]
        return _ByScene(mapped, confidence, depth * measures.level)

    def _judge_alone(self, pixels: Floats, chosen: Mask) -> Findings:
        found = self._test(pixels[chosen]) if chosen.any() else SpectrumTest.NOTHING
        return found._replace(spectrum=np.flatnonzero(chosen)[found.spectrum])

    def _outliers(self, pixels: Floats, unexplained: Mask, by_scene: _ByScene) -> Findings:
        """Return the findings in those `unexplained` pixels that hold what the scene lacks."""

        def in_outliers(found: Findings, confidence: Floats) -> Findings:
            is_new = (confidence >= 0.5) & ~self._in_scene(found, by_scene)
            return found.where(np.isin(found.spectrum, found.spectrum[is_new]))

        found, odds = self._judge_alone(pixels, unexplained), self.catalogue.constants.outlier_odds
        # Corroborating takes the whole library, so first drop the pixels that it could not help.
        found = in_outliers(found, self._with_odds_raised(found, np.True_, odds).confidence)
        found = self._with_odds_raised(found, self._explains_residual(found, pixels), odds)
        return in_outliers(found, found.confidence)

    def _in_scene(self, found: Findings, by_scene: _ByScene) -> Mask:
        """Tell which findings the scene's spectra make too."""
        is_own = np.equal.outer(self.catalogue.group[found.row], self._scene_groups)
        return np.max(is_own * by_scene.confidence[found.spectrum], axis=1, initial=0) >= 0.5

    def _explains_residual(self, found: Findings, pixels: Floats) -> Mask:
        """Tell which findings explain best what the scene's spectra leave of their pixel."""
        least, margin = self.catalogue.constants.corroboration
        rows, group = np.flatnonzero(self.catalogue.can_be_fitted), self.catalogue.group
        judged, pixel = np.unique(found.spectrum, return_inverse=True)
        fits, step = np.zeros(len(found.row), bool), max(1, _MOST_PRODUCTS // max(len(rows), 1))
        residuals = self._scene_fit.residual_directions(pixels[judged])
        for start in range(0, len(fits), step):
            lines = slice(start, start + step)
            cosine = residuals[pixel[lines]] @ self._residual_directions.T
            own = np.max(cosine * np.equal.outer(group[found.row[lines]], group[rows]), axis=1)
            fits[lines] = own >= np.maximum(cosine.max(axis=1) - margin, least)
        return fits

    @staticmethod
    def _with_odds_raised(
        found: Findings, corroborated: Mask | np.bool_, factor: float
    ) -> Findings:
        odds = np.where(corroborated, factor, 1)
        raised = odds * found.confidence
        return found._replace(confidence=raised / (raised + 1 - found.confidence))

    def _scene_candidates(self, by_scene: _ByScene, usual: Indices) -> Candidates:
        """Offer the `usual` pixels the scene's spectra of the groups that they name."""
        rows, lines, confidence = self._candidate_rows, self.scene_rows, by_scene.confidence[usual]
        is_named, columns = self._is_named(confidence), self._scene_columns(rows)
        unnamed = by_scene.mapped.fractions[usual] * (not self.is_intimate)
        unnamed[:, lines >= 0] *= ~is_named[:, self._scene_columns(lines[lines >= 0])]
        absorptions = self.model.spectra - self.model.spectra.mean(axis=1, keepdims=True)

        most = self._largest_fraction(confidence[:, columns])
        least = np.zeros(most.shape)
        if self._iron is not None and by_scene.iron_dip is not None:
            oxide, is_iron = (
                self.spectra[self._iron_rows].mean(axis=0),
                np.isin(rows, self._iron_rows),
            )
            fraction = self._iron.fraction(by_scene.iron_dip[usual], oxide)[:, None]
            least[:, is_iron] = most[:, is_iron] = np.minimum(fraction, most[:, is_iron])
        return Candidates(usual, rows, is_named[:, columns], least, most, unnamed, absorptions)

    def _whole_pixels(
        self, pixels: Indices, rows: Indices, least: Floats, most: Floats
    ) -> Candidates:
        """Return candidates from whose pixels nothing unnamed is taken out."""
        nothing = np.empty((len(pixels), 0)), np.empty((0, len(self.catalogue.wavelength)))
        return Candidates(pixels, rows, most > 0, least, most, *nothing)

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
        sizes = np.array([len(rows) for rows in spectra], np.int64)
        for some, held in _joined(equal_rows(most > 0), sizes):
            rows = np.array([row for each in held for row in spectra[each]], np.int64)
            cells = np.ix_(some, np.repeat(held, sizes[held]))
            yield self._whole_pixels(alone[some], rows, least[cells], most[cells])


def _joined(
    sets: Iterator[tuple[Indices, Indices]], sizes: Indices
) -> Iterator[tuple[Indices, Indices]]:
    """Join sets of pixels and their materials, while those have few spectra between them."""
    pixels, held = list[Indices](), np.zeros(len(sizes), bool)
    for some, own in sets:
        if pixels and sizes @ held + sizes[own] @ ~held[own] > _MOST_CANDIDATES:
            yield np.concatenate(pixels), np.flatnonzero(held)
            pixels, held[:] = [], False
        pixels.append(some)
        held[own] = True
    if pixels:
        yield np.concatenate(pixels), np.flatnonzero(held)
