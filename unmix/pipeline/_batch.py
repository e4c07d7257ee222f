"""Run many scenes on one engine."""

import csv
import glob
import hashlib
import json
import logging
import os
import time
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import Any

from unmix._escape import csv_text
from unmix._options import sort_options
from unmix.errors import InputError, UnmixError
from unmix.outputs._directory import finished_fingerprint, refuse_existing, writing_to
from unmix.parsing.text import read_text
from unmix.pipeline._engine import open_engine
from unmix.pipeline._job import load_library, prepare
from unmix.pipeline._run import PathLike, check_export_options, run_job

_log = logging.getLogger("unmix")

TABLE = "batch.csv"
_LIST_SUFFIXES = (".txt", ".lst", ".list")
_LIST_BYTES = 2**24
_MOST_SCENES_AT_ONCE = 8
_THREADS_PER_SCENE = 16


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """What became of one scene."""

    cube: str
    output: str
    status: str
    """"done", "skipped" (finished earlier) or "failed"."""
    seconds: float
    message: str = ""


def batch(
    cubes: PathLike | Iterable[PathLike],
    library: Any = "usgs",
    *,
    output: PathLike,
    by: str = "material",
    format: str = "geotiff",
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Callable[[Outcome, int], None] | None = None,
    **options: Any,
) -> list[Outcome]:
    """`run` each of `cubes` (paths, glob patterns or text files that list them) into `output`.

    Each scene gets a folder of its own, and `batch.csv` lists the outcomes. A scene that fails does
    not stop the others. `progress` is called with each outcome and the number of scenes.
    """
    chosen = sort_options(options)
    check_export_options(by, format)
    paths = _expand([cubes] if isinstance(cubes, str | os.PathLike) else cubes)
    opened = load_library(library, chosen)
    folders = _folders(paths, Path(output))
    outcomes: dict[str, Outcome] = {}

    def run_scene(path: str) -> Outcome:
        start, status, message = time.monotonic(), "done", ""
        try:
            job = prepare(path, opened, chosen)
            if not overwrite and finished_fingerprint(folders[path]) == job.fingerprint():
                status = "skipped"
            else:
                refuse_existing(folders[path], overwrite=overwrite)
                run_job(job, folders[path], engine, by, format, overwrite, None)
        except Exception as error:
            # Even a fault of ours in one scene must not cost a campaign its other scenes.
            _log.debug("%s failed", path, exc_info=True)
            status, message = "failed", str(error) if isinstance(error, UnmixError) else repr(error)
        seconds = round(time.monotonic() - start, 1)
        return Outcome(
            cube=path, output=str(folders[path]), status=status, seconds=seconds, message=message
        )

    with open_engine(workers, scheduler) as engine:
        # While one scene is surveyed or exported, another keeps the workers busy.
        at_once = min(_MOST_SCENES_AT_ONCE, 2 + engine.threads() // _THREADS_PER_SCENE)
        scenes = ThreadPoolExecutor(at_once, thread_name_prefix="unmix-scene")
        try:
            for future in as_completed([scenes.submit(run_scene, path) for path in paths]):
                outcome = future.result()
                outcomes[outcome.cube] = outcome
                _write_table([outcomes[path] for path in paths if path in outcomes], Path(output))
                if progress:
                    progress(outcome, len(paths))
        finally:
            scenes.shutdown(wait=False, cancel_futures=True)
    return [outcomes[path] for path in paths]


def _expand(items: Iterable[PathLike]) -> list[str]:
    """Return the cubes that `items` name, each once. One that is missing fails later, alone."""
    found: dict[Path, str] = {}
    for item in map(os.fspath, items):
        patterns = [item]
        if item.startswith("@") or Path(item).suffix.lower() in _LIST_SUFFIXES:
            patterns = _listed(Path(item.removeprefix("@")))
        for pattern in patterns:
            matches = [] if Path(pattern).exists() else glob.glob(pattern, recursive=True)  # noqa: PTH207
            for path in sorted(matches) or [pattern]:
                found.setdefault(Path(path).resolve(), path)
    if not found:
        raise InputError(
            "No cube was given. Name files, a pattern such as 'lines/*.hdr' or a list."
        )
    return list(found.values())


def _listed(path: Path) -> list[str]:
    """Read one path a line. A relative one is looked for beside the list, then from here."""
    lines = read_text(path, limit=_LIST_BYTES, what="list of cubes").splitlines()
    names = [name for line in lines if (name := line.strip().strip('"')) and name[0] != "#"]
    beside = [str(path.parent / name) for name in names]
    return [
        near if Path(near).exists() or glob.glob(near, recursive=True) else name  # noqa: PTH207
        for near, name in zip(beside, names, strict=True)
    ]


def _folders(paths: list[str], output: Path) -> dict[str, Path]:
    """Name each scene's folder after its file, with a mark of its place where names collide."""
    stems = {path: Path(path).stem for path in paths}
    uses = Counter(stem.casefold() for stem in stems.values())
    owners = _read_owners(output)
    for path, stem in stems.items():
        place = str(Path(path).resolve())
        if place not in owners:
            taken = uses[stem.casefold()] > 1 or stem.casefold() in map(
                str.casefold, owners.values()
            )
            mark = hashlib.sha256(os.fsencode(place)).hexdigest()[:8]
            owners[place] = f"{stem}-{mark}" if taken else stem
    with writing_to(output):
        output.mkdir(parents=True, exist_ok=True)
        _replace(output / _OWNERS, json.dumps(owners, indent=1))
    return {path: output / owners[str(Path(path).resolve())] for path in paths}


_OWNERS = ".unmix-scenes.json"  # keeps a scene in its folder when the next batch has other members


def _read_owners(output: Path) -> dict[str, str]:
    path = output / _OWNERS
    return json.loads(path.read_text("utf-8")) if path.is_file() else {}


def _replace(path: Path, text: str) -> None:
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    partial.write_text(text, "utf-8", newline="")
    partial.replace(path)


def _write_table(outcomes: list[Outcome], output: Path) -> None:
    import io

    text = io.StringIO()
    table = csv.writer(text)
    table.writerow(field.name for field in fields(Outcome))
    for outcome in outcomes:
        table.writerow(csv_text(v) if isinstance(v, str) else v for v in astuple(outcome))
    with writing_to(output):
        _replace(output / TABLE, text.getvalue())
