"""MATLAB benchmark files: a 3-D array, or a matrix of pixels with the size of the image."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unmix.cubes._formats.arrays import read_array
from unmix.cubes._formats.dimensions import choose_variable
from unmix.cubes._formats.tags import WAVELENGTH_NAMES
from unmix.cubes._readers import ArrayReader, Hdf5Reader, hdf5_tile, open_hdf5
from unmix.cubes._source import BandTable, Hints, Source, guess_order
from unmix.errors import InputError
from unmix.parsing import is_v73, limits, list_variables, read_start, read_variables

_SIZES = (("nrow", "ncol"), ("lines", "columns"), ("h", "w"), ("rows", "cols"), ("nl", "nc"))
_CHANNELS = ("slectbands", "bands")


def is_matlab(path: Path) -> bool:
    return path.is_file() and (path.suffix.lower() == ".mat" or read_start(path, 7) == b"MATLAB ")


def matlab_holds_cube(path: Path) -> bool:
    return bool(_candidates(path, _image_size(_read_facts(path))))


def read_matlab(path: Path, hints: Hints) -> Source:
    facts = _read_facts(path)
    size = _image_size(facts)
    shapes = _candidates(path, size)
    if not shapes:
        raise InputError(
            f"{path} holds no 3-D array, and no matrix of pixels with nRow and nCol beside it. "
            "If it is a library, pass it with --library."
        )
    name = choose_variable(path, list(shapes), hints.variable)
    centre = next((facts[key] for key in WAVELENGTH_NAMES if key in facts), None)
    count = hints.band_count or (None if centre is None else len(centre))
    if len(shapes[name]) == 3 and is_v73(path):
        order, notes = guess_order(shapes[name], count)
        with open_hdf5(path) as file:
            reader = Hdf5Reader.of(path, [file[name]], order[::-1])
            tile = hdf5_tile(file[name], order[::-1])
        source = Source("", "", reader, tile=tile, notes=notes)
    else:
        values = read_variables(path, [name], limit=limits.MATLAB_BYTES).get(name)
        if values is None:
            raise InputError(f"{name} in {path} holds complex numbers, not reflectance.")
        is_image = values.ndim == 3 or size is None
        source = read_array(values, Hints(None, count)) if is_image else _fold(values, size)
    source.name, source.format, source.files = str(path), f"MATLAB ({name})", [path]
    if len(shapes) > 1 and hints.variable is None:
        source.notes.append(f"The cube is taken to be {name} (--variable overrides).")
    if centre is not None:
        has_widths = len(facts.get("fwhm", ())) == len(centre)
        source.bands = BandTable(centre, facts["fwhm"] if has_widths else None)
    lists = (facts[key] for key in _CHANNELS if key in facts)
    source.channels = next((v.astype(int) for v in lists if len(v) == source.reader.shape[2]), None)
    if "maxvalue" in facts:
        source.scale = facts["maxvalue"][0]
    return source


def _read_facts(path: Path) -> dict[str, NDArray[np.float64]]:
    """Return the scalars and short vectors of a file, by their names in lower case."""
    names = [
        name
        for name, variable in list_variables(path).items()
        if variable.is_numeric
        and 0 < np.prod(variable.shape) == max(variable.shape) <= limits.BANDS
    ]
    values = read_variables(path, names, limit=limits.HEADER_BYTES)
    return {name.lower(): np.ravel(value).astype(float) for name, value in values.items()}


def _image_size(facts: dict[str, NDArray[np.float64]]) -> tuple[int, int] | None:
    for pair in _SIZES:
        if all(key in facts and len(facts[key]) == 1 and 1 <= facts[key][0] < 1e9 for key in pair):
            return int(facts[pair[0]][0]), int(facts[pair[1]][0])
    return None


def _candidates(path: Path, size: tuple[int, int] | None) -> dict[str, tuple[int, ...]]:
    """Return the shapes of the variables that could be the cube."""
    return {
        name: shape
        for name, variable in list_variables(path).items()
        if variable.is_numeric and min(shape := variable.shape) > 0
        if len(shape) == 3
        or (size and len(shape) == 2 and min(shape) > 1 and size[0] * size[1] in shape)
    }


def _fold(matrix: NDArray[Any], size: Any) -> Source:
    """Fold a matrix of pixels into an image: column by column, unless the pixels say otherwise."""
    rows, columns = size
    pixels = matrix.T if matrix.shape[1] == rows * columns else matrix
    band = np.nan_to_num(pixels[:, pixels.shape[1] // 2].astype(float))
    # Pixels that are neighbours in the image are alike. They lie `rows` apart in the matrix if it
    # runs column by column, and `columns` apart if it runs row by row.
    if min(size) >= 8 and _contrast(band, columns) < 0.6 * _contrast(band, rows):
        cube, way = (
            pixels.reshape(rows, columns, -1),
            "row by row, which alone gives a smooth image",
        )
    else:
        cube, way = pixels.reshape(columns, rows, -1).swapaxes(0, 1), "column by column"
    note = f"The pixels are folded into {rows} rows and {columns} columns, {way}."
    return Source("", "", ArrayReader(cube), notes=[note])


def _contrast(band: NDArray[np.float64], lag: int) -> float:
    return float(abs(band[lag:] - band[:-lag]).mean())
