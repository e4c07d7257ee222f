"""HyLogger and other spectra as The Spectral Geologist (TSG) saves them.

NAME.tsg is text in [sections]. NAME.bip is float32 of shape (2, samples, bands): the spectra, and
then in the same shape each sample's scalars, which [band headers] names.

pytsg reads these too, and the tests compare with it. It is not used here because it drops the
samples' names, and gives a number for the hole or the tray in both of its own example files.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from unmix._notes import Note, name_some, notes_of, with_notes
from unmix._paths import shown
from unmix.errors import InputError
from unmix.parsing import (
    file_size,
    find_header,
    is_file,
    limits,
    natural_key,
    read_text,
    to_nanometres,
    unreadable,
)
from unmix.remote import input_path
from unmix.spectra._contents import Contents, Fields, Spectra
from unmix.spectra._fields import joined_fields

Sections = dict[str, list[str]]

_NULL = -1e30  # TSG marks no value with the lowest float32
_THERMAL = 2600  # nm; the mid-infrared and thermal pairs reach well beyond
_OWN_SPECTRA = (".asd", ".sig", ".sed", ".sli")  # a TSG file among these was made from them
_MASKS = ("final mask", "mask")
# The scalars that describe a sample, and the letters that stand for them in [sample headers].
_DESCRIBING = {"HoleID": "H", "Depth (m)": "D", "Tray": "T", "Section": "L"}
_PLACE = re.compile(r"(?i)easting|northing|elevation|rl|lat(itude)?|lon(gitude)?")


def tsg_files(path: Path) -> list[Path]:
    """Return the .tsg files that `path` stands for: itself, its partner, or those in a folder."""
    if path.is_dir():
        files = [each for each in path.rglob("*") if not each.name.startswith(".")]
        if any(each.suffix.lower() in _OWN_SPECTRA for each in files):
            return []
        found = (each for each in files if each.suffix.lower() == ".tsg")
        return sorted(found, key=lambda each: natural_key(str(each)))
    if path.suffix.lower() == ".tsg":
        return [path]
    if path.suffix.lower() != ".bip":
        return []
    header = _beside(path, ".tsg")
    return [header] if is_file(header) or ("_tsg" in path.stem and not find_header(path)) else []


def read_tsg(source: Path, scale: float | None, units: str | None) -> xr.DataArray:
    """Return the spectra (spectrum, band) of one data set, or of all in a folder.

    `attrs["fields"]` describes them, and the coordinate `masked` marks those that TSG rejects.
    """
    notes: list[str] = []
    files, parts, thermal = tsg_files(source), [], []
    for path in files:
        sections = _sections(path)
        wavelength = _wavelength(sections, path, units)
        if wavelength[-1] > _THERMAL:
            thermal.append(path)
        else:
            parts.append(_read_pair(path, sections, wavelength, notes))
    if not parts:
        raise InputError(
            f"{thermal[0]} holds thermal infrared spectra, which unmix cannot name. Give the "
            "visible and short-wave file of the same hole, whose name ends in _tsg.tsg."
        )
    if source.is_dir():
        names = name_some([path.name for path in files if path not in thermal])
        notes.append(f"Of the files in {shown(source)}, only those of TSG are read: {names}.")
    else:
        beside = (files[0].with_name(f"{files[0].stem}_{end}.tsg") for end in ("tir", "mir"))
        thermal = [path for path in beside if is_file(path)]
    if thermal:
        names = name_some([path.name for path in thermal])
        notes.append(f"The thermal infrared spectra are left aside: {names}.")
    spectra = _joined(parts, notes)
    if scale:
        spectra.values /= scale
    spectra.attrs = {
        "source": shown(source),
        "files": [file for part in parts for file in part.attrs["files"]],
        "fields": joined_fields([(len(part), part.attrs["fields"]) for part in parts]),
    }
    return with_notes(spectra, notes)


def read_tsg_library(path: Path) -> Contents:
    """Read a data set as a library, which has no use for the spectra that TSG rejects."""
    read = read_tsg(path, None, None)
    spectra = Spectra(
        read.values,
        read["spectrum"].values.tolist(),
        wavelength=read["wavelength"].values,
        units="nm",
        scale=1.0,
        fields=read.attrs["fields"],
    )
    files = [input_path(file) for file in read.attrs["files"]]
    return Contents([spectra.take(~read["masked"].values)], files, notes_of(read))


def _joined(parts: list[xr.DataArray], notes: list[str]) -> xr.DataArray:
    """HyLoggers differ in their first wavelength, but share the channels after it."""
    if len(parts) == 1:
        return parts[0]
    spectra = xr.concat(
        [part.swap_dims(band="wavelength").drop_vars("band") for part in parts],
        "spectrum",
        join="inner",
        combine_attrs="drop",
    ).swap_dims(wavelength="band")
    count, most = spectra.sizes["band"], max(part.sizes["band"] for part in parts)
    if count < most / 2:
        names = name_some([part.attrs["files"][0] for part in parts])
        raise InputError(f"{names} share few of their wavelengths. Run them one at a time.")
    if count < most:
        notes.append(f"Only the {count} channels that all the TSG files have are used.")
    return spectra.assign_coords(band=np.arange(1, count + 1))


def _beside(path: Path, suffix: str) -> Path:
    return path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)


def _sections(path: Path) -> Sections:
    text = read_text(path, limit=limits.TABLE_BYTES, what="a TSG header")
    _, *parts = re.split(r"(?m)^[ \t]*\[([\w ]+)\][ \t]*$", text)
    return {
        title.lower(): [line for line in map(str.strip, body.split("\n")) if line]
        for title, body in zip(parts[::2], parts[1::2], strict=True)
    }


def _damaged(path: Path, lacking: str) -> InputError:
    return InputError(
        f"{path} is not a whole TSG header: it lacks {lacking}. The file is probably an incomplete "
        "copy; copy it again."
    )


def _count(sections: Sections, key: str, path: Path) -> int:
    text = "\n".join(sections.get("coordinates", ()))
    if not (found := re.search(rf"(?mi)^{key}\s*=\s*0*([1-9]\d{{0,11}})$", text)):
        raise _damaged(path, f"{key} under [coordinates]")
    return int(found[1])


def _wavelength(sections: Sections, path: Path, units: str | None) -> NDArray[np.float64]:
    bands = _count(sections, "lastband", path)
    limits.check_at_most(bands, limits.CUBE_BANDS, source=path, what="bands")
    try:
        first, last, *_, unit = sections["wavelength specs"][0].split()
        centres = np.linspace(float(first), float(last), bands)
    except (KeyError, IndexError, ValueError):
        raise _damaged(path, "the range under [wavelength specs]") from None
    return to_nanometres(
        centres, None, units=units or unit, source=path.name, option="--wavelength-units"
    ).centre


def _numbered(lines: list[str]) -> Iterator[tuple[int, str]]:
    """Yield the number and the text of each line such as "3:Dolomite"."""
    for number, colon, text in (line.partition(":") for line in lines):
        if colon and number.isdecimal():
            yield int(number), text


def _read_pair(
    path: Path, sections: Sections, wavelength: NDArray[np.float64], notes: list[str]
) -> xr.DataArray:
    count, bands, data = (
        _count(sections, "lastsample", path),
        len(wavelength),
        _beside(path, ".bip"),
    )
    if not is_file(data):
        raise InputError(f"{path} needs its spectra in {data.name} beside it. Copy that file too.")
    if (size := file_size(data)) != (expected := 8 * count * bands):
        cause = "an incomplete copy, or " * (size < expected)
        raise InputError(
            f"{data} holds {size:,} bytes, but {path.name} describes {expected:,} ({count:,} "
            f"spectra x {bands} bands, with their scalars). It is probably {cause}from another "
            "data set. Copy both files again."
        )
    try:
        with data.open("rb") as file:
            values, scalars = (_read_floats(file, (count, bands)) for _ in range(2))
    except OSError as error:
        raise unreadable(data, error) from error
    headers = {
        place: text.split(";") for place, text in _numbered(sections.get("band headers", []))
    }
    headers = {place: header for place, header in headers.items() if place < bands}
    names, fields = _sample_headers(sections, count, path)
    for place, header in headers.items():
        if header[0] in _DESCRIBING or _PLACE.fullmatch(header[0]):
            _check_range(scalars[:, place], header, path, data)
            # Prefer the scalar, which alone has corrections made in TSG, unless it is only the
            # sample header's text in lower case.
            cells = _scalar_cells(scalars[:, place], header, sections)
            if any(cells) and cells != [cell.lower() for cell in fields.get(header[0], ())]:
                fields[header[0]] = cells
    coords = {
        "spectrum": np.array(names, object),
        "masked": ("spectrum", _masked(scalars, headers, path, notes)),
        "band": np.arange(1, bands + 1),
        "wavelength": ("band", wavelength),
    }
    attrs = {"fields": fields, "files": [str(file.resolve()) for file in (path, data)]}
    return xr.DataArray(values, coords, ("spectrum", "band"), attrs=attrs)


def _read_floats(file: Any, shape: tuple[int, int]) -> NDArray[np.float32]:
    values = np.empty(shape, "<f4")
    for rows in np.array_split(values, 1 + len(values) // 4096):
        rows[:] = np.frombuffer(file.read(rows.nbytes), "<f4").reshape(rows.shape)
        rows[rows < _NULL] = np.nan
    return values


def _sample_headers(sections: Sections, count: int, path: Path) -> tuple[list[str], Fields]:
    """Read lines such as "0:DH1_0001_1  T=0001 L=1 P=1 D=0.5 H=DH1"."""
    names = [f"{path.stem} {number}" for number in range(1, count + 1)]
    fields = {heading: [""] * count for heading in _DESCRIBING}
    headings = {letter: heading for heading, letter in _DESCRIBING.items()}
    for row, text in _numbered(sections.get("sample headers", [])):
        if row >= count:
            raise InputError(
                f"{path} lists more samples than the {count:,} that it declares, so it is damaged. "
                "Copy it again, or save it again in TSG."
            )
        name, *tags = re.split(r"\s+([A-Z])=", text)
        names[row] = name.strip() or names[row]
        for letter, value in zip(tags[::2], tags[1::2], strict=True):
            if letter in headings:
                fields[headings[letter]][row] = value
    return names, {heading: cells for heading, cells in fields.items() if any(cells)}


def _check_range(values: NDArray[np.float32], header: list[str], path: Path, data: Path) -> None:
    """The header gives each scalar's range, which tells a .bip of the right size from another."""
    try:
        low, high = float(header[1]), float(header[2])
    except (IndexError, ValueError):
        return
    slack = 0.01 + 0.05 * (high - low)
    if low < high and np.mean((values < low - slack) | (values > high + slack)) > 0.5:
        raise InputError(
            f"{data} does not belong to {path.name}: its {header[0]} runs from "
            f"{np.nanmin(values):g} to {np.nanmax(values):g}, not from {low:g} to {high:g}. "
            "Copy both files again from the same data set."
        )


def _scalar_cells(values: NDArray[np.float32], header: list[str], sections: Sections) -> list[str]:
    """Return a scalar as text. A class, such as the hole, is an index into a section of names."""
    is_class = len(header) > 4 and header[3] == "2" and header[4].isdecimal()
    if not is_class:
        return np.where(np.isfinite(values), values.astype(str), "").tolist()
    classes: dict[float, str] = dict(_numbered(sections.get(f"class {header[4]}", [])))
    return [classes.get(value, "") for value in values.tolist()]


def _masked(
    scalars: NDArray[np.float32], headers: dict[int, list[str]], path: Path, notes: list[str]
) -> NDArray[np.bool_]:
    places = {header[0].lower(): place for place, header in headers.items()}
    place = next((places[name] for name in _MASKS if name in places), None)
    if place is None:
        notes.append(Note("There is no Final Mask in {}, so every spectrum is used.", path.name))
        return np.zeros(len(scalars), bool)
    masked = scalars[:, place] == 0
    if masked.any():
        template = "The spectra that TSG's own mask rejects are not used: {}."
        subject = f"{masked.sum():,} of {len(masked):,} in {path.name}"
        notes.append(Note(template, subject, is_warning=bool(masked.all())))
    return masked
