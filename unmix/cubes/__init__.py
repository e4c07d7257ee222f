"""Open a hyperspectral cube as lazy reflectance, whatever format it comes in."""

from unmix.cubes._formats import is_cube
from unmix.cubes._open import open_cube, read_bands

__all__ = ["is_cube", "open_cube", "read_bands"]
