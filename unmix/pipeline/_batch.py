"""Run many scenes on one engine, each into a folder of its own. Beside those, the output holds:

batch.csv                   the outcomes of the last batch
.unmix-batch/lock           held by the batch in progress
.unmix-batch/scenes.json    keeps a scene in its folder when the next batch has other members
.unmix-batch/fresh/         marks the scenes overwritten since a batch last ended well
"""

import hashlib
import json
import logging
import os
import shutil
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

from unmix._options import Options
from unmix._paths import PathLike, for_file_system, legible, replacing
from unmix._typing import Floats
from unmix._version import __version__, code_digest
from unmix.errors import InputError, UnmixError
from unmix.outputs import differences_between, mosaic, read_summary, write_table
from unmix.parsing import name_some
from unmix.pipeline._cube_list import list_cubes, scene_identity
from unmix.pipeline._engine import one_blas_thread, open_engine
from unmix.pipeline._given_model import model_mode
from unmix.pipeline._identification import learn_from, sample_of
from unmix.pipeline._job import Job, load_library, prepare
from unmix.pipeline._run import Destination, bring_into_form, run_job
from unmix.remote import input_path
from unmix.store import finished_fingerprint, lock_output, refuse_existing, writing_to

_MOST_SCENES_AT_ONCE = 64
_THREADS_PER_SCENE = 6  # modelling and export take one thread, and about a sixth of a scene's work

_log = logging.getLogger("unmix")

_PRIVATE, _TABLE = ".unmix-batch", "batch.csv"
_MOSAIC = "mosaic"  # the folder of --mosaic, which no scene may take


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """What became of one scene."""

    cube: str
    output: str
    status: str
    """"done", "skipped" (finished earlier) or "failed"."""
    seconds: float
    message: str = ""


def run_batch(
    cubes: PathLike | Iterable[PathLike],
    library: Any,
    options: Options,
    to: Destination,
    workers: int | None,
    scheduler: Any,
    progress: Callable[[Outcome, int], None] | None,
    *,
    then_mosaic: bool,
) -> list[Outcome]:
    """Run each of `cubes` into a folder of its own, and list the outcomes in batch.csv."""
    paths = list_cubes([cubes] if isinstance(cubes, str | os.PathLike) else cubes)
    opened = load_library(library, options)
    if model_mode(options.scene.model) == "shared":
        options = _with_shared_model(paths, opened, options)
    outcomes: dict[str, Outcome] = {}

    def run_scene(path: str) -> Outcome:
        start, status, message = time.monotonic(), "done", ""
        try:
            job = prepare(path, opened, options)
            here = replace(to, output=folders[path])
            may_stay = not to.overwrite or records.is_fresh(folders[path])
            if may_stay and finished_fingerprint(folders[path]) == job.fingerprint():
                _refuse_other_release(folders[path])
                status = "done" if bring_into_form(here, engine.call) else "skipped"
            else:
                refuse_existing(folders[path], overwrite=to.overwrite)
                run_job(job, here, engine, label=f"{path}: ", executor=engine.call)
                if to.overwrite:
                    records.mark_fresh(folders[path])
        except Exception as error:
            # Even a fault of ours in one scene must not cost a campaign its other scenes.
            _log.debug("%s failed", path, exc_info=True)
            status, message = (
                "failed",
                error.args[0] if isinstance(error, UnmixError) else repr(error),
            )
        seconds = round(time.monotonic() - start, 1)
        return Outcome(
            cube=path, output=str(folders[path]), status=status, seconds=seconds, message=message
        )

    with open_engine(workers, scheduler) as engine, _open_records(to.output) as records:
        folders = records.assign_folders(paths)
        # While one scene is sampled or exported, another keeps the workers busy.
        at_once = min(_MOST_SCENES_AT_ONCE, 2 + engine.threads() // _THREADS_PER_SCENE)
        scenes = ThreadPoolExecutor(at_once, thread_name_prefix="unmix-scene")
        try:
            for future in as_completed([scenes.submit(run_scene, path) for path in paths]):
                outcome = future.result()
                outcomes[outcome.cube] = outcome
                records.write_table([vars(outcomes[path]) for path in paths if path in outcomes])
                if progress:
                    progress(outcome, len(paths))
        finally:
            scenes.shutdown(wait=False, cancel_futures=True)
        if all(outcome.status != "failed" for outcome in outcomes.values()):
            records.close_attempt()
        _warn_of_differences(records.folders)
    in_order = [outcomes[path] for path in paths]
    if then_mosaic:
        _join_scenes(in_order, to)
    return in_order


def _join_scenes(outcomes: list[Outcome], to: Destination) -> None:
    """Make the mosaic of a batch, in the form of its scenes, unless one has failed."""
    if any(outcome.status == "failed" for outcome in outcomes):
        _log.warning(
            "No mosaic was made, as it would have holes. For one of the finished scenes, run: "
            "unmix mosaic %s",
            to.output,
        )
        return
    form = {
        name: getattr(to, name) for name in ("by", "format", "north_up", "bands", "divide_shade")
    }
    mosaic([outcome.output for outcome in outcomes], to.output / _MOSAIC, overwrite=True, **form)


def _with_shared_model(paths: list[str], library: Any, options: Options) -> Options:
    """Learn one model from all the scenes that can be read. The others will fail in their turn."""
    apart = options._replace(scene=replace(options.scene, model="auto"))

    def samples() -> Iterator[tuple[Job, Floats]]:
        for path in paths:
            with suppress(UnmixError):
                yield sample_of(prepare(path, library, apart))

    _log.info("Learning one model from %d scenes.", len(paths))
    with one_blas_thread():
        return options._replace(
            scene=replace(options.scene, model=cast(Any, learn_from(samples())))
        )


def _refuse_other_release(folder: Path) -> None:
    """Refuse to skip a scene whose inputs and settings are the same, but not its release."""
    release = read_summary(folder)["versions"].get("unmix", "unknown")
    if release != __version__:
        raise InputError(
            f"{folder} was made by unmix {release}, and this is {__version__}, whose maps may "
            "differ. Add --overwrite to solve it again, or name another directory with -o."
        )


def _warn_of_differences(folders: list[Path]) -> None:
    """Compare all the finished scenes of a campaign, those of earlier batches too."""
    summaries = {}
    for folder in folders:
        with suppress(OSError, ValueError):  # it failed, or was removed
            summaries[folder.name] = read_summary(folder)
    for sentence in differences_between(summaries):
        _log.warning("%s Do not compare or join their maps before they are solved alike.", sentence)
    on_grid = defaultdict(list)
    for name, summary in summaries.items():
        learns = summary["settings"].get("model", "auto") in ("auto", "scene")
        if summary["grid"] and "groups" in summary and learns:
            on_grid[str(summary["grid"])].append(name)
    if dates := [name for names in on_grid.values() if len(names) > 1 for name in names]:
        _log.warning(
            "Some scenes cover the same ground (%s), but each has learnt its own model, so their "
            "maps can differ where the ground does not. To map change, add --model shared.",
            name_some(dates),
        )


@contextmanager
def _open_records(output: Path) -> Iterator["_Records"]:
    """Hold `output` for one batch."""
    private = output / _PRIVATE
    if (output / _TABLE).exists() and not private.is_dir():
        raise InputError(
            f"{output} holds {_TABLE}, which unmix has no record of writing and will not replace. "
            "Move that away, or name another directory with -o."
        )
    lock = lock_output(output, private, holder="batch")
    try:
        yield _Records(output)
    finally:
        lock.release()


class _Records:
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
        uses = Counter(name.casefold() for name in [*owners.values(), *new.values(), _MOSAIC])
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
