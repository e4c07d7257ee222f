from itertools import combinations

import numpy as np
import pytest
from scipy.io import loadmat

from unmix import solvers
from unmix.errors import InputError


def coherent_library(n, bands, seed=0):
    """Smooth, similar spectra, on which greedy methods go wrong."""
    random = np.random.default_rng(seed)
    walks = random.normal(0, 0.12 / np.sqrt(bands), (n, bands)).cumsum(axis=1)
    return random.uniform(0.3, 0.7, (n, 1)) + walks


def mix(library, sizes, noise, seed=1):
    random = np.random.default_rng(seed)
    truth = np.zeros((len(sizes), len(library)))
    for row, size in zip(truth, sizes, strict=True):
        chosen = random.choice(len(library), size, replace=False)
        row[chosen] = (0.5 / size) + 0.5 * random.dirichlet(np.ones(size))
    return truth @ library + random.normal(0, noise, (len(sizes), library.shape[1])), truth


def with_shade(library):
    return np.vstack([library, np.zeros(library.shape[1])])


def affine_fit(pixels, atoms):
    others = np.linalg.lstsq((atoms[1:] - atoms[0]).T, (pixels - atoms[0]).T)[0].T
    abundance = np.column_stack([1 - others.sum(axis=1), others])
    return abundance, 0.5 * np.sum((abundance @ atoms - pixels) ** 2, axis=1)


def exhaustive(pixels, library, lam, *, shade, min_abundance, max_spectra=None, groups=None):
    """Return each pixel's least objective over all subsets."""
    best = 0.5 * np.sum(pixels**2, axis=1) if shade else np.full(len(pixels), np.inf)
    for size in range(1, (max_spectra or len(library)) + 1):
        for subset in map(list, combinations(range(len(library)), size)):
            if groups is not None and len(set(groups[subset])) < size:
                continue
            abundance, misfit = affine_fit(pixels, library[subset])
            if shade:
                shaded, shaded_misfit = affine_fit(pixels, with_shade(library[subset]))
                dark = shaded[:, -1] > 0
                abundance[dark], misfit[dark] = shaded[dark, :-1], shaded_misfit[dark]
            allowed = (abundance >= min_abundance).all(axis=1)
            best = np.minimum(best, np.where(allowed, misfit + lam * size, np.inf))
    return best


@pytest.mark.parametrize("shade", [False, True])
@pytest.mark.parametrize(
    ("n", "lam", "options"),
    [
        (5, 1e-4, {"min_abundance": 0.025}),
        (11, 1e-5, {"min_abundance": 0}),
        (11, 3e-4, {"min_abundance": 0.025}),
        (11, 0.05, {"min_abundance": 0}),
        (11, 0, {"min_abundance": 0.15}),
        (11, 1e-4, {"min_abundance": 0.6}),
        (11, 1e-4, {"min_abundance": 0.025, "groups": np.arange(11) % 4}),
        (40, 0, {"min_abundance": 0, "max_spectra": 1}),
        (40, 1e-4, {"min_abundance": 0.025, "max_spectra": 2}),
        (24, 1e-4, {"min_abundance": 0.025, "max_spectra": 3, "groups": np.arange(24) // 3}),
    ],
)
def test_matches_exhaustive_search(n, lam, options, shade):
    library = coherent_library(n, 30)
    pixels, _ = mix(library, [1, 2, 3, 4, 5] * 12, 0.01)
    pixels *= np.linspace(0.5 if shade else 0.95, 1.05, len(pixels))[:, None]
    full = with_shade(library) if shade else library
    labels = {"groups": np.resize(options["groups"], len(full))} if "groups" in options else {}

    solution = solvers.l0(pixels, full, lam=lam, **options | labels)

    expected = exhaustive(pixels, library, lam, shade=shade, **options)
    np.testing.assert_allclose(solution.objective, expected, rtol=1e-8)
    misfit = 0.5 * np.sum((solution.abundance @ full - pixels) ** 2, axis=1)
    count = np.count_nonzero(solution.abundance[:, :n], axis=1)
    np.testing.assert_allclose(misfit + lam * count, expected, rtol=1e-8)
    np.testing.assert_allclose(solution.abundance.sum(axis=1), 1, atol=1e-14)
    assert solution.abundance.min() >= 0
    assert solution.converged.all()


def test_default_price_comes_from_each_pixels_convex_residual():
    library = coherent_library(10, 40)
    pixels = np.vstack([mix(library, [2, 4] * 5, noise)[0] for noise in (0.001, 0.03)])
    convex = solvers.fcls(pixels, library)
    variance = 2 * convex.objective / (41 - np.count_nonzero(convex.abundance, axis=1))
    lam = 1.15 * np.log(10) * variance
    expected = exhaustive(pixels, library, lam, shade=False, min_abundance=0.025)
    np.testing.assert_allclose(solvers.l0(pixels, library).objective, expected, rtol=1e-7)


def test_without_price_or_floor_it_is_fcls():
    library = coherent_library(150, 60)
    pixels, _ = mix(library, [3, 30] * 5, 0.01)
    solution = solvers.l0(pixels, library, lam=0, min_abundance=0)
    expected = solvers.fcls(pixels, library).abundance
    np.testing.assert_allclose(solution.abundance, expected, atol=1e-8)


@pytest.mark.parametrize("shade", [False, True])
def test_noise_free_mixtures_are_recovered(shade):
    library = coherent_library(200, 80)
    library = with_shade(library) if shade else library
    pixels, truth = mix(library, [1, 2, 5, 8, 12] * 3, 0)
    solution = solvers.l0(pixels, library)
    np.testing.assert_allclose(solution.abundance, truth, atol=1e-8)
    np.testing.assert_array_equal(solution.abundance > 0, truth > 0)


def test_finds_the_sparsest_of_many_exact_fits():
    library = np.random.default_rng(0).random((60, 5))
    pixels, truth = mix(library, [2] * 20, 0)
    assert np.count_nonzero(solvers.fcls(pixels, library).abundance) > 2 * len(pixels)
    np.testing.assert_allclose(solvers.l0(pixels, library).abundance, truth, atol=1e-8)


def test_many_spectra_in_a_pixel():
    library = np.random.default_rng(0).normal(size=(400, 150))
    pixels, truth = mix(library, [25] * 3, 0.005)
    solution = solvers.l0(pixels, library, min_abundance=0.005)
    np.testing.assert_array_equal(solution.abundance > 0, truth > 0)


def test_more_effort_finds_better_subsets():
    library = coherent_library(300, 40)
    pixels, _ = mix(library, [6] * 40, 0.003)
    quick, thorough = (solvers.l0(pixels, library, effort=effort) for effort in (0.02, 2))
    assert thorough.iterations.sum() > 10 * quick.iterations.sum()
    assert thorough.objective.sum() < 0.99 * quick.objective.sum()


@pytest.mark.parametrize(("bands", "noise"), [(40, 0.005), (40, 0), (4, 0.005)])
def test_answer_does_not_depend_on_the_other_pixels(bands, noise):
    library = with_shade(coherent_library(120, bands))
    pixels, _ = mix(library, [3, 6] * 12, noise)
    together = solvers.l0(pixels, library, effort=0.1).abundance
    alone = [solvers.l0(pixel, library, effort=0.1).abundance for pixel in pixels]
    np.testing.assert_allclose(together, alone, atol=1e-9)


def test_pixels_beyond_the_first_batch():
    library = coherent_library(6, 20)
    pixels, _ = mix(library, [1, 2, 3] * 400, 0.01)
    whole, tail = solvers.l0(pixels, library), solvers.l0(pixels[-30:], library)
    np.testing.assert_allclose(whole.abundance[-30:], tail.abundance, atol=1e-9)
    np.testing.assert_allclose(whole.objective[-30:], tail.objective)


@pytest.mark.parametrize("scale", [1e-12, 1e4, 1e12])
def test_units_do_not_matter(scale):
    library = with_shade(coherent_library(60, 40))
    pixels, _ = mix(library, [2, 4] * 5, 0.003)
    scaled = solvers.l0(pixels * scale, library * scale).abundance
    np.testing.assert_allclose(scaled, solvers.l0(pixels, library).abundance, atol=1e-8)


def test_shade_escapes_the_price_and_every_limit():
    library = with_shade(coherent_library(8, 20))
    solution = solvers.l0(
        [0.99 * library[3], np.zeros(20)], library, lam=0.1, max_spectra=1, groups=["rock"] * 9
    )
    np.testing.assert_allclose(solution.abundance[:, [3, 8]], [[0.99, 0.01], [0, 1]])
    np.testing.assert_allclose(solution.objective, [0.1, 0], atol=1e-12)


def test_the_first_of_repeated_spectra_gets_the_abundance():
    library = with_shade(coherent_library(12, 30))
    pixels, _ = mix(library, [2, 3] * 10, 0.005)
    repeated = solvers.l0(pixels, np.vstack([library, library, -library[-1]])).abundance
    np.testing.assert_allclose(repeated[:, :13], solvers.l0(pixels, library).abundance)
    assert not repeated[:, 13:].any()


def test_a_repeat_in_another_group_stays_available():
    library = np.eye(3)[[0, 1, 1, 2]]
    solution = solvers.l0([0.6, 0.4, 0], library, groups=["a", "a", "b", "c"])
    np.testing.assert_allclose(solution.abundance, [0.6, 0, 0.4, 0])


def test_a_spectrum_that_is_a_mixture_replaces_its_parts():
    parts = coherent_library(5, 20)
    library = np.vstack([parts, (parts[0] + parts[1]) / 2])
    solution = solvers.l0(0.3 * parts[0] + 0.3 * parts[1] + 0.4 * parts[2], library)
    np.testing.assert_allclose(solution.abundance, [0, 0, 0.4, 0, 0, 0.6], atol=1e-9)


@pytest.mark.parametrize("library", [[[0.2, 0.4]], [[0.0, 0.0]], [[0.3, 0.1], [0.3, 0.1]]])
def test_a_library_of_one_spectrum(library):
    assert solvers.l0([0.5, 0.1], library).abundance[0] == 1


def test_missing_and_extreme_pixels():
    library = with_shade(coherent_library(30, 10))
    pixels = np.array([[np.nan], [0], [-1], [1e6], [3e38]]) * np.ones(10)
    solution = solvers.l0(pixels, library)
    assert np.isnan(solution.abundance[0]).all()
    assert solution.converged.tolist() == [False, True, True, True, True]
    np.testing.assert_allclose(solution.abundance[1:].sum(axis=1), 1)
    assert solvers.l0(np.empty((0, 10)), library).abundance.shape == (0, 31)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("lam", -1),
        ("max_spectra", 0),
        ("max_spectra", 2.5),
        ("min_abundance", 1),
        ("effort", 0),
        ("effort", np.inf),
        ("groups", [0, 1]),
        ("groups", "abc"),
        ("groups", [None, 1, "a"]),
    ],
)
def test_bad_options_are_named(name, value):
    with pytest.raises(InputError, match=name):
        solvers.l0(np.ones(3), np.eye(3), **{name: value})


def test_rarely_misses_the_true_subset_of_a_real_library(data):
    library = loadmat(data / "usgs" / "USGS_1995_Library.mat")["datalib"][:, 3:].T
    pixels, truth = mix(library, [2, 3, 4, 5, 6] * 30, 0.004)
    lam = 7 * 0.004**2
    solution = solvers.l0(pixels, library, lam=lam)
    true_objective = [
        affine_fit(pixel[None], library[row > 0])[1][0] + lam * np.count_nonzero(row)
        for pixel, row in zip(pixels, truth, strict=True)
    ]
    assert np.mean(solution.objective > np.multiply(true_objective, 1 + 1e-9)) < 0.03
