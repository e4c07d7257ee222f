"""Every constant of the method, with its unit and its origin.

Only the bounds that keep a logarithm or a ratio finite stand where they are used.

A deviation is a share of the spectrum's brightness, and a kernel is a deviation with the length in
nm over which it is correlated. An L1 weight applies to whitened spectra of unit norm. The origins:

Published   from the source that is named.
Fitted      by logistic regression, in scripts/naming/fit_confidence.py.
Tuned       by trial, with the samples and scenes of scripts/benchmark_names.py in view.
Set         by judgement, from physics or from the cost of a run, and never tuned.
"""

from dataclasses import dataclass
from typing import NamedTuple

Pair = tuple[float, float]
Pairs = tuple[Pair, ...]


class ResidualCovariance(NamedTuple):
    """How a mineral on the ground differs from its library spectrum."""

    in_a_band: float
    kernels: Pairs


class SpectrumWeights(NamedTuple):
    """The log-odds that a group is in one spectrum. `single.py` defines the terms."""

    intercept: float
    share: float
    partial_r2: float
    feature_correlation: float
    log_depth_ratio: float
    rarity: float
    is_broad: float
    log_coverage: float


class PresenceWeights(NamedTuple):
    """The log-odds that a group is in a scene. `learning.py` defines the terms."""

    intercept: float
    best_log_odds: float
    start_correlation: float
    best_share: float


class PixelWeights(NamedTuple):
    """The log-odds that a group of the scene is in a pixel. `mapping.py` defines the terms."""

    intercept: float
    log_significance: float
    log_share: float


@dataclass(frozen=True, kw_only=True)
class Constants:
    """The record that every step reads. A script may try another with `dataclasses.replace`."""

    # Bands and absorptions
    fewest_bands: int = 20
    """Set. Fewer bands cannot tell one mineral's absorptions from another's."""
    fewest_across: int = 4
    """Set. Bands across an absorption; with the continuum removed, fewer have no shape."""
    vibrations_from: float = 1000.0
    """Published (Hunt 1977), nm. The narrow bands of OH, water and carbonate lie beyond."""
    iron_ends: float = 1250.0
    """Published (Hunt 1977), nm. The bands of ferric iron lie below."""
    widest_found: float = 300.0
    """Set, nm. Of an absorption that is found in a material that no table describes."""
    least_found_depth: float = 0.05
    """Set. Of such an absorption, as a share of the continuum."""
    independent_spacing: float = 10.0
    """Set, nm. Finer bands do not have independent errors."""
    opaque_bands: Pairs = ((1390, 40), (1900, 60), (2520, 60))
    """Set. Centre and width in nm of the bands in which water vapour makes the air opaque."""
    gas_bands: Pairs = (
        *((760, 8), (1265, 10)),  # oxygen
        *((820, 12), (940, 25), (1135, 22)),  # water vapour
        *((1575, 10), (1605, 10), (1960, 20), (2008, 12), (2058, 12)),  # carbon dioxide
    )
    """Set. Centre and width in nm of the air's weaker bands."""
    darkest: float = 0.01
    """Set, reflectance. A darker spectrum has the errors of one that is this bright."""
    least_noise: float = 5e-4
    """Set, reflectance. None is known better than this, so a black pixel shows nothing."""

    # The library
    same_span: float = 20.0
    """Set, nm. Two minerals whose absorptions all end this near each other are one group."""
    same_spectrum: float = 0.9
    """Set. So are two spectra whose whitened forms correlate this well, and with none better."""
    other_member: float = 0.6
    """Tuned. Another member than a group's usual one must leave this share of its misfit."""

    # One spectrum
    narrow: ResidualCovariance = ResidualCovariance(0.005, ((0.004, 35), (0.06, 250)))
    """Tuned. The errors under which the narrow absorptions stand out."""
    broad: ResidualCovariance = ResidualCovariance(0.025, ((0.02, 140), (0.3, 700)))
    """Tuned. Those for the broad absorptions of iron and leaves."""
    opaque_error: float = 0.01
    """Tuned. The deviation at the centre of the `opaque_bands`."""
    nominal_noise: float = 0.003
    """Set. The deviation that weights the bands of a spectrum judged by itself."""
    nominal_brightness: float = 0.3
    """Set, reflectance. What the errors of such a spectrum are taken to be shares of."""
    broad_bin: float = 30.0
    """Set, nm. Bands are averaged to this width for the broad absorptions."""
    full_coverage: Pair = (1150.0, 1750.0)
    """Set, nm. What a whole spectrum covers outside the opaque bands: narrow, and broad."""
    grain_power: float = 0.25
    """Tuned. Among grains, a strong absorber hides a weak one less in this power of reflectance."""
    l1_by_rarity: tuple[float, float, float] = (0.015, 0.02, 0.03)
    """Tuned. The L1 weight of a common, an uncommon and a rare mineral."""
    l1_broad: float = 0.04
    """Tuned. Added for broad absorptions, which are easily mimicked."""
    l1_faint: float = 0.2
    """Tuned. Added over a spectrum's whitened norm: a faint absorption would be amplified."""
    chance: float = 9.0
    """Set, noise variances. What the best of a library's spectra explains by chance."""
    least_share: float = 0.02
    """Set. Of the whitened spectrum; a group with less gets no confidence."""
    spectrum: SpectrumWeights = SpectrumWeights(-1.62, 2.15, 2.27, 1.61, 0.33, -0.85, -0.91, 0.52)
    """Fitted, to laboratory samples and intimate mixtures of them."""

    # Iron oxide
    iron_band: Pairs = ((765, 30), (890, 50), (1060, 40))
    """Published (after Haest et al. 2012). Shoulder, band, shoulder: centre, half-width in nm."""
    iron_depth: Pair = (0.02, 0.004)
    """Tuned. The band's depth at even odds, and the step that multiplies them by e."""
    iron_significance: float = 4.0
    """Set. Even odds also need a band that is so many times as deep as its noise."""
    iron_edge: Pairs = ((500, 50), (660, 25))
    """Set. Centre and half-width in nm below and above the edge that makes ferric iron red."""
    iron_redness: Pair = (1.1, 0.04)
    """Tuned. The ratio across that edge at even odds, and its step."""
    iron_shoulder: Pair = (0.006, 0.002)
    """Tuned. The height of the band's first shoulder at even odds, and its step."""
    iron_baseline: Pair = (0.25, 0.01)
    """Tuned. The quantile of a scene's depths that is bare ground, and the most that it bulges."""
    iron_doubt: Pair = (0.008, 0.2)
    """Tuned. The band must be up to so much deeper if the scene is less likely to hold iron."""
    iron_least_dip: float = 0.04
    """Set, reflectance. A library's iron oxide counts as having at least so deep a band."""

    # Open water
    water_green: Pair = (420.0, 600.0)
    """Set, nm."""
    water_infrared_from: Pair = (950.0, 800.0)
    """Set, nm. The first that the bands reach; muddy water reflects up to the former."""
    water_contrast: Pair = (0.17, 0.025)
    """Tuned (after McFeeters 1996). Green less infrared over their sum at even odds; its step."""
    water_brightest: Pair = (0.05, 0.008)
    """Tuned, reflectance. The same for the infrared, which tells water from snow and blue roofs."""
    water_faintest: Pair = (0.008, 0.002)
    """Tuned, reflectance. The same for green less infrared, which tells it from shadow."""

    # Learning a scene
    fewest_pixels: int = 48
    """Set. Fewer distinct spectra are each judged alone."""
    most_pixels: int = 3000
    """Set. So many are learnt from."""
    clusters: int = 48
    """Tuned."""
    cluster_size: int = 8
    """Set, pixels. A small scene has fewer clusters, of this mean size."""
    cluster_components: int = 12
    """Set. The principal components in which pixels are clustered."""
    scene: ResidualCovariance = ResidualCovariance(0.004, ((0.004, 35), (0.025, 150), (0.25, 600)))
    """Tuned. The errors of a scene's pixels, beside their noise and a free level."""
    iron_region_factor: float = 3.0
    """Tuned. Below `vibrations_from`, a band's own error is so many times as large."""
    gas_error: float = 0.012
    """Tuned. The deviation at the centre of any of the air's bands, in a scene."""
    ripple_rounds: int = 5
    """Tuned."""
    ripple_blandness: float = 4.0
    """Tuned. A cluster counts toward the ripple by its absorptions' norm to minus this power."""
    ripple_window: float = 30.0
    """Set, nm. Over which the ripple's roughness is averaged."""
    ripple_doubt: float = 2.0
    """Tuned. While the ripple is fitted, its variance is so many times that of its roughness."""
    l1_ripple: float = 0.02
    """Tuned. The L1 weight while the ripple is fitted."""
    l1_scene: float = 0.02
    """Tuned. The L1 weight of a common mineral in the fits of a scene."""
    l1_rarity_step: float = 0.04
    """Tuned. Added to it, and to `l1_ripple`, for each step of rarity."""
    l1_mapping: float = 0.2
    """Tuned. The share of the weight that is kept when pixels are mapped."""
    least_evidence: Pair = (0.3, 0.6)
    """Tuned. The confidence in some cluster that brings in a common group, and any other."""
    competitor_share: Pair = (0.02, 0.15)
    """Tuned. Without it, a common group needs this share of the scene, or this of one cluster."""
    member_votes: tuple[float, float, float] = (0.25, 0.3, 0.75)
    """Tuned. A group's least share of a cluster that votes on its member. A second member needs so
    many of the votes, or so large a share of one cluster."""
    learning_rounds: int = 2
    """Tuned."""
    ridge: Pair = (0.6, 1e-4)
    """Tuned. The pull of the library on a scene's spectrum: times Σf², and for each pixel."""
    free_ridge: float = 0.01
    """Set. The share of that pull which is kept when the spectrum is judged."""
    presence: PresenceWeights = PresenceWeights(-6.6, 0.3, 3.3, 5.0)
    """Tuned. Made scenes have none of real ground's imitations, so a fit would be too trusting."""
    unrelated: tuple[int, int, int] = (6, 50, 20)
    """Tuned. Spectra are no scene if they hold so many groups, with fewer than so many spectra for
    each; or if they hold more than so many."""

    # Mapping a pixel
    bound_water: Pairs = ((1415, 20), (1460, 55), (1915, 25), (1960, 55), (2750, 200))
    """Set. Centre and width in nm of the bands of the water that any ground holds."""
    systematic: ResidualCovariance = ResidualCovariance(0.0, ((0.002, 35), (0.02, 150)))
    """Tuned. The errors that neighbouring pixels share, which a pixel's misfit does not show."""
    bound_water_error: float = 0.035
    """Tuned. The deviation of each of the `bound_water` bands, among those errors."""
    ripple_left: Pair = (0.4, 15.0)
    """Tuned. The share of the ripple's roughness that is among them, and its length in nm."""
    pedestal: Pair = (0.1, 3.0)
    """Tuned. What a group has even at this quantile of the scene is no evidence for it, up to so
    many of its systematic errors."""
    trace: float = 0.02
    """Tuned. A smaller fraction gets no confidence."""
    pixel: PixelWeights = PixelWeights(2.85, 0.86, 1.42)
    """Tuned. A fit to made scenes trusts significance alone, and names too much on real ground."""
    feature_penalty: Pair = (0.8, 3.0)
    """Tuned. Below this correlation across its main absorption, a group's log-odds fall so fast."""
    unusual_misfit: Pair = (1.4, 0.99)
    """Tuned. A misfit is unusual from so many times the median, and rare beyond this quantile."""
    unexplained: Pair = (0.25, 0.08)
    """Tuned. A pixel with an unusual misfit, or a rare one, is judged alone if so much of its
    absorptions is unexplained."""
    corroboration: Pair = (0.7, 0.02)
    """Tuned. A group is corroborated if it correlates so well with what the scene's spectra leave
    of such a pixel, and no other does better by so much."""
    outlier_odds: float = 4.0
    """Tuned. Its odds then grow so many times."""
    core_odds: float = 2.0
    """Set. The same in a drill hole, for a group that the hole's model finds in the spectrum."""
    artefact: Pair = (0.03, 0.3)
    """Set. Ripple or noise of this deviation, in this share of an absorption, earns a warning."""

    # Sharing a pixel
    background: Pair = (0.3, 250.0)
    """Tuned. The kernel of the smooth background, which is Unassigned."""
    usual_fraction: float = 0.25
    """Tuned. The deviation of the named fractions' sum, as a ridge penalty."""
    fraction_at_even_odds: float = 0.1
    """Set. A mineral gets at most this fraction times its odds."""
    least_confidence: float = 0.01
    """Set. Any less is stored as 0."""


CONSTANTS = Constants()
