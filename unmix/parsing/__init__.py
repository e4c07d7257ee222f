"""Private plumbing that the cube readers and the library readers share."""

from unmix.parsing import limits
from unmix.parsing.envi import (
    Header,
    Layout,
    find_beside,
    find_files,
    find_header,
    read_header,
    read_layout,
)
from unmix.parsing.matlab import is_v73, list_variables, read_variables
from unmix.parsing.text import decode, file_size, read_start, read_text, unreadable
from unmix.parsing.units import Wavelengths, to_nanometres, unit_of

__all__ = [
    "Header",
    "Layout",
    "Wavelengths",
    "decode",
    "file_size",
    "find_beside",
    "find_files",
    "find_header",
    "is_v73",
    "limits",
    "list_variables",
    "read_header",
    "read_layout",
    "read_start",
    "read_text",
    "read_variables",
    "to_nanometres",
    "unit_of",
    "unreadable",
]
