"""Products as they are downloaded, in a ZIP file: EnMAP, DESIS, PRISMA and Sentinel-2.

A packed member can only be read from its start, so the product is unpacked into the cache.
"""

import hashlib
import logging
import os
import re
import shutil
import time
import zipfile
from contextlib import suppress
from pathlib import Path, PurePosixPath

from unmix._notes import name_some
from unmix._paths import cache_folder
from unmix.errors import InputError
from unmix.parsing import limits, read_start, reading
from unmix.remote import file_version

_MAX_BYTES = 16 * 1024 * limits.MIB  # unpacked
_MAX_MEMBERS = 10_000
_KEPT_SECONDS = 24 * 3600
_ENTRY = re.compile(r".*-METADATA\.XML|PRS_.*\.he5|MTD_MSIL\w+\.xml", re.IGNORECASE)
_NAMED_LIKE_ONE = re.compile(r"ENMAP|DESIS|PRS_|S2[A-D]_MSI", re.IGNORECASE)


def is_archive(path: Path) -> bool:
    if not path.is_file() or read_start(path, 4) != b"PK\3\4":
        return False
    if _NAMED_LIKE_ONE.match(path.name) and not _is_whole(path):
        return True  # an incomplete download, which `unpack` reports
    with (
        suppress(InputError),
        reading(path, "a ZIP file"),
        path.open("rb") as file,
        zipfile.ZipFile(file) as packed,
    ):
        return bool(_entries(packed))
    return False


def unpack(path: Path) -> tuple[Path, str]:
    """Return the file or folder that stands for the unpacked product, and a note of where it is."""
    from filelock import FileLock

    store = cache_folder() / "products"
    stamp = " ".join(map(str, (path.resolve(), *file_version(path))))
    folder = store / hashlib.sha256(os.fsencode(stamp)).hexdigest()[:16]
    with reading(path, "a ZIP file"), path.open("rb") as file, zipfile.ZipFile(file) as packed:
        entries, members = _entries(packed), packed.infolist()
        if len(entries) != 1:
            raise InputError(
                f"{path} holds several products ({name_some([e.name for e in entries])}). "
                "Unpack it, and name one."
            )
        size = sum(member.file_size for member in members)
        limits.check_bytes(size, _MAX_BYTES, source=path, what="a product once unpacked")
        limits.check_at_most(len(members), _MAX_MEMBERS, source=path, what="members")
        try:
            store.mkdir(parents=True, exist_ok=True)
            lock = FileLock(store / "lock").acquire()
        except OSError as error:
            raise InputError(
                f"{path} cannot be unpacked into {store}: {error.strerror}. Unpack it yourself, "
                "or point UNMIX_CACHE_DIR at another folder."
            ) from error
        with lock:
            if not folder.is_dir():
                _remove_unused(store)
                _extract(path, packed, folder, size)
            folder.touch()
    entry = folder / entries[0]
    note = f"{path.name} is unpacked into {folder}, which may be deleted after the run."
    return entry.parent if entry.name.upper().startswith("MTD_") else entry, note


def _is_whole(path: Path) -> bool:
    with path.open("rb") as file:
        return zipfile.is_zipfile(file)


def _entries(packed: zipfile.ZipFile) -> list[PurePosixPath]:
    names = (PurePosixPath(name) for name in packed.namelist())
    inside = (name for name in names if not name.is_absolute() and ".." not in name.parts)
    return [name for name in inside if _ENTRY.fullmatch(name.name) and name.name[0] != "."]


def _remove_unused(store: Path) -> None:
    for folder in store.iterdir():
        if folder.is_dir() and time.time() - folder.stat().st_mtime > _KEPT_SECONDS:
            shutil.rmtree(folder, ignore_errors=True)


def _extract(path: Path, packed: zipfile.ZipFile, folder: Path, size: int) -> None:
    if size > shutil.disk_usage(folder.parent).free:
        raise InputError(
            f"{path} unpacks to {size:,} bytes, more than {folder.parent} has free. Unpack it "
            "yourself, or point UNMIX_CACHE_DIR at a larger disk."
        )
    logging.getLogger("unmix").info("Unpacking %s", path.name)
    partial, modified = folder.with_suffix(".part"), path.stat().st_mtime_ns
    try:
        for member in packed.infolist():
            # Resuming compares the times of files, so give them the archive's, which is fixed.
            os.utime(packed.extract(member, partial), ns=(modified, modified))
        partial.rename(folder)
    finally:
        shutil.rmtree(partial, ignore_errors=True)
