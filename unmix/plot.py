"""The report's plots, for figures of your own.

Each function takes a result and optional matplotlib axes, draws, and returns the axes. A map that
has a grid gets a scale bar, and unless it is rotated, its axes show the grid's coordinates. What
you draw over it is placed in pixels (cells of the map grid, for a swath), or with `map_units=True`
in those coordinates, with north up. A scene of more than 600,000 pixels is sampled.
Each call reads the result once, so call `.compute()` first on a small unsolved one.
"""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from unmix._mixing import rebuild_fit
from unmix._schema import ABUNDANCE_BY
from unmix.errors import InputError, suggestion
from unmix.outputs import (
    AS_TEXT,
    INK,
    LARGE,
    NO_DATA,
    ClassImage,
    Frame,
    MapLayout,
    Preview,
    ScalarMap,
    classed_by,
    color_scale,
    displayed_by,
    draw_evidence,
    draw_legend,
    evidence_at,
    sample_positions,
    scale_bar,
    short_label,
    sparsity,
    spectral_axis,
    spool_result,
    without_mask_dimensions,
)

__all__ = [
    "abundance",
    "classes",
    "dominant",
    "evidence",
    "fit_error",
    "pixel",
    "residual",
    "sparsity_histogram",
    "sparsity_map",
    "true_color",
]

_BLUE, _ORANGE, _GREY = "#1f5f9e", "#d55e00", "#8a929e"
_NAMED_IN_PIXEL = 6

_WIDE = (10, 4.5)  # inches


def true_color(result: xr.Dataset, *, ax: Axes | None = None, map_units: bool = False) -> Axes:
    """Show the scene in colour. The title says if the cube's bands make it false colour."""
    with spool_result(result, ["color"]) as scene:
        preview, ax = Preview(scene, LARGE), _axes(ax)
        _show(ax, preview, preview.color, map_units)
    ax.set_title(preview.color_title)
    return ax


def dominant(result: xr.Dataset, *, ax: Axes | None = None, map_units: bool = False) -> Axes:
    """Map the material with the largest fraction in each pixel, Shade aside, with a legend.

    Where minerals were identified this is the group, and Unassigned only if none was.
    """
    with spool_result(result, [ABUNDANCE_BY[displayed_by(result)], "rmse"]) as scene:
        preview = Preview(scene, LARGE)
        return _class_map(preview, preview.dominant_image, ax, map_units)


def classes(
    result: xr.Dataset, *, iron: bool = False, ax: Axes | None = None, map_units: bool = False
) -> Axes:
    """Draw classes.tif, or with `iron` iron_classes.tif, in its fixed colours, with a legend."""
    with spool_result(result, [ABUNDANCE_BY[classed_by(result)], "rmse"]) as scene:
        if iron and len(scene.class_maps) < 2:
            raise InputError("Iron has a map of its own only where names are verified (--verify).")
        preview = Preview(scene, LARGE)
        return _class_map(preview, preview.class_image(scene.class_maps[bool(iron)]), ax, map_units)


def abundance(
    result: xr.Dataset, material: str, *, ax: Axes | None = None, map_units: bool = False
) -> Axes:
    """Map the fraction of one material, or else of the group of that name, with a colour bar."""
    names = {by: result[by].values.tolist() for by in ("material", "group") if by in result.coords}
    by = next((by for by in names if material in names[by]), None)
    if by is None:
        known = [str(name) for labels in names.values() for name in labels]
        raise InputError(f"The result has no material {material!r}.{suggestion(material, known)}")
    alone = result.isel({by: [names[by].index(material)]})
    return _map(
        alone, ABUNDANCE_BY[by], lambda preview: preview.abundance(0, by), "Fraction", ax, map_units
    )


def sparsity_map(result: xr.Dataset, *, ax: Axes | None = None, map_units: bool = False) -> Axes:
    """Map the number of spectra in each pixel, with a colour bar."""
    return _map(result, "n_active", Preview.n_active, "Spectra", ax, map_units)


def fit_error(result: xr.Dataset, *, ax: Axes | None = None, map_units: bool = False) -> Axes:
    """Map the root mean square of each pixel's residual, with a colour bar."""
    return _map(result, "rmse", Preview.rmse, "Reflectance", ax, map_units)


def sparsity_histogram(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Count the solved pixels by their number of spectra."""
    histogram, ax = sparsity(result)["histogram"], _axes(ax)
    ax.bar(range(len(histogram)), histogram, color=_BLUE)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="Spectra per pixel", ylabel="Pixels")
    return ax


def residual(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Plot observed less fitted reflectance by band, over the pixels kept in `observed`."""
    with spool_result(result, [], fits=True) as scene:
        result, (rms, mean) = scene.result, scene.sampled_fits().by_band()
    lines = [("Root mean square", _BLUE, rms), ("Mean", _ORANGE, mean)]
    if "noise" in result:
        lines.insert(0, ("Noise", _GREY, result["noise"].values))
    ax = _spectra(result, lines, "Observed less fitted", ax)
    ax.legend(frameon=False)
    return ax


def pixel(result: xr.Dataset, row: int, column: int, *, ax: Axes | None = None) -> Axes:
    """Plot a pixel's observed and fitted spectra, and name its leading materials.

    A large scene keeps the spectra of a sample: the nearest is shown, and the title says which.
    """
    result = without_mask_dimensions(result, ["material_abundance"], fits=True)
    place, sample = _nearest_kept(result, row, column)
    one = result[["abundance", "material_abundance", "observed", "library"]]
    one = one.isel(place | sample).compute()
    fitted = rebuild_fit(result, one["abundance"].values[None], one["observed"].values[None])
    lines = [("Observed", INK, one["observed"].values), ("Fitted", _ORANGE, fitted.reflectance[0])]
    ax = _spectra(result, lines, "Reflectance", ax)
    fractions = one["material_abundance"].to_series().nlargest(_NAMED_IN_PIXEL)
    found = [f"{short_label(str(name))} {part:.1%}" for name, part in fractions.items() if part > 0]
    legend = ax.legend(title="\n".join(found) or "No data", frameon=False, alignment="left")
    legend.get_title().set(**AS_TEXT)
    ax.set_title(f"Row {place['y']}, column {place['x']}")
    return ax


def evidence(
    found: xr.Dataset | pd.DataFrame, row: int = 0, column: int = 0, *, ax: Axes | None = None
) -> Axes:
    """Draw the absorptions of each named group over a spectrum's, with the continuum removed.

    `found` is the table from `unmix.identify`, or a result with the `row` and `column` of a pixel.
    A large scene keeps the spectra of a sample: the nearest is shown, and the title says which.
    """
    if isinstance(found, xr.Dataset):
        result = without_mask_dimensions(found, ["material_abundance"], fits=True)
        place = _nearest_kept(result, row, column)[0]
        draw_evidence(ax := _axes(ax, _WIDE), evidence_at(result, place["y"], place["x"]))
        if result.sizes["y"] * result.sizes["x"] > 1:
            ax.title.set_text(f"Row {place['y']}, column {place['x']}. {ax.get_title()}")
    elif "evidence" in getattr(found, "attrs", ()):
        draw_evidence(ax := _axes(ax, _WIDE), found.attrs["evidence"])
    else:
        raise InputError(
            f"This {type(found).__name__} holds no evidence. Pass the table from unmix.identify, "
            "or a result and a pixel."
        )
    return ax


def _nearest_kept(
    result: xr.Dataset, row: int, column: int
) -> tuple[dict[str, int], dict[str, int]]:
    """Return the nearest pixel whose spectrum `result` keeps, and its place among those."""
    place, sample = {}, {}
    for dim, asked, kept in zip("yx", (row, column), sample_positions(result), strict=True):
        if not 0 <= asked < result.sizes[dim] or kept.max() < 0:
            raise InputError(
                f"The result keeps no spectrum near row {row}, column {column}. "
                f"It has {result.sizes['y']} rows and {result.sizes['x']} columns, counted from 0."
            )
        nearest = int(np.where(kept < 0, np.inf, np.abs(kept - asked)).argmin())
        place[dim], sample[f"sample_{dim}"] = int(kept[nearest]), nearest
    return place, sample


def _axes(ax: Axes | None, size: tuple[float, float] | None = None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="compressed")[1]


def _show(
    ax: Axes, preview: Preview, values: np.ndarray, map_units: bool, **style: Any
) -> AxesImage:
    """Show an image of `preview`, over hatching that marks no data."""
    frame, (height, width) = preview.spooled.frame, preview.spooled.frame.shape
    if not preview.solved.all():
        ax.patch.set(**NO_DATA)
    image = ax.imshow(
        values,
        origin="upper",
        extent=(-0.5, width - 0.5, height - 0.5, -0.5),
        aspect=width / height / MapLayout(frame, may_turn=False).aspect,
        interpolation="nearest",
        **style,
    )
    if map_units and frame.grid:
        _put_on_map(ax, image, frame)
    elif frame.grid:
        _label_with_map(ax, frame)
    return image


class _MapTicks(MaxNLocator):
    """Places ticks at round map coordinates along an axis that counts pixels."""

    def __init__(self, corner: float, step: float) -> None:
        super().__init__(4, steps=[1, 2, 5, 10])
        self.first, self.step = corner + step / 2, step

    def tick_values(self, vmin: float, vmax: float) -> Any:
        on_map = super().tick_values(self.first + vmin * self.step, self.first + vmax * self.step)
        return (np.asarray(on_map) - self.first) / self.step

    def label(self, pixel: float, _: Any) -> str:
        return f"{round(self.first + pixel * self.step, 7) + 0:.10g}"


def _label_with_map(ax: Axes, frame: Frame) -> None:
    """Leave `ax` in pixels, but show the grid's coordinates and a scale bar."""
    assert frame.grid is not None
    transform, (height, width) = frame.grid.transform, frame.shape
    if not (transform.b or transform.d):
        for axis, ticks in (
            (ax.xaxis, _MapTicks(transform.c, transform.a)),
            (ax.yaxis, _MapTicks(transform.f, transform.e)),
        ):
            axis.set_major_locator(ticks)
            axis.set_major_formatter(ticks.label)
        if frame.ground:
            x_label, y_label = frame.ground.axis_labels
            ax.set(xlabel=x_label, ylabel=y_label)
    if frame.ground:
        _add_scale_bar(
            ax, np.hypot(*frame.ground.steps(height / 2, width / 2)[:, 0]), width, height
        )


def _add_scale_bar(ax: Axes, metres_a_unit: float, width: float, height: float) -> None:
    metres, words = scale_bar(width * metres_a_unit)
    style = {"pad": 0.3, "sep": 3, "borderpad": 0.4, "size_vertical": height / 100}
    bar = AnchoredSizeBar(ax.transData, metres / metres_a_unit, words, "lower left", **style)
    bar.patch.set(alpha=0.8, linewidth=0)
    ax.add_artist(bar)


def _put_on_map(ax: Axes, image: AxesImage, frame: Frame) -> None:
    """Give `ax` the grid's coordinates, with north up and a metre as long in both directions."""
    assert frame.grid is not None
    transform, (height, width) = frame.grid.transform, frame.shape
    x, y = np.transpose([transform * corner for corner in product((0, width), (0, height))])
    if transform.b or transform.d:
        image.set_extent((0, width, height, 0))
        image.set_transform(Affine2D(np.array(transform).reshape(3, 3)) + ax.transData)
    else:
        image.set_extent((x[0], x[-1], y[-1], y[0]))
    ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()), aspect=1)
    ax.ticklabel_format(style="plain", useOffset=False)
    ax.locator_params(nbins=4)
    if frame.ground:
        east, north = frame.ground.scale(height / 2, width / 2)
        x_label, y_label = frame.ground.axis_labels
        ax.set(xlabel=x_label, ylabel=y_label, aspect=north / east)
        _add_scale_bar(ax, east, np.ptp(x), np.ptp(y))


def _class_map(preview: Preview, picture: ClassImage, ax: Axes | None, map_units: bool) -> Axes:
    ax = _axes(ax)
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    _show(ax, preview, picture.image, map_units)
    draw_legend(ax, picture.legend, has_gaps=not preview.solved.all(), fontsize="small", **place)
    ax.set_title(picture.title)
    return ax


def _map(
    result: xr.Dataset,
    name: str,
    field_of: Callable[[Preview], ScalarMap],
    unit: str,
    ax: Axes | None,
    map_units: bool,
) -> Axes:
    with spool_result(result, [name]) as scene:
        preview, ax = Preview(scene, LARGE), _axes(ax)
        field = field_of(preview)
        image = _show(ax, preview, field.values, map_units, **color_scale(field))
    beside = ax.inset_axes((1.03, 0, 0.04, 1))
    ax.figure.colorbar(image, cax=beside, label=unit, extend="max" if field.capped else "neither")
    ax.set_title(short_label(field.title, 60), **AS_TEXT)
    return ax


def _spectra(
    result: xr.Dataset, lines: list[tuple[str, str, np.ndarray]], unit: str, ax: Axes | None
) -> Axes:
    """Draw lines that do not bridge the bands left out."""
    (places, axis, gaps), ax = spectral_axis(result), _axes(ax)
    for name, color, values in lines:
        broken = (np.insert(series, gaps, np.nan) for series in (places, values))
        ax.plot(*broken, color=color, label=name)
    ax.set(xlabel=axis, ylabel=unit)
    return ax
