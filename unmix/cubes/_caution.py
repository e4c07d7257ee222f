"""Assumptions that could spoil the maps."""

import logging
from collections.abc import Iterable

import xarray as xr


class Caution(str):
    """A sentence that is a warning rather than a note. It travels among the other assumptions."""


def with_notes(
    cube: xr.DataArray, notes: Iterable[str], files: Iterable[object] = ()
) -> xr.DataArray:
    """Add to what `cube` assumes and was read from."""
    return cube.assign_attrs(
        files=list(dict.fromkeys([*cube.attrs["files"], *map(str, files)])),
        assumptions=[*cube.attrs["assumptions"], *notes],
    )


def announce(cube: xr.DataArray) -> xr.DataArray:
    """Log each caution of `cube`, list it under `warnings`, and leave only plain text."""
    notes = cube.attrs["assumptions"]
    if not (cautions := [str(note) for note in notes if isinstance(note, Caution)]):
        return cube
    for sentence in cautions:
        logging.getLogger("unmix").warning("%s", sentence)
    return cube.assign_attrs(
        assumptions=[str(note) for note in notes],
        warnings=[*cube.attrs.get("warnings", ()), *cautions],
    )
