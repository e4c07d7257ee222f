"""Libraries in a pandas DataFrame, with the spectra in its rows or in its columns."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from unmix.errors import InputError
from unmix.parsing import is_text, place_role_of, role_of
from unmix.spectra._fields import labels_in
from unmix.spectra._formats.headings import ABOUT_BANDS, BOOKKEEPING, Axis, find_axis
from unmix.spectra._notes import Unused
from unmix.spectra._reading import Reading, Spectra, check_size, numbered_names, rows_are_spectra

_SOURCE = "the DataFrame"


def read_frame(frame: pd.DataFrame) -> Reading:
    """Read spectra in rows, unless the index or a column tells the bands."""
    check_size(len(frame), frame.shape[1], "The DataFrame")
    notes: list[str] = []
    if frame.index.nlevels > 1:
        frame = frame.reset_index()
    across = _axis(frame.columns)
    down = None if place_role_of(str(frame.index.name)) else _axis(frame.index)
    headed = [key for key in frame.columns if role_of(str(key)) in ("wavelength", "band")]
    if not headed and down is None and len(frame) > 2:
        first = _axis(pd.Index(frame.iloc[:, 0]))
        headed = [frame.columns[0]] if first and first.certain > 3 and not across else []
    if headed and not (across and across.wavelength is not None):
        headed.sort(key=lambda key: role_of(str(key)) != "wavelength")
        labelled = frame.set_index(headed[0])
        if (found := _axis(labelled.index)) is not None:
            frame, down = labelled, found
    if down and frame.index.name is None and frame.index.dtype.kind in "iu":
        # What a filter leaves of the row numbers also rises steadily.
        down = down if frame.index.min() >= 180 and not rows_are_spectra(_corner(frame)) else None
    if not (across or down) and _has_names_above(frame):
        notes.append("Each column of the DataFrame is taken for a spectrum.")
        frame = frame.T
    if down and (across is None or down.certain > across.certain):
        frame, across = frame.T, down
    return Reading([_in_rows(frame, across, notes)], [], notes)


def _axis(labels: pd.Index) -> Axis | None:
    if _is_unnamed(labels):
        return None
    axis = find_axis([[str(labels.name or ""), *texts(labels.to_flat_index())]])
    return axis if axis and axis.certain > 1 and axis.rows[0] else None


def _corner(frame: pd.DataFrame) -> NDArray[np.float64]:
    return frame.iloc[:200, :200].select_dtypes("number").to_numpy(np.float64, na_value=np.nan)


def _has_names_above(frame: pd.DataFrame) -> bool:
    """Tell a frame of nothing but named columns of numbers, each as smooth as a spectrum."""
    is_plain = all(dtype.kind in "fiu" for dtype in frame.dtypes) and _is_unnamed(frame.index)
    is_named = is_text(texts(frame.columns.to_flat_index())) and len(frame) > frame.shape[1]
    return is_plain and is_named and rows_are_spectra(_corner(frame).T)


def _is_unnamed(labels: pd.Index) -> bool:
    return labels.name is None and labels.equals(pd.RangeIndex(len(labels)))


def _in_rows(frame: pd.DataFrame, axis: Axis | None, notes: list[str]) -> Spectra:
    headings = texts(frame.columns.to_flat_index())
    if axis:
        bands = [row - 1 for row in axis.rows]
    else:
        bands = [
            place
            for place, (heading, dtype) in enumerate(zip(headings, frame.dtypes, strict=True))
            if dtype.kind in "fiu" and not (role_of(heading) or BOOKKEEPING.fullmatch(heading[:80]))
        ]
    try:
        values = frame.iloc[:, bands].astype("Float64").to_numpy(np.float64, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The bands of the DataFrame must hold numbers ({error}). Correct that cell."
        ) from None
    index = texts(frame.index.to_flat_index())
    roles = [role_of(name) if axis else None for name in index]
    kept = np.array([role not in ABOUT_BANDS for role in roles])
    others = sorted(set(range(len(headings))) - set(bands))
    fields = {headings[place]: texts(frame.iloc[kept, place]) for place in others}
    own = [name for name, stays in zip(index, kept, strict=True) if stays]
    if frame.index.name is not None:
        fields.setdefault(str(frame.index.name), own)
    names, materials, categories = labels_in(fields, _SOURCE, notes)
    has_names = any(role_of(key) == "name" for key in fields)
    is_counter = frame.index.name is None and frame.index.dtype.kind in "iu"
    if not is_counter and not (has_names and names):
        names = own
    elif names is None:
        worded = [headings[place] for place in others if frame.dtypes.iloc[place].kind == "O"]
        named = [key for key in fields if role_of(key) == "name"] + worded
        names = fields[named[0]] if named else None if _is_unnamed(frame.index) else own
    if unused := [repr(k) for k, v in fields.items() if role_of(k) is None and v != names]:
        notes.append(Unused(_SOURCE, unused))
    return Spectra(
        values[kept],
        names or numbered_names(len(own)),
        materials,
        categories,
        wavelength=axis.wavelength if axis else None,
        fwhm=values[roles.index("fwhm")] if "fwhm" in roles else None,
        good=values[roles.index("good")] != 0 if "good" in roles else None,
        units=axis.units if axis else None,
        band_names=axis.names if axis else None,
        fields=fields,
    )


def texts(labels: Any) -> list[str]:
    """Return `labels` as text, which is empty where one is missing."""
    return ["" if pd.isna(label) is True else str(label) for label in labels]
