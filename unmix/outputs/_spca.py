"""The files of `unmix spca`: the chosen bands, a figure of them, and score maps."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from unmix._schema import FORMAT_VERSION
from unmix._version import __version__
from unmix.outputs._rasters.geotiff import write_tiff
from unmix.outputs._rasters.raster import Raster
from unmix.outputs._source.frame import Frame
from unmix.outputs._source.legends import OTHER_COLOR, PALETTE
from unmix.outputs._source.spool import open_spool, pack_plane
from unmix.outputs._tables import write_summary, write_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLUMNS = ("component", "band", "wavelength_nm", "loading")
_VARIANCES = ("variance", "adjusted_variance", "explained_variance")
_MAPS = ["score", "adjusted_score"]
_PREVIEW = 400  # pixels along the longer side of a map in the figure


def write_components(result: xr.Dataset, directory: Path) -> None:
    """Write bands.csv, two rasters of scores, components.png and summary.json into `directory`."""
    write_table(_band_rows(result), _COLUMNS, directory / "bands.csv")
    frame = Frame(result)
    with open_spool(result[_MAPS], pack_plane, directory) as spool:

        def scores(name: str, rows: NDArray[Any], columns: NDArray[Any]) -> NDArray[np.float32]:
            pixels = spool.locate(*frame.pixels_of(rows, columns))
            return np.moveaxis(spool.plane(name, pixels, np.nan), -1, 0)

        def read(name: str, rows: slice, columns: slice) -> Iterator[tuple[int, NDArray[Any]]]:
            yield 0, scores(name, np.r_[rows], np.r_[columns])

        names = [f"component {number}" for number in result["component"].values]
        for name in _MAPS:
            raster = Raster(frame, names, partial(read, name), "component")
            write_tiff(raster, directory / f"{name}s.tif")
        stride = -(-max(frame.shape) // _PREVIEW)
        thinned = scores("adjusted_score", *(np.arange(0, size, stride) for size in frame.shape))
    _figure(result, thinned).savefig(directory / "components.png", dpi=130)
    components = [
        {"component": int(number), "bands": one["band"].values[one["loading"].values != 0].tolist()}
        | {name: float(one[name]) for name in _VARIANCES}
        for number in result["component"].values
        for one in [result.sel(component=number)]
    ]
    about = {name: value for name, value in result.attrs.items() if name != "sparsity"}
    summary = {"format_version": FORMAT_VERSION, "kind": "spca", **about, "components": components}
    summary["settings"] = {"sparsity": result.attrs["sparsity"]}
    summary["versions"] = {"unmix": __version__}
    write_summary(summary, directory / "summary.json")


def _band_rows(result: xr.Dataset) -> list[dict[str, Any]]:
    loadings, known = result["loading"].values, "wavelength" in result.coords
    return [
        {
            "component": int(result["component"][k]),
            "band": int(result["band"][band]),
            "wavelength_nm": round(float(result["wavelength"][band]), 3) if known else None,
            "loading": round(float(loadings[k, band]), 6),
        }
        for k, band in np.argwhere(loadings)
    ]


def _figure(result: xr.Dataset, maps: NDArray[np.float32]) -> "Figure":
    """Draw the mean spectrum, and under it the loadings and map of each leading component."""
    from matplotlib.figure import Figure

    known = "wavelength" in result.coords
    position, mean = result["wavelength" if known else "band"].values, result["mean"].values
    shown, explained = min(len(maps), len(PALETTE)), 100 * result["explained_variance"].values
    figure = Figure(figsize=(10, 1.9 + 1.35 * shown), layout="constrained")
    grid = figure.add_gridspec(shown + 1, 2, width_ratios=[3, 1], height_ratios=[1.3] + [1] * shown)
    axes = top = figure.add_subplot(grid[0, 0])
    top.plot(position, mean, ".", color=OTHER_COLOR, markersize=4)
    top.set_ylabel("Mean reflectance")
    bands = np.count_nonzero(result["loading"].values[:shown].any(axis=0))
    share = explained[:shown].sum()
    title = f"{bands} of {len(mean)} bands predict {share:.4g}% of the scene's variance"
    top.set_title(title, loc="left", fontweight="bold")
    for k, color in enumerate(PALETTE[:shown]):
        loading = result["loading"].values[k]
        chosen = loading != 0
        top.plot(position[chosen], mean[chosen], "o", color=color, markersize=4)
        axes.tick_params(labelbottom=False)
        axes = figure.add_subplot(grid[k + 1, 0], sharex=top)
        axes.axhline(0, color=OTHER_COLOR, linewidth=0.8)
        axes.vlines(position[chosen], 0, loading[chosen], color=color, linewidth=2)
        axes.set(ylim=(-1.05, 1.05), ylabel="Loading")
        axes.set_title(f"Component {k + 1}: {explained[k]:.2f}%", loc="left", fontsize="medium")
        _draw_map(figure.add_subplot(grid[k + 1, 1]), maps[k])
    axes.set_xlabel("Wavelength (nm)" if known else "Band")
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def _draw_map(axes: "Axes", scores: NDArray[np.float32]) -> None:
    from matplotlib import colormaps

    finite = np.abs(scores[np.isfinite(scores)])
    limit = (float(np.percentile(finite, 99)) if finite.size else 0.0) or 1.0
    colors = colormaps["RdBu_r"].with_extremes(bad=OTHER_COLOR)
    image = axes.imshow(scores, cmap=colors, vmin=-limit, vmax=limit)
    axes.figure.colorbar(image, ax=axes, label="Adjusted score", aspect=10)
    axes.set_axis_off()
