import numpy as np
import pytest

import unmix
from unmix import InputError


@pytest.fixture
def twins(monkeypatch):
    """Five pixels, and a library of 30,000 near twins of them, on a machine with 3 GB."""
    monkeypatch.setattr("unmix.pipeline._setup.memory_limit", lambda: 3e9)
    random = np.random.default_rng(0)
    kinds = random.uniform(0.1, 0.9, (5, 8))
    return kinds[None], np.tile(kinds, (6000, 1)) + random.normal(0, 1e-4, (30_000, 8))


@pytest.mark.parametrize(
    ("options", "words"),
    [({"method": "l0"}, 'method="l0".*15.2 GB'), ({"select": 3}, "`select`.*8.0 GB")],
)
def test_an_option_that_would_run_out_of_memory_is_refused_with_advice_that_helps(
    tmp_path, twins, options, words
):
    with pytest.raises(InputError, match=f"{words}.*prune_angle=2"):
        unmix.run(*twins, output=tmp_path / "out", scale=1, verify="off", **options)
    assert not (tmp_path / "out").exists()
    result = unmix.unmix(*twins, scale=1, prune_angle=2, verify="off", method="l0")
    np.testing.assert_allclose(result["abundance"][0, :, :5], np.eye(5), atol=0.01)


def test_the_default_method_needs_no_gram_matrix_of_a_large_library(twins):
    abundance = unmix.unmix(*twins, scale=1, verify="off")["abundance"].values[0, :, :-1]
    np.testing.assert_allclose(abundance.reshape(5, -1, 5).sum(axis=1), np.eye(5), atol=0.01)
