"""Cubes in memory without labels: numpy and dask arrays, and images of the `spectral` package."""

from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from unmix.cubes._formats.envi import describe_by_header
from unmix.cubes._raw import RawReader, mapped_reader
from unmix.cubes._readers import ArrayReader
from unmix.cubes._source import BandTable, Hints, Source, guess_order, to_cube
from unmix.errors import InputError
from unmix.parsing import BRIGHTEST, Header, RawLayout, limits

_INTERLEAVES = {"BsqFile": "bsq", "BilFile": "bil", "BipFile": "bip"}


def read_array(given: Any, hints: Hints) -> Source:
    try:
        array: Any = given if isinstance(given, da.Array) else np.asanyarray(given)
    except (TypeError, ValueError) as error:
        raise InputError(f"The cube is not an array of numbers: {error}") from None
    if not 1 <= array.ndim <= 3 or np.isnan(array.shape).any():
        raise InputError(
            "A cube is a path, or an array of shape (y, x, band), (pixel, band) or (band,). "
            f"This {type(given).__name__} has the shape {array.shape}."
        )
    if not isinstance(array, da.Array | np.ma.MaskedArray):
        array = np.asarray(array)
    if array.ndim < 3:
        array = array[None, None] if array.ndim == 1 else array[:, None]
    order, notes = guess_order(array.shape, hints.band_count)
    array = to_cube(array, order)
    is_lazy = isinstance(array, da.Array)
    tile = (int(array.chunksize[0]), int(array.chunksize[1])) if is_lazy else None
    reader = mapped_reader(array) or ArrayReader(array)
    return Source("array", "array", reader, tile=tile, notes=notes)


def is_spectral_image(given: Any) -> bool:
    return type(given).__module__.startswith("spectral.") and hasattr(given, "nbands")


def read_spectral_image(image: Any, hints: Hints) -> Source:
    kind, name = type(image).__name__, str(getattr(image, "filename", None) or "array")
    limits.check_at_most(image.nbands, limits.CUBE_BANDS, source=name, what="bands")
    header = Header(Path(name), {key: _field_text(value) for key, value in image.metadata.items()})
    if kind in _INTERLEAVES:
        path, dtype = Path(name).absolute(), np.dtype(image.dtype)
        lines, samples, bands = image.shape
        layout = RawLayout(path, lines, samples, bands, dtype, _INTERLEAVES[kind], image.offset)
        source = Source(name, "spectral image", RawReader(layout), [path])
        header.fields.pop("reflectance scale factor", None)
        if image.scale_factor != 1:
            header.fields["reflectance scale factor"] = str(image.scale_factor)
        describe_by_header(source, header, hints)
    else:
        source = _read_loaded_image(image, header, hints)
    if source.bands is None and image.bands.centers:
        source.bands = BandTable(image.bands.centers, image.bands.bandwidths, image.bands.band_unit)
    return source


def _read_loaded_image(image: Any, header: Header, hints: Hints) -> Source:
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
    describe_by_header(source, header, hints)
    if is_divided:
        source.nodata = tuple(float(np.float32(v) / np.float32(factor)) for v in source.nodata)
    return source


def _field_text(value: Any) -> str:
    return ", ".join(map(str, value)) if isinstance(value, list | np.ndarray) else str(value)
