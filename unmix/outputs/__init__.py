"""Rasters, statistics, pictures and the report, all derived from the result Dataset."""

from unmix.outputs._write import sparsity, write_geotiff, write_outputs

__all__ = ["sparsity", "write_geotiff", "write_outputs"]
