import os
import subprocess
import sys

import numpy as np
import pytest
from numba import TypingError

from unmix._jit import dot, inline_kernel, kernel


def squares(values):
    return dot(values, values)


def norm(values):
    return np.sqrt(callee(values))


callee = None


@pytest.mark.parametrize(
    "name",
    [
        "numba.core.codegen.JITCodeLibrary",
        "numba.core.compiler.CompileResult._reduce",
    ],
)
def test_a_kernel_runs_without_a_part_of_numbas_internals(name, cache_folder, monkeypatch, caplog):
    monkeypatch.setitem(globals(), "callee", inline_kernel(squares))
    monkeypatch.delattr(name)
    caller = kernel(norm)
    assert [caller(np.array([3.0, 4.0])), caller(np.array([2.0]))] == [5, 2]
    assert caplog.text.count("so each run compiles: numba") == 1


def test_an_entry_that_numba_cannot_load_is_compiled(cache_folder, monkeypatch, caplog):
    kernel(squares)(np.ones(2))
    monkeypatch.delattr("numba.core.compiler.CompileResult._rebuild")
    assert kernel(squares)(np.ones(2)) == 2
    assert "cannot load" in caplog.text


def test_a_mistake_in_a_kernel_is_not_blamed_on_numba(cache_folder, caplog):
    with pytest.raises(TypingError):
        kernel(lambda values: values.no_such_field)(np.ones(2))
    assert "numba" not in caplog.text


def test_a_kernel_that_raises_is_not_run_again(cache_folder):
    @kernel
    def count_and_raise(calls):
        calls[0] += 1
        raise IndexError

    calls = np.zeros(1)
    with pytest.raises(IndexError):
        count_and_raise(calls)
    assert calls[0] == 1


@pytest.mark.slow
def test_every_method_gives_the_same_answer_as_plain_python():
    program = """
import numpy as np
from unmix import solvers
random = np.random.default_rng(0)
library = random.uniform(size=(20, 15))
pixels = random.dirichlet(np.ones(3), 4) @ library[:3] + random.normal(0, 0.01, (4, 15))
for name in ("fcls", "l0bpg", "l0", "gpg", "lp", "sunsal"):
    print(*getattr(solvers, name)(pixels, library).abundance.ravel())
print(*solvers.l0bpg(pixels, library, loss="huber").abundance.ravel())
"""

    def answers(switch):
        environment = os.environ | {"NUMBA_DISABLE_JIT": switch}
        output = subprocess.check_output([sys.executable, "-c", program], env=environment)
        return np.loadtxt(output.splitlines())

    np.testing.assert_allclose(answers("1"), answers("0"), atol=1e-6)
