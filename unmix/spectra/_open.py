"""Open one library or several, whatever their formats, and keep the spectra that are asked for."""

import fnmatch
import os
import re
from collections.abc import Iterable
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from unmix._notes import Code, Note, add_notes, as_note, with_notes
from unmix._paths import PathLike, shown
from unmix.errors import InputError, suggestion
from unmix.parsing import unit_of
from unmix.remote import input_path
from unmix.spectra._assemble import assemble
from unmix.spectra._contents import LIBRARY, SAMPLES, Contents, Fields, Purpose, Spectra
from unmix.spectra._fields import PROPERTIES, check_class_field, check_positive, joined_fields
from unmix.spectra._formats import read_path
from unmix.spectra._formats.arrays import is_opened, read_array
from unmix.spectra._formats.usgs import read_bundled, read_usgs7
from unmix.spectra._minerals import groups_of, read_mineral_table
from unmix.spectra._standardise import standardise

_NAMED = {"usgs": read_bundled, "usgs7": read_usgs7}

Patterns = str | Iterable[str] | None
Labels = list[tuple[str, str, str]]  # the name, material and category of each spectrum

_NOT_NATURAL = ("man-made", "organic")


def open_library(
    source: Any = "usgs",
    *,
    include: Patterns = None,
    exclude: Patterns = None,
    library_scale: float | None = None,
    library_units: str | None = None,
    class_field: str | None = None,
    mineral_table: PathLike | None = None,
) -> xr.DataArray:
    """Return a spectral library as reflectance, with dimensions (spectrum, band).

    Parameters
    ----------
    source
        "usgs" (bundled), "usgs7" (fetched once), a file or folder, an array (spectra, bands), a
        DataArray, a DataFrame, or a list of these to merge.
    include, exclude
        Patterns for names, materials or categories, in any letter case. A pattern matches from
        the start of a word, or the whole label if it has `*` or `?`. "usgs" holds back its
        man-made spectra unless they are asked for; `include="all"` keeps everything.
    library_scale
        The value that stands for a reflectance of 1, such as 100 or 10000. Inferred by default.
    library_units
        The unit of the wavelengths, such as "nm" or "um". Inferred by default.
    class_field
        The column, field or coordinate that gives each spectrum's material. Inferred by default.
    mineral_table
        A table of each mineral's group, occurrence and absorptions, in place of the bundled one.

    Returns
    -------
    NaN marks a channel that is deleted or was not measured. Along `spectrum` lie `material`,
    `group`, `category` and, if any spectrum has one, `density` (g/cm³), `grain_size` (µm) and
    `factor`. Along `band` lie `good` and, if known, `band_name`, and `wavelength` and `fwhm` in nm.
    Whatever was assumed is in `attrs["assumptions"]`.
    """
    return _open(source, include, exclude, library_scale, library_units, class_field, mineral_table)


def open_for_cubes(source: Any, **options: Any) -> xr.DataArray:
    """Open a library as `open_library` does, but leave a guessed scale for `on_scale_of`."""
    return _open(source, **options, cube_follows=True)


def open_as_samples(source: Any, scale: float | None, units: str | None) -> xr.DataArray:
    """Open spectra that are to be unmixed. One without values keeps its place.

    Unless they are open already, `attrs["fields"]` has what their source says of each.
    """
    return _open(source, library_scale=scale, library_units=units, purpose=SAMPLES)


def _open(
    source: Any,
    include: Patterns = None,
    exclude: Patterns = None,
    library_scale: float | None = None,
    library_units: str | None = None,
    class_field: str | None = None,
    mineral_table: PathLike | None = None,
    *,
    cube_follows: bool = False,
    purpose: Purpose = LIBRARY,
) -> xr.DataArray:
    check_options(library_scale, library_units, class_field, purpose)
    sources = _listed(source)
    alone = len(sources) == 1
    if alone and is_opened(sources[0]) and not (library_units or class_field):
        library = _reopen(sources[0], include, exclude, library_scale, purpose)
        return _with_minerals(library, include, mineral_table)

    parts: list[Spectra] = []
    files, notes, on_request = [], [], []
    for each in sources:
        # Among several libraries, the scale and unit are not meant for a named or opened one.
        is_standard = not alone and (_name_of(each) or is_opened(each))
        contents = standardise(
            *_read(each, purpose),
            1.0 if is_standard else library_scale,
            None if is_standard else library_units,
            class_field=class_field,
            purpose=purpose,
            cube_follows=cube_follows and alone,
        )
        parts += contents.parts
        files += [str(file.resolve()) for file in contents.files]
        notes += contents.notes
        bundled = _name_of(each) == "usgs"
        on_request += [bundled and row[2] == "man-made" for row in _labels(contents.parts)]
    label = ", ".join(map(_label, sources))
    check_class_field(parts, class_field, label)
    kept = _choose_spectra(_labels(parts), np.array(on_request), include, exclude)
    parts = _keep(parts, kept)
    library = assemble(parts, label, notes, keep_empty=purpose is SAMPLES)
    library.attrs = {"source": label, "files": list(dict.fromkeys(files))}
    if purpose is SAMPLES:
        fields = joined_fields([(len(part.names), part.fields or {}) for part in parts])
        notes = [note for note in notes if not _only_lists_fields(as_note(note), fields)]
        library.attrs["fields"] = fields
    if contents.guess:
        library.attrs["unsettled_scale"] = contents.guess
    return _with_minerals(with_notes(library, notes), include, mineral_table)


def _only_lists_fields(note: Note, fields: Fields) -> bool:
    """Tell a note on labels that a library would not use, but that samples keep as `fields`."""
    return note.code == Code.UNUSED_LABELS and fields.keys() >= set(note.details)


def _with_minerals(
    library: xr.DataArray, include: Patterns, table: PathLike | None
) -> xr.DataArray:
    """Give each spectrum its group, and note which materials were asked for by name."""
    attrs, materials = dict(library.attrs), library["material"].values
    notes: list[str] = []
    if table is not None or "group" not in library.coords:
        known = read_mineral_table(table, notes)
        groups = groups_of(materials, library["category"].values, known)
        library = library.assign_coords(group=("spectrum", groups))
    if table is not None:
        attrs["mineral_table"] = os.fspath(input_path(table).resolve())
    if sought := _named_by(include, materials.tolist()):
        attrs["sought"] = sorted({*sought, *np.atleast_1d(attrs.get("sought", [])).tolist()})
    return add_notes(library.assign_attrs(attrs), notes)


def check_options(
    scale: float | None, units: str | None, class_field: str | None, purpose: Purpose
) -> None:
    if not isinstance(class_field, str | None):
        raise InputError(f"--class-field must be the name of a column, not {class_field!r}.")
    if scale is not None and not (isinstance(scale, Real) and 0 < float(scale) < np.inf):
        raise InputError(f"{purpose.scale_option} must be a number above zero, not {scale!r}.")
    if units is not None and unit_of(str(units)) is None:
        raise InputError(f"{purpose.units_option} must be nm, um or cm-1, not {units!r}.")


def _listed(source: Any) -> list[Any]:
    if not isinstance(source, list | tuple):
        return [source]
    if not source:
        raise InputError("The list of libraries is empty. Name one with --library.")
    if all(isinstance(each, Real | list | tuple) for each in source):
        return [source]  # numbers, not sources
    paths = [os.fspath(each) if isinstance(each, str | os.PathLike) else None for each in source]
    return [each for i, each in enumerate(source) if paths[i] is None or paths[i] not in paths[:i]]


def _name_of(source: Any) -> str | None:
    return source.lower() if isinstance(source, str) and source.lower() in _NAMED else None


def _label(source: Any) -> str:
    if isinstance(source, str | os.PathLike):
        return shown(source)
    return str(source.attrs.get("source", "array")) if isinstance(source, xr.DataArray) else "array"


def _read(source: Any, purpose: Purpose) -> tuple[Contents, str]:
    """Return what `source` holds, and how messages call it."""
    if name := _name_of(source):
        return _NAMED[name](), name
    if isinstance(source, str | os.PathLike):
        return read_path(source), Path(shown(source)).name or _label(source)
    return read_array(source), purpose.array_name


def _labels(parts: list[Spectra]) -> list[tuple[str, str, str]]:
    return [
        row
        for part in parts
        for row in zip(part.names, part.materials or (), part.categories or (), strict=True)
    ]


def _keep(parts: list[Spectra], kept: NDArray[np.bool_]) -> list[Spectra]:
    ends = np.cumsum([len(part.names) for part in parts])
    masks = np.split(kept, ends[:-1])
    return [part.take(mask) for part, mask in zip(parts, masks, strict=True) if mask.any()]


def _reopen(
    library: xr.DataArray,
    include: Patterns,
    exclude: Patterns,
    scale: float | None,
    purpose: Purpose,
) -> xr.DataArray:
    if not library.size:
        raise InputError("The library holds no spectra. Select at least one.")
    if include is not None or exclude is not None:
        columns = (library[key].values.tolist() for key in ("spectrum", "material", "category"))
        labels = [(str(a), str(b), str(c)) for a, b, c in zip(*columns, strict=True)]
        kept = _choose_spectra(labels, np.zeros(len(labels), bool), include, exclude)
        library = library.isel(spectrum=kept)
    for key in PROPERTIES.keys() & set(library.coords):
        names = library["spectrum"].values.tolist()
        check_positive(library[key].values, key, names, purpose.array_name)
        if library[key].isnull().all():
            library = library.drop_vars(key)
    values = np.asarray(library.values, np.float64)
    return library.copy(deep=False, data=values / scale if scale else values)


def _choose_spectra(
    labels: Labels, on_request: NDArray[np.bool_], include: Patterns, exclude: Patterns
) -> NDArray[np.bool_]:
    """Tell which spectra stay. Those `on_request` stay only if `include` asks for them."""
    kept = ~on_request
    if wanted := _patterns(include):
        kept = np.any([_included(pattern, labels, on_request) for pattern in wanted], axis=0)
    for pattern in _patterns(exclude):
        kept &= ~np.any(_find(pattern, labels, "--exclude"), axis=0)
    if not kept.any():
        raise InputError("--exclude leaves no spectrum in the library. Exclude less.")
    return kept


def _named_by(include: Patterns, materials: list[str]) -> set[str]:
    """Return the materials that `include` spells out, in whole or from their start."""
    pieces = [piece for pattern in _patterns(include) for piece in (pattern, *pattern.split(","))]
    starts = [start for piece in pieces if (start := piece.strip().casefold().rstrip("*"))]
    return {
        str(material)
        for material in materials
        for start in set(starts) - {"all", "natural", "mineral"}
        if str(material).casefold().startswith(start) or start.startswith(f"{material} ".casefold())
    }


def _included(pattern: str, labels: Labels, on_request: NDArray[np.bool_]) -> NDArray[np.bool_]:
    found = _find(pattern, labels, "--include")
    # Spectra that are held back come only if the pattern matches nothing else, or everything:
    # "montmorillonite" does not mean the samples of it that were soaked in benzene.
    return np.any(
        [hits if hits.all() or on_request[hits].all() else hits & ~on_request for hits in found],
        axis=0,
    )


def _patterns(patterns: Patterns) -> list[str]:
    if patterns is None:
        return []
    if isinstance(patterns, str) or not isinstance(patterns, Iterable):
        return [str(patterns)]
    return [str(pattern) for pattern in patterns]


def _find(pattern: str, labels: Labels, option: str) -> list[NDArray[np.bool_]]:
    """Return the matches of `pattern`, or else of each pattern that it lists with commas."""
    if (hits := _matches(pattern.strip(), labels)).any():
        return [hits]
    if len(pieces := [piece for piece in pattern.split(",") if piece.strip()]) > 1:
        return [hits for piece in pieces for hits in _find(piece, labels, option)]
    known = {label for _, material, category in labels for label in (material, category)}
    hint = suggestion(pattern, sorted(known)) or suggestion(pattern, (row[0] for row in labels))
    raise InputError(
        f"{option} {pattern.strip()!r} matches no name, material or category in the library.{hint} "
        "'unmix library list' shows them."
    )


def _matches(pattern: str, labels: Labels) -> NDArray[np.bool_]:
    pattern = pattern.casefold()
    if pattern in ("all", "natural"):
        return np.array([pattern == "all" or row[2] not in _NOT_NATURAL for row in labels])
    # From the start of a word only, or "oil" would take every soil.
    form = rf"(?<![^\W\d_]){re.escape(pattern)}" if pattern else "(?!)"
    if re.search(r"[*?\[]", pattern):
        form += rf"|^{fnmatch.translate(pattern)}"
    search = re.compile(form).search
    return np.array([any(search(label.casefold()) for label in row) for row in labels])
