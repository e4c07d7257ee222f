"""--include and --exclude: which spectra a pattern means."""

import fnmatch
import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from unmix.errors import InputError, suggestion

Patterns = str | Iterable[str] | None
Labels = list[tuple[str, str, str]]  # the name, material and category of each spectrum

_NOT_NATURAL = ("man-made", "organic")


def choose(
    labels: Labels, on_request: NDArray[np.bool_], include: Patterns, exclude: Patterns
) -> NDArray[np.bool_]:
    """Tell which spectra stay. Those `on_request` stay only if `include` asks for them."""
    kept = ~on_request
    if wanted := _listed(include):
        kept = np.any([_included(pattern, labels, on_request) for pattern in wanted], axis=0)
    for pattern in _listed(exclude):
        kept &= ~np.any(_find(pattern, labels, "--exclude"), axis=0)
    if not kept.any():
        raise InputError("--exclude leaves no spectrum in the library. Exclude less.")
    return kept


def named_by(include: Patterns, materials: list[str]) -> set[str]:
    """Return the materials that `include` spells out, in whole or from their start."""
    pieces = [piece for pattern in _listed(include) for piece in (pattern, *pattern.split(","))]
    starts = [start for piece in pieces if (start := piece.strip().casefold().rstrip("*"))]
    return {
        str(material)
        for material in materials
        for start in set(starts) - {"all", "natural", "mineral"}
        if str(material).casefold().startswith(start) or start.startswith(f"{material} ".casefold())
    }


def _included(pattern: str, labels: Labels, on_request: NDArray[np.bool_]) -> NDArray[np.bool_]:
    found = _find(pattern, labels, "--include")
    # Whoever asks for montmorillonite does not mean the samples soaked in benzene.
    return np.any(
        [hits if hits.all() or on_request[hits].all() else hits & ~on_request for hits in found],
        axis=0,
    )


def _listed(patterns: Patterns) -> list[str]:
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
