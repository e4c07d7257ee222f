"""`unmix.mosaic`: join results, store the mosaic, and export it as any run is."""

import logging
import shlex
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from unmix._paths import PathLike, user_path
from unmix._spelling import flag
from unmix.outputs._mosaic.grid import choose_grid
from unmix.outputs._mosaic.join import empty_mosaic, fill_mosaic
from unmix.outputs._mosaic.sources import (
    SOURCE_NUMBER,
    WORKSPACE,
    MosaicSource,
    Results,
    assumptions_of,
    check_sources,
    open_sources,
)
from unmix.outputs._rasters.raster import Raster
from unmix.outputs._rasters.styles import write_styled_tiff
from unmix.outputs._source.frame import Frame, north_up_frame
from unmix.outputs._source.legends import NO_DATA_CLASS, MapClass, endless_palette
from unmix.outputs._source.spool import open_spool, pack_plane
from unmix.outputs._tables import write_cells, write_summary
from unmix.outputs._write import check_form, write_outputs
from unmix.store import BlockStore, OutputDirectory, is_result, open_result, refuse_existing

_log = logging.getLogger("unmix")

_DEFAULTS = {"by": "material", "format": "geotiff", "bands": "found"}


def mosaic(
    results: Results,
    output: PathLike,
    *,
    crs: Any = None,
    resolution: float | None = None,
    by: str = "material",
    format: str = "geotiff",
    north_up: bool = False,
    bands: str = "found",
    divide_shade: bool = False,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> xr.Dataset:
    """Join results into one, with the rasters, tables, overview and report of any run.

    Materials are matched by name. A cell takes all its values from the pixel under its centre, and
    where results overlap from the one with the least `rmse`, so its fractions still sum to one.

    Parameters
    ----------
    results
        Directories of runs or of a batch, patterns such as "campaign/line*", or Datasets.
    output
        Directory for the files.
    crs
        Of the mosaic, such as EPSG:32611. Default: the one that most results have.
    resolution
        The side of a cell, in map units. Default: that of the finest result.
    by
        One map per material, group or spectrum.
    format
        Of the maps: geotiff, envi or netcdf.
    north_up
        Warp rotated maps so that north is up, by the nearest neighbour.
    bands
        found gives a band to what occurs; all to the whole library, the same in every scene.
    divide_shade
        Give cover without shade: divide the other fractions by their sum.
    overwrite
        Replace an earlier result, once the new one is complete.
    progress
        Called with the rows of blocks that are done, and their number.

    Returns
    -------
    xarray.Dataset
        The mosaic, as `open_result` gives it. `source_number` tells which result fills each cell.

    Examples
    --------
    >>> import unmix
    >>> outcomes = unmix.batch("scene.hdr", output="lines", window="0:20,0:30")
    >>> mosaic("lines", "joined").sizes["x"]
    30
    """
    output = user_path(output)
    form: dict[str, Any] = {"by": by, "format": format, "north_up": north_up}
    form |= {"bands": bands, "divide_shade": divide_shade}
    check_form(by, format, bands)
    refuse_existing(output, overwrite=overwrite)
    sources = open_sources(results, output)
    warnings = check_sources(sources)
    target = choose_grid(sources, crs, resolution)
    joined = empty_mosaic(sources, target, warnings)
    _record_assumptions(joined, sources, warnings)
    names = [source.name for source in sources]
    cubes = [source.result.attrs.get("source") for source in sources]
    placing = {"crs": crs, "resolution": resolution}
    if all(is_result(Path(name)) for name in names):
        joined.attrs["command"] = _command(names, placing)
    with OutputDirectory(output, overwrite=overwrite) as directory:
        # Joining is quick compared with solving, so a killed mosaic starts afresh.
        shutil.rmtree(workspace := directory.workspace(WORKSPACE), ignore_errors=True)
        try:
            store = BlockStore(workspace, joined)
            cells = fill_mosaic(joined, sources, target, store.writer(), workspace, progress)
            with store.labelling():  # only now, since filling completes `observed`
                stage = directory.new_stage()
            sources.clear()  # free their dask graphs, which are as large as the mosaic's
            result = store.finish()
            if "command" in result.attrs:
                result.attrs["command"] = _command(names, placing | form)
            summary = write_outputs(result, stage, **form)
            table = list(zip(names, cubes, cells, strict=True))
            added = [file.name for file in _write_sources(result, table, stage, north_up=north_up)]
            summary["outputs"]["files"] = sorted(summary["outputs"]["files"] + added)
            write_summary(summary, stage / "summary.json")
        except Exception:
            shutil.rmtree(workspace, ignore_errors=True)
            raise
        directory.publish(store=store.path)
    return open_result(output)


def _record_assumptions(
    joined: xr.Dataset, sources: list[MosaicSource], warnings: list[str]
) -> None:
    notes = [
        "A cell shows the pixel under its centre, and in an overlap the one with the least fit "
        "error; sources.tif tells whose it is."
    ]
    if not sources[0].is_on_map:
        notes.append("The results have no map grid, and are placed as windows of their one cube.")
    elif "crs" not in joined.attrs:
        warnings.append("The results state no CRS, and are taken to share one.")
    for sentence in notes + warnings:
        _log.log(logging.WARNING if sentence in warnings else logging.INFO, "%s", sentence)
    joined.attrs["assumptions"] = warnings + notes + assumptions_of(sources)


def _command(names: list[str], options: dict[str, Any]) -> str:
    words = ["unmix", "mosaic", *names]
    for name, value in options.items():
        if value and value != _DEFAULTS.get(name):
            words += [flag(name)] if value is True else [flag(name), str(value)]
    return shlex.join(words)


def _write_sources(
    result: xr.Dataset, table: list[tuple[Any, ...]], directory: Path, *, north_up: bool
) -> list[Path]:
    """Write sources.csv and sources.tif. `table` has each result's name, cube and filled cells."""
    lines: list[list[Any]] = [[number, *line] for number, line in enumerate(table, 1)]
    write_cells([["number", "result", "cube", "cells"], *lines], directory / "sources.csv")
    pairs = zip(lines, endless_palette(), strict=False)
    classes = [NO_DATA_CLASS, *(MapClass(line[0], line[1], color) for line, color in pairs)]
    frame = Frame(result)
    if north_up and frame.grid:
        frame = north_up_frame(result)
    with open_spool(result[[SOURCE_NUMBER]], pack_plane, directory) as spool:

        def read(rows: slice, columns: slice) -> Iterator[tuple[int, NDArray[Any]]]:
            pixels = spool.locate(*frame.pixels_of(np.r_[rows], np.r_[columns]))
            yield 0, spool.plane(SOURCE_NUMBER, pixels, 0)[None]

        raster = Raster(frame, ["result"], read, classes=classes)
        return [directory / "sources.csv", *write_styled_tiff(raster, directory / "sources.tif")]
