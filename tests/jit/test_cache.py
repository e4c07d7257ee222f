import errno
import logging
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import unmix
from unmix._jit import cache, kernel

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX owners and modes")


def double(x):
    return 2 * x


@pytest.fixture
def is_loaded(cache_folder):
    """Call a kernel as a new process would, and tell whether it came from the cache."""

    def call():
        cache._writable_folder.cache_clear()
        fresh = kernel(double)
        assert fresh(21) == 42
        return bool(fresh.dispatcher.stats.cache_hits)

    return call


def refuse(number):
    def fail(*_, **__):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: content[:1000],
        lambda content: b"",
        lambda content: bytes(len(content)),
        lambda content: content[:1000] + bytes(100) + content[1100:],  # still a valid pickle
    ],
    ids=["cut short", "empty", "zeros", "a hole"],
)
def test_a_damaged_entry_is_compiled_again_and_replaced(is_loaded, cache_folder, damage):
    assert not is_loaded()
    (entry,) = cache_folder.rglob("*.nbc")
    entry.write_bytes(damage(entry.read_bytes()))
    assert [is_loaded(), is_loaded()] == [False, True]


def test_a_full_cache_is_named_once_and_left_clean(is_loaded, cache_folder, monkeypatch, caplog):
    monkeypatch.setattr(Path, "write_bytes", refuse(errno.ENOSPC))
    assert [is_loaded(), is_loaded()] == [False, False]
    (warning,) = [each.message for each in caplog.records if each.levelno == logging.WARNING]
    assert str(cache_folder) in warning
    assert os.strerror(errno.ENOSPC) in warning
    assert not any(path.is_file() for path in cache_folder.rglob("*"))


def test_a_read_only_cache_is_used(is_loaded, monkeypatch):
    assert not is_loaded()
    monkeypatch.setattr(os, "open", refuse(errno.EROFS))  # modes would not stop root
    assert is_loaded()
    assert cache._writable_folder() is None


@posix
@pytest.mark.parametrize("pattern", ["kernels-*", "*/*.nbc"])
@pytest.mark.parametrize("mode", [0o775, 0o757])
def test_code_that_others_may_write_is_not_loaded(is_loaded, cache_folder, pattern, mode):
    assert [is_loaded(), is_loaded()] == [False, True]
    next(cache_folder.glob(pattern)).chmod(mode)
    assert not is_loaded()


@posix
def test_code_that_another_user_owns_is_not_loaded(is_loaded, cache_folder, monkeypatch):
    assert not is_loaded()
    (folder,) = cache_folder.iterdir()
    if os.geteuid() == 0:
        os.chown(folder, 4321, -1)
    else:
        folder.rename(cache_folder / f"kernels-{os.geteuid() + 1}")
        monkeypatch.setattr(cache, "_user", lambda: os.geteuid() + 1)
    assert not is_loaded()


@posix
def test_a_generous_umask_does_not_spoil_the_cache(is_loaded):
    before = os.umask(0)
    try:
        assert [is_loaded(), is_loaded()] == [False, True]
    finally:
        os.umask(before)


@pytest.mark.parametrize("origin", ["unmix.made._constant", "unmix.made"])
def test_a_kernel_is_compiled_again_when_an_imported_constant_changes(tmp_path, origin):
    package = tmp_path / "unmix"
    shutil.copytree(Path(unmix.__file__).parent, package, ignore=shutil.ignore_patterns("__pyc*"))
    (package / "made").mkdir()
    (package / "made" / "__init__.py").write_text("from unmix.made._constant import LIMIT\n")
    (package / "_user.py").write_text(
        f"from unmix._jit import kernel\nfrom {origin} import (\n    LIMIT,\n)\n"
        "@kernel\ndef limit():\n    return LIMIT\n"
    )

    def run(value):
        (package / "made" / "_constant.py").write_text(f"LIMIT = {value}\n")
        program = (
            "from unmix._user import limit; print(limit(), len(limit.dispatcher.stats.cache_hits))"
        )
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", program]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert [run(1), run(1), run(2)] == [["1", "0"], ["1", "1"], ["2", "0"]]


def test_unlike_processors_keep_their_kernels_apart(tmp_path):
    (tmp_path / "user.py").write_text("import unmix._jit as j\nj.kernel(lambda: 1)()\n")
    for processor in ({}, {"NUMBA_CPU_NAME": "generic"}):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | processor
        subprocess.run([sys.executable, tmp_path / "user.py"], env=environment, check=True)
    assert len(list(tmp_path.glob("cache/**/*.nbc"))) == 2
