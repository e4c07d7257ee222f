"""The USGS Spectral Library Version 7.

`usgs` is the selection that comes with the package, and `usgs7` is the whole of splib07a, fetched
once. Any text release can be read as a zip, a folder or one file. Parsing thousands of files is
slow, so the arrays are kept in the user's cache.
"""

import csv
import hashlib
import logging
import os
import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import fields, replace
from pathlib import Path, PurePath, PurePosixPath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unmix._notes import name_some
from unmix._paths import bundled_file, cache_folder, replacing
from unmix._version import code_digest
from unmix.errors import InputError, UnmixError
from unmix.parsing import decode, limits, read_text
from unmix.remote import file_version
from unmix.spectra._contents import Contents, Spectra, check_size
from unmix.spectra._materials import usgs_material

_ARCHIVE_NAME = "ASCIIdata_splib07a.zip"
ADDRESS = (
    f"https://www.sciencebase.gov/catalog/file/get/586e8c88e4b0f5ce109fccae?name={_ARCHIVE_NAME}"
)
CHECKSUM = "md5:bfe74068d85811e52e5e07d017720a17"
_TIMEOUT = 30  # seconds

_log = logging.getLogger("unmix")
_RELEASE = r"(splib07[ab]|s07_?[A-Za-z0-9]+)"
_TITLE = re.compile(rf"\s*{_RELEASE}\S*\s+Record=\d+:(.*)", re.I)
_FILE = re.compile(rf"{_RELEASE}_.*\.txt", re.I)
_SPECTRUM = re.compile(r"_(ASD[A-Z]{2}|BECK|NIC4|AVIRIS)[^.]{0,6}_([A-Z]{4})\.txt$", re.I)
_WAVELENGTHS = re.compile("wavelength|_waves", re.I)
_WIDTHS = re.compile("bandpass|fwhm|resolution", re.I)
_CHAPTERS = {"A": "man-made", "C": "coating", "L": "water", "M": "mineral", "O": "organic"}
_CHAPTERS |= {"S": "soil", "V": "vegetation"}

UsgsRecord = tuple[str, NDArray[np.float64]]  # a title and its values
LoadText = Callable[[PurePath], str]

_MAX_CACHED = 8


def read_bundled() -> Contents:
    files = [bundled_file("usgs.npz"), bundled_file("usgs.csv")]
    with files[1].open(encoding="utf-8", newline="") as file:
        catalogue = list(csv.DictReader(file))
    with np.load(files[0]) as arrays:
        spectra = Spectra(
            values=arrays["reflectance"],
            names=[entry["name"] for entry in catalogue],
            materials=[entry["material"] for entry in catalogue],
            categories=[entry["category"] for entry in catalogue],
            wavelength=arrays["wavelength"],
            fwhm=arrays["fwhm"],
            units="nm",
            scale=1.0,
        )
    return Contents([spectra], files)


def read_usgs7() -> Contents:
    path = cache_folder() / _ARCHIVE_NAME
    if not path.is_file():
        _fetch()
    try:
        return read_splib_zip(path)
    except InputError as error:
        raise InputError(f"{error.args[0]} Delete it, and it will be fetched again.") from error


def _fetch() -> None:
    import pooch

    logging.getLogger("unmix").info("Fetching the USGS library (22 MB) into %s.", cache_folder())
    pooch_logger = pooch.get_logger()
    was_disabled, pooch_logger.disabled = pooch_logger.disabled, True
    try:
        # pooch downloads to a temporary name, and keeps the file only if its checksum is right.
        downloader = pooch.HTTPDownloader(timeout=_TIMEOUT)
        pooch.retrieve(
            ADDRESS, CHECKSUM, fname=_ARCHIVE_NAME, path=cache_folder(), downloader=downloader
        )
    except (OSError, ValueError) as error:
        raise InputError(
            f"usgs7 could not be fetched: {_cause(error)}. Download {ADDRESS} in a browser, and "
            f"pass the zip with --library {_ARCHIVE_NAME}."
        ) from error
    finally:
        pooch_logger.disabled = was_disabled


def _cause(error: OSError | ValueError) -> str:
    if not isinstance(error, OSError):
        return "the download does not have the expected checksum"
    if (response := getattr(error, "response", None)) is not None:
        return f"the server refused (HTTP {response.status_code})"
    if hasattr(error, "request"):
        return "the server cannot be reached, or the connection broke"
    return f"{cache_folder()} cannot be written (UNMIX_CACHE_DIR moves the cache)"


def is_splib(start: str) -> bool:
    return _TITLE.match(start) is not None


def holds_splib(files: Iterable[PurePath]) -> bool:
    return any(_is_spectrum(file) for file in files)


def belongs_to_release(file: PurePath) -> bool:
    return _FILE.fullmatch(file.name) is not None or file.parent.name == "errorbars"


def read_splib(path: Path) -> Contents:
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

    def read() -> Contents:
        return _read_release(spectra, tables, _load_file, path)

    used = spectra + tables
    stamps = [(str(file), *file_version(file)) for file in used]
    return replace(_cached(repr(stamps), read) if len(spectra) > 50 else read(), files=used)


def read_splib_zip(path: Path) -> Contents:
    """Read a zipped release in memory: no member is ever written out."""
    try:
        _check_directory(path)
        with path.open("rb") as file, zipfile.ZipFile(file) as archive:
            members = archive.infolist()
            size = sum(member.file_size for member in members)
            limits.check_bytes(size, limits.ARCHIVE_BYTES, source=path, what="an unpacked archive")
            stamps = [(member.filename, member.file_size, member.CRC) for member in members]
            return replace(_cached(repr(stamps), lambda: _read_zip(archive, path)), files=[path])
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


def _read_zip(archive: zipfile.ZipFile, path: Path) -> Contents:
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

    return _read_release(spectra, tables, load, path)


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


def _read_release(
    spectra: Iterable[PurePath], tables: Iterable[PurePath], load: LoadText, source: Path
) -> Contents:
    files = list(spectra)
    check_size(len(files), 1, source)
    if len(files) > 500:
        _log.info("Reading %s spectra from %s; later runs use the cache.", len(files), source.name)
    columns = {file: _parse(load(file), file)[1] for file in tables}
    groups: dict[tuple[PurePath, PurePath | None], list[tuple[PurePath, UsgsRecord]]]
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
    return Contents(parts, [], notes)


def _parse(text: str, file: PurePath) -> UsgsRecord:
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

    def suitability(table: PurePath) -> tuple[bool, bool, bool, bool]:
        name, release = table.name.upper(), _FILE.findall(table.name)[0]
        in_microns = not re.search("NANOMETER|_NM", name)
        return file.name.startswith(release), code in name, code[:3] in name, in_microns

    # Releases name these files differently, so match by length, and break ties by name.
    fitting = sorted(
        (t for t in columns if len(columns[t]) == count), key=suitability, reverse=True
    )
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


def _cached(fingerprint: str, read: Callable[[], Contents]) -> Contents:
    """Return `read()`, less its files, from the cache if `fingerprint` was met before."""
    key = hashlib.sha256(f"{code_digest()} {fingerprint}".encode(errors="replace")).hexdigest()[:32]
    path = cache_folder() / "libraries" / f"{key}.npz"
    try:
        return _load_cached(path)
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        contents = read()
    try:
        _store_cached(contents, path)
    except OSError as error:
        _log.info("The library cannot be cached (%s). UNMIX_CACHE_DIR moves the cache.", error)
    return contents


def _store_cached(contents: Contents, path: Path) -> None:
    arrays: dict[str, Any] = {
        f"{index}.{field.name}": value
        for index, part in enumerate(contents.parts)
        for field in fields(part)
        if (value := getattr(part, field.name)) is not None
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, count=len(contents.parts), notes=contents.notes, **arrays)
    for old in sorted(path.parent.glob("*.npz"), key=os.path.getmtime)[:-_MAX_CACHED]:
        old.unlink()


def _load_cached(path: Path) -> Contents:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
        parts: list[dict[str, Any]] = [{} for _ in range(arrays["count"])]
        for key in arrays:
            index, _, name = key.partition(".")
            if name:
                value = arrays[key]
                is_plain = value.dtype.kind == "U" or not value.ndim
                parts[int(index)][name] = value.tolist() if is_plain else value
        return Contents([Spectra(**part) for part in parts], [], arrays["notes"].tolist())
