"""Run on a dask.distributed cluster that someone else has started."""

import logging
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

import dask
from dask.delayed import Delayed
from distributed import Client, KilledWorker, as_completed
from distributed.comm import CommClosedError

from unmix._paths import is_url
from unmix._version import __version__, code_digest
from unmix.errors import InputError, RunError
from unmix.pipeline._job import held_back_log, stamp_files

_log = logging.getLogger("unmix")

_CONNECT_SECONDS = 8


@contextmanager
def open_cluster(scheduler: Any) -> Iterator["Cluster"]:
    """Use a Client, a cluster object, a scheduler's address or a scheduler file."""
    with ExitStack() as stack:
        own = not isinstance(scheduler, Client)
        if own:
            stack.enter_context(_without_tracebacks())
        client = stack.enter_context(_connect(scheduler)) if own else scheduler
        stack.enter_context(dask.config.set(scheduler=client.get))
        if not client.nthreads():
            _log.warning("The scheduler has no worker yet; waiting for the first.")
            client.wait_for_workers(1)
        cluster = Cluster(client)
        with _explained():
            cluster.check_versions()
            yield cluster


@contextmanager
def _without_tracebacks() -> Iterator[None]:
    """A lost scheduler ends in an error of ours, which dask's own reports would only bury."""

    def is_plain(record: logging.LogRecord) -> bool:
        return not record.exc_info

    handlers = [h for name in ("distributed", "tornado") for h in logging.getLogger(name).handlers]
    with ExitStack() as stack:
        for handler in handlers:
            handler.addFilter(is_plain)
            stack.callback(handler.removeFilter, is_plain)
        yield


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except KilledWorker as error:
        raise RunError(
            "Workers died again and again on one block, probably for lack of memory. Give "
            "them more, then run the same command to resume."
        ) from error
    except (CancelledError, CommClosedError) as error:
        raise RunError(
            "The connection to the scheduler was lost. Run the same command to resume."
        ) from error


def _connect(scheduler: Any) -> Client:
    where = {"address": scheduler}
    if isinstance(scheduler, os.PathLike) or (isinstance(scheduler, str) and _is_file(scheduler)):
        if not Path(scheduler).is_file():
            raise InputError(
                f"The scheduler file {scheduler} does not exist. Start the scheduler with "
                "`dask scheduler --scheduler-file FILE`, or give its address, tcp://HOST:PORT."
            )
        where = {"scheduler_file": os.fspath(scheduler)}
    elif not scheduler:
        raise InputError("--scheduler is empty. Give an address such as tcp://HOST:8786.")
    try:
        return Client(**where, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, KeyError, RuntimeError) as error:
        raise InputError(
            f"No dask scheduler answers at {scheduler} ({error}). Check the address and that "
            "`dask scheduler` is running, or leave out --scheduler to solve on this machine."
        ) from error


def _is_file(scheduler: str) -> bool:
    return scheduler.endswith(".json") or ("://" not in scheduler and Path(scheduler).is_file())


class Cluster:
    """Workers read their own blocks and write their own chunks; the client only counts them."""

    def __init__(self, client: Client) -> None:
        self._client = client

    def threads(self) -> int:
        """Return how many tasks run at once."""
        return sum(self._client.nthreads().values())

    def check_versions(self) -> None:
        """Refuse workers that would not compute what this process would."""
        # The first question needs only the standard library, which every worker can unpickle.
        for worker, version in self._ask(metadata.version, "unmix").items():
            if version != __version__:
                has = "no unmix" if isinstance(version, Exception) else f"unmix {version}"
                raise _version_error(worker, has)
        for worker, digest in self._ask(_worker_digest).items():
            if digest != code_digest():
                raise _version_error(worker, f"another build of unmix {__version__}")

    def check_access(self, inputs: Sequence[str], output: Path) -> None:
        """Raise InputError unless every worker can read `inputs` and write in `output`."""
        sizes = {path: Path(path).stat().st_size for path in inputs if Path(path).is_file()}
        with tempfile.NamedTemporaryFile(dir=output) as token:
            for worker, problem in self._ask(_access_problem, inputs, sizes, token.name).items():
                if problem:
                    raise InputError(
                        f"The worker at {worker} {problem}. Put the input and the output on a "
                        "file system that all workers share, under the same paths."
                    )

    @_explained()  # here too, since a batch catches the failure of each scene
    def run(self, tasks: Sequence[Delayed], finished: Callable[[], None]) -> None:
        """Compute `tasks`, calling `finished` after each."""
        futures = self._client.compute(list(tasks), optimize_graph=False)
        try:
            for future in as_completed(futures, loop=self._client.loop):
                if future.status != "finished":
                    future.result()
                finished()
        finally:
            if self._client.status == "running":
                self._client.cancel([future for future in futures if not future.done()])

    @_explained()
    def call(self, task: Callable[[], Any]) -> Any:
        """Have one worker run `task`, before the blocks that wait, and pass on its warnings."""
        future = self._client.submit(_with_messages, task, pure=False, priority=1)
        answer, messages = future.result()
        for level, message in messages:
            _log.log(level, "%s", message)
        return answer

    def _ask(self, question: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
        return self._client.run(question, *arguments, on_error="return")


def _with_messages(task: Callable[[], Any]) -> tuple[Any, list[tuple[int, str]]]:
    """Return what `task` logs beside its result, as the user does not see a worker's log."""
    with held_back_log() as messages:
        return task(), messages


def _version_error(worker: str, has: str) -> InputError:
    return InputError(
        f"The worker at {worker} has {has}, and this machine has unmix {__version__}. "
        "Install the same version everywhere and restart the workers."
    )


def _worker_digest() -> str:
    return code_digest()


def _access_problem(inputs: Sequence[str], sizes: dict[str, int], token: str) -> str:
    for path in inputs:
        if is_url(path):
            stamp_files([path])  # raises if the server will not answer this worker
        elif not os.access(path, os.R_OK):
            return f"cannot read the input {path}"
        if path in sizes and Path(path).stat().st_size != sizes[path]:
            return f"sees another file at {path}"
    folder = Path(token).parent
    if not Path(token).exists() or not os.access(folder, os.W_OK):
        return f"cannot write to the output {folder}"
    return ""
