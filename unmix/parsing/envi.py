"""ENVI headers, read and written, and the layout of the binary files that they describe."""

import math
import os
import re
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import quote, unquote_to_bytes

import numpy as np
from numpy.typing import NDArray

from unmix._escape import envi_text
from unmix._notes import Code, Note
from unmix.errors import InputError
from unmix.parsing import limits
from unmix.parsing.text import (
    ends_early,
    file_size,
    is_file,
    open_binary,
    read_start,
    read_text,
    unreadable,
)
from unmix.remote import input_path

DATA_SUFFIXES: tuple[str, ...] = ("", ".img", ".dat", ".raw", ".bin", ".bsq", ".bil", ".bip")
DATA_SUFFIXES += (".sli", ".rfl", ".cube", ".envi", ".lib", ".spl", ".tif", ".tiff", ".qub")
DATA_SUFFIXES += tuple(f"{suffix}.gz" for suffix in DATA_SUFFIXES[:8])
_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_MAX_LINES = 500_000
_LONGEST_NAME = 2000
_BEST_DEFLATE_RATIO = 1032


@dataclass(frozen=True)
class Header:
    """The fields of a header: keys in lower case, values as text without their braces.

    The typed getters take keys in any case, and return None for a missing or empty field.
    """

    path: Path
    fields: dict[str, str]

    def text(self, key: str) -> str | None:
        return self.fields.get(key.lower()) or None

    def number(self, key: str) -> float | None:
        text = self.text(key)
        # A lone value cannot be a list, so its comma is a decimal comma unless it may group digits.
        if text and re.fullmatch(r"[-+]?\d+,(\d{1,2}|\d{4,})", text):
            text = text.replace(",", ".")
        return None if text is None else self._to_number(key, text)

    def integer(self, key: str) -> int | None:
        number = self.number(key)
        if number is not None and not number.is_integer():
            raise self.error(f"'{key}' must be a whole number, not {number:g}")
        return None if number is None else int(number)

    def size(self, key: str) -> int:
        """Return a count that must be there and be positive, such as `lines`."""
        size = self.integer(key)
        if size is None or size < 1:
            raise self.error(f"'{key}' is missing" if size is None else f"'{key}' is {size}")
        return size

    def strings(self, key: str) -> list[str] | None:
        text = self.text(key)
        if text is None:
            return None
        limits.check_at_most(text.count(","), 2 * limits.BANDS, source=self.path, what=f"'{key}'")
        return [" ".join(item[:_LONGEST_NAME].split()) for item in text.strip(", \t\n").split(",")]

    def numbers(self, key: str, count: int | None = None) -> NDArray[np.float64] | None:
        """Return a list of numbers, which must have `count` of them if that is given."""
        text = self.text(key) or ""
        items = text.replace(",", " ").split(maxsplit=2 * limits.BANDS)
        if not items:
            return None
        limits.check_at_most(len(items), limits.BANDS, source=self.path, what=f"values of '{key}'")
        if count is not None and len(items) != count:
            # Decimal commas: "400,5, 410,5" or "400,5; 410,5".
            spaced = [item.strip(",") for item in text.replace(";", " ").split(maxsplit=count)]
            if len(spaced) != count or any(item.count(",") > 1 for item in spaced):
                raise self.error(f"'{key}' lists {len(items):,} values for {count:,} bands")
            items = [item.replace(",", ".") for item in spaced]
        return np.array([self._to_number(key, item) for item in items])

    @property
    def is_library(self) -> bool:
        return "library" in (self.text("file type") or "").lower() or "spectra names" in self.fields

    def error(self, cause: str) -> InputError:
        """Return the error for a fault in this header."""
        return InputError(f"{self.path}: {cause}. Correct the header in a text editor.")

    def _to_number(self, key: str, text: str) -> float:
        try:
            return float(text.strip("\"'").replace("−", "-"))
        except ValueError:
            raise self.error(f"'{key}' holds {text[:40]!r}, which is not a number") from None


@dataclass(frozen=True)
class RawLayout:
    """How values lie in a binary file. `dtype` carries the byte order."""

    path: Path
    lines: int
    samples: int
    bands: int
    dtype: np.dtype
    interleave: str
    offset: int = 0
    gzipped: bool = False
    notes: tuple[str, ...] = ()
    strides: tuple[int, ...] | None = None  # in bytes, slowest axis first, if there are gaps

    @property
    def nbytes(self) -> int:
        return self.lines * self.samples * self.bands * self.dtype.itemsize

    @property
    def slack(self) -> int:
        """The bytes of one more line, sample or band. So many spare bytes mean a wrong header."""
        return self.nbytes // max(self.lines, self.samples, self.bands)

    def read_all(self, *, limit: int, what: str) -> NDArray[np.generic]:
        """Return every value, flat and in the order of the file."""
        limits.check_bytes(self.nbytes, limit, source=self.path, what=what)
        try:
            with open_binary(self.path, gzipped=self.gzipped) as file:
                file.seek(self.offset)
                raw = file.read(self.nbytes)
        except (OSError, EOFError, zlib.error) as error:
            raise unreadable(self.path, error) from error
        if len(raw) < self.nbytes:
            raise ends_early(self.path)
        return np.frombuffer(raw, self.dtype)


def read_header(path: str | os.PathLike[str]) -> Header:
    """Read the ENVI header at `path`."""
    text = read_text(path := input_path(path), limit=limits.HEADER_BYTES, what="an ENVI header")
    return parse_header(text, path)


def parse_header(text: str, path: Path) -> Header:
    """Parse the text of an ENVI header; `path` names it in messages."""
    limits.check_at_most(text.count("\n"), _MAX_LINES, source=path, what="lines of text")
    header = Header(path, {})
    lines = (line.strip() for line in text.split("\n"))
    for line in lines:
        name, equals, value = line.partition("=")
        if not equals or line.startswith(";"):
            continue
        key, value = " ".join(name[:_LONGEST_NAME].lower().replace("_", " ").split()), value.strip()
        if value.startswith("{"):
            parts, depth = [value[1:]], value.count("{") - value.count("}")
            # Braces may nest in free text, but a line that ends in one always closes the value.
            while depth > 0 and not parts[-1].endswith("}"):
                if (part := next(lines, None)) is None:
                    raise header.error(f"the brace after '{key[:40]}' is never closed")
                if not part.startswith(";") or part.endswith("}"):
                    parts.append("}" if part.startswith(";") else part)
                    depth += part.count("{") - part.count("}")
            value = "\n".join(parts).rpartition("}")[0]
        elif key != "description":
            value = value.partition(";")[0]
        header.fields[key] = value.strip()
    if "samples" not in header.fields and "wavelength" not in header.fields:
        if re.search(r"(?im)^[ \t]*(nrows|ncols)[ \t]+\d", text):
            raise InputError(
                f"{path} is an ESRI header, not an ENVI header. Convert the cube with "
                "'gdal_translate -of ENVI', and give its wavelengths with --wavelengths."
            )
        raise InputError(f"{path} is not an ENVI header: it has no line 'samples = ...'.")
    return header


def find_header(path: str | os.PathLike[str]) -> Path | None:
    """Return the header of a data file, or `path` if that is a header; None if there is none."""
    path = input_path(path)
    if path.suffix.lower() == ".hdr":
        return path
    unzipped = Path(path.stem) if path.suffix.lower() == ".gz" else path
    return find_beside(path, [f"{name}.hdr" for name in (path.name, path.stem, unzipped.stem)])


def find_files(path: str | os.PathLike[str]) -> tuple[Header, Path]:
    """Return the header and the path of the data file, given the path of either."""
    path = input_path(path)
    file_size(path)
    header_path = find_header(path)
    if header_path is None:
        raise InputError(f"{path} has no header. Put {path.stem}.hdr beside it.")
    header = read_header(header_path)
    if header_path != path:
        return header, path
    # A folder may hold scene.img beside scene.sli or scene.tif: the header says which it means.
    kind = f"{header.text('interleave')} {header.text('file type')}".lower()
    likely = (".sli",) if header.is_library else (".tif", ".tiff") if "tif" in kind else ()
    data = find_beside(path, [path.stem + suffix for suffix in likely + DATA_SUFFIXES])
    if data is None:
        raise InputError(
            f"{path} has no data file beside it, such as {path.stem} or {path.stem}"
            f"{(*likely, '.img')[0]}. Copy it there, or name the data file instead of the header."
        )
    return header, data


def find_beside(path: Path, names: list[str]) -> Path | None:
    """Return the first of `names` that is a file in the folder of `path`, in any letter case."""
    try:
        present = {entry.name.casefold(): entry for entry in sorted(path.parent.iterdir())}
    except OSError:
        present = {}
    for name in names:
        for candidate in (path.parent / name, present.get(name.casefold())):
            if candidate and is_file(candidate):
                return candidate
    return None


def read_layout(header: Header, data: Path) -> RawLayout:
    """Return the layout that `header` gives to the file `data`, checked against its size."""
    lines, samples, bands = (header.size(key) for key in ("lines", "samples", "bands"))
    limits.check_at_most(bands, limits.BANDS, source=header.path, what="bands")
    code, order = header.integer("data type"), header.integer("byte order")
    if code in (6, 9):
        raise InputError(f"{data} holds complex numbers (data type {code}), not reflectance.")
    if code not in _TYPES:
        raise header.error(f"'data type' must be one of {', '.join(map(str, _TYPES))}")
    if order not in (None, 0, 1):
        raise header.error("'byte order' must be 0 (little-endian) or 1 (big-endian)")
    dtype = np.dtype((">" if order else "<") + _TYPES[code])
    interleave = (header.text("interleave") or ("bsq" if bands == 1 else "")).lower()
    if interleave not in ("bsq", "bil", "bip"):
        raise header.error("'interleave' must be bsq, bil or bip")
    offset = header.integer("header offset") or 0
    if offset < 0:
        raise header.error("'header offset' is negative")
    for key in ("major frame offsets", "minor frame offsets"):
        if (padding := header.numbers(key)) is not None and padding.any():
            raise InputError(f"{header.path} has '{key}'. Save the file again without them.")

    held, needed = file_size(data), offset + math.prod((lines, samples, bands, dtype.itemsize))
    gzipped = read_start(data, 3) == b"\x1f\x8b\x08" and (
        bool(header.integer("file compression")) or data.suffix.lower() == ".gz" or held != needed
    )
    sizes = (
        f"{data} holds {held:,} {'compressed ' * gzipped}bytes, but {header.path.name} describes "
        f"{needed:,} ({lines} lines x {samples} samples x {bands} bands, {dtype.name})."
    )
    if held * (_BEST_DEFLATE_RATIO if gzipped else 1) < needed:
        raise InputError(f"{sizes} The file is probably an incomplete copy.")
    layout = RawLayout(data, lines, samples, bands, dtype, interleave, offset, gzipped)
    notes: list[str] = []
    if held > needed and not gzipped:
        if held - needed >= layout.slack:
            raise InputError(
                f"{sizes} Correct the sizes, the data type or 'header offset' in the header."
            )
        sentence = f"The last {held - needed:,} bytes of {data.name} are ignored."
        notes.append(Note(sentence, code=Code.TRAILING_BYTES))
    if order is None and dtype.itemsize > 1:
        notes.append(f"{header.path.name} gives no 'byte order': read as little-endian.")
    return replace(layout, notes=tuple(notes))


def encode_header(fields: Mapping[str, object]) -> bytes:
    """Return a header in UTF-8. The items of a list are escaped; other values stand as given."""
    from spectral.io.envi import write_envi_header

    # spectral writes only to a path, in the locale's encoding, so it is given nothing but ASCII.
    ascii_fields = {key: _percent_encoded(_field_text(value)) for key, value in fields.items()}
    with TemporaryDirectory() as folder:
        path = Path(folder, "new.hdr")
        write_envi_header(str(path), ascii_fields)
        return unquote_to_bytes(path.read_text("ascii"))


def _field_text(value: object) -> str:
    if not isinstance(value, list):
        return str(value)
    # spectral would put a list on one line, and GDAL reads no line of over 10,000 characters.
    return "{\n " + ",\n ".join(map(envi_text, value)) + "}"


def _percent_encoded(text: str) -> str:
    return re.sub(r"[%\x80-\U0010ffff]+", lambda run: quote(run[0]), text)
