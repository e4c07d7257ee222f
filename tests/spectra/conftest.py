import pytest


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """An empty cache, so that no test reads or fills the user's."""
    folder = tmp_path / "cache"
    monkeypatch.setenv("UNMIX_CACHE_DIR", str(folder))
    return folder
