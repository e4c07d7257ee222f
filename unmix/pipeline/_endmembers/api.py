"""`unmix.endmembers`."""

import logging
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr

from unmix._checks import check_count
from unmix._options import CubeOptions, changed
from unmix._paths import PathLike
from unmix.cubes import open_cube
from unmix.errors import InputError
from unmix.pipeline._api.keywords import suggesting
from unmix.pipeline._endmembers.library import as_library, with_suggestions
from unmix.pipeline._endmembers.regions import average_regions
from unmix.pipeline._endmembers.search import search_scene
from unmix.spectra import in_range

_MOST = 50


@suggesting
def endmembers(
    cube: Any,
    count: int | str = "auto",
    *,
    regions: PathLike | None = None,
    field: str | None = None,
    seed: int = 0,
    range: str | Sequence[Any] | None = None,
    window: Any = None,
    mask: Any = None,
    keep_classes: str | Sequence[int] | None = None,
    skip: Any = None,
    clouds: str = "auto",
    bad_bands: str | Sequence[int] | None = None,
    scale: float | None = None,
    offset: float | None = None,
    white: Any = None,
    dark: Any = None,
    nodata: float | str | None = None,
    wavelengths: Any = None,
    sensor: str | None = None,
    wavelength_units: str | None = None,
    variable: str | None = None,
    bbox: str | Sequence[float] | None = None,
    lookup: PathLike = "auto",
) -> xr.DataArray:
    """Make a library from the image: its purest spectra, or those under your regions.

    The purest are found by archetypal analysis of a sample, and of the rare materials that a pass
    over all pixels adds to it. The cube is read now, block by block.

    Parameters
    ----------
    cube
        Whatever `open_cube` takes or returns.
    count
        How many endmembers to find, or "auto" for as many as rise above the scene's noise.
    regions
        A GeoJSON, GeoPackage or shapefile of polygons or points, in any CRS. Each gives one
        spectrum, the mean of the pixels under it, and nothing is searched for.
    field
        The field of `regions` that holds each one's class, which becomes its material.
    seed
        Seed of the sample. The same seed gives the same library.
    range
        Wavelengths to use, as for `unmix`. The library has no values outside them.
    window, mask, keep_classes, skip, clouds, bad_bands, scale, offset, white, dark, nodata
        As for `unmix`.
    wavelengths, sensor, wavelength_units, variable, bbox, lookup
        As for `unmix`.

    Returns
    -------
    xarray.DataArray
        Reflectance (spectrum, band), as from `open_library`, on all the cube's bands; those not
        used are NaN. Along `spectrum` are also the `pixel_row` and `pixel_column` of a typical
        pixel, the `suggestion` of identification (or ""), and for regions their number of `pixels`.

    Examples
    --------
    >>> endmembers("scene.hdr", 3).material.values.tolist()
    ['Endmember 1', 'Endmember 2', 'Endmember 3']
    """
    arguments = locals()
    reading = changed(CubeOptions(**{f.name: arguments[f.name] for f in fields(CubeOptions)}))
    wanted = _parse_count(count)
    check_count("--seed", seed, at_least=0)
    if regions is None and field is not None:
        raise InputError("--field names a field of --regions FILE. Give that too.")
    if regions is not None and wanted is not None:
        raise InputError("--count has no use with --regions, which give one spectrum each.")
    cube = open_cube(cube, **reading)
    good = cube["good"].values
    if not good.any():
        raise InputError("Every band of the cube is marked bad. See --bad-bands.")
    wavelength = cube["wavelength"].values if "wavelength" in cube.coords else None
    bands = np.flatnonzero(good & in_range(range, wavelength, good))
    if regions is None:
        found = search_scene(cube, bands, wanted, seed)
    else:
        found = average_regions(cube, bands, regions, field)
    for sentence in found.warnings:
        logging.getLogger("unmix").warning("%s", sentence)
    return with_suggestions(as_library(found, cube), in_names=regions is None)


def _parse_count(count: Any) -> int | None:
    if isinstance(count, str):
        if count.strip().lower() == "auto":
            return None
        count = int(count) if count.strip().isdecimal() else count
    if isinstance(count, bool) or not isinstance(count, int | np.integer) or not 0 < count <= _MOST:
        raise InputError(f"--count must be auto or a number from 1 to {_MOST}, not {count!r}.")
    return int(count)
