"""What gpg and lp both promise as unmixing methods."""

from functools import partial

import numpy as np
import pytest

from tests.solvers.gpg_lp_cases import coherent_problem
from unmix import solvers

SOLVERS = {"gpg": solvers.gpg, "lp": solvers.lp, "cauchy": partial(solvers.lp, loss="cauchy")}


@pytest.fixture(params=SOLVERS)
def solve(request):
    return SOLVERS[request.param]


def test_the_default_is_sparser_and_more_accurate_than_fcls(solve):
    spectra, library, truth = coherent_problem(0, pixels=200)
    solution, convex = solve(spectra, library), solvers.fcls(spectra, library).abundance
    assert solution.converged.all()
    assert np.count_nonzero(solution.abundance) < 0.6 * np.count_nonzero(convex)
    assert np.linalg.norm(solution.abundance - truth) < np.linalg.norm(convex - truth)


def test_exact_mixtures_stay_exact(solve):
    spectra, library, truth = coherent_problem(1, noise=0)
    np.testing.assert_allclose(solve(spectra, library).abundance, truth, atol=1e-5)


@pytest.mark.parametrize("scale", [1e-4, 1e4])
def test_the_default_follows_the_scale(solve, scale):
    spectra, library, _ = coherent_problem(2)
    scaled = solve(scale * spectra, scale * library).abundance
    np.testing.assert_allclose(scaled, solve(spectra, library).abundance, atol=1e-4)


def test_a_pixel_does_not_depend_on_its_neighbours(solve):
    spectra, library, _ = coherent_problem(3)
    alone = [solve(spectrum, library).abundance for spectrum in spectra]
    np.testing.assert_allclose(solve(spectra, library).abundance, alone, atol=1e-6)


def test_shade_takes_up_darkness(solve):
    spectra, library, _ = coherent_problem(4, noise=0.001)
    found = solve(0.7 * spectra, np.r_[library, 0 * library[:1]]).abundance
    np.testing.assert_allclose(found[:, -1], 0.3, atol=0.02)


@pytest.mark.parametrize("case", ["repeated", "single", "few bands", "zeros", "signed", "2500"])
def test_awkward_libraries_give_fractions(solve, case):
    spectra, library, _ = coherent_problem(5, pixels=6, n=2500 if case == "2500" else 40)
    spectra[0] = 0
    spectra, library = {
        "repeated": (spectra, np.r_[library, library]),
        "single": (spectra, library[:1]),
        "few bands": (spectra[:, ::20], library[:, ::20]),
        "zeros": (spectra, 0 * library[:2]),
        "signed": (np.diff(spectra), np.diff(library)),
        "2500": (spectra, library),
    }[case]
    solution = solve(spectra, library)
    assert solution.converged.all()
    assert solution.abundance.min() >= 0
    np.testing.assert_allclose(solution.abundance.sum(axis=1), 1)


def test_missing_pixels_are_not_solved(solve):
    spectra, library, _ = coherent_problem(6, pixels=3)
    spectra[1, 0] = np.nan
    solution = solve(spectra, library)
    assert solution.converged.tolist() == [True, False, True]
    assert np.isnan(solution.abundance).all(axis=1).tolist() == [False, True, False]
    assert solve(spectra[:0], library).abundance.shape == (0, 40)


def test_a_pixel_that_is_cut_short_says_so(solve):
    spectra, library, _ = coherent_problem(7)
    assert not solve(spectra, library, max_iterations=1).converged.all()
