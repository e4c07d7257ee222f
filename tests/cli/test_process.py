import os
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

PARENT = """
from unmix.cli import _process
_process._start_precompiling()
print(_process._helpers[0].pid, flush=True)
input()
"""


@pytest.mark.slow
@pytest.mark.parametrize("end", ["terminate", "kill"])
def test_the_process_that_compiles_ends_with_the_command(tmp_path, end):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", PARENT], env=environment, **pipes) as parent:
        helper = psutil.Process(int(parent.stdout.readline()))
        while not any(tmp_path.iterdir()):  # the folder is made when compiling starts
            assert helper.status() != psutil.STATUS_ZOMBIE
            time.sleep(0.02)
        getattr(parent, end)()
    with suppress(psutil.NoSuchProcess):
        while helper.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.02)
    assert not list(tmp_path.rglob("unmix.pipeline.*.nbc"))  # which it would have reached
