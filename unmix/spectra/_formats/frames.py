"""A pandas DataFrame as a library.

Its cells are read as a file's are, and its axes are scored by the same `find_axis`. Only the
choice between rows and columns is its own: unlike a file, a DataFrame says which cells are labels
and which columns are numbers, and by convention it has a sample in each row.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from unmix.parsing import frame_table, is_text, place_role_of, role_of, texts
from unmix.spectra._contents import Contents, Spectra, check_size, numbered_names, rows_are_spectra
from unmix.spectra._fields import labels_in
from unmix.spectra._formats.table import read_columns, without_mean
from unmix.spectra._formats.table_axis import (
    BOOKKEEPING,
    COUNTER,
    WAVELENGTHS,
    Axis,
    find_axis,
    rows_by_heading,
)


def read_frame(frame: pd.DataFrame) -> Contents:
    """Read spectra in rows, unless the index or a column tells the bands."""
    check_size(len(frame), frame.shape[1], "The DataFrame")
    notes: list[str] = []
    frame = _bands_as_index(frame.reset_index() if frame.index.nlevels > 1 else frame)
    across, down = _axis(frame.columns), _axis_down(frame)
    if not (across or down) and _has_names_above(frame):
        notes.append("Each column of the DataFrame is taken for a spectrum.")
        frame = frame.T
    across = across or (None if down else _numeric_columns(frame))
    has_index = bool(down) or not _is_unnamed(frame.index)
    if across and not has_index:
        across = replace(across, rows=[row - 1 for row in across.rows])
    table = frame_table(frame, index=has_index)
    in_rows = rows_by_heading(table, down, across, notes) if down and across else None
    if in_rows is None:
        in_rows = not down or bool(across and across.score >= down.score)
    table, axis = (table.transpose(), across) if in_rows else (table, down)
    parts = read_columns(table, axis and replace(axis, scattered=True), notes)
    frame = frame if in_rows else frame.T
    return Contents([_labelled(part, frame, has_index, notes) for part in parts], [], notes)


def _bands_as_index(frame: pd.DataFrame) -> pd.DataFrame:
    """Move a column that tells the bands into the index, wherever it stands."""
    across, roles = _axis(frame.columns), [role_of(str(key)) for key in frame.columns]
    places = [roles.index(role) for role in ("wavelength", "band") if role in roles]
    if places and role_of(str(frame.index.name)) == "wavelength":
        return frame
    if not (places or across or _axis_down(frame)) and len(frame) > 2:
        first = _axis(pd.Index(frame.iloc[:, 0]))
        places = [0] if first and first.score > WAVELENGTHS else []
    if not places:
        return frame
    others = [place for place in range(frame.shape[1]) if place != places[0]]
    heading = frame.columns[places[0]]
    bands = pd.Index(frame.iloc[:, places[0]], name=heading if isinstance(heading, str) else "")
    indexed = frame.iloc[:, others].set_axis(bands)
    down = _axis(indexed.index)
    is_about_samples = (
        across and across.wavelength is not None and not (down and down.score > WAVELENGTHS)
    )
    return indexed if down and not is_about_samples else frame


def _axis_down(frame: pd.DataFrame) -> Axis | None:
    if place_role_of(str(frame.index.name)) or (
        role_of(str(frame.columns.name)) == "wavelength" and _axis(frame.columns)
    ):
        return None
    # The row numbers of a filtered frame also rise steadily, but are no wavelengths.
    if _is_counter(frame.index) and (frame.index.min() < 180 or rows_are_spectra(_corner(frame))):
        return None
    return _axis(frame.index)


def _numeric_columns(frame: pd.DataFrame) -> Axis:
    """Take every column of numbers for a band, unless its heading says what else it is."""
    columns = zip(texts(frame.columns.to_flat_index()), frame.dtypes, strict=True)
    places = [
        place
        for place, (heading, dtype) in enumerate(columns, 1)
        if dtype.kind in "fiu" and not (role_of(heading) or BOOKKEEPING.fullmatch(heading[:80]))
    ]
    check_size(len(frame), len(places), "The DataFrame")
    return Axis(0, places, None, None, COUNTER)


def _axis(labels: pd.Index) -> Axis | None:
    if _is_unnamed(labels):
        return None
    axis = find_axis([[str(labels.name or ""), *texts(labels.to_flat_index())]])
    return axis if axis and axis.score > COUNTER and axis.rows[0] else None


def _corner(frame: pd.DataFrame) -> NDArray[np.float64]:
    return frame.iloc[:200, :200].select_dtypes("number").to_numpy(np.float64, na_value=np.nan)


def _has_names_above(frame: pd.DataFrame) -> bool:
    """Tell a frame of nothing but named columns of numbers, each as smooth as a spectrum."""
    is_plain = all(dtype.kind in "fiu" for dtype in frame.dtypes) and _is_unnamed(frame.index)
    is_named = is_text(texts(frame.columns.to_flat_index())) and len(frame) > frame.shape[1]
    return is_plain and is_named and rows_are_spectra(_corner(frame).T)


def _is_unnamed(labels: pd.Index) -> bool:
    return labels.name is None and labels.equals(pd.RangeIndex(len(labels)))


def _is_counter(labels: pd.Index) -> bool:
    return labels.name is None and labels.dtype.kind in "iu"


def _labelled(part: Spectra, frame: pd.DataFrame, has_index: bool, notes: list[str]) -> Spectra:
    """Name the rows of `frame` by its index, unless that only counts or a column names them."""
    index, fields = frame.index, dict(part.fields or {})
    own = fields.pop(next(iter(fields))) if has_index else None
    if own and index.name is not None:
        fields.setdefault(str(index.name), own)
    names, materials, categories = labels_in(fields, "the DataFrame", notes)
    named = [key for key in fields if role_of(key) == "name"]
    if not (_is_counter(index) or (named and names)):
        names = own and without_mean(own, texts(index.to_flat_index()))
    elif names is None:
        textual = {str(key).strip() for key, dtype in frame.dtypes.items() if dtype.kind == "O"}
        named += [key for key in fields if key in textual]
        names = fields[named[0]] if named else None if _is_unnamed(index) else own
    names = names or numbered_names(len(part.names))
    return replace(part, names=names, materials=materials, categories=categories, fields=fields)
