"""The text releases of the USGS Spectral Library Version 7: a zip, a folder or one file."""

import logging
import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path, PurePath, PurePosixPath

import numpy as np
from numpy.typing import NDArray

from unmix._notes import name_some
from unmix.errors import InputError, UnmixError
from unmix.parsing import decode, limits, read_text
from unmix.spectra._cache import cached
from unmix.spectra._naming.materials import usgs_material
from unmix.spectra._reading import Reading, Spectra, check_size

_LOG = logging.getLogger("unmix")
_RELEASE = r"(splib07[ab]|s07_?[A-Za-z0-9]+)"
_TITLE = re.compile(rf"\s*{_RELEASE}\S*\s+Record=\d+:(.*)", re.I)
_FILE = re.compile(rf"{_RELEASE}_.*\.txt", re.I)
_SPECTRUM = re.compile(r"_(ASD[A-Z]{2}|BECK|NIC4|AVIRIS)[^.]{0,6}_([A-Z]{4})\.txt$", re.I)
_WAVELENGTHS = re.compile("wavelength|_waves", re.I)
_WIDTHS = re.compile("bandpass|fwhm|resolution", re.I)
_CHAPTERS = {"A": "man-made", "C": "coating", "L": "water", "M": "mineral", "O": "organic"}
_CHAPTERS |= {"S": "soil", "V": "vegetation"}

Record = tuple[str, NDArray[np.float64]]  # a title and its values
Load = Callable[[PurePath], str]


def is_splib(start: str) -> bool:
    return _TITLE.match(start) is not None


def holds_splib(files: Iterable[PurePath]) -> bool:
    return any(_is_spectrum(file) for file in files)


def belongs_to_release(file: PurePath) -> bool:
    return _FILE.fullmatch(file.name) is not None or file.parent.name == "errorbars"


def read_splib(path: Path) -> Reading:
    """Read a release's folder, one of its chapters or one of its files."""
    path = path.absolute()
    is_folder = path.is_dir()
    files = sorted(path.rglob("*")) if is_folder else [path]
    spectra = [file for file in files if _is_spectrum(file)]
    if not spectra:
        raise InputError(
            f"{path} is not a spectrum under the name that the USGS gave it, which tells its "
            "spectrometer (such as splib07a_Kaolinite_CM9_BECKb_AREF.txt)."
        )
    # The wavelengths lie at the top of the release, above the chapters.
    above = [file for folder in path.parents[:2] for file in sorted(folder.glob("[sS]*"))]
    tables = [file for file in files + above if _is_table(file)]

    def read() -> Reading:
        return _read(spectra, tables, _load_file, path)

    used = spectra + tables
    stamps = [(str(file), file.stat().st_size, file.stat().st_mtime_ns) for file in used]
    return replace(cached(repr(stamps), read) if len(spectra) > 50 else read(), files=used)


def read_splib_zip(path: Path) -> Reading:
    """Read a zipped release in memory: no member is ever written out."""
    try:
        _check_directory(path)
        with path.open("rb") as file, zipfile.ZipFile(file) as archive:
            members = archive.infolist()
            size = sum(member.file_size for member in members)
            limits.check_bytes(size, limits.ARCHIVE_BYTES, source=path, what="an unpacked archive")
            stamps = [(member.filename, member.file_size, member.CRC) for member in members]
            return replace(cached(repr(stamps), lambda: _read_zip(archive, path)), files=[path])
    except UnmixError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, UnicodeError) as error:
        raise InputError(
            f"{path} cannot be read as a zip archive ({error}). It may be an incomplete copy."
        ) from error


def _check_directory(path: Path) -> None:
    """Refuse a vast list of members before `zipfile` builds an object for each."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 2**16 - 22))
        tail = file.read()
    if (end := tail.rfind(b"PK\x05\x06")) >= 0:
        size = int.from_bytes(tail[end + 12 : end + 16], "little")
        limits.check_bytes(
            size, limits.HEADER_BYTES // 2, source=path, what="a zip's list of files"
        )


def _read_zip(archive: zipfile.ZipFile, path: Path) -> Reading:
    members = {PurePosixPath(m.filename.replace("\\", "/")): m for m in archive.infolist()}
    spectra = sorted(filter(_is_spectrum, members))
    if not spectra:
        raise InputError(
            f"{path} holds no USGS splib07 spectra. If it holds another library, unpack it and "
            "give --library the file or the folder."
        )
    tables = sorted(filter(_is_table, members))
    sizes = [members[file].file_size for file in spectra + tables]
    limits.check_bytes(
        max(sizes), limits.SPECTRUM_BYTES, source=f"A file in {path}", what="a spectrum"
    )
    limits.check_bytes(sum(sizes), limits.LIBRARY_BYTES, source=path, what="an unpacked library")

    def load(file: PurePath) -> str:
        member = members[PurePosixPath(file)]
        with archive.open(member) as stream:
            return decode(stream.read(member.file_size))

    return _read(spectra, tables, load, path)


def _is_spectrum(file: PurePath) -> bool:
    return bool(_FILE.fullmatch(file.name) and _SPECTRUM.search(file.name))


def _is_table(file: PurePath) -> bool:
    name = file.name
    described = _WAVELENGTHS.search(name) or _WIDTHS.search(name)
    if "_SRF" in name.upper():  # the response of one band, on wavelengths of its own
        return False
    return bool(described and _FILE.fullmatch(name) and not _SPECTRUM.search(name))


def _load_file(file: PurePath) -> str:
    return read_text(file, limit=limits.SPECTRUM_BYTES, what="a spectrum")


def _read(
    spectra: Iterable[PurePath], tables: Iterable[PurePath], load: Load, source: Path
) -> Reading:
    files = list(spectra)
    check_size(len(files), 1, source)
    if len(files) > 500:
        _LOG.info("Reading %s spectra from %s; later runs use the cache.", len(files), source.name)
    columns = {file: _parse(load(file), file)[1] for file in tables}
    groups: dict[tuple[PurePath, PurePath | None], list[tuple[PurePath, Record]]]
    groups, held = defaultdict(list), 0
    for file in files:
        record = _parse(load(file), file)
        held += record[1].nbytes
        limits.check_bytes(held, limits.LIBRARY_BYTES // 4, source=source, what="a USGS release")
        groups[_tables_for(file, len(record[1]), columns)].append((file, record))
    parts = [
        Spectra(
            np.array([values for _, (_, values) in entries]),
            [title for _, (title, _) in entries],
            materials=[usgs_material(title) for _, (title, _) in entries],
            categories=[_category(file) for file, _ in entries],
            wavelength=columns[wavelength],
            fwhm=None if fwhm is None else columns[fwhm],
            units="µm",
            scale=1.0,
        )
        for (wavelength, fwhm), entries in groups.items()
    ]
    notes = []
    if odd := [file.name for file in files if file.name.upper().endswith("_TRAN.TXT")]:
        notes.append(f"Transmittance is taken as if it were reflectance in {name_some(odd)}.")
    return Reading(parts, [], notes)


def _parse(text: str, file: PurePath) -> Record:
    first, _, rest = text.lstrip().partition("\n")
    title = _TITLE.match(first)
    try:
        values = np.array(rest.split(maxsplit=limits.BANDS), np.float64)
    except ValueError:
        values = np.empty(0)
    if title is None or not values.size:
        raise InputError(
            f"{file} must hold a USGS title line and then one number a line. Unpack it again."
        )
    return title[2], values


def _tables_for(
    file: PurePath, count: int, columns: dict[PurePath, NDArray[np.float64]]
) -> tuple[PurePath, PurePath | None]:
    """Return the files of wavelengths and band widths that belong to a spectrum."""
    code = _SPECTRUM.findall(file.name)[0][0].upper()

    def likeness(table: PurePath) -> tuple[bool, bool, bool, bool]:
        name, release = table.name.upper(), _FILE.findall(table.name)[0]
        in_microns = not re.search("NANOMETER|_NM", name)
        return file.name.startswith(release), code in name, code[:3] in name, in_microns

    # Releases spell these files differently, but within one the length nearly settles it.
    fitting = sorted((t for t in columns if len(columns[t]) == count), key=likeness, reverse=True)
    widths = [table for table in fitting if not _WAVELENGTHS.search(table.name)]
    wavelengths = [table for table in fitting if table not in widths]
    if not wavelengths:
        raise InputError(
            f"{file} has {count:,} values, and no USGS wavelength file of that length lies beside "
            "it or one folder up. Copy the release's Wavelengths and Bandpass files there, or give "
            "--library the whole zip."
        )
    return wavelengths[0], next(iter(widths), None)


def _category(file: PurePath) -> str:
    chapter = re.match(r"Chapter([A-Z])_", file.parent.name)
    return _CHAPTERS.get(chapter[1], "") if chapter else ""
