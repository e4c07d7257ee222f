"""Notes: the sentences that tell a user what was assumed. A warning is one that could spoil maps.

Notes are gathered in one list, in which plain text stands for an ordinary note. Code that must
recognise a note asks for its `Code`, so that any sentence can be reworded.

An array keeps its notes in attributes that are lists of plain text, and so survive JSON, NetCDF and
Zarr: all sentences in `assumptions`, the warnings again in `warnings`, and the code of each
assumption in `assumption_codes`. The last two are left out if they would say nothing.
"""

import logging
from collections.abc import Iterable, Sequence
from enum import StrEnum, auto
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    import xarray as xr

_Array = TypeVar("_Array", "xr.DataArray", "xr.Dataset")
_ATTRIBUTES = ("assumptions", "warnings", "assumption_codes")
_log = logging.getLogger("unmix")


class Code(StrEnum):
    """The notes that a later step acts on, or takes back."""

    CLOUDS_SKIPPED = auto()
    DESCRIPTIVE_TABLES = auto()
    GROUPED_BY_NAME = auto()
    LIBRARY_SCALE_INFERRED = auto()
    MATERIALS_COLUMN = auto()
    NO_MAP_GRID = auto()
    PERCENT_READ_AS_FRACTION = auto()
    REPEATED_NAMES = auto()
    TRAILING_BYTES = auto()
    UNUSED_LABELS = auto()
    WAVELENGTH_UNIT_INFERRED = auto()


class Note(str):
    """A sentence, with its code and whether it is a warning.

    The `subjects` fill the "{}" of the `template`. Notes with one template are merged, so that a
    folder of a thousand files gives one sentence. `details` are for the code that acts on the note.
    """

    template: str
    subjects: tuple[str, ...]
    code: str | None
    details: tuple[str, ...]
    is_warning: bool
    is_logged: bool

    def __new__(
        cls,
        template: str,
        *subjects: str,
        code: str | None = None,
        details: Iterable[str] = (),
        is_warning: bool = False,
    ) -> "Note":
        text = template.replace("{}", name_some(subjects), 1) if subjects else template
        note = super().__new__(cls, text)
        note.template, note.subjects, note.code = str(template), subjects, code
        note.details, note.is_warning, note.is_logged = tuple(details), is_warning, False
        return note


def warning(template: str, *subjects: str, code: Code | None = None) -> Note:
    """Return a note on something that could spoil the maps."""
    return Note(template, *subjects, code=code, is_warning=True)


def as_note(sentence: str) -> Note:
    return sentence if isinstance(sentence, Note) else Note(sentence)


def has_code(notes: Iterable[str], code: Code) -> bool:
    return any(as_note(note).code == code for note in notes)


def without(notes: Iterable[str], *codes: Code) -> list[str]:
    """Return the notes that have none of `codes`."""
    return [note for note in notes if as_note(note).code not in codes]


def log_warnings(notes: Iterable[str]) -> None:
    """Log the warnings among `notes` that have not been logged yet."""
    for note in map(as_note, notes):
        if note.is_warning and not note.is_logged:
            _log.warning("%s", str(note))
            note.is_logged = True


def log_notes(notes: Iterable[str], label: str = "") -> None:
    """Log each of `notes` after the `label`, but for the warnings that have been logged."""
    for note in map(as_note, notes):
        if not note.is_logged:
            _log.log(logging.WARNING if note.is_warning else logging.INFO, "%s%s", label, str(note))


def notes_of(array: "xr.DataArray | xr.Dataset") -> list[str]:
    """Return the notes in the attributes of `array`. Its warnings count as logged."""
    sentences, warnings, codes = (_listed(array.attrs.get(name, ())) for name in _ATTRIBUTES)
    code_of = dict(zip(sentences, codes, strict=False))
    notes: list[str] = []
    for sentence in dict.fromkeys(sentences + warnings):
        note = Note(sentence, code=code_of.get(sentence) or None, is_warning=sentence in warnings)
        note.is_logged = note.is_warning
        notes.append(note)
    return notes


def with_notes(array: _Array, notes: Iterable[str]) -> _Array:
    """Return `array` with `notes` in place of its own, and log the warnings that are new."""
    merged = _merged(notes)
    log_warnings(merged)
    array = array.copy(deep=False)
    array.attrs = {key: value for key, value in array.attrs.items() if key not in _ATTRIBUTES}
    array.attrs["assumptions"] = [str(note) for note in merged]
    if warnings := [str(note) for note in merged if note.is_warning]:
        array.attrs["warnings"] = warnings
    if any(codes := [str(note.code or "") for note in merged]):
        array.attrs["assumption_codes"] = codes
    return array


def add_notes(array: _Array, notes: Iterable[str]) -> _Array:
    """Return `array` with `notes` after its own, and log the warnings that are new."""
    return with_notes(array, [*notes_of(array), *notes])


def name_some(names: Sequence[str], most: int = 3) -> str:
    """Return the first of `names` for a message, and how many more there are."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def _merged(notes: Iterable[str]) -> list[Note]:
    """Return one note for each template, with the subjects of all that share it."""
    groups: dict[str, list[Note]] = {}
    for note in map(as_note, notes):
        groups.setdefault(note.template, []).append(note)
    merged = []
    for template, group in groups.items():
        note = group[0]
        if subjects := dict.fromkeys(subject for each in group for subject in each.subjects):
            note = Note(template, *subjects, code=note.code, is_warning=note.is_warning)
        merged.append(note)
    return list(dict.fromkeys(merged))


def _listed(attribute: Any) -> list[str]:
    # NetCDF gives back a list of one text as that text.
    return [attribute] if isinstance(attribute, str) else [str(item) for item in attribute]
