"""The exact active-set method on which the other methods build."""
