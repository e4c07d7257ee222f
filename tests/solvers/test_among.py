import numpy as np
import pytest
from hypothesis import given, settings

from tests.solvers.l0bpg.cases import awkward_problems
from unmix.solvers import choose_sparsity, fcls, l0bpg, solve_among


@pytest.mark.parametrize(
    "options", [None, {"min_abundance": 0.1}, {"min_abundance": 0.025, "max_spectra": 2}], ids=str
)
def test_each_pixel_gets_what_the_method_gives_with_its_own_spectra(options):
    random = np.random.default_rng(0)
    library = np.vstack([random.random((11, 30)), np.zeros(30)])
    pixels = random.dirichlet(np.full(12, 0.5), 60) @ library + random.normal(0, 0.01, (60, 30))
    offered = random.random((60, 12)) < 0.6
    offered[:, -1] = True
    sparsity = options and choose_sparsity(
        1.0, options["min_abundance"], None, options.get("max_spectra")
    )
    found = solve_among(pixels, library, offered, sparsity)
    assert found.converged.all() and not found.abundance[~offered].any()
    for pixel, own, abundance in zip(pixels, offered, found.abundance, strict=True):
        alone = l0bpg(pixel, library[own], **options) if options else fcls(pixel, library[own])
        np.testing.assert_allclose(abundance[own], alone.abundance, atol=1e-9)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(awkward_problems())
def test_awkward_libraries_get_the_least_misfit(problem):
    pixels, library = problem
    abundance = solve_among(pixels, library).abundance
    assert (abundance >= 0).all()
    np.testing.assert_allclose(abundance.sum(axis=1), 1)
    misfit = np.sum((abundance @ library - pixels) ** 2, axis=1) / 2
    np.testing.assert_allclose(misfit, fcls(pixels, library).objective, atol=1e-10)


def test_of_equal_spectra_a_pixel_gets_the_first_that_it_is_offered():
    library = np.array([[1.0, 0], [0, 1], [1, 0]])
    offered = np.array([[True, True, True], [False, True, True]])
    found = solve_among(np.array([[0.7, 0.3]] * 2), library, offered)
    np.testing.assert_allclose(found.abundance, [[0.7, 0.3, 0], [0, 0.3, 0.7]])
