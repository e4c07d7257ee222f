import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import unmix


@pytest.mark.parametrize("origin", ["unmix.made._constant", "unmix.made"])
def test_a_kernel_is_compiled_again_when_an_imported_constant_changes(tmp_path, origin):
    package = tmp_path / "unmix"
    shutil.copytree(Path(unmix.__file__).parent, package, ignore=shutil.ignore_patterns("__pyc*"))
    (package / "made").mkdir()
    (package / "made" / "__init__.py").write_text("from unmix.made._constant import LIMIT\n")
    (package / "_user.py").write_text(
        f"from unmix._jit import kernel\nfrom {origin} import (\n    LIMIT,\n)\n"
        "@kernel\ndef limit():\n    return LIMIT\n"
    )

    def run(value):
        (package / "made" / "_constant.py").write_text(f"LIMIT = {value}\n")
        program = (
            "from unmix._user import limit; print(limit(), len(limit.dispatcher.stats.cache_hits))"
        )
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", program]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert [run(1), run(1), run(2)] == [["1", "0"], ["1", "1"], ["2", "0"]]


def test_unlike_processors_keep_their_kernels_apart(tmp_path):
    (tmp_path / "user.py").write_text("import unmix._jit as j\nj.kernel(lambda: 1)()\n")
    for processor in ({}, {"NUMBA_CPU_NAME": "generic"}):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | processor
        subprocess.run([sys.executable, tmp_path / "user.py"], env=environment, check=True)
    assert len(list(tmp_path.glob("cache/**/*.nbi"))) == 2
