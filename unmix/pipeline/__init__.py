"""Match bands, build the dask graph, run it and resume it."""

from unmix.pipeline._api.batch import batch
from unmix.pipeline._api.identify import fit_scene, identify
from unmix.pipeline._api.lazy import unmix
from unmix.pipeline._api.parameters import spectral_parameters
from unmix.pipeline._api.run import export, run, run_into
from unmix.pipeline._batch.run import Outcome
from unmix.pipeline._block.solve import rehearse_stages
from unmix.pipeline._calibrate import calibrate
from unmix.pipeline._endmembers.api import endmembers
from unmix.pipeline._endmembers.run import run_endmembers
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
    "rehearse_stages",
    "run",
    "run_endmembers",
    "run_into",
    "run_spca",
    "spca",
    "spectral_parameters",
    "unmix",
]
