"""Spectral libraries: open them, match them to a cube's bands, thin them and write them."""

from unmix.spectra._formats.arrays import is_opened as is_opened
from unmix.spectra._formats.tsg import tsg_files as tsg_files
from unmix.spectra._match import describe_spans as describe_spans
from unmix.spectra._match import in_range as in_range
from unmix.spectra._match import match_bands, prune
from unmix.spectra._minerals import Mineral as Mineral
from unmix.spectra._minerals import groups_of as groups_of
from unmix.spectra._minerals import minerals_of as minerals_of
from unmix.spectra._minerals import read_mineral_table as read_mineral_table
from unmix.spectra._open import open_for_cubes as open_for_cubes
from unmix.spectra._open import open_library
from unmix.spectra._resample import onto_one_grid as onto_one_grid
from unmix.spectra._samples import open_samples as open_samples
from unmix.spectra._scale import on_scale_of as on_scale_of
from unmix.spectra._write import write_library

__all__ = ["match_bands", "open_library", "prune", "write_library"]
