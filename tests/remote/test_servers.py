"""What real servers ask of a client, and the user's settings."""

import logging
import time
from email.utils import formatdate

import fsspec
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.remote.server import DENIED, SECRET
from tests.remote.test_formats import VALUES, assert_same, labelled, plain_hdf5
from tests.remote.test_runs import _leave_the_process_alone, command, signed  # noqa: F401
from unmix import open_cube
from unmix.errors import InputError, RunError
from unmix.remote import _session, current_versions, file_version, input_path


@pytest.fixture
def cube(tmp_path):
    return plain_hdf5(tmp_path)


def printed(capsys):
    return " ".join("".join(capsys.readouterr()).split())


def test_a_redirection_is_followed_as_it_is_spelt(server, cube):
    target = "/data/a.h5?type=image%2Ftiff&Signature=a%7Eb"

    def portal(request):
        if request.path == "/portal/a.h5":
            return 302, b"", {"Location": target}
        return None if request.path == target else DENIED

    server.gate = portal
    assert command("info", f"{server.endpoint}/portal/a.h5") == 0


@pytest.mark.parametrize("scheme", ["http", "s3"])
@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after_is_heeded(server, cube, monkeypatch, caplog, scheme, as_date):
    caplog.set_level(logging.INFO, "unmix")
    pauses, when = [], formatdate(time.time() + 600, usegmt=True) if as_date else 600
    monkeypatch.setattr(_session, "sleep", pauses.append)
    server.gate = lambda _: max(pauses) < 500 and (429, b"", {"Retry-After": when})
    assert_array_equal(open_cube(server.url(cube, scheme)), VALUES)
    assert max(pauses) <= 600
    assert caplog.text.count("Waiting") == 1


def test_a_very_long_wait_is_left_to_the_user(server, cube):
    server.gate = lambda _: (503, b"", {"Retry-After": 86400})
    with pytest.raises(RunError, match=r"24\.0 hours"):
        open_cube(server.url(cube))


@pytest.mark.parametrize("way", ["variable", "fsspec"])
@pytest.mark.parametrize(
    ("variable", "value", "option", "is_let_in"),
    [
        ("AWS_REQUEST_PAYER", "requester", "requester_pays", lambda h: "x-amz-request-payer" in h),
        ("AWS_NO_SIGN_REQUEST", "YES", "anon", lambda h: "Authorization" not in h),
    ],
)
def test_a_bucket_that_needs_a_setting(
    server, cube, monkeypatch, capsys, way, variable, value, option, is_let_in
):
    server.gate = lambda request: None if is_let_in(request.headers) else DENIED
    assert command("info", "s3://data/a.h5") == 2
    assert f"{variable}={value}" in printed(capsys)
    assert server.sent == len(server.requests) * len(DENIED[1])
    if way == "variable":
        monkeypatch.setenv(variable, value)
    else:
        monkeypatch.setitem(fsspec.config.conf, "s3", {option: True})
    assert command("info", "s3://data/a.h5") == 0
    assert "a.h5" in input_path("s3://data").entries


def test_without_credentials_a_bucket_is_read_as_a_public_one(server, cube, monkeypatch):
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    assert_array_equal(open_cube("s3://data/a.h5"), VALUES)


def test_headers_from_the_settings_of_fsspec_are_sent(server, cube, monkeypatch):
    server.gate = lambda request: None if request.headers["X-Key"] == SECRET else DENIED
    monkeypatch.setitem(fsspec.config.conf, "http", {"headers": {"X-Key": SECRET}})
    assert_array_equal(open_cube(server.url(cube)), VALUES)


def test_a_proxy_is_used(server, cube, monkeypatch):
    monkeypatch.setenv("http_proxy", server.endpoint)
    server.gate = lambda request: None if request.path.startswith("http://") else DENIED
    assert_array_equal(open_cube(server.url(cube)), VALUES)


def test_the_log_of_fsspec_holds_no_secret(server, cube, caplog):
    caplog.set_level(logging.DEBUG, "fsspec")
    open_cube(signed(server, cube))
    assert server.url(cube) in caplog.text
    assert SECRET not in caplog.text


def test_a_failed_request_logs_no_login(server, cube, caplog):
    caplog.set_level(logging.DEBUG, "fsspec")
    server.fails_every, server.faults = 2, ["error"]
    cube = open_cube(server.url(cube).replace("://", f"://me:{SECRET}@"))
    assert_array_equal(cube, VALUES)
    sent = server.requests[0][1]["Authorization"].split()[1]
    assert SECRET not in caplog.text and sent not in caplog.text


def test_a_change_within_one_second_is_another_version(server, cube):
    before = file_version(input_path(server.url(cube)))
    cube.write_bytes(cube.read_bytes())
    assert file_version(input_path(server.url(cube))) != before


@pytest.fixture
def store(tmp_path):
    """Its first chunk holds no data, so zarr does not write it."""
    values = VALUES.copy()
    values[:, :64] = np.nan
    encoding = {"reflectance": {"chunks": (40, 64, 40)}}
    labelled(values).to_zarr(tmp_path / "a.zarr", zarr_format=2, encoding=encoding)
    (tmp_path / "a.zarr/reflectance/0.0.0").unlink(missing_ok=True)  # as early releases do
    return tmp_path / "a.zarr"


@pytest.mark.parametrize("scheme", ["http", "s3"])
def test_a_missing_chunk_in_a_bucket_that_may_not_be_listed(server, store, caplog, scheme):
    def gate(request):
        return None if (server.root / request.path.removeprefix("/data/")).is_file() else DENIED

    server.gate, url = gate, server.url(store, scheme)
    assert_same(cube := open_cube(url), open_cube(store))
    assert caplog.text.count("right to list") == 1
    assert dict(current_versions(input_path(url)))["reflectance/0.0.0"] is None
    assert command("info", url) == 0
    server.gate = lambda _: DENIED  # the login has expired
    with pytest.raises(InputError, match="status 403"):
        cube.compute()


@pytest.mark.parametrize("scheme", ["http", "s3"])
def test_a_forbidden_chunk_of_a_listed_store_is_no_fill(server, store, scheme):
    server.gate = lambda request: request.path.endswith("/0.1.0") and DENIED
    with pytest.raises(InputError, match=r"0\.1\.0 cannot be read.*403"):
        open_cube(server.url(store, scheme)).compute()
