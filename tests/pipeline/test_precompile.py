import numpy as np

import unmix
from unmix.pipeline import precompile_stages
from unmix.pipeline._block import _take_bands
from unmix.pipeline._stages import _add_up, _to_residual
from unmix.solvers import fcls, precompile_solvers
from unmix.solvers._active_set.cholesky_face import solve_cold
from unmix.solvers._fcls import _scatter
from unmix.solvers._l0bpg.exact import _remove_and_refit


def test_precompiling_makes_just_what_a_run_needs():
    library = unmix.open_library()[::8].dropna("band")
    unmix.unmix(
        library.values[None, :3], wavelengths=library["wavelength"].values, scale=1, verify="on"
    ).compute()
    fcls([0.5], np.linspace(0, 1, 4)[:, None])  # many minimisers, so a cold start
    kernels = [_take_bands, _add_up, _to_residual, _remove_and_refit, _scatter, solve_cold]
    needed = [list(kernel.dispatcher.signatures) for kernel in kernels]
    assert all(needed)
    precompile_solvers()
    precompile_stages()
    assert [kernel.dispatcher.signatures for kernel in kernels] == needed
