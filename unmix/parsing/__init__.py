"""Private plumbing that the cube readers and the library readers share."""

from unmix._notes import name_some
from unmix.parsing import limits
from unmix.parsing.envi import (
    Header,
    Layout,
    find_beside,
    find_files,
    find_header,
    parse_header,
    read_header,
    read_layout,
)
from unmix.parsing.envi_writer import encode_header
from unmix.parsing.matlab import is_v73, list_variables, read_variables
from unmix.parsing.places import read_places
from unmix.parsing.tables.frame import frame_table, texts
from unmix.parsing.tables.headings import are_units, place_role_of, role_of, unit_in
from unmix.parsing.tables.lists import parse_list
from unmix.parsing.tables.numbers import MISSING, is_text, to_number
from unmix.parsing.tables.table import Table, read_numeric_table, read_table
from unmix.parsing.text import (
    decode,
    exists,
    file_size,
    is_file,
    natural_key,
    open_binary,
    read_start,
    read_text,
    unreadable,
)
from unmix.parsing.units import Wavelengths, to_nanometres, unit_of
from unmix.parsing.vectors import (
    VECTOR_SUFFIXES,
    Geometry,
    VectorLayer,
    has_vector_layers,
    read_vector_layers,
    subdivide,
)

__all__ = [
    "MISSING",
    "VECTOR_SUFFIXES",
    "Geometry",
    "Header",
    "Layout",
    "Table",
    "VectorLayer",
    "Wavelengths",
    "are_units",
    "decode",
    "encode_header",
    "exists",
    "file_size",
    "find_beside",
    "find_files",
    "find_header",
    "frame_table",
    "has_vector_layers",
    "is_file",
    "is_text",
    "is_v73",
    "limits",
    "list_variables",
    "name_some",
    "natural_key",
    "open_binary",
    "parse_header",
    "parse_list",
    "place_role_of",
    "read_header",
    "read_layout",
    "read_numeric_table",
    "read_places",
    "read_start",
    "read_table",
    "read_text",
    "read_variables",
    "read_vector_layers",
    "role_of",
    "subdivide",
    "texts",
    "to_nanometres",
    "to_number",
    "unit_in",
    "unit_of",
    "unreadable",
]
