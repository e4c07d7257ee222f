"""Sparse hyperspectral unmixing: from a reflectance cube to maps of materials."""
