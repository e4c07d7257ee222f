"""How much each part of the misfit counts."""
