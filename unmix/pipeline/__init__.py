"""Match bands, build the dask graph, run it and resume it."""

from unmix.pipeline._batch import Outcome, batch
from unmix.pipeline._graph import unmix
from unmix.pipeline._run import export, run

__all__ = ["Outcome", "batch", "export", "run", "unmix"]
