"""How an option is spelt: as a flag of the command, and as a keyword of Python."""

import re

CHOICES = {
    "method": ("l0bpg", "l0", "gpg", "lp", "fcls", "sunsal"),
    "loss": ("squared", "huber", "poisson", "cauchy"),
    "init": ("exact", "abpg", "uniform", "admm"),
    "penalty": ("lp", "exp", "log", "geman", "arctan"),
    "library_units": ("nm", "um"),
    "wavelength_units": ("nm", "um"),
    "clouds": ("auto", "off"),
    "mixing": ("linear", "hapke"),
    "verify": ("auto", "on", "off"),
    "fit": ("auto", "features", "plain"),
    "by": ("material", "group", "spectrum"),
    "format": ("geotiff", "envi", "netcdf"),
    "bands": ("found", "all"),
    # These take a number or a path too, as the word in capitals says.
    "model": ("auto", "scene", "off", "shared", "RESULT"),
    "select": ("off", "auto", "N"),
    "smooth": ("off", "auto", "X"),
    "count": ("auto", "N"),
    "nodata": ("none", "X"),
    "lookup": ("auto", "off", "FILE"),
    "parameters": ("auto", "off", "FILE"),
}

_TAKE_NO_VALUE = ("overwrite", "north_up", "divide_shade", "polygons", "mosaic")
_FLAG_OR_QUOTATION = re.compile(
    r"""`[^`]*`|(?<!\w)'[^']*'(?!\w)|"[^"]*"|"""
    r"(?<![^\s(])(?:-o|--(?P<name>[a-z][a-z-]*))(?![\w/-]|\.\w)"
    r"(?: (?P<next>[-\w.,:=/]*\w|'[^']*'))?"
)


def flag(name: str) -> str:
    """Spell an option as the command line does."""
    return "--" + name.replace("_", "-")


def with_keywords(message: str) -> str:
    """Respell the flags in `message` as keywords. Quoted names and commands stay as they are.

    >>> with_keywords("Give --scale 100 or --verify off, or leave --bad-bands out.")
    'Give scale=100 or verify="off", or leave `bad_bands` out.'
    """
    return _FLAG_OR_QUOTATION.sub(_as_keyword, message)


def _as_keyword(match: re.Match[str]) -> str:
    if not match[0].startswith("-"):
        return match[0]
    name, word = (match["name"] or "output").replace("-", "_"), match["next"] or ""
    if name in _TAKE_NO_VALUE:
        return f"{name}=True {word}".rstrip()
    if re.fullmatch(r"-?[\d.]+(e[-+]?\d+)?|[A-Z]+|'.*'", word):
        return f"{name}={word}"
    if word in (*CHOICES.get(name, ()), "none") or re.search(r"^-?\d|[,=./]", word):
        return f'{name}="{word}"'
    return f"`{name}` {word}".rstrip()
