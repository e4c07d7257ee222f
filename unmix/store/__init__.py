"""result.zarr, and the directory that a run writes into."""

from unmix.store._directory import (
    SIDECARS,
    OutputDirectory,
    finished_fingerprint,
    is_output,
    lock_output,
    refuse_existing,
    writing_to,
)
from unmix.store._result import RESULT, BlockStore, is_result, open_result

__all__ = [
    "RESULT",
    "SIDECARS",
    "BlockStore",
    "OutputDirectory",
    "finished_fingerprint",
    "is_output",
    "is_result",
    "lock_output",
    "open_result",
    "refuse_existing",
    "writing_to",
]
