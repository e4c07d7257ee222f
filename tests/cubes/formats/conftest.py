import pytest


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    """Have products unpacked into the test's own folder, which is returned."""
    monkeypatch.setenv("UNMIX_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache" / "products"
