"""Solve a scene into a directory, resuming what an earlier attempt left."""

import hashlib
import logging
import shutil
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import call
from pathlib import Path
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
import xarray as xr

from unmix._checks import check_number
from unmix._notes import log_notes
from unmix._paths import PathLike, user_path
from unmix._schema import has_depths
from unmix._sparse import BlockReader
from unmix._version import code_digest
from unmix.errors import InputError, RunError
from unmix.outputs import check_form, preload_writers, read_summary, write_outputs
from unmix.pipeline._engine import Engine
from unmix.pipeline._faults import bands_at_fault
from unmix.pipeline._graph import Graph, build_graph
from unmix.pipeline._job import Job
from unmix.spectra import groups_of, read_mineral_table
from unmix.store import RESULT, BlockStore, OutputDirectory, open_result, refuse_existing

_log = logging.getLogger("unmix")

Progress = Callable[[int, int], None]
Executor = Callable[[Callable[[], Any]], Any]  # runs a task, here or on a worker


@dataclass(frozen=True)
class Destination:
    """Where a result's files go, and in what form. Bad choices fail here, before any solving."""

    output: Path
    by: str
    format: str
    overwrite: bool
    north_up: bool = False
    composite: float | None = None
    bands: str = "found"
    divide_shade: bool = False
    zones: PathLike | None = None
    polygons: bool = False
    min_area: float | None = None

    def __post_init__(self) -> None:
        check_form(self.by, self.format, self.bands)
        if self.composite is not None:
            check_number("--composite", self.composite, at_least=0.001)

    def check_suits(self, described: xr.Dataset | xr.DataArray) -> None:
        """Refuse what cannot be made of a cube or a result."""
        if self.composite is not None and not has_depths(described):
            raise InputError(
                f"--composite averages down a drill hole, but {described.attrs.get('source')} "
                "gives no depths. Add a column named depth, or a table with --metadata."
            )

    def stage(
        self,
        opened: Callable[[], xr.Dataset],
        directory: OutputDirectory,
        executor: Executor,
        blocks: BlockReader | None = None,
    ) -> None:
        """Write the files of the result that `opened` gives, ready to be moved into place.

        `blocks` is as for `write_outputs`.
        """
        stage = directory.new_stage()
        draft = executor(partial(self._write_draft, opened, stage, blocks))
        attempts = list(stage.iterdir())
        for file in draft.iterdir():
            file.rename(stage / file.name)
        for attempt in attempts:
            shutil.rmtree(attempt)

    def _write_draft(
        self, opened: Callable[[], xr.Dataset], stage: Path, blocks: BlockReader | None
    ) -> Path:
        # A worker that has outlived its client must not write into the next run's files.
        draft = stage / uuid4().hex
        draft.mkdir()
        result = opened()
        if "command" in result.attrs:
            command = result.attrs["command"]
            if (self.by, self.format) != ("material", "geotiff"):
                command += f" --by {self.by} --format {self.format}"
            command += (
                " --bands all" * (self.bands == "all") + " --divide-shade" * self.divide_shade
            )
            command += f" --composite {self.composite:g}" if self.composite else ""
            result = result.assign_attrs(command=command + " --north-up" * self.north_up)
        write_outputs(
            result,
            draft,
            by=self.by,
            format=self.format,
            north_up=self.north_up,
            composite=self.composite,
            bands=self.bands,
            divide_shade=self.divide_shade,
            zones=self.zones,
            polygons=self.polygons,
            min_area=self.min_area,
            blocks=blocks,
        )
        return draft


def export_result(
    result: xr.Dataset | PathLike, to: Destination, executor: Executor = call
) -> None:
    """Write the files of a finished run again."""
    refuse_existing(to.output, overwrite=to.overwrite)
    own = not isinstance(result, xr.Dataset) and user_path(result).resolve() in (
        to.output.resolve(),
        to.output.resolve() / RESULT,
    )
    if (to.output / RESULT).exists() and not own:
        raise InputError(
            f"{to.output} holds the {RESULT} of a run, and its files must stay that run's. "
            "Name another directory with -o."
        )
    if not isinstance(result, xr.Dataset):
        result = open_result(result)
    to.check_suits(result)
    if to.by == "group" and "group_abundance" not in result and "spectrum_material" in result:
        result = _with_groups(result)
    with OutputDirectory(to.output, overwrite=to.overwrite) as directory:
        to.stage(lambda: result, directory, executor)
        directory.publish(keep=[RESULT])


def _with_groups(result: xr.Dataset) -> xr.Dataset:
    """Group the materials of a result that was stored without groups, by the bundled table."""
    materials = result["spectrum_material"].values
    groups = groups_of(materials, result["category"].values, read_mineral_table(None, []))
    names, of_material = list(dict.fromkeys(groups)), dict(zip(materials, groups, strict=True))
    belongs = np.equal.outer([of_material[name] for name in result["material"].values], names)
    sums = xr.DataArray(belongs.astype(np.float32), {"group": names}, ("material", "group"))
    grouped = result.assign(group_abundance=xr.dot(result["material_abundance"], sums))
    return grouped.assign_coords(spectrum_group=("spectrum", groups))


def run_job(
    job: Job,
    to: Destination,
    engine: Engine,
    *,
    progress: Progress | None = None,
    label: str = "",
    executor: Executor = call,
) -> None:
    """Solve what is missing of `job`, derive the files, and move them into place.

    `label` starts each note, to tell apart scenes that run side by side. The `executor`
    models the scene and exports it.
    """
    to.check_suits(job.cube)
    fingerprint = job.fingerprint()
    with OutputDirectory(to.output, overwrite=to.overwrite, fingerprint=fingerprint) as directory:
        if not directory.just_completed:
            engine.check_access(job.cube.attrs["files"], directory.private.resolve())
            graph = executor(partial(build_graph, job))
            preload_writers()
            log_notes(graph.notes, label)
            workspace = directory.workspace(_workspace_name(fingerprint, graph))
            store = BlockStore(workspace, graph.result)
            _solve_missing(graph, store, engine, progress or (lambda done, total: None), label)
            if job.fingerprint() != fingerprint:
                shutil.rmtree(workspace)
                raise RunError(
                    f"{job.cube.attrs['source']} changed while it was being solved, so the blocks "
                    "were discarded. Run again when the file is complete."
                )
            to.stage(store.finish, directory, executor, store.solved_block)
            directory.publish(store=store.path)
    if directory.just_completed:
        bring_into_form(to, executor)
    pixels = read_summary(to.output)["pixels"]
    if not pixels["solved"]:
        _log.warning("%sNo pixel was solved. Check --mask, --window and --bad-bands.", label)
    elif pixels["poor_fit"] > pixels["solved"] / 2:
        _log.warning(
            "%sThe library explains most pixels poorly, so do not trust these maps. %s",
            label,
            bands_at_fault(open_result(to.output))
            or "Check the scale and the wavelengths with `unmix info`, and that the library suits "
            "the scene.",
        )


def bring_into_form(to: Destination, executor: Executor) -> bool:
    """Export a finished run in place if its files have another form; tell if so."""
    written = read_summary(to.output)["outputs"]
    form = (written["by"], written["format"], written.get("north_up", False))
    differs = form != (to.by, to.format, to.north_up) or written.get("composite") != to.composite
    differs |= (written.get("bands", "found"), written.get("divide_shade", False)) != (
        to.bands,
        to.divide_shade,
    )
    if differs:
        export_result(to.output, replace(to, overwrite=True), executor)
    return differs


def _workspace_name(fingerprint: str, graph: Graph) -> str:
    """Name the blocks by all that went into them, so that no other run can take them up."""
    digest = hashlib.sha256(f"{fingerprint} {code_digest()} {graph.blocks.chunks}".encode())
    for name in ("observed", "selected"):
        digest.update(graph.result[name].values.tobytes())
    return digest.hexdigest()[:20]


def _solve_missing(
    graph: Graph, store: BlockStore, engine: Engine, progress: Progress, label: str
) -> None:
    stored = da.map_blocks(
        store.writer(keeps_copies=True),
        graph.blocks,
        name=f"store-{uuid4().hex}",
        chunks=(1, 1, 1),
        meta=np.empty((0, 0, 0)),
    )
    tasks = stored.to_delayed()[..., 0]
    missing = [tasks[index] for index in np.ndindex(tasks.shape) if not store.holds(index)]
    done = tasks.size - len(missing)
    if done:
        _log.info("%sResuming: %d of %d blocks are already solved.", label, done, tasks.size)
    progress(done, tasks.size)

    with store.labelling() as check_labels:

        def finished() -> None:
            nonlocal done
            check_labels()
            done += 1
            progress(done, tasks.size)

        if missing:
            engine.run(missing, finished)
