"""White and dark references, which turn the counts of a laboratory scanner into reflectance."""

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unmix._notes import warning
from unmix.cubes._formats import open_source
from unmix.cubes._inference.radiance import SATURATED_COUNTS
from unmix.cubes._options import ReadOptions
from unmix.cubes._readers import ArrayReader
from unmix.cubes._source import Hints, Reader, Source
from unmix.errors import InputError

Counts = NDArray[np.float32]

_READ_VALUES = 2**25  # the most that is read of a reference; a longer scan is subsampled
_MIN_PANEL_BRIGHTNESS = 0.8  # of the brightest lines; darker ones ran off the white panel
_HEADWALL_NAMES = re.compile(r"raw(_\d+)?|data")  # Headwall's cubes, beside its whiteReference
_KINDS = re.compile("white|dark|black", re.IGNORECASE)
_ENDINGS = (".hdr", ".tif", ".tiff", ".npy")


@dataclass(frozen=True, eq=False)
class CalibratedReader:
    """Reads (counts − dark) / span. These have one row or column where it serves them all."""

    counts: Reader
    dark: Counts
    span: Counts
    nodata: tuple[float, ...]
    shape: tuple[int, ...]
    dtype: np.dtype = np.dtype(np.float32)  # noqa: RUF009

    def read(self, rows: slice, columns: slice) -> Counts:
        dark, span = (np.broadcast_to(a, self.shape)[rows, columns] for a in (self.dark, self.span))
        return (_as_counts(self.counts.read(rows, columns), self.nodata) - dark) / span


def references_beside(source: Source) -> dict[str, Path]:
    """Return the files beside a cube of counts that are named as its white and dark references."""
    is_scaled = source.scale is not None and not np.all(np.equal(source.scale, 1))
    if not source.files or source.reader.dtype.kind not in "iu" or is_scaled:
        return {}
    own, found = _stem(source.files[0]), {}
    beside = sorted(filter(lambda path: _KINDS.search(path.name), source.files[0].parent.glob("*")))
    for kind, word in (("white", "white"), ("dark", "(dark|black)")):
        mark = rf"{word}[-_ ]?(ref|reference|current)?"
        name = re.escape(own)
        for pattern in (rf"{mark}[-_ ]{name}|{name}[-_ ]{mark}", mark):
            for path in beside:
                is_named = path.suffix.lower() in _ENDINGS and re.fullmatch(pattern, _stem(path))
                if is_named and _stem(path) != own and kind not in found and _suits(path, source):
                    found[kind] = path
    return found if "white" in found else {}


def apply_references(
    source: Source, options: ReadOptions, beside: dict[str, Path]
) -> Source | None:
    """Return `source` as reflectance, by the references given or by those named for it."""
    given = {"white": options.white, "dark": options.dark}
    notes: list[str] = []
    if options.white is None and options.dark is None:
        is_asked_as_is = options.scale is not None or options.offset is not None
        if is_asked_as_is or not _are_its_own(source, beside):
            return None
        given |= beside
    if given["white"] is None:
        raise InputError("--dark needs --white. To take one level from every band, use --offset.")
    shape, files, values = source.reader.shape, list(source.files), {}
    for kind, reference in given.items():
        if reference is None:
            near = f" {beside['dark'].name} lies beside the cube." if "dark" in beside else ""
            notes.append(warning(f"No dark current is taken off: give its scan to --dark.{near}"))
            values[kind] = np.zeros((1, 1, shape[2]), np.float32)
            continue
        opened = open_source(reference, Hints(None, shape[2]))
        values[kind] = _reference(opened, shape, kind, notes)
        files += opened.files
    span = values["white"] - values["dark"]
    if not np.mean(span > 0) > 0.5:
        raise InputError("--white is no brighter than --dark. Check that they are not swapped.")
    span = np.where(span > 0, span, np.float32(np.nan))
    if options.white is None:
        notes.insert(0, "The references beside the cube are applied (--scale N leaves them out).")
    nodata = source.nodata if options.nodata is None else options.nodata
    reader: Reader = CalibratedReader(source.reader, values["dark"], span, nodata, shape)
    if isinstance(source.reader, ArrayReader):  # a dask array must stay one
        reader = ArrayReader((_as_counts(source.reader.array, nodata) - values["dark"]) / span)
    return replace(
        source,
        reader=reader,
        files=list(dict.fromkeys(files)),
        scale=None,
        offset=0.0,
        nodata=(),
        why_radiance=None,
        notes=[*source.notes, *notes],
    )


def reference_advice(beside: dict[str, Path]) -> str:
    """Say how to use references that lie beside a cube."""
    flags = " ".join(f"--{kind} {path.name}" for kind, path in beside.items())
    return f"References lie beside the cube. If it holds raw counts, calibrate it: {flags}."


def _are_its_own(source: Source, beside: dict[str, Path]) -> bool:
    """Tell whether the references surely belong to this cube, so that they are applied unasked.

    WHITEREF_sand leaves no doubt, but sand_white may be another sample.
    """
    if len(beside) < 2:
        return False
    own = _stem(source.files[0])
    mark = r"(white|dark|black)[-_ ]?ref(erence)?"
    rests = {re.sub(f"^{mark}[-_ ]|[-_ ]{mark}$", "", _stem(path)) for path in beside.values()}
    return rests == {own} or bool(_HEADWALL_NAMES.fullmatch(own))


def _reference(source: Source, shape: tuple[int, ...], kind: str, notes: list[str]) -> Counts:
    """Return a value for each pixel, each column or just each band, as the reference allows."""
    rows, columns, bands = source.reader.shape
    if bands != shape[2] or not rows * columns:
        raise InputError(
            f"--{kind} {source.name} has {bands} bands and {rows * columns:,} pixels, but the cube "
            f"has {shape[2]} bands. Give a scan made with the settings of the cube."
        )
    step = -(-rows * columns * bands // _READ_VALUES)
    counts = _as_counts(
        source.reader.read(slice(0, rows, step), slice(0, columns, 1)), source.nodata
    )
    if columns == 1 and rows == shape[1] and not source.files:  # an array of (column, band)
        counts, rows, columns = counts.transpose(1, 0, 2), 1, rows
    top = np.fmax.reduce(counts, None)
    if kind == "white" and top in (*SATURATED_COUNTS, 65535) and np.mean(counts == top) > 0.001:
        notes.append(
            warning(f"{source.name} saturates at {top:g}: those bands come out too bright.")
        )
    how = "pixel by pixel"
    if counts.shape != shape:
        if kind == "white" and len(counts) > 1:  # a scan may run off the panel
            brightness = np.nansum(counts, axis=(1, 2))
            counts = counts[
                brightness >= _MIN_PANEL_BRIGHTNESS * np.percentile(brightness, 90).clip(min=0)
            ]
        how = "column by column" if columns == shape[1] else "as one mean spectrum"
        axes = (0,) if columns == shape[1] else (0, 1)
        known = np.count_nonzero(~np.isnan(counts), axis=axes, keepdims=True)
        total = np.nansum(counts, axis=axes, keepdims=True, dtype=np.float64)
        counts = (total / np.where(known, known, np.nan)).astype(np.float32)
    note = f"The {kind} reference is {Path(source.name).name}, applied {how}."
    if columns > shape[1]:
        note = warning(f"{note} It is wider than the cube: use the whole scan, with --window.")
    notes.append(note)
    return counts


def _as_counts(stored: Any, nodata: tuple[float, ...]) -> Any:
    counts = stored.astype(np.float32)
    if isinstance(counts, np.ma.MaskedArray):
        counts = counts.filled(np.nan)
    for value in nodata:
        counts = np.where(counts == np.float32(value), np.float32(np.nan), counts)
    return counts


def _suits(path: Path, cube: Source) -> bool:
    try:
        reader = open_source(os.fspath(path), Hints()).reader
    except InputError:
        return False
    return reader.shape[1:] == cube.reader.shape[1:]


def _stem(path: Path) -> str:
    """Return the name without its endings, as scan.raw.hdr and scan.raw are one cube."""
    return re.sub(r"(\.(hdr|raw|img|dat|bin|bil|bip|bsq|tiff?|npy))+$", "", path.name.lower())
