"""Optimisation on plain arrays: spectra (..., bands) against a library (n, bands)."""

# This file needs no edit for a new solver: a public function is found in whichever module of this
# package defines it, `_<name>.py` first.
from importlib import import_module
from pathlib import Path
from typing import Any

from unmix.solvers._solution import Solution

__all__ = ["Solution"]


def __getattr__(name: str) -> Any:
    if not name.startswith("_"):
        for path in sorted(Path(__file__).parent.glob("_*.py"), key=lambda p: p.stem != f"_{name}"):
            if f"\ndef {name}(" in (text := path.read_text("utf-8")) or f"\nclass {name}" in text:
                return getattr(import_module(f"{__name__}.{path.stem}"), name)
    raise AttributeError(name)
