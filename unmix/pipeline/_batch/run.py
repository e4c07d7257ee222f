"""Run many scenes on one engine."""

import logging
import os
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, cast

from unmix._options import Options
from unmix._paths import PathLike
from unmix._typing import Floats
from unmix.errors import UnmixError
from unmix.outputs import mosaic
from unmix.pipeline._batch.alike import refuse_other_release, warn_of_differences
from unmix.pipeline._batch.inputs import list_cubes
from unmix.pipeline._batch.records import MOSAIC, open_records
from unmix.pipeline._engines.blas import one_blas_thread
from unmix.pipeline._engines.engine import open_engine
from unmix.pipeline._prepare.given_model import model_mode
from unmix.pipeline._prepare.identification import learn_from, sample_of
from unmix.pipeline._prepare.job import Job, load_library, prepare
from unmix.pipeline._run import Destination, bring_into_form, run_job
from unmix.store import finished_fingerprint, refuse_existing

_log = logging.getLogger("unmix")

_MOST_SCENES_AT_ONCE = 64
_THREADS_PER_SCENE = 6  # modelling and export take one thread, and about a sixth of a scene's work


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """What became of one scene."""

    cube: str
    output: str
    status: str
    """"done", "skipped" (finished earlier) or "failed"."""
    seconds: float
    message: str = ""


def join_scenes(outcomes: list[Outcome], to: Destination) -> None:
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
    mosaic([outcome.output for outcome in outcomes], to.output / MOSAIC, overwrite=True, **form)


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


def run_batch(
    cubes: PathLike | Iterable[PathLike],
    library: Any,
    options: Options,
    to: Destination,
    workers: int | None,
    scheduler: Any,
    progress: Callable[[Outcome, int], None] | None,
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
                refuse_other_release(folders[path])
                status = "done" if bring_into_form(here, engine.delegate) else "skipped"
            else:
                refuse_existing(folders[path], overwrite=to.overwrite)
                run_job(job, here, engine, label=f"{path}: ", delegate=engine.delegate)
                if to.overwrite:
                    records.mark_fresh(folders[path])
        except Exception as error:
            # Even a fault of ours in one scene must not cost a campaign its other scenes.
            _log.debug("%s failed", path, exc_info=True)
            status, message = "failed", str(error) if isinstance(error, UnmixError) else repr(error)
        seconds = round(time.monotonic() - start, 1)
        return Outcome(
            cube=path, output=str(folders[path]), status=status, seconds=seconds, message=message
        )

    with open_engine(workers, scheduler) as engine, open_records(to.output) as records:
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
        warn_of_differences(records.folders)
    return [outcomes[path] for path in paths]
