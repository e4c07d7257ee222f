"""`unmix.unmix`."""

import logging
from collections.abc import Sequence
from typing import Any

import xarray as xr

from unmix._paths import PathLike
from unmix._schema import indexed_by_name
from unmix.pipeline._api.keywords import options_among, suggesting
from unmix.pipeline._block.graph import build_graph
from unmix.pipeline._prepare.job import load_library, prepare


@suggesting
def unmix(
    cube: Any,
    library: Any = "usgs",
    *,
    method: str = "l0bpg",
    min_abundance: float | None = None,
    lam: float | None = None,
    max_spectra: int | None = None,
    loss: str | None = None,
    huber_cutoff: float | None = None,
    init: str | None = None,
    effort: float | None = None,
    one_per_material: bool = False,
    p: float | None = None,
    radius: float | None = None,
    penalty: str | None = None,
    unit_sum: bool | None = None,
    include: str | Sequence[str] | None = None,
    exclude: str | Sequence[str] | None = None,
    library_scale: float | None = None,
    library_units: str | None = None,
    class_field: str | None = None,
    mineral_table: PathLike | None = None,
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
    range: str | Sequence[Any] | None = None,
    mixing: str = "linear",
    geometry: str | Sequence[float] | None = None,
    verify: str = "auto",
    min_confidence: float | None = None,
    model: Any = "auto",
    fit: str = "auto",
    shade: bool = True,
    prune_angle: float | None = None,
    select: str | int = "off",
    smooth: str | float = "off",
    uncertainty: int = 0,
    seed: int = 0,
    parameters: PathLike = "auto",
    metadata: Any = None,
) -> xr.Dataset:
    """Unmix every pixel of a cube against a library, lazily.

    The call reads a sample of the scene (with `select`, all of it once) and solves no more. Each
    computation on the Dataset solves the blocks that it needs, so call `.compute()` once on a
    scene that fits in memory, and use `run` for one that does not.

    Parameters
    ----------
    cube
        Whatever `open_cube` takes or returns. Or point spectra: a DataFrame, or a file or folder
        that `open_library` takes, or what that returns. Their names are the coordinate `name`.
    library
        Whatever `open_library` takes or returns.
    method
        l0bpg, l0 (best subset), gpg, lp, fcls (not sparse) or sunsal.
    min_abundance
        Smallest fraction kept, from 0 to 1, for l0bpg and l0. Default: 0.025.
    lam
        Weight λ of the penalty, as in the method's paper. For l0bpg, in place of --min-abundance.
    max_spectra
        Most spectra in a pixel besides shade, for l0bpg and l0.
    loss
        squared (default); huber or poisson for l0bpg; cauchy for lp.
    huber_cutoff
        Misfit, in reflectance, beyond which a band counts as an outlier. Default: estimated.
    init
        The published iteration, not the exact one: abpg (l0bpg), uniform (gpg), admm (sunsal).
    effort
        How long l0 searches, from about 0.1 to 10. Default: 1.
    one_per_material
        Let l0 use at most one spectrum of each material in a pixel.
    p
        Exponent of the ball, between 0 and 1, for lp. Default: 0.5.
    radius
        Radius of the ball, for lp. Smaller is sparser. Default: from each pixel's noise.
    penalty
        Shape of the ball, for lp: lp (default), exp, log, geman or arctan.
    unit_sum
        Make the fractions sum to one. Default: off for sunsal, on for lp.
    include
        Keep only spectra whose name, material or category matches. May be repeated.
    exclude
        Leave out spectra whose name, material or category matches. May be repeated.
    library_scale
        The library's value for a reflectance of 1, such as 100. Default: inferred.
    library_units
        Units of the library's wavelengths, nm or um. Default: as declared, else inferred.
    class_field
        The column, field or coordinate that gives each spectrum's material. Default: inferred.
    mineral_table
        Table of each mineral's group, occurrence and absorptions, in place of the bundled one.
    window
        Rows and columns to read, counted from 0 with the end left out: 100:300,0:250.
    mask
        Raster or polygons. Pixels where it is zero, or outside them, are skipped.
    keep_classes
        The values of --mask to keep, such as 4,5,6. Default: all but zero.
    skip
        Raster or polygons. Pixels where it is not zero, or inside them, are skipped.
    clouds
        auto skips what the product's own mask marks as cloud; off does not.
    bad_bands
        Bands to leave out, counted from 1 (1-3,104-113) or in nm (1340-1450nm).
    scale
        The cube's value for a reflectance of 1, such as 10000. Default: declared, else inferred.
    offset
        The cube's value for a reflectance of 0, such as 1000. Default: declared, else inferred.
    white
        Scan of a white reference, by which a raw laboratory cube is divided.
    dark
        Scan of the dark current, which is first taken from the cube and from --white.
    nodata
        The value that marks no data, or none. Default: as declared, else inferred.
    wavelengths
        File with each band's centre, and optionally its FWHM.
    sensor
        A multispectral sensor whose bands the cube holds, such as sentinel-2 or landsat-8.
    wavelength_units
        Units of the cube's wavelengths, nm or um. Default: as declared, else inferred.
    variable
        The array to read from a NetCDF, Zarr or MATLAB file that holds several.
    bbox
        In place of --window: WEST,SOUTH,EAST,NORTH, in degrees or in map units.
    lookup
        File that places a swath: a GLT, LOC or IGM. auto finds one beside the cube; off does not.
    range
        Wavelengths to fit, in nm: 2000-2500, or several with commas. Default: all.
    mixing
        linear, for materials side by side; hapke, for the grains of a powder, soil or rock.
    geometry
        For hapke, the angles of incidence and emission in degrees. Default: 30,0.
    verify
        auto, on or off: name a mineral only where its absorptions show it.
    min_confidence
        Least probability, from 0 to 1, at which a verified mineral is named. Default: 0.5.
    model
        The scene's model: auto, scene, off, an earlier run's directory, or shared for a batch.
    fit
        features follows absorptions, not the continuum; plain is least squares; auto decides.
    shade
        Add a zero spectrum, which takes up differences in brightness.
    prune_angle
        Leave out spectra within this many degrees of an earlier one.
    select
        off, auto or a number: first choose the few spectra that the scene needs.
    smooth
        off, auto or a weight in units of the noise: smooth the scene, keeping its edges.
    uncertainty
        Bootstrap this many times, for each material's deviation and probability of presence.
    seed
        Seed of the bootstrap.
    parameters
        auto, off, or a table that adds to the spectral parameters, such as mica's 2200W.
    metadata
        Table that describes point spectra by name or file name: hole, depth and other columns.

    Returns
    -------
    xarray.Dataset
        `material_abundance` (y, x, material), `abundance` (y, x, spectrum), `rmse`, `status` and
        more. `attrs["assumptions"]` says what was inferred.

    Examples
    --------
    >>> import numpy as np
    >>> library = np.array([[0.8, 0.4, 0.2], [0.1, 0.5, 0.6]])
    >>> pixel = 0.25 * library[0] + 0.75 * library[1]
    >>> result = unmix(pixel, library, shade=False).compute()
    >>> result.abundance.values.round(2).ravel()
    array([0.25, 0.75], dtype=float32)
    """
    options = options_among(locals())
    graph = build_graph(prepare(cube, load_library(library, options), options))
    for sentence in graph.warnings:
        logging.getLogger("unmix").warning("%s", sentence)
    return indexed_by_name(graph.result)
