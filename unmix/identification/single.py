"""Identify one spectrum by itself.

The spectrum is whitened, so that its continuum hardly counts, and fitted with the whole library.
That is done twice: beyond 1000 nm for the narrow absorptions, where iron stain cannot hide them,
and on all bands for the broad ones. With b the whitened spectrum, r the residual and c a group's
part of the fit, a logistic regression weighs:

share                c·b / b·b, less what noise would give
partial_r2           u / (u + r·r), where u is the power in c that the other groups cannot make up
feature_correlation  with the spectrum across each absorption, with the continuum removed
log_depth_ratio      the depth of the absorptions in the spectrum over that in the library
rarity               0 for common, 1 for uncommon and 2 for rare
is_broad             1 in the second fit
log_coverage         how much of a whole spectrum the bands cover
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit, ndtri

from unmix._typing import Floats, Indices, Mask
from unmix.identification.absorptions import bands_across, feature_correlations
from unmix.identification.catalogue import Catalogue
from unmix.identification.fitting import Lasso, Support, norms, spectrum_errors
from unmix.identification.iron import IronBand
from unmix.scene import smooth_errors, whitening

_AT_ONCE = 256  # spectra
_SLOTS_AT_ONCE = 4


class Findings(NamedTuple):
    """A line for each group that some spectrum may hold."""

    spectrum: Indices
    row: Indices  # of the catalogue: the member that matches best
    confidence: Floats
    fraction: Floats  # where a rule gives it, as for iron oxide; else NaN

    def where(self, kept: Mask) -> "Findings":
        """Return some of the lines."""
        return Findings._make(column[kept] for column in self)


class Evidence(NamedTuple):
    """A line for each group that has a part in the fit of some spectrum."""

    spectrum: Indices
    group: Indices
    terms: Floats  # (lines, terms), in the order of `SpectrumWeights`, with 1 for the intercept
    part: Floats  # (lines, bands): the whitened spectrum less the other groups


class Whitened(NamedTuple):
    """Spectra on the bins of a fit."""

    reflectance: Floats
    unit: Floats  # whitened, and of unit norm
    norm: Floats  # before that, in reflectance
    brightness: Floats


class AbsorptionFit:
    """The catalogue, prepared for the narrow absorptions or for the broad."""

    def __init__(self, catalogue: Catalogue, *, broad: bool) -> None:
        constants, wavelength = catalogue.constants, catalogue.wavelength
        self.catalogue, self.broad = catalogue, broad
        errors = constants.broad if broad else constants.narrow
        self.bands = bands_across((0 if broad else constants.vibrations_from, np.inf), wavelength)
        wavelength = wavelength[self.bands]
        steps = np.diff(wavelength)
        covered = np.minimum(steps, 3 * np.median(steps)).sum() / constants.full_coverage[broad]
        self.log_coverage = np.log(np.clip(covered, 0.1, 1))

        of_bands = spectrum_errors(wavelength, errors, constants)
        bins = wavelength // constants.broad_bin if broad else np.arange(len(wavelength))
        self.binning = np.equal.outer(bins, np.unique(bins)) / of_bands[:, None] ** 2
        self.binning /= self.binning.sum(axis=0)
        self.wavelength = wavelength @ self.binning
        smooth = smooth_errors(self.wavelength, errors.kernels)
        matrix = whitening(np.sqrt(of_bands**2 @ self.binning**2), smooth)
        self.matrix = matrix - matrix.mean(axis=0)

        # Whatever absorbs among these bands competes, even if it cannot be named by them.
        start = wavelength[0] if wavelength[0] > constants.iron_ends else 0
        absorbs = [any(end > start for _, end in spans) for spans in catalogue.absorptions]
        self.rows = np.flatnonzero(absorbs)
        judged = judged_by(catalogue, broad=broad)[self.rows]
        self.group = np.where(judged, catalogue.group[self.rows], -1)
        self.library = self._whiten(catalogue.spectra[self.rows])
        shown = [catalogue.shown[row] for row in self.rows]
        self.spans = np.full((len(shown), max(map(len, shown)), 2), np.nan)
        for padded, spans in zip(self.spans, shown, strict=True):
            padded[: len(spans)] = spans or np.nan
        self.contrast = self.library.norm / self.library.brightness
        self.noise_gain = (self.library.unit @ matrix.T) ** 2 @ np.sum(self.binning**2, axis=0)
        l1 = np.array(constants.l1_by_rarity)[catalogue.rarity[self.rows]]
        l1 += constants.l1_faint / self.contrast + constants.l1_broad * broad
        self.lasso = Lasso(self.library.unit, np.minimum(l1, 1))

    def evidence(self, spectra: Floats, noise: Floats) -> tuple[Evidence, Support, Whitened]:
        """Fit `spectra`, each of which has its own deviation of `noise`, and measure each group."""
        constants, fitted = self.catalogue.constants, self._whiten(spectra)
        row, weight = support = self.lasso.support(fitted.unit)
        members = self.library.unit[row]
        residual = fitted.unit - (weight[:, None] @ members)[:, 0]

        # A line for each group's first slot, with the weights of its own members alone.
        group = np.where(weight > 0, self.group[row], -1)
        same = group[:, :, None] == group[:, None, :]
        spectrum, slot = np.nonzero((group >= 0) & (same.argmax(axis=2) == np.arange(row.shape[1])))
        own = same[spectrum, slot] * weight[spectrum]
        by_chance = constants.chance * (noise / fitted.norm)[spectrum] ** 2
        share = np.vecdot(own, (members @ fitted.unit[..., None])[spectrum, :, 0])
        share -= by_chance * np.vecdot(own, self.noise_gain[row[spectrum]]) / own.sum(axis=1)
        kept = share > constants.least_share
        spectrum, slot, own, share = spectrum[kept], slot[kept], own[kept], share[kept]

        mean, row = own / own.sum(axis=1, keepdims=True), row[spectrum]
        others = (weight[spectrum] > 0) & (own == 0)
        unique = _unique_power(members @ members.mT, spectrum, own, others)
        contrast = (fitted.norm / fitted.brightness)[spectrum]
        depth = np.minimum(contrast * np.vecdot(own, 1 / self.contrast[row]), 1)
        terms = np.broadcast_arrays(
            1.0,
            share,
            unique / (unique + norms(residual)[spectrum] ** 2 + 1e-6),
            np.vecdot(mean, self._correlations(fitted.reflectance[spectrum], row, own > 0)),
            np.log(0.01 + depth),
            np.vecdot(mean, self.catalogue.rarity[self.rows[row]]),
            self.broad,
            self.log_coverage,
        )
        weights = csr_array(
            (own[own > 0], (np.nonzero(own)[0], row[own > 0])), (len(own), len(self.rows))
        )
        part = residual[spectrum] + weights @ self.library.unit
        evidence = Evidence(spectrum, group[spectrum, slot], np.column_stack(terms), part)
        return evidence, support, fitted

    def best_rows(self, group: Indices, parts: Floats) -> Indices:
        """Return the member that each part of a `group` is, or -1 if none may be named."""
        best, allowed = np.full(len(group), -1), self.catalogue.may_be_named[self.rows]
        for number in np.intersect1d(group, self.group[allowed]):
            lines, rows = group == number, (self.group == number) & allowed
            best[lines] = self.catalogue.choose_member(
                parts[lines], self.rows[rows], self.library.unit[rows], self.wavelength
            )
        return best

    def _whiten(self, spectra: Floats) -> Whitened:
        constants, reflectance = self.catalogue.constants, spectra[:, self.bands]
        power, floor = (1.0, 0.0) if self.broad else (constants.grain_power, constants.darkest)
        if self.broad:
            values = reflectance = reflectance @ self.binning
        else:
            values = (np.maximum(reflectance, 0) + floor) ** power
        whitened, mean = values @ self.matrix, values.mean(axis=1)
        length, slope = norms(whitened), mean ** (1 / power - 1) / power
        brightness = np.maximum(mean ** (1 / power) - floor, constants.darkest)
        return Whitened(reflectance, whitened / length[:, None], length * slope, brightness)

    def _correlations(self, spectra: Floats, row: Indices, wanted: Mask) -> Floats:
        """Return the mean feature correlation of each of `spectra` with its `wanted` slots."""
        line, slot = np.nonzero(wanted)
        used = row[line, slot]
        pair, span = np.nonzero(np.isfinite(self.spans[used, :, 0]))
        pairs, spans = (line[pair], used[pair]), self.spans[used[pair], span]
        each = feature_correlations(
            spectra, self.library.reflectance, pairs, spans, self.wavelength
        )
        correlations = np.zeros(row.shape)
        correlations[line, slot] = np.bincount(pair, each, len(used)) / np.bincount(pair)
        return correlations


def judged_by(catalogue: Catalogue, *, broad: bool) -> Mask:
    """Tell which rows a fit can name: those whose main absorption is of its kind."""
    limit = catalogue.constants.vibrations_from
    of_its_kind = [bool(spans) and (spans[0][0] < limit) == broad for spans in catalogue.shown]
    return catalogue.can_be_fitted & of_its_kind


def _unique_power(grams: Floats, spectrum: Indices, own: Floats, others: Mask) -> Floats:
    """Return the squared distance of each group's part from the span of the `others` in its fit."""
    power, sizes = np.empty(len(own)), np.count_nonzero(others | (own > 0), axis=1)
    # The work grows with the cube of the slots, so small fits are not padded to the largest.
    sizes = -(-sizes // _SLOTS_AT_ONCE) * _SLOTS_AT_ONCE
    for size in np.unique(sizes):
        at = np.flatnonzero(sizes == size)
        gram, part, rest = grams[spectrum[at], :size, :size], own[at, :size], others[at, :size]
        products = np.einsum("lst,lt->ls", gram, part)
        among = gram * (rest[:, :, None] & rest[:, None, :])
        np.einsum("lss->ls", among)[:] += np.where(rest, 1e-10, 1)
        made_up = np.linalg.solve(among, (products * rest)[..., None])[..., 0]
        power[at] = np.vecdot(products, part - made_up)
    return np.maximum(power, 0)


class SpectrumTest:
    """Finds the groups in spectra, each by itself."""

    NOTHING = Findings(np.empty(0, int), np.empty(0, int), np.empty(0), np.empty(0))

    def __init__(self, catalogue: Catalogue) -> None:
        self.catalogue = catalogue
        self.iron = IronBand.on(catalogue.wavelength, catalogue.constants)
        self.fits = [
            AbsorptionFit(catalogue, broad=broad)
            for broad in (False, True)
            if judged_by(catalogue, broad=broad).any()
        ]

    def __call__(self, spectra: Floats) -> Findings:
        """Judge finite `spectra` (spectra, bands)."""
        found = [self.NOTHING]
        for start in range(0, len(spectra) * bool(self.fits), _AT_ONCE):
            for some in self._judge(spectra[start : start + _AT_ONCE]):
                found.append(some._replace(spectrum=some.spectrum + start))
        joined = Findings(*map(np.concatenate, zip(*found, strict=True)))
        return joined.where(joined.row >= 0)

    def confidence(self, spectra: Floats, noise: Floats) -> Floats:
        """Return the confidence (spectra, groups) by the fits alone, given each one's `noise`."""
        confidence = np.zeros((len(spectra), len(self.catalogue.groups)))
        for fit in self.fits:
            spectrum, group, terms, _ = fit.evidence(spectra, noise)[0]
            np.maximum.at(confidence, (spectrum, group), self._probability(terms))
        return confidence

    def noise(self, spectra: Floats) -> Floats:
        """Estimate each spectrum's noise from its second differences."""
        jitter = np.median(abs(np.diff(spectra, 2)), axis=1) / (np.sqrt(6) * ndtri(0.75))
        return np.hypot(jitter, self.catalogue.constants.least_noise)

    def _probability(self, terms: Floats) -> Floats:
        return expit(terms @ self.catalogue.constants.spectrum)

    def _judge(self, spectra: Floats) -> Iterator[Findings]:
        catalogue, noise = self.catalogue, self.noise(spectra)
        known = np.zeros((len(spectra), len(catalogue.groups)))
        for fit in self.fits:
            (spectrum, group, terms, part), support, fitted = fit.evidence(spectra, noise)
            confidence, row = self._probability(terms), fit.best_rows(group, part)
            if fit.broad and self.iron:
                row[catalogue.is_ferric[row]] = -1
            yield Findings(spectrum, row, confidence, np.full(len(row), np.nan))
            np.maximum.at(known, (spectrum, group), confidence)
            if fit.broad and self.iron:
                yield from self._iron_oxide(self.iron, spectra, known, fit, support, fitted)

    def _iron_oxide(
        self,
        iron: IronBand,
        spectra: Floats,
        known: Floats,
        fit: AbsorptionFit,
        support: Support,
        fitted: Whitened,
    ) -> Iterator[Findings]:
        """Judge iron oxide by the part of its band that the other `known` groups do not make."""
        catalogue, rows = self.catalogue, fit.rows[support.row]
        others = support.weight * ~catalogue.is_ferric[rows]
        fractions = others * fitted.norm[:, None] / fit.library.norm[support.row]
        sure = np.take_along_axis(known, catalogue.group[rows], axis=1)
        measures = iron.measure(spectra)
        depth = iron.depth(
            measures, np.vecdot(fractions * sure, iron.dip_of(catalogue.spectra)[rows])
        )
        confidence = iron.confidence(measures, depth, self.noise(spectra)[:, None])
        some = np.flatnonzero(confidence >= catalogue.constants.least_confidence)
        part = fitted.unit - np.einsum("ps,psb->pb", others, fit.library.unit[support.row])
        for group in np.unique(catalogue.group[catalogue.is_ferric]):
            row = fit.best_rows(np.full(len(some), group), part[some])
            fraction = iron.fraction((depth * measures.level)[some], catalogue.spectra[row])
            yield Findings(some, row, confidence[some], fraction)
