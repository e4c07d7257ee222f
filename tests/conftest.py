import logging
import os
from pathlib import Path

import pytest
from hypothesis import settings

# The tests run on every core already, so the threads of BLAS would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real files. Tests that need it are skipped without it, except in CI."""
    folder = os.environ.get("UNMIX_TEST_DATA")
    if folder and Path(folder).is_dir():
        return Path(folder).resolve()
    if os.environ.get("UNMIX_TEST_STRICT"):
        pytest.fail("UNMIX_TEST_DATA does not name the folder of real files")
    pytest.skip("set UNMIX_TEST_DATA to the folder of real files")


@pytest.fixture(autouse=True)
def plain_logger():
    """Undo what the command does to the logger."""
    yield
    logging.getLogger("unmix").handlers.clear()
    logging.getLogger("unmix").setLevel(logging.NOTSET)


@pytest.fixture
def scene(tmp_path):
    """A small ENVI cube on a rotated grid, with its library."""
    from tests.scenes import write_scene

    return write_scene(tmp_path / "in")
