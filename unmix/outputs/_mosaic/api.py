"""`unmix.mosaic`."""

import logging
import shlex
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import xarray as xr
from numpy.typing import NDArray

from unmix._paths import PathLike, user_path
from unmix._spelling import flag
from unmix.outputs._mosaic.agreement import assumptions_of, check_parts
from unmix.outputs._mosaic.parts import SOURCE, WORKSPACE, Part, Results, open_parts
from unmix.outputs._rasters.raster import Raster
from unmix.outputs._source.frame import Frame
from unmix.outputs._source.legends import NO_DATA_CLASS, MapClass, endless_palette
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
    # These need pyproj, for which other commands need not wait.
    from unmix.outputs._mosaic.fill import fill
    from unmix.outputs._mosaic.grid import lay_out
    from unmix.outputs._mosaic.labels import describe

    output = user_path(output)
    form: dict[str, Any] = {"by": by, "format": format, "north_up": north_up}
    form |= {"bands": bands, "divide_shade": divide_shade}
    check_form(by, format, bands)
    refuse_existing(output, overwrite=overwrite)
    parts = open_parts(results, output)
    warnings = check_parts(parts)
    layout = lay_out(parts, crs, resolution)
    joined = describe(parts, layout, warnings)
    _explain(joined, parts, warnings)
    names = [part.name for part in parts]
    cubes = [part.result.attrs.get("source") for part in parts]
    placing = {"crs": crs, "resolution": resolution}
    if all(is_result(Path(name)) for name in names):
        joined.attrs["command"] = _command(names, placing)
    with OutputDirectory(output, overwrite=overwrite) as directory:
        # Joining is quick beside solving, so what a killed mosaic has left is not taken up.
        shutil.rmtree(workspace := directory.workspace(WORKSPACE), ignore_errors=True)
        try:
            store = BlockStore(workspace, joined)
            cells = fill(joined, parts, layout, store.writer(), workspace, progress or _unwatched)
            with store.labelling():
                stage = directory.new_stage()
            parts.clear()  # their graphs take as much memory as the mosaic's
            result = store.finish()
            if "command" in result.attrs:
                result.attrs["command"] = _command(names, placing | form)
            summary = write_outputs(result, stage, **form)
            added = _write_sources(
                result, store.path, list(zip(names, cubes, cells, strict=True)), stage
            )
            summary["outputs"]["files"] = sorted([*summary["outputs"]["files"], *added])
            write_summary(summary, stage / "summary.json")
        except Exception:
            shutil.rmtree(workspace, ignore_errors=True)
            raise
        directory.publish(store=store.path)
    return open_result(output)


def _unwatched(done: int, total: int) -> None:
    pass


def _explain(joined: xr.Dataset, parts: list[Part], warnings: list[str]) -> None:
    notes = [
        "A cell shows the pixel under its centre, and in an overlap the one with the least fit "
        "error; sources.tif tells whose it is."
    ]
    if not parts[0].is_on_map:
        notes.append("The results have no map grid, and are placed as windows of their one cube.")
    elif "crs" not in joined.attrs:
        warnings.append("The results state no CRS, and are taken to share one.")
    for sentence in notes + warnings:
        _log.log(logging.WARNING if sentence in warnings else logging.INFO, "%s", sentence)
    joined.attrs["assumptions"] = warnings + notes + assumptions_of(parts)


def _command(names: list[str], options: dict[str, Any]) -> str:
    words = ["unmix", "mosaic", *names]
    for name, value in options.items():
        if value and value != _DEFAULTS.get(name):
            words += [flag(name)] if value is True else [flag(name), str(value)]
    return shlex.join(words)


def _write_sources(
    result: xr.Dataset, store: Path, sources: list[tuple[Any, ...]], directory: Path
) -> list[str]:
    """Write the map and the table of `sources`: each result, its cube and the cells it fills."""
    import zarr

    from unmix.outputs._gis.layers import write_styled

    lines: list[list[Any]] = [[number, *source] for number, source in enumerate(sources, 1)]
    write_cells([["number", "result", "cube", "cells"], *lines], directory / "sources.csv")
    pairs = zip(lines, endless_palette(), strict=False)
    classes = [MapClass(line[0], line[1], color) for line, color in pairs]
    numbers: Any = zarr.open_array(
        store / SOURCE, mode="r"
    )  # dask would cull its graph for each tile

    def read(rows: slice, columns: slice) -> Iterator[tuple[int, NDArray[Any]]]:
        yield 0, numbers[rows, columns][None]

    raster = Raster(Frame(result), ["result"], read, classes=[NO_DATA_CLASS, *classes])
    return ["sources.csv", *(file.name for file in write_styled(raster, directory / "sources.tif"))]
