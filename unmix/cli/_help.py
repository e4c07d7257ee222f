"""`--help`, which fits a screen, and `--help-all`."""

import shutil
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from cyclopts import App

from unmix._spelling import CHOICES

ASKS_FOR_HELP = {"--help", "-h", "--help-all"}

_INDENT = 24  # columns before an option's text
_WIDEST = 100
_GROUPS = ("Arguments", "Parameters", "Output", "Library", "Cube", "Scene", "Method", "Running")
_TITLES = {"Parameters": "Options", "Scene": "Identification and fit", "Method": "Solver"}

# What most people need of the options that the commands share, each in one line.
_COMMON = {
    "output": "Where to write the results.",
    "library": "usgs (the default), usgs7, or a file of your spectra.",
    "range": "Wavelengths to use, in nm, such as 2000-2500.",
    "min_confidence": "Raise it from 0.5 to name fewer minerals, more surely.",
    "by": "One map per material (the default), group or spectrum.",
    "window": "Rows and columns to read, such as 100:300,0:250.",
    "mask": "Raster or polygons of the ground to map.",
    "bad_bands": "Bands to leave out, such as 1-3 or 1340-1450nm.",
    "composite": "Average a drill hole over intervals of this length.",
    "mixing": "linear (the default), or hapke for powders.",
    "method": "The solver: l0bpg (the default), l0, fcls and more.",
    "format": "geotiff (the default), envi or netcdf.",
    "overwrite": "Replace an earlier result.",
}
_PLACEHOLDERS = {
    "FILE": "library mask skip white dark wavelengths mineral_table metadata zones regions cube "
    "fractions",
    "PATH": "output",
    "NM": "range",
    "ROWS,COLUMNS": "window",
    "LIST": "bad_bands keep_classes",
    "PATTERN": "include exclude",
    "W,S,E,N": "bbox",
    "I,E": "geometry",
    "ADDRESS": "scheduler",
    "METRES": "composite",
}


def help_text(root: App, words: Sequence[str]) -> str:
    """Return the help of the command that `words` begin with."""
    chain, apps, _ = root.parse_commands([word for word in words if word not in ASKS_FOR_HELP])
    app, everything = apps[-1], "--help-all" in words
    arguments = [a for a in app.assemble_argument_collection(parse_docstring=True) if a.show]
    commands = {name: _summary(app[name]) for name in app if not name.startswith("-")}
    program = " ".join(["unmix", *chain])
    positional = [a.names[0] if a.required else f"[{a.names[0]}]" for a in _positional(arguments)]
    lines = [" ".join(["Usage:", program, *positional, "[OPTIONS]"]), *_wrapped(_summary(app))]
    if everything:
        lines += ["", "Commands:", *_table(commands.items())] if commands else []
        for group in _GROUPS:
            rows = [_in_full(a) for a in arguments if _group(a) == group]
            lines += ["", f"{_TITLES.get(group, group)}:", *_table(rows)] if rows else []
        return "\n".join(lines)

    # A command's own options are shown, and of those that it shares only the common ones.
    own = [a for a in arguments if _group(a) in ("Arguments", "Parameters")]
    shared = {a.field_info.name: a for a in arguments if all(a is not each for each in own)}
    common = [(_usage(shared[name], "NAME"), _COMMON[name]) for name in _COMMON if name in shared]
    lines += ["", *_table([*map(_in_full, own), *common]), ""]
    if commands:
        lines += _wrapped(f"Commands, each with its own --help: {', '.join(commands)}.")
    if len(shared) > len(common):
        lines.append(f"`{program} --help-all` shows all {len(shared)} options.")
    return "\n".join(lines).rstrip()


def _positional(arguments: list[Any]) -> list[Any]:
    return [argument for argument in arguments if argument.index is not None]


def _group(argument: Any) -> str:
    return argument.parameter.group[0].name


def _summary(app: App) -> str:
    return app.help.strip().partition("\n")[0]


def _in_full(argument: Any) -> tuple[str, str]:
    name, default = argument.field_info.name, argument.field_info.default
    text = argument.parameter.help or ""
    if not (argument.required or default is None or default is False or "Default" in text):
        text += f" Default: {'on' if default is True else default}."
    return _usage(argument, "|".join(CHOICES.get(name, ()))), text


def _usage(argument: Any, choices: str) -> str:
    """Return an argument's flags, with a word for its value: `choices`, if it has any."""
    name = argument.field_info.name
    flags = ", ".join(flag for flag in argument.names if not flag.startswith("--empty-"))
    if argument.index is not None or argument.hint in (bool, bool | None):
        return flags
    if name in CHOICES:
        return f"{flags} {choices}"
    by_type = {int: "N", int | None: "N", float: "X", float | None: "X"}.get(argument.hint, "NAME")
    named = (word for word, names in _PLACEHOLDERS.items() if name in names.split())
    return f"{flags} {next(named, by_type)}"


def _table(rows: Iterable[tuple[str, str]]) -> list[str]:
    lines = []
    for usage, text in rows:
        first, *rest = _wrapped(text, _INDENT)
        if len(usage) + 3 > _INDENT:
            lines += [f"  {usage}", first, *rest]
        else:
            lines += [f"  {usage}".ljust(_INDENT) + first.lstrip(), *rest]
    return lines


def _wrapped(text: str, indent: int = 0) -> list[str]:
    width, margin = min(max(shutil.get_terminal_size().columns, 60), _WIDEST), " " * indent
    return textwrap.wrap(
        text, width, initial_indent=margin, subsequent_indent=margin, break_on_hyphens=False
    )
