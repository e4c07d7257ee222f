"""Images of the `spectral` package."""

from pathlib import Path
from typing import Any

import numpy as np

from unmix.cubes._formats import envi
from unmix.cubes._inference.scale import BRIGHTEST
from unmix.cubes._reading.raw import RawReader
from unmix.cubes._reading.readers import ArrayReader
from unmix.cubes._source import BandTable, Hints, Source
from unmix.parsing import Header, Layout, limits

_INTERLEAVES = {"BsqFile": "bsq", "BilFile": "bil", "BipFile": "bip"}


def recognises(given: Any) -> bool:
    return type(given).__module__.startswith("spectral.") and hasattr(given, "nbands")


def read(image: Any, hints: Hints) -> Source:
    kind, name = type(image).__name__, str(getattr(image, "filename", None) or "array")
    limits.check_at_most(image.nbands, limits.CUBE_BANDS, source=name, what="bands")
    header = Header(Path(name), {key: _text(value) for key, value in image.metadata.items()})
    if kind in _INTERLEAVES:
        path, dtype = Path(name).absolute(), np.dtype(image.dtype)
        lines, samples, bands = image.shape
        layout = Layout(path, lines, samples, bands, dtype, _INTERLEAVES[kind], image.offset)
        source = Source(name, "spectral image", RawReader(layout), [path])
        header.fields.pop("reflectance scale factor", None)
        if image.scale_factor != 1:
            header.fields["reflectance scale factor"] = str(image.scale_factor)
        envi.describe(source, header, hints)
    else:
        source = _read_values(image, header, hints)
    if source.bands is None and image.bands.centers:
        source.bands = BandTable(image.bands.centers, image.bands.bandwidths, image.bands.band_unit)
    return source


def _read_values(image: Any, header: Header, hints: Hints) -> Source:
    """Describe a loaded image or a subimage, whose header is that of the file it came from."""
    if isinstance(image, np.ndarray):
        values = np.asarray(image)
    else:
        values = image.read_subregion((0, image.nrows), (0, image.ncols))
    if values.shape[:2] != (header.integer("lines"), header.integer("samples")):
        header.fields.pop("map info", None)
        header.fields.pop("geo points", None)
    factor = header.number("reflectance scale factor") or 1
    # `load` divides by the factor unless it is told not to, and leaves no trace of which it did.
    is_divided = 20 * np.sum(values > 5 * BRIGHTEST) <= np.sum(values > 0)
    if is_divided:
        header.fields.pop("reflectance scale factor", None)
    source = Source("array", "spectral image", ArrayReader(values))
    envi.describe(source, header, hints)
    if is_divided:
        source.nodata = tuple(float(np.float32(v) / np.float32(factor)) for v in source.nodata)
    return source


def _text(value: Any) -> str:
    return ", ".join(map(str, value)) if isinstance(value, list | np.ndarray) else str(value)
