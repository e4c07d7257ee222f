"""Fit the weights that turn evidence into confidence: `python -m naming.fit_confidence`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from common import Floats
from naming.truth import Truth, counts, load_truth, mix_samples, scored_group
from unmix._options import sort_options
from unmix.pipeline._prepare.job import load_library, numbered, prepare
from unmix.pipeline._prepare.model import model_scene
from unmix.scene._identification import identifier
from unmix.scene._identification.identifier import Odds, scene_support, supported
from unmix.scene._identification.measures import Evidence

_RIDGE = 0.5
_MIXTURES = 80  # the samples are mostly single minerals, and the ground is not


class Claims(NamedTuple):
    """A row for each group that has a part in the fit of a sample."""

    pixel: NDArray[np.int64]
    group: NDArray[np.int64]
    measures: Floats
    scored: NDArray[np.bool_]
    right: NDArray[np.bool_]


def gather_claims(truth: Truth, range: str | None = None) -> Claims:
    """Measure the evidence in each spectrum, with the bundled library."""
    options = sort_options({"verify": "on", "range": range})
    job = prepare(truth.cube, load_library("usgs", options), options)
    pixels = truth.cube.values[:, 0, job.bands].astype(float)
    pixel, group, measures = model_scene(job, pixels).verification.identifier.evidence(pixels)
    numbers, materials = numbered(job.named["group"])[1].tolist(), job.named["material"].values
    names = [scored_group(materials[numbers.index(number)]) for number in group]
    pairs = list(zip(names, pixel, strict=True))
    scored = np.array([counts(name, at, truth) for name, at in pairs])
    return Claims(
        pixel, group, measures, scored, np.array([n in truth.allowed[at] for n, at in pairs])
    )


def fit_odds(truth: Truth) -> Odds:
    """Fit to the samples, their mixtures and their 2 µm parts, both alone and among their kind."""
    mixed = mix_samples(truth, _MIXTURES)
    sets = [
        (gather_claims(each, range), each)
        for each, range in ((truth, None), (mixed, None), (truth, "2000-2500"))
    ]
    measures = np.concatenate([claims.measures[claims.scored] for claims, _ in sets])
    right = np.concatenate([claims.right[claims.scored] for claims, _ in sets])
    odds = _as_odds(_regress(with_support(measures, np.zeros(len(right))), right))
    for _ in range(3):  # the support depends on the weights
        support = np.concatenate([_support(*each, odds)[each[0].scored] for each in sets])
        terms = np.vstack([with_support(measures, each) for each in (0 * support, support)])
        odds = _as_odds(_regress(terms, np.tile(right, 2)))
    return odds


def _as_odds(weights: Floats) -> Odds:
    intercept, *rest = weights.round(2).tolist()
    return Odds(intercept, tuple(rest))


def _support(claims: Claims, truth: Truth, odds: Odds) -> Floats:
    """Take each kind of sample for a scene, and return the support of each claim."""
    support = np.zeros(len(claims.pixel))
    for kind in np.unique(truth.kind):
        rows = truth.kind[claims.pixel] == kind
        evidence = Evidence(claims.pixel[rows], claims.group[rows], claims.measures[rows])
        of_groups = scene_support(evidence, odds, sum(truth.kind == kind), claims.group.max() + 1)
        support[rows] = of_groups[evidence.group]
    return support


def with_support(measures: Floats, support: Floats) -> Floats:
    """Return all the terms of the regression."""
    return np.column_stack([measures, supported(measures, support)])


def _regress(terms: Floats, right: NDArray[np.bool_]) -> Floats:
    """Logistic regression by Newton's method. The intercept comes first."""
    terms = np.column_stack([np.ones(len(terms)), terms])
    weights = np.zeros(terms.shape[1])
    for _ in range(25):
        chance = expit(terms @ weights)
        curvature = terms.T * (chance * (1 - chance)) @ terms + _RIDGE * np.eye(len(weights))
        weights += np.linalg.solve(curvature, terms.T @ (right - chance) - _RIDGE * weights)
    return weights


@contextmanager
def using(odds: Odds) -> Iterator[None]:
    """Let unmix use other weights within the block."""
    shipped, identifier.ODDS = identifier.ODDS, odds
    try:
        yield
    finally:
        identifier.ODDS = shipped


if __name__ == "__main__":
    print(fit_odds(load_truth("samples")))
