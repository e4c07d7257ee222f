"""The download, against a server on the loopback interface."""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from tests.spectra.samples import zip_release
from unmix.errors import InputError
from unmix.spectra import open_library
from unmix.spectra._formats import usgs7


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        self.send_response(self.server.status)
        self.end_headers()
        self.wfile.write(self.server.body)

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.status = 0, 200
        server.body = zip_release(tmp_path / "served.zip").read_bytes()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(usgs7, "ADDRESS", f"http://127.0.0.1:{server.server_port}/x.zip")
        monkeypatch.setattr(usgs7, "CHECKSUM", f"md5:{hashlib.md5(server.body).hexdigest()}")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_is_fetched_once(server, capsys):
    assert len(open_library("usgs7")) == len(open_library("usgs7")) == 3
    assert server.requests == 1 and capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("change", "cause"), [({"status": 403}, "HTTP 403"), ({"body": b"<html>"}, "checksum")]
)
def test_a_failure_gives_the_address_and_keeps_nothing(server, cache, change, cause):
    vars(server).update(change)
    with pytest.raises(InputError, match=f"{cause}.*{usgs7.ADDRESS}.*--library"):
        open_library("usgs7")
    assert not list(cache.iterdir())


def test_a_server_that_hangs_up(server):
    server.RequestHandlerClass = lambda *_: None
    with pytest.raises(InputError, match=f"cannot be reached.*{usgs7.ADDRESS}"):
        open_library("usgs7")


def test_a_cache_that_cannot_be_written(tmp_path, monkeypatch):
    monkeypatch.setenv("UNMIX_CACHE_DIR", str(tmp_path / "served.zip/below a file"))
    with pytest.raises(InputError, match="UNMIX_CACHE_DIR"):
        open_library("usgs7")
