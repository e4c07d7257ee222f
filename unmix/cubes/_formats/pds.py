"""Planetary images with a PDS3 or PDS4 label.

GDAL reads PDS4, and the map projection. It mistakes PDS3 layouts and types that it does not know
for others, so those are read here (PDS3 Standards Reference, appendices A and C).
"""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from unmix.cubes._formats.envi import read_envi
from unmix.cubes._formats.raster import read_raster
from unmix.cubes._raw import RawReader
from unmix.cubes._source import BandTable, Hints, Source, scale_of
from unmix.errors import InputError
from unmix.parsing import (
    Header,
    RawLayout,
    decode,
    file_size,
    find_beside,
    find_header,
    limits,
    read_start,
)

_LABEL_BYTES = limits.MIB  # an attached label is followed by the image
_MARKS = (b"PDS_VERSION_ID", b"ODL_VERSION_ID", b"pds.nasa.gov/pds4")

_OBJECT = re.compile(r"(?m)^[ \t]*OBJECT[ \t]*=[ \t]*(IMAGE|QUBE|SPECTRAL_QUBE)[ \t]*$")
_STORAGE = {
    "BAND_SEQUENTIAL": "byx",
    "LINE_INTERLEAVED": "ybx",
    "SAMPLE_INTERLEAVED": "yxb",
    "PIXEL_INTERLEAVED": "yxb",
}
_AXES = {"LINE": "y", "SAMPLE": "x", "BAND": "b"}
_TYPE = re.compile(
    r"(?:(MSB|SUN|MAC|IEEE)_|(LSB|PC|VAX)_)?(?:(UNSIGNED_)|SIGNED_)?(INTEGER|REAL|FLOAT)"
)
_FILLS = ("MISSING_CONSTANT", "MISSING", "INVALID_CONSTANT", "NULL", "CORE_NULL")


class _Keywords:
    """The keywords of the image or qube."""

    def __init__(self, label: Path, body: str) -> None:
        self.label, self.body = label, body

    def word(self, key: str) -> str:
        return re.sub("[\"']", "", _value_of(self.body, key)).upper()

    def counts(self, key: str, length: int, default: int | None = None) -> list[int]:
        """Return whole numbers, which must be there and above zero unless they have a `default`."""
        if default is not None and self.word(key) in ("", "N/A"):
            return [default] * length
        values, least = _numbers(self.word(key)), 0 if default == 0 else 1
        if len(values) != length or not all(least <= v < 2**31 and v % 1 == 0 for v in values):
            raise self.refusal(key)
        return list(map(int, values))

    def count(self, key: str, default: int | None = None) -> int:
        return self.counts(key, 1, default)[0]

    def dtype(self, is_image: bool) -> np.dtype:
        kind, size = (
            ("SAMPLE_TYPE", "SAMPLE_BITS") if is_image else ("CORE_ITEM_TYPE", "CORE_ITEM_BYTES")
        )
        match = _TYPE.fullmatch(self.word(kind).replace(" ", "_"))
        if not match or match[0] == "VAX_REAL":
            raise self.refusal(kind)
        is_real, length = match[4] != "INTEGER", self.count(size) / (8 if is_image else 1)
        if length not in ((4, 8) if is_real else (1, 2, 4, 8)):
            raise self.refusal(size)
        letter = "f" if is_real else "u" if match[3] or length == 1 else "i"
        return np.dtype(f"{'<' if match[2] else '>'}{letter}{length:.0f}")

    def refusal(self, key: str) -> InputError:
        if not (word := self.word(key)):
            return InputError(f"{self.label} lacks {key}. It may be damaged: download it again.")
        return InputError(
            f"{self.label} has {key} = {word[:60]}, which unmix does not read. Export the cube as "
            "ENVI or GeoTIFF with the software of its mission."
        )


def is_pds(path: Path) -> bool:
    return _find_label(path) is not None


def _find_label(path: Path) -> Path | None:
    """Return `path` if it begins with a label, or the label beside it that names it."""
    if not path.is_file() or path.suffix.lower() == ".hdr":
        return None
    has_header = find_header(path) is not None
    if _is_label(path):
        return None if has_header and path.suffix.lower() not in (".lbl", ".xml") else path
    for name in () if has_header else (f"{path.stem}.lbl", f"{path.name}.lbl", f"{path.stem}.xml"):
        label = find_beside(path, [name])
        if label and _is_label(label) and path.name.lower() in _text(label).lower():
            return label
    return None


def read_pds(path: Path, hints: Hints) -> Source:
    label = _find_label(path) or path
    text = _text(label)
    if header := find_header(label):  # CRISM and M3 keep their wavelengths only there
        source = read_envi(header, hints)
        source.files.append(label)
    elif plain := _read_pds3(label, text):
        source = plain
        if "IMAGE_MAP_PROJECTION" in text:
            _place_pds(source, label, hints)
    else:
        _check_data(label, text)
        source = read_raster(label, hints)
    if source.bands is None and hints.band_count is None:
        source.bands = _bands(text, label, source.reader.shape[2])
        if source.bands is None and (name := _value_of(text, "MRO:WAVELENGTH_FILE_NAME")):
            source.notes.append(
                f"{label.name} keeps its wavelengths in {name}. List them with --wavelengths."
            )
    names = [name.strip('" ') for name in _value_of(text, "BAND_NAME").split('",')]
    if source.band_names is None and len(names) == source.reader.shape[2] and all(names):
        source.band_names = names
    if re.search(r"\bsr\b|steradian", unit := _value_of(text, "UNIT"), re.IGNORECASE):
        source.why_radiance = f"its label gives the unit {unit!r}"
    return source


def _place_pds(source: Source, label: Path, hints: Hints) -> None:
    try:
        source.grid = read_raster(label, hints).grid
    except InputError:
        source.warn(f"The map projection of {label.name} cannot be read: the maps have no grid.")


def _is_label(path: Path) -> bool:
    start = read_start(path, 2048)
    return any(mark in start for mark in _MARKS) and b"<VRTDataset" not in start


def _text(label: Path) -> str:
    text = decode(read_start(label, _LABEL_BYTES).partition(b"\0")[0])
    return re.sub(r"/\*[^\n]{0,200}?\*/", " ", re.split(r"(?m)^END[ \t]*$", text, maxsplit=1)[0])


def _check_data(label: Path, text: str) -> None:
    pointer = (
        _value_of(text, "^IMAGE") or _value_of(text, "^QUBE") or _value_of(text, "^SPECTRAL_QUBE")
    )
    listed = re.search(r"<(?:\w+:)?file_name>\s*([^<]*?)\s*<", text)
    name = listed[1] if listed else re.split(r'[",]', pointer)[0].strip()
    if re.fullmatch(r".+\.[A-Za-z]\w*", name) and not find_beside(label, [name]):
        raise InputError(f"{label} describes {name}, which is not beside it. Copy it there.")


def _bands(text: str, label: Path, count: int) -> BandTable | None:
    def listed(keyword: str, element: str) -> tuple[str, str]:
        """Return the numbers and their unit, as either version of the standard writes them."""
        tags = re.findall(rf'<(?:\w+:)?{element}(?:\s+unit="([^"]*)")?\s*>([^<]*)<', text)
        if tags:
            return " ".join(number for _, number in tags), tags[0][0]
        value = _value_of(text, keyword)
        unit = re.search(r"<([^<>]*)>", value)
        return re.sub(r"<[^<>]*>", "", value), unit[1] if unit else _value_of(text, "BAND_BIN_UNIT")

    centres, unit = listed("BAND_BIN_CENTER", "center_wavelength")
    widths, _ = listed("BAND_BIN_WIDTH", "bin_width_wavelength")
    fields = Header(label, {"band_bin_center": centres, "band_bin_width": widths})
    if (centre := fields.numbers("band_bin_center", count)) is None:
        return None
    fwhm = fields.numbers("band_bin_width") if re.search(r"\d", widths) else None
    return BandTable(centre, fwhm if fwhm is not None and len(fwhm) == count else None, unit)


def _value_of(text: str, key: str) -> str:
    """Return the value of a keyword: a list without its brackets, a text, or a word."""
    found = re.search(rf'(?m)^[ \t]*{re.escape(key)}[ \t]*=\s*(\([^)]*\)|"[^"]*"|[^\n]*)', text)
    return " ".join(found[1].strip('()" ').split()) if found else ""


def _read_pds3(label: Path, text: str) -> Source | None:
    """Describe the values that a label points to; None if they are compressed, or absent."""
    if not (start := _OBJECT.search(text)) or not (pointer := _value_of(text, f"^{start[1]}")):
        return None
    body = re.split(rf"END_OBJECT\s*=\s*{start[1]}\s", text[start.end() :], maxsplit=1)[0]
    if _value_of(text, "ENCODING_TYPE").upper() not in ("", "N/A", "NONE", "DCT_DECOMPRESSED"):
        return None
    fields = _Keywords(label, body)
    record = next(iter(_numbers(_value_of(text, "RECORD_BYTES"))), 0)
    data, offset = _find_data(label, pointer, int(record))
    is_image, held = start[1] == "IMAGE", file_size(data)
    dtype = fields.dtype(is_image)
    order, sizes, strides = (
        _image(fields, dtype, record, held - offset) if is_image else _qube(fields, dtype)
    )
    offset += fields.count("LINE_PREFIX_BYTES", 0)
    needed = offset + dtype.itemsize + sum((n - 1) * s for n, s in zip(sizes, strides, strict=True))
    if held < needed:
        raise InputError(
            f"{data} holds {held:,} bytes, but {label.name} describes {needed:,}. The file is "
            "probably an incomplete copy."
        )
    rows, columns, bands = (sizes[order.index(axis)] for axis in "yxb")
    layout = RawLayout(data.absolute(), rows, columns, bands, dtype, order, offset, strides=strides)
    source = Source(str(label), f"PDS3 ({dtype.name})", RawReader(layout), [label, data])
    source.nodata = tuple(fill for key in _FILLS for fill in _fill(_value_of(body, key), dtype))
    keys = ("SCALING_FACTOR", "OFFSET") if is_image else ("CORE_MULTIPLIER", "CORE_BASE")
    gain, base = (_numbers(_value_of(body, key)) for key in keys)
    if gain not in ([], [1]) or any(base):
        source.scale, source.offset = scale_of(gain[0] if gain else 1), base[0] if base else 0.0
    return source


def _image(
    fields: _Keywords, dtype: np.dtype, record: float, room: int
) -> tuple[str, list[int], tuple[int, ...]]:
    """Return the order of the axes, slowest first, with their sizes and strides."""
    size = {
        "y": fields.count("LINES"),
        "x": fields.count("LINE_SAMPLES"),
        "b": fields.count("BANDS", 1),
    }
    storage = fields.word("BAND_STORAGE_TYPE").replace(" ", "_")
    order = "byx" if size["b"] == 1 or not storage else _STORAGE.get(storage)
    if order is None:
        raise fields.refusal("BAND_STORAGE_TYPE")
    sizes = [size[axis] for axis in order]
    margin = fields.count("LINE_PREFIX_BYTES", 0) + fields.count("LINE_SUFFIX_BYTES", 0)
    run = sizes[2] * dtype.itemsize
    # With interleaved lines, the prefix and suffix may surround each band's line, or the lines of
    # all bands together. Only the record length or the file's size tells which.
    with_each = sizes[0] * sizes[1] * (run + margin)
    if order == "byx" or (order == "ybx" and (record == run + margin or room == with_each)):
        return order, sizes, (sizes[1] * (run + margin), run + margin, dtype.itemsize)
    if order == "ybx" and margin and room > with_each and record != sizes[1] * run + margin:
        has_prefix = fields.count("LINE_PREFIX_BYTES", 0)
        raise fields.refusal("LINE_PREFIX_BYTES" if has_prefix else "LINE_SUFFIX_BYTES")
    return order, sizes, (sizes[1] * run + margin, run, dtype.itemsize)


def _qube(fields: _Keywords, dtype: np.dtype) -> tuple[str, list[int], tuple[int, ...]]:
    """A qube lists its fastest axis first, and may have planes of other values after each axis."""
    order = "".join(_AXES.get(name.strip(), "?") for name in fields.word("AXIS_NAME").split(","))
    if sorted(order) != sorted("yxb"):
        raise fields.refusal("AXIS_NAME")
    core, extra = fields.counts("CORE_ITEMS", 3), fields.counts("SUFFIX_ITEMS", 3, 0)
    item = fields.count("SUFFIX_BYTES", 4) if any(extra) else 0
    run = core[0] * dtype.itemsize + extra[0] * item
    plane = core[1] * run + extra[1] * (core[0] + extra[0]) * item
    return order[::-1], core[::-1], (plane, run, dtype.itemsize)


def _find_data(label: Path, pointer: str, record: int) -> tuple[Path, int]:
    """Follow a pointer: a file, a record or byte that is counted from 1, or both."""
    place = re.search(r"(?:^|,)\s*(\d{1,15})\s*(<BYTES>)?$", pointer, re.IGNORECASE)
    name = pointer[: place.start() if place else None].strip("\"' ")
    if not (data := find_beside(label, [name]) if name else label):
        raise InputError(f"{label} describes {name}, which is not beside it. Copy it there.")
    before = max(0, int(place[1]) - 1) if place else 0
    if place and place[2]:
        return data, before
    if before and record < 1:
        raise InputError(f"{label} lacks RECORD_BYTES. It may be damaged: download it again.")
    return data, before * record


def _numbers(text: str) -> list[float]:
    """Return the numbers of a value without their units; none for a word such as N/A."""
    with suppress(ValueError):
        values = [float(item) for item in re.sub(r"<[^<>]*>", "", text).split(",")]
        return values if np.isfinite(values).all() else []
    return []


def _fill(text: str, dtype: np.dtype) -> list[float]:
    """A fill may be written as its bits: 16#FF7FFFFB#."""
    if bits := re.fullmatch(rf"16#([0-9A-Fa-f]{{1,{2 * dtype.itemsize}}})#", text):
        pattern = int(bits[1], 16).to_bytes(dtype.itemsize, "big")
        return [float(np.frombuffer(pattern, dtype.newbyteorder(">"))[0])]
    return _numbers(text)
