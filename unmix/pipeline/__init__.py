"""Match bands, build the dask graph, run it and resume it."""

from unmix.pipeline._batch.run import Outcome, batch
from unmix.pipeline._block.graph import unmix
from unmix.pipeline._run import export, run
from unmix.pipeline._spca import run_spca

__all__ = ["Outcome", "batch", "export", "run", "run_spca", "unmix"]
