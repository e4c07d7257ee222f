"""The dask graph, and what it does to each block."""
