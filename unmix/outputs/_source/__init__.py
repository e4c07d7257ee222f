"""A result read once, for every output to be made from."""
