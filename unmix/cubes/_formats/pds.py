"""Planetary images with a PDS3 or PDS4 label. GDAL reads the values of PDS4, and maps."""

import re
from pathlib import Path

from unmix.cubes._formats import envi, pds3, raster
from unmix.cubes._formats.pds3 import value_of
from unmix.cubes._source import BandTable, Hints, Source
from unmix.errors import InputError
from unmix.parsing import Header, decode, find_beside, find_header, limits, read_start

_LABEL_BYTES = limits.MIB  # an attached label is followed by the image
_MARKS = (b"PDS_VERSION_ID", b"ODL_VERSION_ID", b"pds.nasa.gov/pds4")


def recognises(path: Path) -> bool:
    return find_label(path) is not None


def find_label(path: Path) -> Path | None:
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


def read(path: Path, hints: Hints) -> Source:
    label = find_label(path) or path
    text = _text(label)
    if header := find_header(label):  # CRISM and M3 keep their wavelengths only there
        source = envi.read(header, hints)
        source.files.append(label)
    elif plain := pds3.read(label, text):
        source = plain
        if "IMAGE_MAP_PROJECTION" in text:
            _place(source, label, hints)
    else:
        _check_data(label, text)
        source = raster.read(label, hints)
    if source.bands is None and hints.band_count is None:
        source.bands = _bands(text, label, source.reader.shape[2])
        if source.bands is None and (name := value_of(text, "MRO:WAVELENGTH_FILE_NAME")):
            source.assumptions.append(
                f"{label.name} keeps its wavelengths in {name}. List them with --wavelengths."
            )
    names = [name.strip('" ') for name in value_of(text, "BAND_NAME").split('",')]
    if source.band_names is None and len(names) == source.reader.shape[2] and all(names):
        source.band_names = names
    if re.search(r"\bsr\b|steradian", unit := value_of(text, "UNIT"), re.IGNORECASE):
        source.radiance_sign = f"its label gives the unit {unit!r}"
    return source


def _place(source: Source, label: Path, hints: Hints) -> None:
    try:
        source.grid = raster.read(label, hints).grid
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
        value_of(text, "^IMAGE") or value_of(text, "^QUBE") or value_of(text, "^SPECTRAL_QUBE")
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
        value = value_of(text, keyword)
        unit = re.search(r"<([^<>]*)>", value)
        return re.sub(r"<[^<>]*>", "", value), unit[1] if unit else value_of(text, "BAND_BIN_UNIT")

    centres, unit = listed("BAND_BIN_CENTER", "center_wavelength")
    widths, _ = listed("BAND_BIN_WIDTH", "bin_width_wavelength")
    fields = Header(label, {"band_bin_center": centres, "band_bin_width": widths})
    if (centre := fields.numbers("band_bin_center", count)) is None:
        return None
    fwhm = fields.numbers("band_bin_width") if re.search(r"\d", widths) else None
    return BandTable(centre, fwhm if fwhm is not None and len(fwhm) == count else None, unit)
