"""`unmix.spectral_parameters`."""

import logging
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from unmix._options import CubeOptions, refuse_unknown
from unmix._paths import PathLike
from unmix._typing import Floats, Mask
from unmix.composition import Measurer, Parameter, labels_of, read_parameters, unmeasurable
from unmix.errors import InputError
from unmix.pipeline._point_spectra import open_input


def spectral_parameters(
    cube: Any, parameters: PathLike = "auto", *, metadata: Any = None, **options: Any
) -> xr.DataArray:
    """Measure the spectral parameters of every pixel, lazily, whatever minerals it holds.

    A run gives each only where its mineral is named. Here nothing is masked, so where there is no
    such absorption a position is that of the noise.

    Parameters
    ----------
    cube
        Whatever `unmix` takes: a cube, or point spectra.
    parameters
        "auto" for the bundled definitions, or a table whose rows add to them.
    metadata
        As for `unmix`.
    **options
        The keywords of `open_cube`.

    Returns
    -------
    xarray.DataArray
        (y, x, parameter). A parameter that the bands cannot give is NaN, and
        `attrs["assumptions"]` says why.

    Examples
    --------
    >>> import numpy as np
    >>> nm = np.arange(2000, 2500, 10)
    >>> spectrum = 0.5 - 0.1 * np.exp(-(((nm - 2205) / 20) ** 2))
    >>> found = spectral_parameters(spectrum.reshape(1, 1, -1), wavelengths=nm)
    >>> round(float(found.sel(parameter="2200W").compute().item()))
    2205
    """
    refuse_unknown(options, [field.name for field in fields(CubeOptions)])
    notes: list[str] = []
    table = read_parameters(parameters, notes)
    if not table:
        raise InputError("With parameters='off' there is nothing to measure. Leave it out.")
    cube = open_input(cube, CubeOptions(**options), metadata, masked=False)
    if "wavelength" not in cube.coords:
        raise InputError(
            f"{cube.attrs['source']} has no wavelengths, which spectral parameters need. Give "
            "them with wavelengths=."
        )
    good = cube["good"].values
    wavelength = cube["wavelength"].values[good]
    fwhm = cube["fwhm"].values[good] if "fwhm" in cube.coords else None
    lacking = unmeasurable(table, wavelength, fwhm, notes)
    for note in notes:
        level = logging.WARNING if len(lacking) == len(table) else logging.INFO
        logging.getLogger("unmix").log(level, "%s", note)
    blocks = cube.chunk(band=-1).data
    values = blocks.map_blocks(
        partial(_measure, good=good, wavelength=wavelength, table=table, lacking=lacking),
        chunks=(*blocks.chunks[:2], (len(table),)),
        meta=np.empty((0, 0, 0), np.float32),
    )
    coords = {name: along for name, along in cube.coords.items() if "band" not in along.dims}
    attrs = {"source": cube.attrs["source"], "assumptions": [*cube.attrs["assumptions"], *notes]}
    found = xr.DataArray(
        values, coords | labels_of(table), ("y", "x", "parameter"), "parameters", attrs
    )
    return found.set_xindex("name") if "name" in found.coords else found


def _measure(
    block: NDArray[np.float32],
    good: Mask,
    wavelength: Floats,
    table: list[Parameter],
    lacking: set[str],
) -> NDArray[np.float32]:
    spectra = block[..., good].reshape(-1, len(wavelength))
    measure = Measurer(spectra, wavelength)
    values = np.full((len(spectra), len(table)), np.nan, np.float32)
    for column, parameter in enumerate(table):
        if parameter.name not in lacking:
            values[:, column] = measure(parameter.formula, parameter.coarsest)
    return values.reshape(*block.shape[:2], len(table))
