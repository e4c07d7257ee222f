"""From a file or an array to the cube that the rest of unmix works on."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from unmix._grid import attach_grid, read_grid
from unmix._notes import add_notes, notes_of, warning, with_notes
from unmix._paths import shown
from unmix.cubes._bands import sort_bands
from unmix.cubes._bbox import parse_bbox, window_in
from unmix.cubes._formats import open_source
from unmix.cubes._inference import infer
from unmix.cubes._lazy import CHUNKS, lazy_cube
from unmix.cubes._lookup import place_by_file
from unmix.cubes._masks import apply_masks
from unmix.cubes._masks.placement import MaskTarget
from unmix.cubes._options import BadBands, ReadOptions, parse_masks, parse_options, parse_window
from unmix.cubes._readers import ArrayReader
from unmix.cubes._references import apply_references, reference_advice, references_beside
from unmix.cubes._screening import screen
from unmix.cubes._sensors import named_as
from unmix.cubes._source import BandTable, Hints, Source, with_files
from unmix.errors import InputError
from unmix.parsing import is_file
from unmix.remote import input_path

DIMENSIONS = ("y", "x", "band")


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
    keep_classes: Any = None,
    skip: Any = None,
    clouds: str = "auto",
    sensor: str | None = None,
    offset: float | str | None = None,
    white: Any = None,
    dark: Any = None,
    bbox: Any = None,
    lookup: Any = "auto",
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
        An array, a raster file of one band on any grid, or a file of polygons. Pixels are kept
        where it is not zero, or inside the polygons.
    variable
        The variable that holds the cube, in a file or a Dataset that has several. Of several
        dates, "time=2020-06-01" chooses one.
    keep_classes
        The values of `mask` to keep, in place of all but zero: "4,5,6", "4-6" or [4, 5, 6].
    skip
        As `mask`, but pixels are left out where it is not zero, or inside the polygons.
    clouds
        "auto" leaves out what the mask of an EMIT, EnMAP, DESIS, PACE or Tanager product flags as
        cloud, and "off" does not.
    sensor
        The multispectral sensor whose bands the cube holds, such as "sentinel-2" or "landsat-8".
        It gives their centres and widths.
    offset
        The stored value that stands for a reflectance of 0, such as 1000. It is subtracted before
        the division by `scale`.
    white, dark
        Scans of a white reference and of the dark current, as files or arrays. Reflectance is
        (cube - dark) / (white - dark).
    bbox
        In place of `window`: west, south, east and north, in degrees or in map units, as
        "-117.25,37.5,-117.15,37.6" or four numbers.
    lookup
        The lookup table (GLT) or location file (LOC, IGM) that places a swath on the map. "auto"
        takes one that lies beside an ENVI cube, and "off" does not.

    Returns
    -------
    xarray.DataArray
        Reflectance (y, x, band) as float32, NaN where there is no data, sorted by wavelength.
        Along `band` are `good` and, if known, `wavelength` and `fwhm` in nm, and `band_name`.
        `attrs["assumptions"]` says what was inferred rather than read. Those that could spoil
        the maps are logged, and listed again in `attrs["warnings"]` if there are any.
    """
    options = parse_options(
        scale=scale,
        nodata=nodata,
        wavelengths=wavelengths,
        units=wavelength_units,
        bad_bands=bad_bands,
        offset=offset,
        sensor=sensor,
        white=white,
        dark=dark,
    )
    masks = parse_masks(mask=mask, keep_classes=keep_classes, skip=skip, clouds=clouds)
    if bbox is not None and window is not None:
        raise InputError("--bbox and --window both choose a part of the cube. Give one of them.")
    box = None if bbox is None else parse_bbox(bbox)
    product: list[Path] = []  # stays empty for an open cube, whose clouds are masked already
    if _is_open(source):
        if lookup not in (None, "auto", "off"):
            raise InputError(
                "--lookup needs the whole cube. Give it when the source is first opened."
            )
        if white is None and dark is None:
            cube = _reopen(source, options)
        else:
            cube = _calibrate_open(source, options)
        size, cut = cube.shape, None
        if box:
            cut = window_in(
                box, cube.attrs["source"], size, cube.attrs.get("lookup") or read_grid(cube)
            )
            window = _within_open_cube(cut.window, cube) if cut.lookup else cut.window
        rows, columns = parse_window(window, size)
        if window is not None:
            cube = cube.isel(y=rows, x=columns)
    else:
        hints = _hints(options, variable)
        stored = open_source(source, hints)
        if hints.date and not stored.format.startswith(("NetCDF", "Zarr", "xarray")):
            raise InputError(f"{stored.name} has no dates to choose from. Leave --variable out.")
        if (window is not None or box) and stored.is_remote:
            _sample_few_tiles(stored)
        options = screen(stored, options, hints.variable)
        size, product = stored.reader.shape, list(stored.files)
        place_by_file(stored, lookup)
        cut = window_in(box, stored.name, size, stored.lookup or stored.grid) if box else None
        rows, columns = cut.window if cut else parse_window(window, size)
        cube = _calibrate_and_assemble(stored, options, rows, columns)
        if isinstance(wavelengths, str | os.PathLike) and is_file(wavelengths):
            cube.attrs["files"].append(str(input_path(wavelengths).absolute()))
    cube = apply_masks(MaskTarget(cube, (rows, columns), size), masks, product)
    if cut:  # after the masks, which may be the size of the swath's whole lookup table
        cube = add_notes(cube, [cut.note]).assign_attrs(
            {"lookup": cut.lookup} if cut.lookup else {}
        )
    return cube


def _within_open_cube(window: tuple[slice, slice], cube: xr.DataArray) -> list[slice]:
    """Turn a window of the file's rows and columns into one of `cube`, which may be cropped."""
    spans = []
    for span, name in zip(window, ("row", "column"), strict=True):
        kept = np.flatnonzero((cube[name].values >= span.start) & (cube[name].values < span.stop))
        if not len(kept):
            raise InputError("--bbox lies beside what is left of the swath. Open its source again.")
        spans.append(slice(kept[0], kept[-1] + 1))
    return spans


def _sample_few_tiles(source: Source) -> None:
    """Sample few tiles of a cube on a server, or the sample would cost more than the window."""
    if tile := source.tile or source.chunk:
        source.tile, source.samples_few_tiles = tile, True
        source.notes.append(
            "So as to fetch little beside the window, what the cube does not declare is inferred "
            "from a few of its tiles."
        )


def _hints(options: ReadOptions, variable: str | None) -> Hints:
    table = options.wavelengths
    count = None if table is None else int(np.size(table.centre))
    if dated := re.fullmatch(r"(?:(.*),)?\s*(\w+)=([^,]+)", str(variable)):
        return Hints(dated[1], count, (dated[2], dated[3].strip()))
    return Hints(variable, count)


def _calibrate_open(cube: xr.DataArray, options: ReadOptions) -> xr.DataArray:
    """The references have the pixels and the bands of the file, so the cube must have them too."""
    cube = cube.transpose(*DIMENSIONS).sortby("band")
    places = (cube["row"].values, cube["column"].values, cube["band"].values - 1)
    if not all(np.array_equal(numbers, np.arange(len(numbers))) for numbers in places):
        raise InputError("--white needs the whole cube. Give it when the source is first opened.")
    table, names = _declared_bands(cube)
    stored = Source(cube.attrs["source"], cube.attrs["format"], ArrayReader(cube.data), bands=table)
    stored.good, stored.grid, stored.band_names = cube["good"].values, read_grid(cube), names
    new = _calibrate_and_assemble(stored, options, *parse_window(None, cube.shape))
    calibrated = with_notes(new.assign_attrs(cube.attrs), notes_of(cube) + notes_of(new))
    return with_files(calibrated, new.attrs["files"])


def _calibrate_and_assemble(
    source: Source, options: ReadOptions, rows: slice, columns: slice
) -> xr.DataArray:
    beside = references_beside(source)
    if calibrated := apply_references(source, options, beside):
        options = replace(options, nodata=() if options.nodata == () else None)
        return _assemble(calibrated, options, rows, columns, is_calibrated=True)
    if not beside or options.scale is not None:
        return _assemble(source, options, rows, columns)
    try:
        return add_notes(
            _assemble(source, options, rows, columns), [warning(reference_advice(beside))]
        )
    except InputError as error:
        raise InputError(f"{error.args[0]} {reference_advice(beside)}") from None


def _assemble(
    source: Source, options: ReadOptions, rows: slice, columns: slice, is_calibrated: bool = False
) -> xr.DataArray:
    bands = sort_bands(
        source.name,
        source.reader.shape[2],
        options,
        table=source.bands,
        good=source.good,
        channels=source.channels,
        names=source.band_names,
        files=[name for path in source.files[:1] for name in (path.name, *_product_folders(path))],
    )
    found = infer(source, bands, options, is_calibrated=is_calibrated)
    height, width, _ = source.reader.shape
    frame = xr.Dataset(coords={"row": ("y", np.arange(height)), "column": ("x", np.arange(width))})
    frame = attach_grid(frame, source.grid).isel(y=rows, x=columns)
    attrs: dict[str, Any] = {
        "source": shown(source.name),
        "files": [str(path) for path in source.files],
        "format": source.format,
    }
    scale, offset = np.unique(found.decoder.scale), np.unique(found.decoder.offset)
    if len(scale) == len(offset) == 1 and scale[0] != 1:  # `on_scale_of` decodes image endmembers
        attrs["decoding"] = [1 / float(scale[0]), float(offset[0])]
    if source.lookup is not None:
        attrs["lookup"] = source.lookup
    cube = xr.DataArray(
        lazy_cube(source, found.decoder, rows, columns),
        coords=frame.assign_coords(replace(bands, good=found.good).coordinates()).coords,
        dims=DIMENSIONS,
        name="reflectance",
        attrs=attrs,
    )
    return with_notes(cube, [*source.notes, *bands.notes, *found.notes])


def _product_folders(path: Path) -> list[str]:
    """Return the folders above `path` that are named for a scene, unlike a user's own."""
    return [folder.name for folder in path.parents if re.search(r"_\d{8}[T_]", folder.name)]


def _is_open(source: Any) -> bool:
    """Tell whether `source` came from `open_cube`, whole or sliced."""
    return (
        isinstance(source, xr.DataArray)
        and set(source.dims) == set(DIMENSIONS)
        and {"band", "good", "row", "column"} <= set(source.coords)
        and {"source", "files", "format", "assumptions"} <= set(source.attrs)
    )


def _reopen(cube: xr.DataArray, options: ReadOptions) -> xr.DataArray:
    """Apply the given options to a cube that is already open, and infer nothing again."""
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


def _declared_bands(cube: xr.DataArray) -> tuple[BandTable | None, list[str] | None]:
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
    table, names = _declared_bands(cube)
    if names and options.sensor and named_as(options.sensor, names):
        table = None  # the cube's present wavelengths may be those of another sensor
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
    return add_notes(cube, bands.notes)
