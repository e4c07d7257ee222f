"""Write ENVI headers, through the spectral package."""

import re
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import quote, unquote_to_bytes

from unmix._escape import envi_text


def encode_header(fields: Mapping[str, object]) -> bytes:
    """Return a header in UTF-8. The items of a list are escaped; other values stand as given."""
    from spectral.io.envi import write_envi_header

    # spectral writes only to a path, in the locale's encoding, so it is given nothing but ASCII.
    ascii_fields = {key: _percent_encoded(_value(value)) for key, value in fields.items()}
    with TemporaryDirectory() as folder:
        path = Path(folder, "new.hdr")
        write_envi_header(str(path), ascii_fields)
        return unquote_to_bytes(path.read_text("ascii"))


def _value(value: object) -> str:
    if not isinstance(value, list):
        return str(value)
    # spectral would put a list on one line, and GDAL reads no line of over 10,000 characters.
    return "{\n " + ",\n ".join(map(envi_text, value)) + "}"


def _percent_encoded(text: str) -> str:
    return re.sub(r"[%\x80-\U0010ffff]+", lambda run: quote(run[0]), text)
