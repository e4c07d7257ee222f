"""A result read once, for every output to be cut from."""
