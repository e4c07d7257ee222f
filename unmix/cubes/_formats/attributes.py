"""The attributes of a variable, and the scale and fill that they declare."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from unmix.cubes._reading.glimpse import glimpse
from unmix.cubes._reading.readers import attribute_text
from unmix.cubes._source import Source, scale_of
from unmix.parsing import Header

_FILLS = ("fillvalue", "missing value", "nodata", "data ignore value")
_REFLECTANCE = 2  # stored values that stay below this cannot be counts


def as_header(attrs: Mapping[Any, Any], name: str) -> Header:
    """Give attributes the typed, case-blind access of a header."""
    fields = {}
    for key, value in attrs.items():
        is_list = isinstance(value, list | tuple | np.ndarray)
        items = np.ravel(np.asarray(value, dtype=object)) if is_list else [value]
        text = ", ".join(
            attribute_text(float(v) if isinstance(v, np.floating) else v) for v in items
        )
        fields[str(key).lower().replace("_", " ").strip()] = text.strip("{} ")
    return Header(Path(name), {key: text for key, text in fields.items() if text != "None"})


def describe_values(source: Source, attrs: Header, count: int) -> None:
    """Put the fill, scale and offset that `attrs` declare for `count` bands into `source`."""
    fills = (attrs.numbers(key) for key in _FILLS)
    source.nodata = tuple(float(value) for fill in fills if fill is not None for value in fill)
    gain, offset = attrs.number("scale factor"), attrs.number("add offset") or 0.0
    # CF multiplies by its scale factor, but NEON and others store the divisor under that name.
    if gain is not None and gain >= 100 and not offset:
        source.scale = gain
        source.assumptions.append(f"The scale factor {gain:g} is a divisor (--scale overrides).")
    elif gain not in (None, 1) or offset:
        source.scale, source.offset = scale_of(gain or 1), offset
    elif (gains := attrs.numbers("scales")) is not None and len(gains) == count and any(gains != 1):
        offsets = attrs.numbers("offsets", count)
        source.scale, source.offset = scale_of(gains), 0.0 if offsets is None else offsets
    elif (factor := attrs.number("reflectance scale factor")) and factor != 1:
        source.scale = factor


def drop_applied_scale(source: Source) -> None:
    """Forget a scale that the values have already been through: arithmetic keeps attributes."""
    if source.scale is None or source.reader.dtype.kind != "f":
        return
    scale = float(np.median(np.asarray(source.scale, float)))
    if not scale >= 50 or not (pixels := glimpse(source)).size:
        return
    if np.nanpercentile(pixels, 90) > _REFLECTANCE:
        return
    source.warn(
        f"The attributes of {source.name} declare a scale of {scale:g}, but its values are "
        "reflectance already: it is not applied again (--scale overrides)."
        + " Nor is their offset; check that it was added."
        * bool(np.any(source.offset))
    )
    source.scale, source.offset = None, 0.0
