"""Sentences on what was assumed, which a folder of a thousand files must not repeat for each."""

import logging
from collections.abc import Iterable
from typing import cast

from unmix.parsing import name_some


class Note(str):
    """A sentence whose `template` has "{}" for its `subjects`. One that `warns` is a warning."""

    template: str
    subjects: list[str]
    warns: bool

    def __new__(cls, template: str, *subjects: str, warns: bool = False) -> "Note":
        note = super().__new__(cls, template.replace("{}", name_some([*subjects]), bool(subjects)))
        note.template, note.subjects, note.warns = template, list(subjects), warns
        return note


class Unused(Note):
    """The `labels` in `source` that a library has no use for. Samples keep most of them."""

    labels: list[str]

    def __new__(cls, source: str, labels: list[str]) -> "Unused":
        template = f"In {{}}, these are neither spectra nor bands: {name_some(labels)}."
        note = cast(Unused, super().__new__(cls, template, source))
        note.labels = labels
        return note


def record(notes: Iterable[str], warned: Iterable[str] = ()) -> dict[str, list[str]]:
    """Return the attributes that hold `notes`, and log the warnings that were not yet `warned`."""
    groups: dict[str, list[str]] = {}
    for note in notes:
        groups.setdefault(getattr(note, "template", note), []).append(note)
    assumptions, warnings = [], list(dict.fromkeys(warned))
    for template, (first, *others) in groups.items():
        if isinstance(first, Note):
            subjects = (each for note in (first, *others) for each in getattr(note, "subjects", ()))
            first = Note(template, *dict.fromkeys(subjects), warns=first.warns)
            if first.warns and first not in warnings:
                warnings.append(str(first))
                logging.getLogger("unmix").warning("%s", warnings[-1])
        assumptions.append(str(first))
    return {"assumptions": assumptions} | ({"warnings": warnings} if warnings else {})
