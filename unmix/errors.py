"""The errors that unmix raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches

from unmix._spelling import with_keywords


class UnmixError(Exception):
    """Base of every error that unmix raises on purpose.

    A message is written once, with the command's flags, and is kept so in `args[0]`. As text, it
    names Python's keywords instead.
    """

    def __str__(self) -> str:
        return with_keywords(super().__str__())


class InputError(UnmixError, ValueError):
    """A file, array or option cannot be used. The command exits with status 2."""


class RunError(UnmixError, RuntimeError):
    """The inputs were fine but the run failed. The command exits with status 1."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return " Did you mean ...?" for the known word nearest to `word`, or "" if none is near."""
    by_folded = {name.casefold(): name for name in known}
    nearest = get_close_matches(word.casefold(), by_folded, n=1, cutoff=0.7)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""


def check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a `value` of the option `name` that is none of `choices`."""
    known = list(choices)
    if value not in known:
        raise InputError(
            f"{name} must be one of {', '.join(known)}, not {value!r}."
            + suggestion(str(value), known)
        )
