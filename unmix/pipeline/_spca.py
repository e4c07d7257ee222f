"""Sparse principal components of a cube: which few bands carry the scene."""

import os
from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from unmix import solvers
from unmix._checks import check_count, check_number
from unmix._notes import log_notes, notes_of
from unmix._paths import PathLike, user_path
from unmix._typing import Floats
from unmix.errors import InputError
from unmix.outputs import write_components
from unmix.pipeline._describe import georeference
from unmix.pipeline._engine import open_engine
from unmix.pipeline._keywords import open_in_range, suggesting
from unmix.spectra import describe_spans
from unmix.store import OutputDirectory, refuse_existing

_MOSTLY_MISSING = 0.5  # of the pixels that hold data
_ROUNDING = 1e-10  # a variance below this, relative to the mean square, is float32's


@suggesting
def spca(
    cube: Any,
    *,
    components: int = 6,
    sparsity: float = 0.1,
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
) -> xr.Dataset:
    """Find combinations of few bands that, together, best predict all the others.

    The covariance is summed block by block, now. Each component is sought in what the earlier ones
    do not predict.

    Parameters
    ----------
    cube
        Whatever `open_cube` takes or returns.
    components
        How many to find.
    sparsity
        Penalty for each band, as a share of the largest variance left. Higher gives fewer.
    range
        As for `unmix`.
    window, mask, keep_classes, skip, clouds, bad_bands, scale, offset, white, dark, nodata
        As for `unmix`.
    wavelengths, sensor, wavelength_units, variable, bbox, lookup
        As for `unmix`.

    Returns
    -------
    xarray.Dataset
        `score` (y, x, component) is lazy, and so is `adjusted_score`: the score less what earlier
        scores predict, such as brightness. There are also `loading` (component, band), its bands
        in words as `spans`, the scene's `mean` (band), and the three variances of
        `solvers.sparse_pca`.

    Examples
    --------
    >>> spca("scene.hdr", components=2).score.sizes["component"]
    2
    """
    arguments = locals()
    check_count("--components", components)
    check_number("--sparsity", sparsity, at_least=0)
    cube, in_use = open_in_range(arguments)
    notes = list(cube.attrs["assumptions"])
    wavelength = cube["wavelength"].values if "wavelength" in cube.coords else None
    used, mean, covariance = _statistics(cube.isel(band=in_use), notes)
    found = solvers.sparse_pca(
        covariance, min(components, len(mean)), sparsity=sparsity, deflation="schur"
    )
    real = found.explained_variance * np.trace(covariance) > _ROUNDING * np.mean(mean**2)
    real[0] = True
    if real.sum() < components:
        notes.append(f"No variance is left after {real.sum()} of the {components} components.")
    if not found.converged[real].all():
        notes.append("A component had not settled at the last iteration.")
    numbers, loadings = cube["band"].values, found.loadings[real]
    chosen = [np.isin(numbers, used["band"].values[row != 0]) for row in loadings]
    factor = np.linalg.cholesky(loadings @ covariance @ loadings.T)
    adjusted = np.tril(np.linalg.inv(factor / factor.diagonal())) @ loadings
    variances = ("variance", "adjusted_variance", "explained_variance")
    along_band = [name for name in ("band", "wavelength", "fwhm") if name in used.coords]
    result = xr.Dataset(
        {
            "score": (("y", "x", "component"), _scores(used, mean, loadings)),
            "adjusted_score": (("y", "x", "component"), _scores(used, mean, adjusted)),
            "loading": (("component", "band"), loadings),
            "spans": (
                "component",
                [describe_spans(bands, wavelength, numbers) for bands in chosen],
            ),
            "mean": ("band", mean),
        }
        | {name: ("component", getattr(found, name)[real]) for name in variances},
        coords={"component": 1 + np.arange(real.sum())}
        | {name: ("band", used[name].values) for name in along_band},
        attrs={"source": cube.attrs["source"], "assumptions": notes, "sparsity": float(sparsity)},
    )
    return georeference(result, cube)


def run_spca(
    cube: Any,
    *,
    output: str | os.PathLike[str],
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    **options: Any,
) -> xr.Dataset:
    """Do what `unmix spca` does: call `spca` with the `options`, and write its files."""
    refuse_existing(user_path(output), overwrite=overwrite)
    with (
        open_engine(workers, scheduler),
        OutputDirectory(user_path(output), overwrite=overwrite) as directory,
    ):
        result = spca(cube, **options)
        log_notes(notes_of(result))
        write_components(result, directory.new_stage())
        directory.publish()
    return result


def _statistics(cube: xr.DataArray, notes: list[str]) -> tuple[xr.DataArray, Floats, Floats]:
    """Return the cube on the bands that can be used, and its mean and covariance there."""
    sums = _sum_blocks(cube)
    present, with_data = sums[-1, :-1], sums[-1, -1]
    usable = present >= (1 - _MOSTLY_MISSING) * with_data
    if usable.any() and not usable.all():
        numbers = ", ".join(map(str, cube["band"].values[~usable]))
        notes.append(f"Bands that most pixels lack are left out: {numbers}.")
        cube = cube.isel(band=usable)
        sums = _sum_blocks(cube)
    count = sums[-2, -1]
    if count < 2:
        raise InputError(
            f"{cube.attrs['source']} has fewer than two pixels with a value in every band. "
            "Check --window, --mask and --nodata, or leave out bands with --bad-bands."
        )
    if count < with_data:
        notes.append(
            f"Pixels that lack a band are left out of the covariance: {with_data - count:,.0f} "
            f"of {with_data:,.0f}."
        )
    mean = sums[-2, :-1] / count
    covariance = (sums[:-2, :-1] - count * np.outer(mean, mean)) / (count - 1)
    if np.trace(covariance) <= _ROUNDING * (mean @ mean):
        raise InputError(
            f"All pixels of {cube.attrs['source']} are alike, so it has no components. "
            "Check --window and --mask."
        )
    return cube, mean, covariance


def _sum_blocks(cube: xr.DataArray) -> Floats:
    blocks, bands = cube.data.rechunk({2: -1}), cube.sizes["band"]
    chunks = (1, 1, bands + 2, bands + 1)
    sums = da.map_blocks(_sums, blocks, new_axis=3, chunks=chunks, meta=np.empty((0, 0, 0, 0)))
    return sums.sum(axis=(0, 1)).compute()


def _sums(block: NDArray[np.float32]) -> Floats:
    """Return ZᵀZ for the whole pixels Z, with a 1 appended to each, and one more row of counts.

    That row counts the values of each band, and last the pixels that hold any.
    """
    pixels = block.reshape(-1, block.shape[2])
    present = np.isfinite(pixels)
    whole = present.all(axis=1)
    table = np.ones((whole.sum(), pixels.shape[1] + 1))
    table[:, :-1] = pixels[whole]
    counts = np.append(present.sum(axis=0), present.any(axis=1).sum())
    return np.vstack([table.T @ table, counts])[None, None]


def _scores(cube: xr.DataArray, mean: Floats, loadings: Floats) -> da.Array:
    blocks = cube.data.rechunk({2: -1})
    chunks = (*blocks.chunks[:2], (len(loadings),))
    meta = np.empty((0, 0, 0), np.float32)
    return da.map_blocks(_score, blocks, mean=mean, loadings=loadings, chunks=chunks, meta=meta)


def _score(block: NDArray[np.float32], mean: Floats, loadings: Floats) -> NDArray[np.float32]:
    """A score is NaN only where one of its own bands is missing."""
    scores = [(block[..., row != 0] - mean[row != 0]) @ row[row != 0] for row in loadings]
    return np.stack(scores, axis=-1).astype(np.float32)
