"""From a file or an array to the cube that the rest of unmix works on."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from unmix._grid import attach_grid
from unmix.cubes._bands import sort_bands
from unmix.cubes._formats import open_source, screen
from unmix.cubes._inference.infer import infer
from unmix.cubes._mask import apply_mask
from unmix.cubes._options import ReadOptions, parse_options, parse_window
from unmix.cubes._reading.lazy import lazy_cube
from unmix.cubes._reopen import DIMENSIONS, is_open, reopen
from unmix.cubes._source import Hints, Source


def open_cube(
    source: Any,
    *,
    scale: float | str | None = None,
    nodata: float | str | None = None,
    wavelengths: Any = None,
    wavelength_units: str | None = None,
    bad_bands: Any = None,
    window: Any = None,
    mask: Any = None,
    variable: str | None = None,
) -> xr.DataArray:
    """Open a reflectance cube lazily.

    Parameters
    ----------
    source
        A path, a numpy or dask array (y, x, band), a `spectral` image, or a DataArray or Dataset
        with its dimensions in any order. A cube that is already open is kept as it is.
    scale
        The stored value that stands for a reflectance of 1, such as 10000. With it, data that
        look like radiance or raw counts are not refused.
    nodata
        The stored value that marks no data, in place of the declared one. With "none", nothing
        but NaN is no data.
    wavelengths
        Band centres in the order of the file, alone or with their FWHM: an array, a text or CSV
        table, a .spc file or an ENVI header. They replace those of the file.
    wavelength_units
        The unit of the wavelengths, such as "nm" or "um".
    bad_bands
        More bands to leave out, as numbers in the file from 1 or as wavelengths:
        "1-3,104-113,1800-1960nm" or [1, 2, 3]. "none" takes back the flagged and inferred ones.
    window
        Rows and columns from 0, without the stop: "10:50,0:90" or ((10, 50), (0, 90)).
    mask
        An array or a raster file of one band. Pixels are kept where it is not zero.
    variable
        The variable that holds the cube, in a file or a Dataset that has several.

    Returns
    -------
    xarray.DataArray
        Reflectance (y, x, band) as float32, NaN where there is no data, sorted by wavelength.
        Along `band` are `good` and, if known, `wavelength` and `fwhm` in nm.
        `attrs["assumptions"]` says what was inferred rather than read.
    """
    options = parse_options(
        scale=scale,
        nodata=nodata,
        wavelengths=wavelengths,
        units=wavelength_units,
        bad_bands=bad_bands,
    )
    if is_open(source):
        cube = reopen(source, options)
        size = cube.shape
        rows, columns = parse_window(window, size)
        if window is not None:
            cube = cube.isel(y=rows, x=columns)
    else:
        stored = open_source(source, _hints(options, variable))
        options = screen(stored, options, variable)
        size = stored.reader.shape
        rows, columns = parse_window(window, size)
        cube = _assemble(stored, options, rows, columns)
        if isinstance(wavelengths, str | os.PathLike) and os.path.isfile(wavelengths):  # noqa: PTH113
            cube.attrs["files"].append(str(Path(wavelengths).absolute()))
    return cube if mask is None else apply_mask(cube, mask, (rows, columns), size)


def _hints(options: ReadOptions, variable: str | None) -> Hints:
    table = options.wavelengths
    return Hints(variable, None if table is None else int(np.size(table.centre)))


def _assemble(source: Source, options: ReadOptions, rows: slice, columns: slice) -> xr.DataArray:
    bands = sort_bands(
        source.name,
        source.reader.shape[2],
        options,
        table=source.bands,
        good=source.good,
        channels=source.channels,
    )
    found = infer(source, bands, options)
    height, width, _ = source.reader.shape
    frame = xr.Dataset(coords={"row": ("y", np.arange(height)), "column": ("x", np.arange(width))})
    frame = attach_grid(frame, source.grid).isel(y=rows, x=columns)
    attrs: dict[str, Any] = {
        "source": source.name,
        "files": [str(path) for path in source.files],
        "format": source.format,
        "assumptions": [*source.assumptions, *bands.assumptions, *found.assumptions],
    }
    if source.lookup is not None:
        attrs["lookup"] = source.lookup
    return xr.DataArray(
        lazy_cube(source, found.decoder, rows, columns),
        coords=frame.assign_coords(replace(bands, good=found.good).coordinates()).coords,
        dims=DIMENSIONS,
        name="reflectance",
        attrs=attrs,
    )
