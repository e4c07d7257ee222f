import numpy as np
import pytest

import unmix
from unmix import InputError


def test_a_library_too_large_for_memory_is_refused_with_advice_that_helps(tmp_path, monkeypatch):
    monkeypatch.setattr("unmix.pipeline._prepare.memory.memory_limit", lambda: 3e9)
    random = np.random.default_rng(0)
    kinds = random.uniform(0.1, 0.9, (5, 8))
    library = np.tile(kinds, (6000, 1)) + random.normal(0, 1e-4, (30_000, 8))
    cube = kinds[None]
    with pytest.raises(InputError, match=r"30,000 spectra needs about 14.3 GB.*--prune-angle 2"):
        unmix.run(cube, library, output=tmp_path / "out", scale=1)
    assert not (tmp_path / "out").exists()
    result = unmix.unmix(cube, library, scale=1, prune_angle=2, verify="off")
    np.testing.assert_allclose(result["abundance"][0, :, :5], np.eye(5), atol=0.01)
