import pytest

from unmix._jit import cache


@pytest.fixture
def cache_folder(tmp_path, monkeypatch):
    """An empty cache, in a process that has yet to warn of anything."""
    monkeypatch.setenv("UNMIX_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setattr(cache, "__file__", str(tmp_path / "unmix" / "_jit" / "cache.py"))
    monkeypatch.setattr(cache, "_causes_not_kept", [])
    cache._writable_folder.cache_clear()
    yield tmp_path / "cache"
    cache._writable_folder.cache_clear()
