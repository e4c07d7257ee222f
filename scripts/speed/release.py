"""Release 1 as a peer: unpacked from this repository's history, and run in processes of its own."""

import compileall
import io
import os
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

CHECKOUT = Path(__file__).parents[2]
_COMMIT = "e5d0334"


@contextmanager
def first_release() -> Iterator[Path]:
    """Yield a folder with its package. Both it and today's get bytecode, as when installed."""
    command = ["git", "-C", CHECKOUT, "archive", _COMMIT, "unmix", "libraries"]
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(command))) as archive:
            archive.extractall(folder, filter="data")
        for root in (folder, CHECKOUT):
            compileall.compile_dir(Path(root, "unmix"), quiet=1)
        yield Path(folder)


def importing_from(root: Path) -> dict[str, str]:
    """Return an environment in which `unmix` is the package in `root`."""
    path = os.pathsep.join(map(str, [root, CHECKOUT / "scripts"]))
    return os.environ | {"PYTHONPATH": path, "PYTHONSAFEPATH": "1"}
