"""Learn from a sample of a scene which groups it holds, and its own spectrum of each.

1. Cluster the pixels. A mean of mixtures is a mixture of the same minerals, nearly without noise.
2. Estimate the ripple from the means, and divide by it.
3. Judge each mean by itself, and fit the means with the library. The groups that have a part in
   those fits each start with the mean of their library spectra.
4. Alternate between the pixels' fractions and the spectra, as in alternating least squares
   (Tauler 1995), with a ridge that pulls each spectrum toward its start.
5. Give each group the probability that it is in the scene, by a logistic function of:

best_log_odds      of the group in any mean that is judged by itself
start_correlation  atanh of that between its start and its spectrum, learnt without the ridge
best_share         of any mean's absorptions, times the main one's squared feature correlation
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from unmix._typing import Floats, Indices
from unmix.identification.absorptions import feature_correlation
from unmix.identification.background import smooth_shapes
from unmix.identification.catalogue import Catalogue
from unmix.identification.constants import Constants
from unmix.identification.fitting import Lasso, norms
from unmix.identification.iron import IronBand
from unmix.identification.mapping import SceneFit, iron_depth, is_iron_oxide, scene_whitening
from unmix.identification.model import SceneModel
from unmix.identification.ripple import estimate_ripple, roughness
from unmix.identification.single import SpectrumTest
from unmix.identification.water import water_confidence
from unmix.scene import estimate_noise, without_wild

_K_MEANS_ROUNDS = 8


class Start(NamedTuple):
    """A material of the scene, as the library has it."""

    row: int  # of the catalogue: its best match
    spectrum: Floats
    l1: float
    shares: Floats  # of each cluster's absorptions


def model_of_unrelated(catalogue: Catalogue) -> SceneModel:
    """Return the model under which each spectrum is judged alone. It holds nothing of them."""
    wavelength, brightness = catalogue.wavelength, catalogue.constants.nominal_brightness
    noise = np.full(len(wavelength), catalogue.constants.nominal_noise * brightness)
    return replace(SceneModel.blank(wavelength, noise, brightness), is_scene=False)


def learn_scene(
    sample: Floats, catalogue: Catalogue, *, surely: bool = False, is_core: bool = False
) -> SceneModel:
    """Model the finite `sample` (pixels, bands), unless it is too small to be a scene.

    Nor is it one if its spectra are unrelated, which is not asked if it `surely` is a scene. Core
    is measured against a white standard with no air between, and so has no ripple.
    """
    constants, wavelength = catalogue.constants, catalogue.wavelength
    pixels = shuffled(without_wild(sample))
    is_lit = pixels.mean(axis=1) > constants.darkest
    pixels = pixels[is_lit & (water_confidence(pixels, wavelength, constants) < 0.5)]
    pixels = pixels[: constants.most_pixels]
    if len(pixels) < constants.fewest_pixels or not catalogue.can_be_fitted.any():
        return model_of_unrelated(catalogue)

    brightness = float(np.median(pixels.mean(axis=1)))
    noise = estimate_noise(pixels, catalogue.spectra)
    model = SceneModel.blank(wavelength, noise, brightness)
    # Shapes are compared at one brightness, but a dark pixel's noise must not be magnified.
    shapes = pixels / np.hypot(pixels.mean(axis=1, keepdims=True), brightness / 3)
    count = min(constants.clusters, len(pixels) // constants.cluster_size)
    means, sizes = _cluster_means(
        pixels, shapes @ scene_whitening(model, constants), count, constants.cluster_components
    )
    ripple = model.ripple if is_core else estimate_ripple(means, noise / brightness, catalogue)
    model = replace(model, ripple=ripple, noise=noise / ripple)
    model = _with_spectra(model, pixels / ripple, means / ripple, sizes, catalogue)
    model = replace(model, ripple=ripple) if is_core else model
    several, least_each, most = constants.unrelated
    groups = len({name for name, p in zip(model.group, model.presence, strict=True) if p >= 0.5})
    if not surely and groups >= several and (len(pixels) < least_each * groups or groups > most):
        return model_of_unrelated(catalogue)
    return _with_statistics(model, pixels / model.ripple, catalogue)


def _with_spectra(
    model: SceneModel, pixels: Floats, means: Floats, sizes: Floats, catalogue: Catalogue
) -> SceneModel:
    """Add the scene's spectra, and how likely each one's group is."""
    constants, matrix = catalogue.constants, scene_whitening(model, catalogue.constants)
    noise = np.hypot(np.median(model.noise) / np.sqrt(sizes), constants.least_noise)
    evidence = SpectrumTest(catalogue).confidence(means, noise).max(axis=0)
    starts = _starts(means @ matrix, sizes, evidence, matrix, catalogue)
    rows, references, l1, shares = (np.array(column) for column in zip(*starts, strict=True))
    spectra, start_correlation, ground = _refine(pixels, references, l1, matrix, constants)

    group, main = catalogue.group[rows], np.array([catalogue.shown[row][0] for row in rows])
    same = np.equal.outer(group, group)
    correlation = [
        feature_correlation(means, reference, span, model.wavelength)
        for reference, span in zip(references, main, strict=True)
    ]
    weights = same * (shares @ sizes + 1e-9)
    terms = np.broadcast_arrays(
        1.0,
        logit(evidence[group].clip(0.05, 0.98)),
        np.arctanh((weights @ start_correlation / weights.sum(axis=1)).clip(0.5, 0.99)),
        (same @ (shares * np.maximum(correlation, 0) ** 2)).max(axis=1).clip(max=1),
    )
    # A rough pattern that follows brightness, and no mineral, is ripple that was missed before.
    shapes = smooth_shapes(model.wavelength, constants)
    typical = np.maximum(pixels.mean(axis=0) / pixels.mean(), 0.25)
    rest = ((ground - ground @ shapes.T @ shapes) / typical).clip(-0.1, 0.1)
    return replace(
        model,
        ripple=model.ripple * (1 + rest),
        spectrum=tuple(catalogue.names[row] if catalogue.may_be_named[row] else "" for row in rows),
        material=tuple(catalogue.materials[row] for row in rows),
        group=tuple(catalogue.groups[number] for number in group),
        spectra=spectra,
        references=references,
        presence=expit(np.column_stack(terms) @ constants.presence),
        l1=l1,
        main_from=main[:, 0],
        main_to=main[:, 1],
        pedestal=np.zeros(len(rows)),
        usual_fraction=np.full(len(rows), np.inf),
    )


def _starts(
    means: Floats, sizes: Floats, evidence: Floats, matrix: Floats, catalogue: Catalogue
) -> list[Start]:
    """Fit the whitened `means` with the library, given each group's best `evidence` in them."""
    constants, rows = catalogue.constants, np.flatnonzero(catalogue.can_be_fitted)
    rarity = np.full(len(evidence), 2)
    np.minimum.at(rarity, catalogue.group, catalogue.rarity)
    shown = evidence >= np.where(rarity == 0, *constants.least_evidence)
    # Rare minerals without evidence are left out: they would fit a common one's water bands.
    if (likely := (shown | (rarity == 0))[catalogue.group[rows]]).any():
        rows = rows[likely]
    group, library = catalogue.group[rows], catalogue.spectra[rows] @ matrix
    l1 = constants.l1_scene + constants.l1_rarity_step * catalogue.rarity[rows]
    fractions = Lasso(library, l1).fractions(means)
    fractions[:, 0] += 1e-9 * (not fractions.any())  # so that a flat scene has a spectrum too
    shares = fractions * norms(library) / norms(means)[:, None]
    residual, starts = means - fractions @ library, []
    largest, (of_scene, of_cluster) = group[shares.sum(axis=0).argmax()], constants.competitor_share
    for number in np.unique(group[fractions.any(axis=0)]):
        own = group == number
        share = shares[:, own].sum(axis=1)
        matters = share.max() > (of_scene if shown[number] else of_cluster)
        if not (matters or np.average(share, weights=sizes) > of_scene or number == largest):
            continue
        allowed = own & catalogue.may_be_named[rows]
        allowed = allowed if allowed.any() else own
        parts = residual + fractions[:, own] @ library[own]
        best = catalogue.choose_member(parts, rows[allowed], library[allowed], catalogue.wavelength)
        for row, clusters in _members(best, share, sizes, catalogue):
            weights = (np.sqrt(sizes) * clusters) @ fractions[:, own] ** 2
            weights /= weights.sum()
            spectrum = weights @ catalogue.spectra[rows[own]]
            starts.append(Start(row, spectrum, weights @ l1[own], share * clusters))
    return starts


def _members(
    best: Indices, share: Floats, sizes: Floats, catalogue: Catalogue
) -> list[tuple[int, Floats]]:
    """Let the clusters vote on a group's materials. Return the row and the clusters of each."""
    least_share, least_votes, clear = catalogue.constants.member_votes
    votes = np.sqrt(sizes) * share**2 * (share >= min(least_share, share.max()))
    material = np.array([catalogue.materials[row] for row in best])
    tally = {name: votes @ (material == name) / votes.sum() for name in np.unique(material)}
    first, *others = sorted(tally, key=lambda name: -tally[name])
    others = [
        name
        for name in others
        if tally[name] >= least_votes or share[material == name].max() >= clear
    ]
    material[~np.isin(material, others)] = first
    chosen = [material == name for name in (first, *others)]
    named = [[catalogue.materials[row] == name for row in best] for name in (first, *others)]
    return [
        (int(np.bincount(best, votes * voters).argmax()), clusters.astype(float))
        for voters, clusters in zip(named, chosen, strict=True)
    ]


def _refine(
    pixels: Floats, references: Floats, l1: Floats, matrix: Floats, constants: Constants
) -> tuple[Floats, Floats, Floats]:
    """Return the scene's spectra, their correlation with `references`, and the bare ground's."""
    spectra, whitened, start = references, pixels @ matrix, references @ matrix
    for _ in range(constants.learning_rounds):
        fractions = Lasso(spectra @ matrix, l1).fractions(whitened)
        regressors = np.column_stack([fractions, pixels.mean(axis=1)])
        gram, products = regressors.T @ regressors, regressors.T @ (pixels - fractions @ references)
        pull = constants.ridge[0] * gram.diagonal() + constants.ridge[1] * len(pixels)
        pull[-1] = 0
        change = np.linalg.solve(gram + np.diag(pull), products)
        spectra = references + change[:-1]
        # Rescale to the library's depth of absorption, against which fractions are measured.
        spectra /= np.maximum(np.vecdot(spectra @ matrix, start) / norms(start) ** 2, 0.25)[:, None]
    unpulled = np.linalg.solve(gram + constants.free_ridge * np.diag(pull), products)[:-1]
    free = (references + unpulled) @ matrix
    start_correlation = (
        np.vecdot(free, start) / (norms(free) * norms(start)) * fractions.any(axis=0)
    )
    # The level is not learnt, as it cannot be told from that of the ground.
    level = (references - spectra).mean(axis=1, keepdims=True)
    return spectra + level, start_correlation, change[-1]


def _with_statistics(model: SceneModel, pixels: Floats, catalogue: Catalogue) -> SceneModel:
    """Add what is usual among the scene's `pixels`."""
    constants = catalogue.constants
    fit = SceneFit(model, constants)
    mapped = fit(pixels)
    quantile = constants.unusual_misfit[1]
    usual, unusual = np.quantile(mapped.misfit, [0.5, quantile])
    misfit = pixels - mapped.fractions * (mapped.confidence @ fit.belongs.T >= 0.5) @ model.spectra
    shapes = smooth_shapes(model.wavelength, constants)
    baseline = 0.0
    if iron := IronBand.on(model.wavelength, constants):
        depth = iron_depth(iron, iron.measure(pixels), mapped.fractions, model, catalogue)
        bare, most = constants.iron_baseline
        # A band that all the ground has may be real, unless the ripple there is as deep.
        ripple = roughness(model.ripple, model.wavelength, constants) @ abs(iron.dip)
        baseline = np.clip(np.quantile(depth, bare), -most, max(float(ripple) - most, 0))
        presence = model.presence[is_iron_oxide(model, catalogue)].max(initial=0)
        baseline += np.interp(presence, (0, constants.iron_doubt[1]), (constants.iron_doubt[0], 0))
    return replace(
        model,
        pedestal=np.quantile(mapped.fractions, constants.pedestal[0], axis=0),
        usual_fraction=np.quantile(mapped.fractions, quantile, axis=0),
        usual_misfit=float(usual),
        misfit_limit=float(unusual),
        rough_misfit=float(np.median(norms(misfit - misfit @ shapes.T @ shapes) / norms(pixels))),
        iron_baseline=float(baseline),
    )


def shuffled(sample: Floats) -> Floats:
    """Return the distinct pixels in an order that looks random, but that their values decide."""
    return sample[np.unique(_hashed_uniforms(sample, 1)[0], return_index=True)[1]]


def _cluster_means(
    pixels: Floats, shapes: Floats, count: int, components: int
) -> tuple[Floats, Floats]:
    """Return the means and the sizes of clusters of `pixels` whose `shapes` are alike.

    This is k-means on the leading principal components, seeded as in k-means++ (Arthur and
    Vassilvitskii 2007). A pixel's random numbers are a hash of its values, so adding or removing
    a few pixels changes little.
    """
    centred = shapes - shapes.mean(axis=0)
    points = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -components:]
    seeds, distance = [0], np.full(len(points), np.inf)
    for uniforms in _hashed_uniforms(pixels, count)[1:]:
        distance = np.minimum(distance, np.sum((points - points[seeds[-1]]) ** 2, axis=1))
        # An exponential race: each pixel wins with a probability in proportion to its distance.
        seeds.append(int(np.argmax(distance / -np.log(uniforms))))
    centres = points[seeds]
    for _ in range(_K_MEANS_ROUNDS):
        nearest = np.argmax(points @ centres.T - 0.5 * np.vecdot(centres, centres), axis=1)
        members = np.equal.outer(np.unique(nearest), nearest).astype(float)
        sizes = members.sum(axis=1)
        centres = members @ points / sizes[:, None]
    return members @ pixels / sizes[:, None], sizes


def _hashed_uniforms(pixels: Floats, draws: int) -> Floats:
    """Hash each pixel to numbers between 0 and 1, as (draws, pixels)."""
    random, bits = np.random.default_rng(0), pixels.astype(np.float32).view(np.uint32)
    of_bands, of_draws = (
        random.integers(2**64, size=size, dtype=np.uint64) | 1 for size in (bits.shape[1], draws)
    )
    return ((np.outer(of_draws, bits @ of_bands) >> 12) + 0.5) / 2.0**52
