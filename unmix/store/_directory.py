"""An output directory, into which finished files are moved and from which only ours are removed.

Everything unfinished lives in the hidden folder `.unmix`:

    lock            held by the run in progress
    manifest.json   the files that unmix wrote, and the fingerprint of their run
    work/NAME/      solved blocks, kept until a run completes
    stage/          files being written
    ready/          files that are complete and being moved into place
"""

import errno
import json
import logging
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from filelock import BaseFileLock, FileLock, Timeout

from unmix.errors import InputError, RunError

_log = logging.getLogger("unmix")

_PRIVATE = ".unmix"
_MANIFEST = "manifest.json"
_LAST = "summary.json"  # removed first and moved in last, so it is there only if all files are
# What GDAL leaves beside a raster. If kept, a new raster would show the old names and overviews.
SIDECARS = (".aux.xml", ".ovr")
_ALWAYS_WRITTEN = ("result.zarr", _LAST, "materials.csv", "overview.png", "report.html")


def refuse_existing(path: Path, *, overwrite: bool) -> None:
    """Raise InputError if a run could not put its files in `path`."""
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file. Name a directory with -o.")
    if (path / _PRIVATE / "ready").is_dir():
        return
    ours = _manifest(path / _PRIVATE)["files"]
    if not overwrite and any((path / name).exists() for name in ours):
        raise InputError(
            f"{path} already holds a result. Add --overwrite to replace it, or name another "
            "directory with -o."
        )
    _refuse_foreign(path, _ALWAYS_WRITTEN)


def finished_fingerprint(path: Path) -> str | None:
    """Return the fingerprint of the run whose files are all in `path`, if there is one."""
    manifest = _manifest(path / _PRIVATE)
    whole = all((path / name).exists() for name in manifest["files"])
    return manifest["fingerprint"] if whole else None


def is_output(path: Path) -> bool:
    """Tell whether a run wrote the file at `path`."""
    return path.name in _manifest(path.parent / _PRIVATE)["files"]


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write into a message."""
    try:
        yield
    except OSError as error:
        raise _write_error(path, error) from error


def lock_output(path: Path, private: Path, *, holder: str) -> BaseFileLock:
    """Take the lock on `path`, in its `private` folder, or say that another `holder` has it."""
    lock = FileLock(private / "lock", timeout=0)
    with writing_to(path):
        private.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except Timeout:
            raise InputError(
                f"Another {holder} is writing to {path}. Wait for it, or name another directory "
                "with -o."
            ) from None
    return lock


class OutputDirectory:
    """Holds the lock on a directory while a run writes to it."""

    def __init__(self, path: Path, *, overwrite: bool, fingerprint: str | None = None) -> None:
        self.path, self.private = path, (path / _PRIVATE).absolute()
        self.just_completed = False
        """Whether the same run was killed while moving its files into place, which is now done."""
        self._overwrite, self._fingerprint = overwrite, fingerprint
        self._was_there = path.exists()

    def __enter__(self) -> Self:
        self._lock = lock_output(self.path, self.private, holder="run")
        try:
            if (self.private / "ready").is_dir():
                with writing_to(self.path):
                    self._move_into_place()
                finished = finished_fingerprint(self.path)
                self.just_completed = finished is not None and finished == self._fingerprint
            if not self.just_completed:
                refuse_existing(self.path, overwrite=self._overwrite)
        except BaseException:
            self._lock.release()
            raise
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if isinstance(error, Exception):
            shutil.rmtree(self.private / "stage", ignore_errors=True)
        nothing_to_keep = isinstance(error, InputError) and not any(
            next(self.private.glob(pattern), None) for pattern in (_MANIFEST, "work/*/solved/*")
        )
        if nothing_to_keep:
            shutil.rmtree(self.private, ignore_errors=True)
        self._lock.release()
        if nothing_to_keep and not self._was_there:
            with suppress(OSError):
                self.path.rmdir()
        if isinstance(error, OSError):
            raise _write_error(self.path, error, started=True) from error

    def workspace(self, name: str) -> Path:
        """Return the folder for solved blocks, which outlives an interrupted run."""
        if any(other.name != name for other in self.private.glob("work/*")):
            _log.warning(
                "%s holds unfinished work from other inputs, settings or code. It is not used, "
                "and is removed when this run completes.",
                self.path,
            )
        return self.private / "work" / name

    def new_stage(self) -> Path:
        """Return an empty folder for the files that `publish` will move into place."""
        stage = self.private / "stage"
        shutil.rmtree(stage, ignore_errors=True)
        stage.mkdir()
        return stage

    def publish(self, *, store: Path | None = None, keep: Sequence[str] = ()) -> None:
        """Replace our earlier files, but for those to `keep`, by the stage's and the `store`."""
        stage, earlier = self.private / "stage", _manifest(self.private)
        names = [file.name for file in stage.iterdir()] + ([store.name] if store else [])
        _refuse_foreign(self.path, names)
        kept = [name for name in keep if name in earlier["files"]]
        manifest = {
            "files": sorted(names + kept),
            "fingerprint": earlier["fingerprint"] if kept else self._fingerprint,
            "kept": kept,
            "store": store and store.relative_to(self.private).as_posix(),
        }
        (stage / _MANIFEST).write_text(json.dumps(manifest, indent=1), "utf-8")
        stage.rename(self.private / "ready")
        self._move_into_place()

    def _move_into_place(self) -> None:
        """Safe to repeat after a kill at any point; old and new files never stand together."""
        ready, old = self.private / "ready", self.private / "old"
        if (ready / _MANIFEST).exists():
            old.mkdir(exist_ok=True)
            leaving = set(_manifest(self.private)["files"]) - set(_manifest(ready)["kept"])
            for name in sorted(leaving, key=lambda name: name != _LAST):
                for file in (*(name + ending for ending in SIDECARS), name):
                    with suppress(FileNotFoundError):
                        (self.path / file).rename(old / file)
            (ready / _MANIFEST).replace(self.private / _MANIFEST)
        store = _manifest(self.private)["store"]
        arriving = [*ready.iterdir(), *(self.private.glob(store) if store else ())]
        for file in sorted(arriving, key=lambda file: file.name == _LAST):
            file.rename(self.path / file.name)
        for folder in (old, self.private / "work") if store else (old,):
            shutil.rmtree(folder, ignore_errors=True)
        ready.rmdir()


def _manifest(folder: Path) -> dict[str, Any]:
    try:
        manifest = json.loads((folder / _MANIFEST).read_text("utf-8"))
    except (OSError, ValueError):
        return {"files": [], "fingerprint": None, "kept": [], "store": None}
    # Whatever the file says, nothing outside the directory is ever touched.
    manifest["files"] = [name for name in manifest["files"] if Path(name).name == name != ".."]
    return manifest


def _refuse_foreign(path: Path, names: Sequence[str]) -> None:
    ours = _manifest(path / _PRIVATE)["files"]
    foreign = [name for name in names if name not in ours and (path / name).exists()]
    if foreign:
        raise InputError(
            f"{path} holds {', '.join(foreign)}, which unmix has no record of writing and will "
            "not replace, even with --overwrite. Move that away, or name another directory with -o."
        )


def _write_error(path: Path, error: OSError, *, started: bool = False) -> Exception:
    reason = error.strerror or str(error)
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return RunError(
            f"There is no room left to write {path} ({reason}). Free some space and run the same "
            "command again; the blocks solved so far are kept."
        )
    if started:
        where = f" ({error.filename})" if error.filename else ""
        return RunError(
            f"The run into {path} failed: {reason}{where}. Run the same command again to resume."
        )
    return InputError(f"Cannot write to {path}: {reason}. Name another directory with -o.")
