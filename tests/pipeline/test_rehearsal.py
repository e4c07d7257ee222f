import numpy as np

import unmix
from unmix.pipeline import rehearse
from unmix.pipeline._block.solve import _take_bands
from unmix.pipeline._stages.assess import _add_up, _to_residual
from unmix.scene._identification.measures import measure
from unmix.scene._identification.whitening import _bin, _normalise
from unmix.solvers import fcls
from unmix.solvers._active_set.cold_start import solve_cold


def test_a_rehearsal_compiles_just_what_a_run_needs():
    library = unmix.open_library()[::8].dropna("band")
    unmix.unmix(
        library.values[None, :3], wavelengths=library["wavelength"].values, scale=1, verify="on"
    ).compute()
    fcls([0.5], np.linspace(0, 1, 4)[:, None])  # many minimisers, so a cold start
    kernels = [_take_bands, _add_up, _to_residual, measure, _bin, _normalise, solve_cold]
    needed = [list(kernel.dispatcher.signatures) for kernel in kernels]
    assert all(needed)
    rehearse()
    assert [kernel.dispatcher.signatures for kernel in kernels] == needed
