"""Which cubes a batch holds."""

import os
from collections.abc import Iterable
from contextlib import suppress
from glob import glob
from pathlib import Path

from unmix._paths import for_file_system, is_url, shown, user_path
from unmix.errors import InputError, UnmixError
from unmix.parsing import exists, find_beside, find_files, find_header, limits, read_text
from unmix.remote import RemotePath, input_path
from unmix.store import is_output

_LIST_SUFFIXES = (".txt", ".lst", ".list")


def list_cubes(items: Iterable[str | os.PathLike[str]]) -> list[str]:
    """Return the cubes that `items` name, each once. One that is missing fails later, alone."""
    found: dict[str, str] = {}
    for item in map(_spelt, items):
        if (file := input_path(item)).suffix.lower() in _LIST_SUFFIXES:
            paths = _read_list(file)
        else:
            paths = _matches(item) or [item]
        for path in paths:
            first = found.setdefault(shown(scene_identity(path)), path)
            if is_url(path) and first == path and input_path(first) != input_path(path):
                raise InputError(
                    f"{path} is listed twice, with different queries. Scenes are told apart "
                    "without the query, which may be a secret: run these one by one."
                )
    # Why a URL cannot be read is told scene by scene.
    if not any(is_url(path) or exists(path) for path in found.values()):
        given = f"No file matches {', '.join(found.values())}" if found else "No cube was given"
        raise InputError(f"{given}. Name files, a pattern like 'lines/*.hdr', or a list.")
    return list(found.values())


def scene_identity(path: str) -> Path:
    """Tell scenes apart: a data file and its ENVI header or PDS label are one."""
    file = input_path(path)
    try:
        return _data_file(file).resolve()
    except UnmixError:  # its server fails, and so will this scene alone
        return file


def _data_file(file: Path) -> Path:
    suffix = file.suffix.lower()
    header = find_header(file) if suffix in (".hdr", ".lbl", ".img", ".qub") else None
    if header and suffix in (".hdr", ".lbl"):
        with suppress(InputError):
            return find_files(header)[1]
    if not header and suffix in (".img", ".qub"):
        file = find_beside(file, [f"{file.stem}.lbl"]) or file
    return file


def _read_list(path: Path) -> list[str]:
    """Read a path or pattern a line. A relative one is sought beside the list, then from here."""
    lines = read_text(path, limit=limits.HEADER_BYTES, what="a list of cubes").splitlines()
    names = [name for line in lines if (name := line.strip().strip('"')) and name[0] != "#"]
    return [cube for name in names for cube in _listed(name, path.parent)]


def _listed(line: str, folder: Path) -> list[str]:
    if is_url(line):
        return _matches(url := _spelt(line)) or [url]
    name = for_file_system(line)
    if isinstance(folder, RemotePath) and not user_path(name).is_absolute():
        return _matches(url := str(folder / line)) or [url]
    beside = user_path(name) if isinstance(folder, RemotePath) else folder / user_path(name)
    return _matches(str(beside)) or _matches(name) or [name]


def _spelt(given: str | os.PathLike[str]) -> str:
    """Return a path in the user's own spelling, or a URL in one that shows no secret."""
    return str(input_path(given)) if is_url(given) else os.path.expanduser(given)  # noqa: PTH111


def _matches(pattern: str) -> list[str]:
    if isinstance(url := input_path(pattern), RemotePath):
        if not set(url.address.key) & set("*["):
            return [pattern]
        return [str(path) for path in sorted(url.parents[-1].glob(url.address.key))]
    if exists(pattern):
        return [pattern]
    found = glob(pattern, recursive=True)  # noqa: PTH207 (Path.glob refuses absolute ones)
    return sorted(path for path in found if not is_output(Path(path)))
