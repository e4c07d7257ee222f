"""`l0`: the best-subset search."""
