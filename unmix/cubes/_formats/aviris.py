"""AVIRIS classic scenes as they were distributed before they had headers."""

from pathlib import Path

import numpy as np

from unmix.cubes._reading.raw import RawReader
from unmix.cubes._source import Hints, Source
from unmix.cubes._wavelengths import read_band_table
from unmix.parsing import Layout, file_size

_SAMPLES, _BANDS = 614, 224
_LINE_BYTES = _SAMPLES * _BANDS * 2


def recognises(path: Path) -> bool:
    is_whole_lines = file_size(path) % _LINE_BYTES == 0
    return is_whole_lines and (path.suffix.lower() == ".rfl" or bool(_companion(path, ".spc")))


def read(path: Path, hints: Hints) -> Source:
    lines = file_size(path) // _LINE_BYTES
    layout = Layout(path.absolute(), lines, _SAMPLES, _BANDS, np.dtype(">i2"), "bip")
    source = Source(str(path), "AVIRIS classic", RawReader(layout), [path], scale=10_000)
    source.assumptions.append(
        f"{path.name} has no header: read as AVIRIS classic, {_SAMPLES} samples x {_BANDS} bands, "
        "BIP, big-endian int16, reflectance x 10000 (an ENVI header overrides)."
    )
    if hints.band_count is None and (spc := _companion(path, ".spc")):
        source.bands = read_band_table(spc)
        source.files.append(spc)
    # A flight's radiance and reflectance may share a folder, and only reflectance is named .rfl.
    if path.suffix.lower() != ".rfl" and (gain := _companion(path, ".gain")):
        source.radiance_sign = f"it comes with the gains {gain.name}"
    return source


def _companion(path: Path, suffix: str) -> Path | None:
    """Return the file with `suffix` whose name begins most like that of `path`."""
    name = path.name.lower()

    def shared_start(other: Path) -> int:
        pairs = enumerate(zip(name, other.name.lower(), strict=False))
        return next((place for place, (a, b) in pairs if a != b), len(name))

    found = [other for other in sorted(path.parent.glob("*")) if other.suffix.lower() == suffix]
    best = max(found, key=shared_start, default=None)
    # Scenes of one flight line share its first 13 characters, such as f970619t01p02.
    return best if best and shared_start(best) >= min(13, len(path.stem), len(best.stem)) else None
