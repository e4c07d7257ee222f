"""report.html: one page that needs no other file and no network."""

import io
import json
from base64 import b64encode
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray
from PIL import Image

from unmix._mixing import fitted_spectra, ripple_of
from unmix._schema import LAYERS, MODEL_PREFIX, SHARES, model_lines
from unmix.outputs._figures.draw import format_area, percent, scene_facts, scene_name, spectral_axis
from unmix.outputs._figures.preview import MapLayout, Preview, ScalarMap
from unmix.outputs._parameters import (
    HUES,
    NOT_NAMED,
    ParameterSummary,
    depth_of,
    format_parameter,
    parameter_colors,
    parameters_at,
)
from unmix.outputs._report.data import inspector_data, samples_data
from unmix.outputs._samples import Samples
from unmix.outputs._source.legends import colors_of, rgb_levels
from unmix.outputs._source.spooled import SpooledResult
from unmix.outputs._tables import displayed_rows

_LEVELS = 64  # steps of a colour scale; the next palette entry is no data
# With the two main maps (4 MB at worst) and the inspector's 6 MB, the page stays under 15 MB.
_GALLERY_CHARACTERS = 3_000_000
_MOST_ROWS = 1000
_MOST_BARS = 40
_MOST_CARDS = 8  # so few samples are each shown in full


_MOST_MAPS = 12

_ACROSS, _DOWN = (40, 350), (140, 8)  # where the data lie in a chart of 360 by 160


def write_report(
    large: Preview,
    small: Preview,
    measured: list[ParameterSummary],
    summary: dict[str, Any],
    path: Path,
) -> None:
    """Write the page, with the two main maps from `large` and the others from `small`."""
    spooled = large.spooled
    layout = MapLayout(spooled.frame)
    rows = _material_rows(small, layout)
    _write(
        "report.html",
        summary,
        path,
        layout=layout,
        large=large,
        small=small,
        color=_png(Image.fromarray(layout.image(large.color))),
        classes=[
            (each, _png(Image.fromarray(layout.image(each.image)))) for each in large.class_images
        ],
        learnt=_scene_charts(
            spooled.result, [group["group"] for group in summary.get("groups", [])]
        ),
        by=spooled.by,
        rows=rows,
        unmapped=len(spooled.displayed.ranking) - sum(bool(row["map"]) for row in rows),
        n_active=_map(small.n_active(), layout),
        rmse=_map(small.rmse(), layout),
        planes=[_map(small.plane(name), layout) for name in _other_planes(spooled)],
        bars=_bars(summary["sparsity"]["histogram"]),
        ramps=_ramp_styles(),
        data=inspector_data(spooled, spooled.sampled_fits(), layout, measured)[0],
        compositions=[
            each | {"png": _png(Image.fromarray(layout.image(each["image"])))}
            for each in _wavelength_maps(small, measured)
        ],
        hues=HUES,
    )


def write_samples_report(samples: Samples, summary: dict[str, Any], path: Path) -> None:
    """Write the page of point spectra: their log if they have depths, a summary and a table."""
    spooled = samples.spooled
    data, held = inspector_data(
        spooled, spooled.sampled_fits(), MapLayout(spooled.frame), samples.measured
    )
    colors = colors_of(spooled.result, spooled.by)
    lines = displayed_rows(spooled)
    are_few = len(samples.names) <= _MOST_CARDS and not samples.holes
    _write(
        "samples.html",
        summary,
        path,
        data=data,
        samples=samples,
        table=samples_data(samples, held),
        rows=[
            line | {"color": colors[at]}
            for at, line in zip(spooled.displayed.named, lines, strict=False)
        ],
        cards=[samples.names[row] for row in held] if are_few else [],
    )


def _write(template: str, summary: dict[str, Any], path: Path, **parts: Any) -> None:
    page = _template(template).generate(
        summary=summary,
        name=scene_name(summary),
        facts=scene_facts(summary),
        shares=f"A fraction is a share of {SHARES[summary['shares_of']]}.",
        **parts,
    )
    with path.open("w", encoding="utf-8", errors="replace") as file:
        file.writelines(page)


@cache
def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        optimized=False,  # optimising takes longer than rendering
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"percent": percent, "area": format_area, "value": _value}
    environment.filters["reading"] = format_parameter
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template(name)


def _material_rows(preview: Preview, layout: MapLayout) -> list[dict[str, Any]]:
    """Return the lines of the table, each with a map for as long as there is room."""
    colors, room = colors_of(preview.spooled.result, preview.spooled.by), _GALLERY_CHARACTERS
    lines = displayed_rows(preview.spooled)
    pairs = list(zip(preview.spooled.displayed.ranking, lines, strict=True))
    rows = []
    for index, line in pairs[:_MOST_ROWS]:
        picture = _map(preview.abundance(index), layout) if room > 0 else None
        room -= len(picture["png"]) if picture else 0
        rows.append(line | {"color": colors[index], "map": picture})
    return rows


def _other_planes(spooled: SpooledResult) -> list[str]:
    """Return the exported planes that have no section of their own."""
    planes = [name for name, layer in LAYERS.items() if layer.kind == "plane" and layer.raster]
    return [name for name in planes if name in spooled.result and name not in ("rmse", "n_active")]


def _map(field: ScalarMap, layout: MapLayout) -> dict[str, Any]:
    levels = field.values * np.float32((_LEVELS - 1) / field.top)
    # Rounding up keeps a trace apart from zero; fmin turns NaN into the entry for no data.
    levels = np.fmin(np.minimum(np.ceil(levels, out=levels), _LEVELS - 1, out=levels), _LEVELS)
    image = Image.fromarray(layout.image(levels.astype(np.uint8)))
    image.putpalette(_palette(field.colormap).tobytes() + b"\xff\xff\xff")
    return {
        "title": field.title,
        "png": _png(image, transparency=_LEVELS),
        "ramp": field.colormap,
        "top": field.top,
        "capped": field.capped,
    }


def _png(image: Image.Image, **options: Any) -> str:
    buffer = io.BytesIO()
    image.save(buffer, "png", compress_level=1, **options)
    return b64encode(buffer.getvalue()).decode()


@cache
def _palette(colormap: str) -> NDArray[np.uint8]:
    return colormaps[colormap](np.linspace(0, 1, _LEVELS), bytes=True)[:, :3]


def _ramp_styles() -> dict[str, str]:
    """Return the stops of a CSS gradient for each colour scale."""
    return {
        name: ", ".join(f"#{color.tobytes().hex()}" for color in _palette(name)[::7])
        for name in ("viridis", "cividis", "magma")
    }


def _bars(histogram: list[int]) -> list[dict[str, Any]]:
    """Return the bars of the sparsity histogram, several counts to a bar if there are many."""
    width = max(1, -(-len(histogram) // _MOST_BARS))
    return [
        {
            "first": first,
            "label": f"{first}–{first + width - 1}" if width > 1 else str(first),
            "count": sum(histogram[first : first + width]),
        }
        for first in range(0, len(histogram), width)
    ]


def _value(setting: Any) -> str:
    if isinstance(setting, list):
        return ", ".join(map(_value, setting)) or "–"
    if isinstance(setting, str):
        return setting
    return "–" if setting is None else json.dumps(setting, ensure_ascii=False)


def _wavelength_maps(preview: Preview, measured: list[ParameterSummary]) -> list[dict[str, Any]]:
    """Return each `parameter` but the depths, with its `depth` and its `image` as RGBA."""
    if not measured:
        return []
    values, overlap = parameters_at(preview.spooled, preview.pixels)
    blank = np.empty((*preview.solved.shape, 4), np.uint8)
    blank[..., :3], blank[..., 3] = rgb_levels(NOT_NAMED), 255 * preview.solved
    maps = []
    for parameter in [each for each in measured if not each.is_depth][:_MOST_MAPS]:
        known = np.isfinite(values[..., parameter.column])
        image: NDArray[np.uint8] = blank.copy()
        image[known, :3] = parameter_colors(parameter, measured, values[known], overlap[known])
        maps.append(
            {"parameter": parameter, "depth": depth_of(parameter, measured), "image": image}
        )
    return maps


def _scene_charts(result: xr.Dataset, named: list[str]) -> dict[str, Any] | None:
    """Chart the ripple, and the scene's spectra of the `named` groups, if there is a model."""
    if f"{MODEL_PREFIX}spectra" not in result:
        return None
    library, shapes = result["library"].values, result["background"].values
    # The scene says nothing of a mineral's continuum, so its spectra are drawn on the library's.
    change = fitted_spectra(result) - library
    own = library + change - change @ shapes.T @ shapes
    names, spectra = result["spectrum"].values.tolist(), []
    for name, group in zip(
        *(model_lines(result, key) for key in ("spectrum", "group")), strict=True
    ):
        if name in names and group in named:
            chart = _chart(result, library[names.index(name)], own[names.index(name)])
            spectra.append(chart | {"spectrum": name, "group": group})
    spectra.sort(key=lambda chart: named.index(chart["group"]))
    return {"spectra": spectra, "ripple": _chart(result, 100 * (ripple_of(result) - 1))}


def _chart(result: xr.Dataset, *lines: NDArray[np.floating]) -> dict[str, Any]:
    """Return the SVG paths of `lines`, which do not bridge gaps, and the ticks of both axes."""
    places, _, gaps = spectral_axis(result)
    ends = {"x": places[[0, -1]], "y": np.array([np.min(lines), np.max(lines) + 1e-6])}
    moves = np.where(np.isin(np.arange(len(places)), [0, *gaps]), "M", "L")

    def drawn(values: Any, axis: str) -> Any:
        return np.interp(values, ends[axis], _ACROSS if axis == "x" else _DOWN).round(1)

    chart: dict[str, Any] = {"paths": []}
    for line in lines:
        points = zip(moves, drawn(places, "x"), drawn(line, "y"), strict=True)
        chart["paths"].append("".join(f"{move}{x:g} {y:g}" for move, x, y in points))
    for axis, (low, high) in ends.items():
        ticks = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high)
        chart[axis] = [(drawn(t, axis), f"{t:g}") for t in np.round(ticks, 6) if low <= t <= high]
    return chart
