"""Which cubes a batch holds."""

import os
from collections.abc import Iterable
from contextlib import suppress
from glob import glob
from pathlib import Path

from unmix._paths import user_path
from unmix.errors import InputError
from unmix.parsing import find_beside, find_files, find_header, limits, read_text
from unmix.store import is_output

_LIST_SUFFIXES = (".txt", ".lst", ".list")


def list_cubes(items: Iterable[str | os.PathLike[str]]) -> list[str]:
    """Return the cubes that `items` name, each once. One that is missing fails later, alone."""
    found: dict[Path, str] = {}
    for item in (os.path.expanduser(given) for given in items):  # noqa: PTH111 (keeps its spelling)
        if Path(item).suffix.lower() in _LIST_SUFFIXES:
            paths = _read_list(Path(item))
        else:
            paths = _matches(item) or [item]
        for path in paths:
            found.setdefault(scene_identity(path), path)
    if not any(os.path.exists(path) for path in found.values()):  # noqa: PTH110
        given = f"No file matches {', '.join(found.values())}" if found else "No cube was given"
        raise InputError(f"{given}. Name files, a pattern like 'lines/*.hdr', or a list.")
    return list(found.values())


def scene_identity(path: str) -> Path:
    """Tell scenes apart: a data file and its ENVI header or PDS label are one."""
    file = Path(path)
    suffix = file.suffix.lower()
    header = find_header(file) if suffix in (".hdr", ".lbl", ".img", ".qub") else None
    if header and suffix in (".hdr", ".lbl"):
        with suppress(InputError):
            return find_files(header)[1].resolve()
    if not header and suffix in (".img", ".qub"):
        file = find_beside(file, [f"{file.stem}.lbl"]) or file
    return file.resolve()


def _read_list(path: Path) -> list[str]:
    """Read a path or pattern a line. A relative one is sought beside the list, then from here."""
    lines = read_text(path, limit=limits.HEADER_BYTES, what="a list of cubes").splitlines()
    names = [name for line in lines if (name := line.strip().strip('"')) and name[0] != "#"]
    return [
        cube
        for name in names
        for cube in _matches(str(path.parent / user_path(name))) or _matches(name) or [name]
    ]


def _matches(pattern: str) -> list[str]:
    if os.path.exists(pattern):  # noqa: PTH110 (this one never raises)
        return [pattern]
    found = glob(pattern, recursive=True)  # noqa: PTH207 (Path.glob refuses absolute ones)
    return sorted(path for path in found if not is_output(Path(path)))
