"""The figure of a library from the image: each material's spectra, and where it lies."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from unmix.outputs._figures.draw import AS_TEXT, FEW_BANDS, short_label, spectral_axis
from unmix.outputs._source.legends import OTHER_COLOR, PALETTE

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_SHOWN = 24
_THINNEST = 3.0  # length over width; a longer map is widened to this


def draw_endmembers(library: xr.DataArray, shares: xr.DataArray) -> "Figure":
    """Draw `library` beside the `shares` (y, x, material), whose y and x are rows and columns."""
    from matplotlib.figure import Figure

    materials = shares["material"].values[:_MOST_SHOWN]
    across = 1 if len(materials) < 4 else 2
    down = -(-len(materials) // across)
    figure = Figure(figsize=(7 * across + 0.6, 2.1 * down + 0.9), layout="constrained")
    grid = figure.add_gridspec(down, 2 * across, width_ratios=[3, 2] * across)
    top, maps = 1.05 * float(np.nanmax(library.values)), []
    for k, material in enumerate(materials):
        own, (row, column) = library[library["material"].values == material], divmod(k, across)
        axes = figure.add_subplot(grid[row, 2 * column])
        _draw_spectra(axes, own, PALETTE[k % len(PALETTE)], labelled=k >= len(materials) - across)
        axes.set_ylim(0, top if top > 0 else None)
        title = own["spectrum"].values[0] if len(own) == 1 else material
        axes.set_title(short_label(title, 52), loc="left", fontsize="medium", **AS_TEXT)
        maps.append(figure.add_subplot(grid[row, 2 * column + 1]))
        _draw_map(maps[-1], shares.isel(material=k), own)
    figure.colorbar(
        maps[0].images[0], ax=maps, label="Share of the pixel", shrink=1 / down, anchor=(0, 1)
    )
    total = shares.sizes["material"]
    some = f" (the first {len(materials)} of {total} materials)" * (total > len(materials))
    figure.suptitle(
        f"Spectra from the image{some}. A ring marks a typical pixel of each.", fontweight="bold"
    )
    return figure


def _draw_spectra(axes: "Axes", spectra: xr.DataArray, color: str, *, labelled: bool) -> None:
    position, axis_label, gaps = spectral_axis(spectra)
    marker = "." if len(position) <= FEW_BANDS else ""
    values = np.insert(spectra.values.T, gaps, np.nan, axis=0)
    axes.plot(np.insert(position, gaps, np.nan), values, color=color, marker=marker)
    axes.set_ylabel("Reflectance")
    if labelled:
        axes.set_xlabel(axis_label)
    axes.spines[["top", "right"]].set_visible(False)


def _draw_map(axes: "Axes", shares: xr.DataArray, spectra: xr.DataArray) -> None:
    from matplotlib import colormaps

    (top, bottom), (left, right) = (_edges(shares[name].values) for name in ("y", "x"))
    colors = colormaps["viridis"].with_extremes(bad=OTHER_COLOR)
    extent = (left, right, bottom, top)
    axes.imshow(shares.values, cmap=colors, vmin=0, vmax=1, extent=extent, aspect="auto")
    axes.set_box_aspect(np.clip(abs((bottom - top) / (right - left)), 1 / _THINNEST, _THINNEST))
    for color, width in (("white", 3.0), ("#d7191c", 1.5)):
        axes.scatter(
            spectra["pixel_column"],
            spectra["pixel_row"],
            s=110,
            facecolors="none",
            edgecolors=color,
            linewidths=width,
            clip_on=False,
        )
    axes.set(xlim=(left, right), ylim=(bottom, top))
    axes.tick_params(labelsize="x-small")


def _edges(centres: np.ndarray) -> tuple[float, float]:
    half = (centres[1] - centres[0]) / 2 if len(centres) > 1 else 0.5
    return centres[0] - half, centres[-1] + half
