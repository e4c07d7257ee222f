"""What `unmix endmembers` writes: the library, and a picture beside it."""

import logging
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from unmix._options import CubeOptions
from unmix._paths import PathLike, replacing, user_path
from unmix._typing import Floats
from unmix.cubes import open_cube, thin_out
from unmix.errors import InputError
from unmix.outputs import draw_endmembers
from unmix.pipeline._endmembers.api import endmembers
from unmix.pipeline._engines.engine import open_engine
from unmix.scene import interpolate_gaps, is_solvable
from unmix.solvers import fcls
from unmix.spectra import write_library
from unmix.store import writing_to

_PREVIEW = 250_000  # pixels in a map of the picture, at most
_MOST_VALUES = 5_000_000  # in all the maps
_STRIP = 2048  # pixels that are fitted at once


def run_endmembers(
    cube: Any,
    *,
    output: PathLike,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    **options: Any,
) -> tuple[xr.DataArray, list[Path]]:
    """Call `endmembers` with the `options`, and write. Return the library and the files.

    The library gains `cover`: the mean share of each spectrum's material in the scene.
    """
    path = user_path(output)
    picture = _check_output(path, overwrite)
    reading = {f.name: options.pop(f.name) for f in fields(CubeOptions) if f.name in options}
    with open_engine(workers, scheduler):
        cube = open_cube(cube, **reading)
        if {path.resolve(), picture.resolve()} & {Path(f).resolve() for f in cube.attrs["files"]}:
            raise InputError(f"{path} would replace a file of the cube. Name another with -o.")
        library = endmembers(cube, **options)
        for sentence in library.attrs["assumptions"]:
            if sentence not in library.attrs.get("warnings", ()):
                logging.getLogger("unmix").info("%s", sentence)
        shares = _preview(cube, library)
    cover = shares.mean(["y", "x"]).sel(material=library["material"].values)
    library = library.assign_coords(cover=("spectrum", cover.values))
    figure = draw_endmembers(library, shares)
    with writing_to(path):
        files = write_library(library, path)
        with replacing(picture) as temporary:
            figure.savefig(temporary, format="png", dpi=130)
    return library, [*files, picture]


def _check_output(path: Path, overwrite: bool) -> Path:
    """Refuse a bad `path` before any work is done, and return that of the picture."""
    if path.suffix.lower() not in (".csv", ".sli"):
        raise InputError(f"{path} must end in .csv (a table) or .sli (an ENVI spectral library).")
    picture = path.with_suffix(".png")
    for file in (path, picture):
        if file.is_dir():
            raise InputError(f"{file} is a directory. Name another file with -o.")
        if file.exists() and not overwrite:
            raise InputError(
                f"{file} exists. Add --overwrite to replace it, or name another file with -o."
            )
    return picture


def _preview(cube: xr.DataArray, library: xr.DataArray) -> xr.DataArray:
    """Unmix a regular grid of pixels. Return each material's share of all but shade."""
    labels = library["material"].values
    materials = list(dict.fromkeys(labels.tolist()))
    membership = (labels[:, None] == np.array(materials)).astype(float)
    bands = np.flatnonzero(library["good"].values)
    spectra = library.values[:, bands]
    interpolate_gaps(spectra)
    most = min(_PREVIEW, _MOST_VALUES // len(materials))
    every = slice(None, None, int(np.ceil(np.sqrt(cube.sizes["y"] * cube.sizes["x"] / most))))
    grid = thin_out(cube.data, every, every).rechunk({2: -1})
    shares = grid.map_blocks(
        _shares,
        bands=bands,
        spectra=spectra,
        membership=membership,
        chunks=(*grid.chunks[:2], (len(materials),)),
        meta=np.empty((0, 0, 0), np.float32),
    )
    coords = {"y": cube["row"].values[every], "x": cube["column"].values[every]}
    return xr.DataArray(shares.compute(), coords | {"material": materials}, ("y", "x", "material"))


def _shares(
    block: NDArray[np.float32], bands: NDArray[np.int64], spectra: Floats, membership: Floats
) -> NDArray[np.float32]:
    pixels, library = block.reshape(-1, block.shape[2]), np.vstack([spectra, 0 * spectra[0]])
    shares = np.full((len(pixels), membership.shape[1]), np.nan, np.float32)
    for rows in np.array_split(np.arange(len(pixels)), 1 + len(pixels) // _STRIP):
        strip = pixels[rows][:, bands].astype(float)
        solvable = is_solvable(strip)
        strip = strip[solvable]
        if not np.isfinite(strip).all():
            interpolate_gaps(strip)
        fractions = fcls(strip, library).abundance[:, :-1] @ membership
        shares[rows[solvable]] = fractions / fractions.sum(axis=1, keepdims=True).clip(1e-9)
    return shares.reshape(*block.shape[:2], -1)
