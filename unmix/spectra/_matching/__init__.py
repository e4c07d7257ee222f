"""Bring a library onto a cube's bands."""
