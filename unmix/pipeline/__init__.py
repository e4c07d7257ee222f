"""Match bands, build the dask graph, run it and resume it."""

from unmix.pipeline._api import batch, export, run, run_into, unmix
from unmix.pipeline._batch import Outcome, run_batch
from unmix.pipeline._calibrate import calibrate
from unmix.pipeline._endmembers import endmembers, run_endmembers
from unmix.pipeline._identify import fit_scene, identify
from unmix.pipeline._parameters import spectral_parameters
from unmix.pipeline._run import Destination
from unmix.pipeline._spca import run_spca, spca

__all__ = [
    "Destination",
    "Outcome",
    "batch",
    "calibrate",
    "endmembers",
    "export",
    "fit_scene",
    "identify",
    "run",
    "run_batch",
    "run_endmembers",
    "run_into",
    "run_spca",
    "spca",
    "spectral_parameters",
    "unmix",
]
