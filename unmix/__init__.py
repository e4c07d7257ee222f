"""Sparse hyperspectral unmixing: from a reflectance cube to maps of materials."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from unmix._schema import Status
from unmix._version import __version__
from unmix.errors import InputError, RunError, UnmixError

if TYPE_CHECKING:
    from unmix import plot, solvers, spectra
    from unmix.cubes import open_cube
    from unmix.identification import SceneModel
    from unmix.outputs import mosaic, sparsity, write_geotiff
    from unmix.pipeline import (
        Outcome,
        batch,
        calibrate,
        endmembers,
        export,
        fit_scene,
        identify,
        run,
        spca,
        spectral_parameters,
        unmix,
    )
    from unmix.spectra import open_library
    from unmix.store import open_result

# Imported on first use, so that `unmix --help` and `unmix.solvers` do not wait for xarray.
_HOMES = {
    "Outcome": "unmix.pipeline",
    "SceneModel": "unmix.identification",
    "batch": "unmix.pipeline",
    "calibrate": "unmix.pipeline",
    "endmembers": "unmix.pipeline",
    "export": "unmix.pipeline",
    "fit_scene": "unmix.pipeline",
    "identify": "unmix.pipeline",
    "mosaic": "unmix.outputs",
    "open_cube": "unmix.cubes",
    "open_library": "unmix.spectra",
    "open_result": "unmix.store._result",
    "run": "unmix.pipeline",
    "sparsity": "unmix.outputs",
    "spca": "unmix.pipeline",
    "spectral_parameters": "unmix.pipeline",
    "unmix": "unmix.pipeline",
    "write_geotiff": "unmix.outputs",
}

__all__ = [
    "InputError",
    "Outcome",
    "RunError",
    "SceneModel",
    "Status",
    "UnmixError",
    "__version__",
    "batch",
    "calibrate",
    "endmembers",
    "export",
    "fit_scene",
    "identify",
    "mosaic",
    "open_cube",
    "open_library",
    "open_result",
    "plot",
    "run",
    "solvers",
    "sparsity",
    "spca",
    "spectra",
    "spectral_parameters",
    "unmix",
    "write_geotiff",
]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    if name in __all__:
        return import_module(f"unmix.{name}")
    raise AttributeError(f"module 'unmix' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
