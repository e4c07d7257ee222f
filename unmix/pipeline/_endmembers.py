"""`unmix.endmembers`: a library from the image, with suggested names and a picture."""

from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from unmix._checks import check_count
from unmix._notes import add_notes, log_notes, notes_of, with_notes
from unmix._options import CubeOptions
from unmix._paths import PathLike, replacing, user_path
from unmix._typing import Floats
from unmix.cubes import open_cube, subsample
from unmix.errors import InputError
from unmix.identification import CONSTANTS
from unmix.outputs import draw_endmembers
from unmix.pipeline._api import unmix
from unmix.pipeline._endmember_search import ImageSpectra, search_scene
from unmix.pipeline._engine import open_engine
from unmix.pipeline._keywords import open_in_range, suggesting
from unmix.pipeline._regions import average_regions
from unmix.scene import interpolate_gaps, is_solvable
from unmix.solvers import fcls
from unmix.spectra import open_library, write_library
from unmix.store import writing_to

_MOST_COUNT = 50

_LIKELY = 0.5
_MOST_SUGGESTED = 2

_PREVIEW = 250_000  # pixels in a map of the picture, at most
_MOST_VALUES = 5_000_000  # in all the maps
_STRIP = 2048  # pixels that are fitted at once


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
    wanted = _parse_count(count)
    check_count("--seed", seed, at_least=0)
    if regions is None and field is not None:
        raise InputError("--field names a field of --regions FILE. Give that too.")
    if regions is not None and wanted is not None:
        raise InputError("--count has no use with --regions, which give one spectrum each.")
    cube, bands = open_in_range(arguments)
    if regions is None:
        found = search_scene(cube, bands, wanted, seed)
    else:
        found = average_regions(cube, bands, regions, field)
    return _with_suggestions(_as_library(found, cube), in_names=regions is None)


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
        log_notes(notes_of(library))
        shares = _preview(cube, library)
    cover = shares.mean(["y", "x"]).sel(material=library["material"].values)
    library = library.assign_coords(cover=("spectrum", cover.values))
    figure = draw_endmembers(library, shares)
    with writing_to(path):
        files = write_library(library, path)
        with replacing(picture) as temporary:
            figure.savefig(temporary, format="png", dpi=130)
    return library, [*files, picture]


def _parse_count(count: Any) -> int | None:
    if isinstance(count, str):
        if count.strip().lower() == "auto":
            return None
        count = int(count) if count.strip().isdecimal() else count
    if (
        isinstance(count, bool)
        or not isinstance(count, int | np.integer)
        or not 0 < count <= _MOST_COUNT
    ):
        raise InputError(
            f"--count must be auto or a number from 1 to {_MOST_COUNT}, not {count!r}."
        )
    return int(count)


def _as_library(found: ImageSpectra, cube: xr.DataArray) -> xr.DataArray:
    """Return an opened library on all the bands of `cube`, so that they match by position too."""
    values = np.full((len(found.names), cube.sizes["band"]), np.nan)
    values[:, found.bands] = found.spectra
    coords = {
        name: ("band", cube[name].values)
        for name in ("band", "wavelength", "fwhm")
        if name in cube.coords
    }
    labels = {"name": found.names, "material": found.materials, "category": ["image"] * len(values)}
    coords |= {name: ("spectrum", np.array(each)) for name, each in labels.items()}
    attrs = {"source": f"endmembers of {cube.attrs['source']}"}
    library = open_library(
        xr.DataArray(values, coords, ("spectrum", "band"), attrs=attrs), library_scale=1
    )
    about = {
        "pixel_row": cube["row"].values[found.place[:, 0]],
        "pixel_column": cube["column"].values[found.place[:, 1]],
    } | ({} if found.pixels is None else {"pixels": found.pixels})
    library = library.assign_coords({name: ("spectrum", each) for name, each in about.items()})
    return with_notes(library, [*notes_of(cube), *found.notes, *notes_of(library)])


def _with_suggestions(library: xr.DataArray, *, in_names: bool) -> xr.DataArray:
    """Add the groups that identification finds in each spectrum. Its material stays as it is."""
    suggestions, notes = [""] * len(library), []
    if "wavelength" not in library.coords:
        notes.append("No names are suggested: that needs wavelengths.")
    elif library["good"].sum() < CONSTANTS.fewest_bands:
        notes.append(f"No names are suggested: that takes at least {CONSTANTS.fewest_bands} bands.")
    else:
        try:
            suggestions = _identify(library)
        except InputError as error:  # such as thermal bands, which the bundled spectra lack
            notes.append(f"No names are suggested. {error.args[0]}")
    library = add_notes(library, notes).assign_coords(suggestion=("spectrum", suggestions))
    if not in_names:
        return library
    names = zip(library["spectrum"].values.tolist(), suggestions, strict=True)
    return library.assign_coords(spectrum=[f"{n} ({s}?)" if s else n for n, s in names])


def _identify(library: xr.DataArray) -> list[str]:
    used = library.isel(band=library["good"].values)
    coords = {k: ("band", used[k].values) for k in ("wavelength", "fwhm") if k in used.coords}
    cube = xr.DataArray(used.values[None], coords, ("y", "x", "band"))
    result = unmix(
        cube, "usgs", verify="on", model="off", scale=1, nodata="none", wavelength_units="nm"
    )
    confidence = np.nan_to_num(result["confidence"].values[0])
    groups = result["group"].values
    likeliest = np.argsort(-confidence, axis=1, kind="stable")[:, :_MOST_SUGGESTED]
    return [
        " + ".join(groups[best[row[best] >= _LIKELY]])
        for row, best in zip(confidence, likeliest, strict=True)
    ]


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
    grid = subsample(cube.data, every, every).rechunk({2: -1})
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
