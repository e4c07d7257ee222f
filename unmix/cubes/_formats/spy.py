"""Images of the `spectral` package."""

from pathlib import Path
from typing import Any

import numpy as np

from unmix.cubes._formats import arrays, envi
from unmix.cubes._raw import RawReader
from unmix.cubes._readers import ArrayReader
from unmix.cubes._source import BandTable, Hints, Reader, Source
from unmix.parsing.envi_header import Header, Layout
from unmix.parsing.limits import CUBE_BANDS, check_count

_INTERLEAVES = {"BsqFile": "bsq", "BilFile": "bil", "BipFile": "bip"}


def recognises(given: Any) -> bool:
    return type(given).__module__.startswith("spectral.") and hasattr(given, "nbands")


def read(image: Any, hints: Hints) -> Source:
    kind, name = type(image).__name__, str(getattr(image, "filename", None) or "array")
    check_count(image.nbands, CUBE_BANDS, source=name, what="bands")
    header = Header(Path(name), {key: _text(value) for key, value in image.metadata.items()})
    reader: Reader
    if kind in _INTERLEAVES:
        path, dtype = Path(name).absolute(), np.dtype(image.dtype)
        lines, samples, bands = image.shape
        layout = Layout(path, lines, samples, bands, dtype, _INTERLEAVES[kind], image.offset)
        source = Source(name, "spectral image", RawReader(layout), [path])
        envi.describe(source, header, hints)
        if source.scale is None:
            source.scale = image.scale_factor
    else:
        # A loaded image, a subimage or a transformed one: `spectral` has divided by the scale.
        values = image if isinstance(image, np.ndarray) else _load(image)
        reader = ArrayReader(np.asarray(values))
        source = Source("array", "spectral image", reader)
        _describe_loaded(source, header, hints, is_whole=kind == "ImageArray")
    if source.bands is None and image.bands.centers:
        source.bands = BandTable(image.bands.centers, image.bands.bandwidths, image.bands.band_unit)
    return source


def _load(image: Any) -> np.ndarray:
    values = image.read_subregion((0, image.nrows), (0, image.ncols))
    return arrays.read(values, Hints()).reader.read(slice(None), slice(None))


def _describe_loaded(source: Source, header: Header, hints: Hints, *, is_whole: bool) -> None:
    factor = header.number("reflectance scale factor")
    if not is_whole:
        header.fields.pop("map info", None)
    header.fields.pop("reflectance scale factor", None)
    envi.describe(source, header, hints)
    # `load(scale=False)` leaves no trace, so the size of the values must decide.
    if factor and source.nodata:
        source.nodata += (float(np.float32(source.nodata[0]) / np.float32(factor)),)


def _text(value: Any) -> str:
    return ", ".join(map(str, value)) if isinstance(value, list | np.ndarray) else str(value)
