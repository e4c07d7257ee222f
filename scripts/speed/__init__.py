"""Speed beside the peers and beside release 1."""
