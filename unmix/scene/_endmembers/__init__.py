"""Endmembers from the scene itself, by archetypal analysis."""
