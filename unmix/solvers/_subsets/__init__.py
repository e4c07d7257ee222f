"""The parts of the best-subset search, `l0`."""
