"""A cube that is already open: keep it, and apply only the options that are given."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from unmix._notes import add_notes
from unmix.cubes._bands import sort_bands
from unmix.cubes._options import BadBands, ReadOptions
from unmix.cubes._reading.lazy import CHUNKS
from unmix.cubes._sensors.names import named_as
from unmix.cubes._source import BandTable
from unmix.errors import InputError

DIMENSIONS = ("y", "x", "band")


def is_open(source: Any) -> bool:
    return (
        isinstance(source, xr.DataArray)
        and set(source.dims) == set(DIMENSIONS)
        and {"band", "good", "row", "column"} <= set(source.coords)
        and {"source", "files", "format", "assumptions"} <= set(source.attrs)
    )


def reopen(cube: xr.DataArray, options: ReadOptions) -> xr.DataArray:
    if cube.dims != DIMENSIONS:
        cube = cube.transpose(*DIMENSIONS)
    if cube.chunks is None:
        cube = cube.chunk(dict(zip(DIMENSIONS, CHUNKS, strict=True)))
    if cube.dtype != np.float32:
        cube = cube.astype(np.float32)
    for value in options.nodata or ():
        cube = cube.where(cube != np.float32(value)).assign_attrs(cube.attrs)
    if options.offset:
        cube = cube.copy(data=cube.data - np.float32(options.offset))
    if options.scale is not None:
        cube = cube.copy(data=cube.data / np.float32(options.scale))
    if options.wavelengths is not None or options.sensor is not None:
        cube = _with_wavelengths(cube, options)
    elif options.wavelength_units is not None:
        raise InputError("The wavelengths of an open cube are in nm. Open its source again.")
    wavelength = cube["wavelength"].values if "wavelength" in cube.coords else None
    if options.bad_bands != BadBands():
        options.bad_bands.check(int(cube["band"].max()))
        good = options.bad_bands.apply(cube["good"].values, cube["band"].values, wavelength)
        cube = cube.assign_coords(good=("band", good))
    if wavelength is not None and (np.diff(wavelength) < 0).any():
        cube = cube.sortby("wavelength").chunk(band=-1)
    return cube


def declared_bands(cube: xr.DataArray) -> tuple[BandTable | None, list[str] | None]:
    """Return the wavelengths and the names of the bands of `cube`, as it has them now."""
    centre, fwhm, names = (
        cube[key].values if key in cube.coords else None
        for key in ("wavelength", "fwhm", "band_name")
    )
    table = None if centre is None else BandTable(centre, fwhm, "nm")
    return table, None if names is None else names.tolist()


def _with_wavelengths(cube: xr.DataArray, options: ReadOptions) -> xr.DataArray:
    """Give new wavelengths, which are listed in the order of the file, or a sensor's."""
    cube = cube.sortby("band")
    table, names = declared_bands(cube)
    if names and options.sensor and named_as(options.sensor, names):
        table = None  # it may be another sensor's
    bands = sort_bands(
        cube.attrs["source"],
        cube.sizes["band"],
        replace(options, bad_bands=BadBands()),
        table=table,
        channels=cube["band"].values,
        names=names,
        files=[Path(file).name for file in cube.attrs["files"]],
    )
    along = {k: v for k, v in bands.coordinates().items() if k not in ("band", "good")}
    cube = cube.drop_vars(["wavelength", "fwhm"], errors="ignore")
    cube = cube.isel(band=bands.order).chunk(band=-1).assign_coords(along)
    cube = cube.assign_coords(good=("band", cube["good"].values & bands.good))
    return add_notes(cube, bands.assumptions)
