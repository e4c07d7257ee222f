import os
import threading

import pytest

from tests.remote.server import SECRET, Server
from unmix.remote import _session


@pytest.fixture(scope="session")
def _listening():
    with Server() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture(autouse=True)
def server(_listening, tmp_path, monkeypatch):
    """Serves `tmp_path`. No search for credentials or proxies leads anywhere else."""
    for name in list(os.environ):
        if name.startswith("AWS_") or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    settings = {
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_ENDPOINT_URL": _listening.endpoint,
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "NETRC": tmp_path / "netrc",
    }
    (tmp_path / "netrc").touch()
    for name, value in settings.items():
        monkeypatch.setenv(name, str(value))
    monkeypatch.setattr(_session, "_PAUSES", (0,) * len(_session._PAUSES))
    monkeypatch.setattr(_session, "_busy_until", {})
    _session._web.cache_clear()  # with its cookies and its limits of time
    _listening.reset(tmp_path)
    return _listening
