"""Spectral libraries: open them, match them to a cube's bands, thin them and write them."""

from unmix.spectra._match import match_bands
from unmix.spectra._open import open_library
from unmix.spectra._prune import prune
from unmix.spectra._write import write_library

__all__ = ["match_bands", "open_library", "prune", "write_library"]
