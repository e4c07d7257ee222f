"""Open a hyperspectral cube as lazy reflectance, whatever format it comes in."""

from unmix.cubes._formats import is_cube
from unmix.cubes._open import open_cube
from unmix.cubes._reading.lazy import thin_out
from unmix.cubes._wavelengths import band_table

__all__ = ["band_table", "is_cube", "open_cube", "thin_out"]
