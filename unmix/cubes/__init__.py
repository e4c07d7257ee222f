"""Open a hyperspectral cube as lazy reflectance, whatever format it comes in."""

from unmix.cubes._bbox import bounds_of, format_bounds
from unmix.cubes._formats import is_cube
from unmix.cubes._formats.dimensions import SeveralDatesError
from unmix.cubes._lazy import in_quickest_blocks, subsample
from unmix.cubes._open import open_cube
from unmix.cubes._wavelengths import band_table

__all__ = [
    "SeveralDatesError",
    "band_table",
    "bounds_of",
    "format_bounds",
    "in_quickest_blocks",
    "is_cube",
    "open_cube",
    "subsample",
]
