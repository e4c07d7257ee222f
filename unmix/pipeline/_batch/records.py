"""What a batch keeps in its output, beside a folder for each scene.

batch.csv                   the outcomes of the last batch
.unmix-batch/lock           held by the batch in progress
.unmix-batch/scenes.json    keeps a scene in its folder when the next batch has other members
.unmix-batch/fresh/         marks the scenes overwritten since a batch last ended well
"""

import hashlib
import json
import os
import shutil
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from unmix._paths import for_file_system, legible, replacing
from unmix._version import code_digest
from unmix.errors import InputError
from unmix.outputs import write_table
from unmix.pipeline._batch.inputs import scene_identity
from unmix.remote import input_path
from unmix.store import lock_output, writing_to

_PRIVATE, _TABLE = ".unmix-batch", "batch.csv"
MOSAIC = "mosaic"  # the folder of --mosaic, which no scene may take


@contextmanager
def open_records(output: Path) -> Iterator["BatchRecords"]:
    """Hold `output` for one batch."""
    private = output / _PRIVATE
    if (output / _TABLE).exists() and not private.is_dir():
        raise InputError(
            f"{output} holds {_TABLE}, which unmix has no record of writing and will not replace. "
            "Move that away, or name another directory with -o."
        )
    lock = lock_output(output, private, holder="batch")
    try:
        yield BatchRecords(output)
    finally:
        lock.release()


class BatchRecords:
    """The records of a batch that holds the lock."""

    def __init__(self, output: Path) -> None:
        self._output, self._fresh = output, output / _PRIVATE / "fresh"
        self.folders: list[Path] = []
        """Of all the scenes that any batch has had here, once `assign_folders` has been called."""

    def assign_folders(self, paths: list[str]) -> dict[str, Path]:
        """Name each scene's folder after its file, with a mark of its place where names collide."""
        record = self._output / _PRIVATE / "scenes.json"
        try:
            owners: dict[str, str] = json.loads(record.read_bytes()) if record.is_file() else {}
        except (OSError, ValueError) as error:
            raise InputError(f"{record} cannot be read ({error}). Delete it.") from error
        places = {path: str(scene_identity(path)) for path in paths}
        stems = {place: for_file_system(input_path(path).stem) for path, place in places.items()}
        new = {place: stem for place, stem in stems.items() if place not in owners}
        uses = Counter(name.casefold() for name in [*owners.values(), *new.values(), MOSAIC])
        for place, name in new.items():
            mark = hashlib.sha256(os.fsencode(for_file_system(place))).hexdigest()[:8]
            owners[place] = f"{name}-{mark}" if uses[name.casefold()] > 1 else name
        with writing_to(self._output), replacing(record) as temporary:
            temporary.write_text(json.dumps(owners, indent=1), "utf-8")
        self.folders = [self._output / name for name in owners.values()]
        return {path: self._output / owners[place] for path, place in places.items()}

    def write_table(self, rows: list[dict[str, Any]]) -> None:
        """Replace the table of outcomes."""
        rows = [{k: legible(v) if isinstance(v, str) else v for k, v in r.items()} for r in rows]
        with writing_to(self._output), replacing(self._output / _TABLE) as temporary:
            write_table(rows, tuple(rows[0]), temporary)

    def mark_fresh(self, folder: Path) -> None:
        """Note that overwriting the scene in `folder` need not be repeated by the next attempt."""
        with writing_to(self._output):
            self._mark(folder).parent.mkdir(parents=True, exist_ok=True)
            self._mark(folder).touch()

    def is_fresh(self, folder: Path) -> bool:
        """Tell whether an unfinished batch overwrote the scene in `folder`, with this code."""
        return self._mark(folder).exists()

    def close_attempt(self) -> None:
        """Forget the marks, so that the next --overwrite solves everything."""
        shutil.rmtree(self._fresh, ignore_errors=True)

    def _mark(self, folder: Path) -> Path:
        return self._fresh / code_digest() / folder.name
