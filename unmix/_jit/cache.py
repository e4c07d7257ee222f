"""Keep compiled kernels on disk. Whatever goes wrong here only costs the time of compiling again.

An entry is one file: a digest of its key and content, then the content. Loading it runs its code,
so each user has a folder of their own, and nothing is read that another user could have written.
Root's folder is read too, as a container image is built by root.
"""

import hashlib
import inspect
import logging
import os
import re
import stat
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from unmix._paths import cache_folder, replacing

_IMPORT = re.compile(r"^(?:import (unmix\S*)|from (unmix\S*) import (\([^)]*\)|.*))", re.M)
_DIGEST_BYTES = 32
_ROOT = 0

_log = logging.getLogger("unmix")
_causes_not_kept: list[str] = []


def read_entry(name: str, key: str) -> bytes | None:
    """Return the content saved under `key`, if some folder holds a sound and trusted copy."""
    for folder in _folders(_user()) + _folders(_ROOT):
        with suppress(OSError):
            if not _is_trusted(folder.lstat()):
                continue
            with (folder / _file_name(name, key)).open("rb") as file:
                if not _is_trusted(os.fstat(file.fileno())):
                    continue
                digest, content = file.read(_DIGEST_BYTES), file.read()
            if digest == _digest(key, content):
                return content
    return None


def write_entry(name: str, key: str, content: bytes) -> None:
    """Save `content` under `key`, in place of any damaged copy, if it can be saved."""
    if (folder := _writable_folder()) is None:
        return
    try:
        with replacing(folder / _file_name(name, key)) as temporary:
            temporary.touch(0o644)  # whatever the umask, nobody else may write to it
            temporary.write_bytes(_digest(key, content) + content)
    except OSError as error:
        advice = "Make room there, or set UNMIX_CACHE_DIR to another folder"
        warn_not_kept(f"the cache {folder} cannot be written ({error.strerror})", advice)


def _file_name(name: str, key: str) -> str:
    return f"{name}-{_digest(key, b'').hex()[:16]}.nbc"


def _digest(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _user() -> int:
    return _ROOT if sys.platform == "win32" else os.geteuid()


def _is_trusted(status: os.stat_result) -> bool:
    """Tell whether only this user and root can write to a file or folder."""
    if sys.platform == "win32":  # it has no such modes, and its default cache is private
        return True
    return status.st_uid in (_user(), _ROOT) and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _folders(user: int) -> list[Path]:
    """Return the folders for a user's kernels: in the cache, and failing that in the package."""
    chosen = Path(os.environ.get("NUMBA_CACHE_DIR") or cache_folder())
    return [
        base / f"kernels-{user}" for base in (chosen, Path(__file__).parents[1] / "__pycache__")
    ]


@cache
def _writable_folder() -> Path | None:
    for folder in _folders(_user()):
        with suppress(OSError):
            folder.mkdir(0o755, parents=True, exist_ok=True)
            if _is_trusted(folder.lstat()):
                tempfile.TemporaryFile(dir=folder).close()
                return folder
    return None


@cache  # so once in a process
def announce_compiling() -> None:
    """Explain the pause when the first kernel is not found on disk."""
    folder, chosen = _writable_folder(), _folders(_user())[0]
    unfit = f"{chosen} is read-only, full, or open to other users"
    if folder is None:
        remark = f"no cache folder is writable ({unfit}). Set UNMIX_CACHE_DIR to do it only once"
    else:
        remark = "this takes some seconds, once per machine and method"
        remark += "" if folder == chosen else f". It is kept in {folder}, as {unfit}"
    _log.info("Compiling the solver; %s.", remark)


def warn_not_kept(cause: str, advice: str = "An earlier numba avoids this") -> None:
    """Say, once in a process, why the next run will have to compile again."""
    if not _causes_not_kept:
        _log.warning("Compiled code is not kept, so each run compiles: %s. %s.", cause, advice)
    _causes_not_kept.append(cause)


@cache
def fingerprint(module_name: str) -> str:
    """Hash a module with all the modules of ours that it imports, directly or not.

    numba notices a change in a kernel's own file only, not in the kernels that it calls or in the
    constants that it imports.
    """
    sources: dict[str, bytes] = {}
    waiting = [module_name]
    while waiting:
        name = waiting.pop()
        if name not in sources and name in sys.modules:
            sources[name] = _source(name)
            waiting += _imports(sources[name])
    return hashlib.sha256(b"".join(sources[name] for name in sorted(sources))).hexdigest()[:16]


@cache
def _source(module_name: str) -> bytes:
    return Path(inspect.getfile(sys.modules[module_name])).read_bytes()


@cache
def _imports(source: bytes) -> list[str]:
    """Name whatever may be a module in the imports at the top level. Parsing would take longer."""
    found = []
    for plain, origin, names in _IMPORT.findall(source.decode()):
        found += [plain or origin, *(f"{origin}.{name}" for name in re.findall(r"\w+", names))]
    return found
