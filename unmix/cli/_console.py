"""Messages, tables and progress. Names from users' files are never read as markup."""

import io
import logging
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich.console import Console
from rich.table import Table
from rich.text import Text

_out = Console(markup=False, highlight=False, emoji=False)
_err = Console(markup=False, highlight=False, emoji=False, stderr=True)

_UNWRAPPED = 10_000  # columns; output that goes to a file or a pipe keeps one row a line


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warning = record.levelno >= logging.WARNING
        _labelled(*(("warning", "yellow") if warning else ("note", "cyan")), record.getMessage())


def start(*, quiet: bool = False) -> None:
    """Send the library's notes to stderr; with `quiet`, only its warnings, and nothing else."""
    logger = logging.getLogger("unmix")
    logger.handlers = [_Notes()]
    logger.setLevel(logging.WARNING if quiet else logging.INFO)
    _out.quiet = quiet
    if not _out.is_terminal:
        _out.width = _UNWRAPPED
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a legacy code page lacks µ and ²


def error(message: str) -> None:
    """Report why the command stops."""
    _labelled("error", "bold red", message)


def notes(sentences: Iterable[str]) -> None:
    """Report what was assumed."""
    for sentence in sentences:
        logging.getLogger("unmix").info("%s", sentence)


def say(line: str = "") -> None:
    """Print a line of the command's answer."""
    _out.print(_printable(line), soft_wrap=True)


def table(header: Sequence[str], rows: Iterable[Sequence[object]], *, words: int = 1) -> None:
    """Print a table whose first `words` columns are text, and whose others are numbers."""
    grid = Table(box=None, pad_edge=False, show_header=any(header))
    for position, title in enumerate(header):
        grid.add_column(title, justify="left" if position < words else "right", overflow="fold")
    for row in rows:
        grid.add_row(*(Text(_printable(str(cell))) for cell in row))
    for line in _out.render_lines(grid, pad=False):
        text = Text.assemble(*((part.text, part.style or "") for part in line))
        text.rstrip()
        _out.print(text, soft_wrap=True)


@contextmanager
def progress(doing: str, afterwards: str) -> Iterator[Callable[[int, int], None]]:
    """Show a bar on a terminal, moved by calling what this yields with (done, total)."""
    from rich import progress as bars

    if _out.quiet or not _err.is_terminal:  # a disabled bar prints a blank line before rich 14.3
        yield lambda done, total: None
        return
    with bars.Progress(console=_err, transient=True) as display:
        task = display.add_task("Reading", total=None)

        def move(done: int, total: int) -> None:
            if done < total:
                display.update(task, description=doing, completed=done, total=total)
            else:
                display.remove_task(task)
                display.add_task(afterwards, total=None)

        yield move


def _labelled(label: str, style: str, message: str) -> None:
    _err.print(
        Text.assemble((f"{label}: ", style), _printable(message)), soft_wrap=not _err.is_terminal
    )


def _printable(text: str) -> str:
    """Keep a file's control characters from reaching the terminal."""
    return "".join(c if c.isprintable() or c.isspace() else "?" for c in text)
