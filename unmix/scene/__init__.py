"""What needs the whole scene: noise, weighting, selection and smoothing."""

from unmix.scene._bootstrap import bootstrap
from unmix.scene._clusters import (
    MatchedFilters,
    RarePixels,
    cluster_pixels,
    cluster_rare_pixels,
    find_rare_pixels,
    measure_noise,
    merge_rare_pixels,
    plan_matched_filters,
)
from unmix.scene._denoiser import weighted_power
from unmix.scene._endmembers import (
    PixelSet,
    describe_population,
    extract_endmembers,
    find_anomalies,
    merge_anomalies,
    merge_samples,
    plan_detector,
    rare_materials,
    sample_block,
)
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
from unmix.scene._hapke import CompiledHapke, powder_weighting
from unmix.scene._noise import estimate_noise, without_wild
from unmix.scene._poor_fit import PoorFitTest, plan_poor_fit_test, poor_fit_test
from unmix.scene._projection import project, project_with_power
from unmix.scene._selection import SubsetSearch
from unmix.scene._smoothing import Smoother, plan_smoothing
from unmix.scene._suitability import brightness, examine, spread_out, trial_fit
from unmix.scene._weighting import (
    Weighting,
    choose_weighting,
    norm_keeping_scale,
    smooth_errors,
    whitening,
)

__all__ = [
    "MOST_MISSING",
    "CompiledHapke",
    "MatchedFilters",
    "PixelSet",
    "PoorFitTest",
    "RarePixels",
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
    "find_anomalies",
    "find_rare_pixels",
    "has_gaps",
    "interpolate_gaps",
    "is_solvable",
    "measure_noise",
    "merge_anomalies",
    "merge_rare_pixels",
    "merge_samples",
    "norm_keeping_scale",
    "plan_detector",
    "plan_matched_filters",
    "plan_poor_fit_test",
    "plan_smoothing",
    "poor_fit_test",
    "powder_weighting",
    "project",
    "project_with_power",
    "rare_materials",
    "sample_block",
    "smooth_errors",
    "spread_out",
    "trial_fit",
    "weighted_power",
    "which_gap",
    "whitening",
    "without_wild",
]
