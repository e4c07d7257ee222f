"""The largest inputs that are read. Each is well above real use."""

from unmix.errors import InputError

MIB = 2**20

HEADER_BYTES = 16 * MIB  # ENVI headers, XML metadata and wavelength lists
BANDS = 100_000  # of a library, or of a list in a header
CUBE_BANDS = 10_000
LOOKUP_BYTES = 256 * MIB  # each half of a geometry lookup table
LIBRARY_SPECTRA = 100_000
LIBRARY_BYTES = 512 * MIB  # one library file, or its values in memory
TABLE_BYTES = 256 * MIB  # a text table, or an unpacked workbook
TABLE_SIDE = max(BANDS, LIBRARY_SPECTRA)  # rows, or columns
TABLE_CELLS = 32_000_000  # of a text table; a workbook may hold half as many
SPECTRUM_BYTES = 4 * MIB  # a file of one spectrum; fifty times the usual
EXPORT_BYTES = 128 * MIB  # a GeoJSON, a GeoPackage, or ENVI's text of regions
JSON_VALUES = 16_000_000
ARCHIVE_BYTES = 2048 * MIB  # all members of an archive, unpacked
MATLAB_BYTES = 4096 * MIB  # one variable read whole; the v5 format can hold no more


def check_bytes(size: int, limit: int, *, source: object, what: str) -> None:
    """Refuse `what` (such as "an ENVI header") if its `size` is over `limit`."""
    if size > limit:
        raise InputError(
            f"{source} is too large for {what}: {size:,} bytes, and the limit is "
            f"{limit / MIB:,.0f} MiB. Check that it is the right file, or use a part of it."
        )


def check_at_most(count: int, limit: int, *, source: object, what: str) -> None:
    """Refuse more than `limit` of `what` (such as "bands")."""
    if count > limit:
        raise InputError(
            f"{source} has {count:,} {what}, and the limit is {limit:,}. "
            "Check that it is the right file, or use a part of it."
        )
