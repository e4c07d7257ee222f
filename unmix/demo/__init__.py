"""A simulated scene whose truth is known."""

from unmix.demo._scene import score, write_demo_scene

__all__ = ["score", "write_demo_scene"]
