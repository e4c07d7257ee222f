"""The command line: arguments, progress and messages.

Commands import the library inside their bodies, so that `--help` does not wait for numpy.
"""

import os
import re
import sys
from collections.abc import Sequence
from typing import NoReturn

from cyclopts import App, CycloptsError, Parameter, UnusedCliTokensError

from unmix._paths import without_secrets
from unmix._version import __version__
from unmix.cli import _console
from unmix.cli._export import export, mosaic
from unmix.cli._help import ASKS_FOR_HELP, help_text
from unmix.cli._info import info
from unmix.cli._library import calibrate, endmembers, library
from unmix.cli._process import tune_process
from unmix.cli._run import batch, demo, run, spca
from unmix.errors import InputError, UnmixError

__all__ = ["main"]

_app = App(
    name="unmix",
    help="Map the minerals in a hyperspectral image or in point spectra. Try: unmix demo",
    version=__version__,
    help_format="plaintext",
    default_parameter=Parameter(negative_iterable=()),
    default_command=run,
    exit_on_error=False,
    print_error=False,
    suppress_keyboard_interrupt=False,
    result_action="return_value",
)
for _command in (demo, info, library, batch, mosaic, export, spca, endmembers, calibrate):
    _app.command(_command)


def _with_bounds_joined(arguments: Sequence[str]) -> list[str]:
    """Attach its numbers to --bbox, or a western longitude would pass for an option."""
    words: list[str] = []
    for word in arguments:
        wants_more = bool(words) and re.fullmatch(r"--bbox(=[^,]*(,[^,]*){0,2})?", words[-1])
        if wants_more and re.fullmatch(r"[-+]?\.?\d[-+\d.eE, ]*", word):
            words[-1] += ("," if "=" in words[-1] else "=") + ",".join(re.findall("[^, ]+", word))
        else:
            words.append(word)
    return words


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command and exit: 0 done, 1 a run failed, 2 bad input or usage, 130 interrupted."""
    tune_process()
    try:
        words = _with_bounds_joined(sys.argv[1:] if arguments is None else arguments)
        if not words or ASKS_FOR_HELP.intersection(words):
            _console.start()
            _console.say(help_text(_app, words))
            sys.exit(0)
        status = _app(words) or 0
    except CycloptsError as error:
        hint = (
            "Give one cube, and the library as --library NAME. For the files of one scene, name "
            "their folder. For several scenes, use unmix batch. "
            if isinstance(error, UnusedCliTokensError)
            else ""
        )
        _console.error(f"{without_secrets(str(error)).rstrip('.')}. {hint}See `unmix --help-all`.")
        status = 2
    except UnmixError as error:
        _console.error(error.args[0])
        status = 2 if isinstance(error, InputError) else 1
    except MemoryError:
        _console.error(
            "Out of memory. Use fewer --workers, and the same command resumes the run. A library "
            "of thousands of spectra needs far less after --prune-angle 2 or --include."
        )
        status = 1
    except BrokenPipeError:  # as in `unmix library list | head`
        os._exit(0)
    except KeyboardInterrupt:
        _console.error("Interrupted. The same command resumes a run where it stopped.")
        os._exit(130)  # threads inside a kernel cannot be stopped, and nothing waits to be saved
    sys.exit(status)
