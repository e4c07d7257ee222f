"""Work on a scene as a whole, which a batch hands to a worker: modelling it, and exporting it."""

import logging
import threading
from collections.abc import Callable
from typing import Protocol, TypeVar

Answer = TypeVar("Answer")
Message = tuple[int, str]  # with its level

_log = logging.getLogger("unmix")


class Delegate(Protocol):
    """Has an errand done, and waits for it."""

    def __call__(self, errand: Callable[[], Answer]) -> Answer: ...


def do_here(errand: Callable[[], Answer]) -> Answer:
    """The delegate of a run that has no one to ask."""
    return errand()


def with_messages(errand: Callable[[], Answer]) -> tuple[Answer, list[Message]]:
    """Do `errand`, and hold back what it logs, for a user who does not see this process."""
    messages, thread = [], threading.get_ident()

    def hold_back(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            messages.append((record.levelno, record.getMessage()))
        return record.thread != thread

    _log.addFilter(hold_back)
    try:
        return errand(), messages
    finally:
        _log.removeFilter(hold_back)
