"""What needs the whole scene: noise, weighting, selection and smoothing."""

from unmix.scene._bootstrap import bootstrap
from unmix.scene._endmembers.extraction import extract_endmembers
from unmix.scene._endmembers.pixels import PixelSet, merge_samples, sample_block
from unmix.scene._endmembers.population import describe_population
from unmix.scene._endmembers.rare import merge_sifted, plan_sieve, rare_materials, sift_block
from unmix.scene._gaps import (
    MOST_MISSING,
    blind_to,
    common_gaps,
    fill_gaps,
    has_gaps,
    interpolate_gaps,
    is_solvable,
    which_gap,
)
from unmix.scene._mixing import CompiledHapke, powder_weighting
from unmix.scene._noise import estimate_noise, without_wild
from unmix.scene._poor_fit import PoorFitTest, plan_poor_fit_test, poor_fit_test
from unmix.scene._selection.clusters import cluster_pixels
from unmix.scene._selection.rare_pixels import (
    RarePixels,
    Screen,
    cluster_rare_pixels,
    find_rare_pixels,
    merge_rare_pixels,
    plan_screen,
)
from unmix.scene._selection.search import SubsetSearch
from unmix.scene._selection.significance import measure_noise
from unmix.scene._smoothing.smoother import Smoother, plan_smoothing
from unmix.scene._weighting.choice import Weighting, choose_weighting
from unmix.scene._weighting.covariance import smooth_errors, whitening
from unmix.scene._weighting.suitability import brightness, examine, spread_out, trial_fit

__all__ = [
    "MOST_MISSING",
    "CompiledHapke",
    "PixelSet",
    "PoorFitTest",
    "RarePixels",
    "Screen",
    "Smoother",
    "SubsetSearch",
    "Weighting",
    "blind_to",
    "bootstrap",
    "brightness",
    "choose_weighting",
    "cluster_pixels",
    "cluster_rare_pixels",
    "common_gaps",
    "describe_population",
    "estimate_noise",
    "examine",
    "extract_endmembers",
    "fill_gaps",
    "find_rare_pixels",
    "has_gaps",
    "interpolate_gaps",
    "is_solvable",
    "measure_noise",
    "merge_rare_pixels",
    "merge_samples",
    "merge_sifted",
    "plan_poor_fit_test",
    "plan_screen",
    "plan_sieve",
    "plan_smoothing",
    "poor_fit_test",
    "powder_weighting",
    "rare_materials",
    "sample_block",
    "sift_block",
    "smooth_errors",
    "spread_out",
    "trial_fit",
    "which_gap",
    "whitening",
    "without_wild",
]
