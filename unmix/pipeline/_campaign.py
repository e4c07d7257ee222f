"""Which cubes a batch holds, and the folder of each."""

import hashlib
import json
import os
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from glob import glob
from pathlib import Path

from unmix._files import replacing
from unmix.errors import InputError
from unmix.outputs._directory import writing_to
from unmix.parsing.envi_header import find_files
from unmix.parsing.limits import HEADER_BYTES
from unmix.parsing.text import read_text

_LIST_SUFFIXES = (".txt", ".lst", ".list")
_OWNERS = ".unmix-scenes.json"  # keeps a scene in its folder when the next batch has other members


def list_cubes(items: Iterable[str | os.PathLike[str]]) -> list[str]:
    """Return the cubes that `items` name, each once. One that is missing fails later, alone."""
    found: dict[Path, str] = {}
    for item in (os.fspath(given) for given in items):
        if Path(item).suffix.lower() in _LIST_SUFFIXES:
            paths = _read_list(Path(item))
        else:
            paths = _matches(item) or [item]
        for path in paths:
            found.setdefault(_identity(path), path)
    if not any(os.path.exists(path) for path in found.values()):  # noqa: PTH110
        given = f"No file matches {', '.join(found.values())}" if found else "No cube was given"
        raise InputError(f"{given}. Name files, a pattern like 'lines/*.hdr', or a list.")
    return list(found.values())


def assign_folders(paths: list[str], output: Path) -> dict[str, Path]:
    """Name each scene's folder after its file, with a mark of its place where names collide."""
    record = output / _OWNERS
    try:
        owners: dict[str, str] = json.loads(record.read_bytes()) if record.is_file() else {}
    except (OSError, ValueError) as error:
        raise InputError(f"{record} cannot be read ({error}). Delete it.") from error
    places = {path: str(_identity(path)) for path in paths}
    new = {place: Path(path).stem for path, place in places.items() if place not in owners}
    uses = Counter(name.casefold() for name in [*owners.values(), *new.values()])
    for place, name in new.items():
        mark = hashlib.sha256(os.fsencode(place)).hexdigest()[:8]
        owners[place] = f"{name}-{mark}" if uses[name.casefold()] > 1 else name
    with writing_to(output):
        output.mkdir(parents=True, exist_ok=True)
        with replacing(record) as temporary:
            temporary.write_text(json.dumps(owners, indent=1), "utf-8")
    return {path: output / owners[place] for path, place in places.items()}


def _identity(path: str) -> Path:
    """Tell scenes apart: an ENVI header and its data file are one."""
    if path.lower().endswith(".hdr"):
        with suppress(InputError):
            return find_files(path)[1].resolve()
    return Path(path).resolve()


def _read_list(path: Path) -> list[str]:
    """Read a path or pattern a line. A relative one is sought beside the list, then from here."""
    lines = read_text(path, limit=HEADER_BYTES, what="a list of cubes").splitlines()
    names = [name for line in lines if (name := line.strip().strip('"')) and name[0] != "#"]
    return [
        cube
        for name in names
        for cube in _matches(str(path.parent / name)) or _matches(name) or [name]
    ]


def _matches(pattern: str) -> list[str]:
    if os.path.exists(pattern):  # noqa: PTH110 (this one never raises)
        return [pattern]
    return sorted(glob(pattern, recursive=True))  # noqa: PTH207 (Path.glob refuses absolute ones)
