import numpy as np

import unmix
from unmix.pipeline import rehearse_stages
from unmix.pipeline._block import _take_bands
from unmix.pipeline._stages import _add_up, _to_residual
from unmix.solvers import fcls, rehearse_solving
from unmix.solvers._active_set.cold_start import solve_cold
from unmix.solvers._fcls import _spread
from unmix.solvers._l0bpg.thinning import thin


def test_a_rehearsal_compiles_just_what_a_run_needs():
    library = unmix.open_library()[::8].dropna("band")
    unmix.unmix(
        library.values[None, :3], wavelengths=library["wavelength"].values, scale=1, verify="on"
    ).compute()
    fcls([0.5], np.linspace(0, 1, 4)[:, None])  # many minimisers, so a cold start
    kernels = [_take_bands, _add_up, _to_residual, thin, _spread, solve_cold]
    needed = [list(kernel.dispatcher.signatures) for kernel in kernels]
    assert all(needed)
    rehearse_solving()
    rehearse_stages()
    assert [kernel.dispatcher.signatures for kernel in kernels] == needed
