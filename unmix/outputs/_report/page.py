"""report.html: one page that needs no other file and no network."""

import io
import json
from base64 import b64encode
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib import colormaps
from numpy.typing import NDArray
from PIL import Image

from unmix._schema import LAYERS, SHARES
from unmix.outputs._figures import wording
from unmix.outputs._figures.colors import colors_of
from unmix.outputs._figures.placement import Placement
from unmix.outputs._figures.view import Field, View
from unmix.outputs._parameters import HUES, Measured, reading
from unmix.outputs._report.composition import wavelength_maps
from unmix.outputs._report.inspector import inspector_data
from unmix.outputs._report.samples import samples_data
from unmix.outputs._report.scene import scene_charts
from unmix.outputs._samples.samples import Samples
from unmix.outputs._source.fits import fits_of
from unmix.outputs._source.spooled import SpooledResult
from unmix.outputs._tables import group_rows, material_rows

_LEVELS = 64  # steps of a colour scale; the next palette entry is no data
# With the two main maps (4 MB at worst) and the inspector's 6 MB, the page stays under 15 MB.
_GALLERY_CHARACTERS = 3_000_000
_MOST_ROWS = 1000
_MOST_BARS = 40
_MOST_CARDS = 8  # so few samples are each shown in full


def write_report(
    large: View, small: View, measured: list[Measured], summary: dict[str, Any], path: Path
) -> None:
    """Write the page, with the two main maps from `large` and the others from `small`."""
    spooled = large.spooled
    placement = Placement(spooled.frame)
    rows = _material_rows(small, placement)
    _write(
        "report.html",
        summary,
        path,
        placement=placement,
        large=large,
        small=small,
        color=_png(Image.fromarray(placement.image(large.color))),
        classes=[
            (each, _png(Image.fromarray(placement.image(each.image)))) for each in large.class_maps
        ],
        learnt=scene_charts(
            spooled.result, [group["group"] for group in summary.get("groups", [])]
        ),
        by=spooled.by,
        rows=rows,
        unmapped=len(spooled.shown.ranking) - sum(bool(row["map"]) for row in rows),
        n_active=_map(small.n_active(), placement),
        rmse=_map(small.rmse(), placement),
        planes=[_map(small.plane(name), placement) for name in _other_planes(spooled)],
        bars=_bars(summary["sparsity"]["histogram"]),
        ramps=_ramp_styles(),
        data=inspector_data(spooled, fits_of(spooled), placement, measured)[0],
        compositions=[
            each | {"png": _png(Image.fromarray(placement.image(each["image"])))}
            for each in wavelength_maps(small, measured)
        ],
        hues=HUES,
    )


def write_samples_report(samples: Samples, summary: dict[str, Any], path: Path) -> None:
    """Write the page of point spectra: their log if they have depths, a summary and a table."""
    spooled = samples.spooled
    data, held = inspector_data(
        spooled, fits_of(spooled), Placement(spooled.frame), samples.measured
    )
    colors = colors_of(spooled, spooled.by)
    lines = (group_rows if spooled.by == "group" else material_rows)(spooled)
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
            for at, line in zip(spooled.shown.named, lines, strict=False)
        ],
        cards=[samples.names[row] for row in held] if are_few else [],
    )


def _write(template: str, summary: dict[str, Any], path: Path, **parts: Any) -> None:
    page = _template(template).generate(
        summary=summary,
        name=wording.scene_name(summary),
        facts=wording.scene_facts(summary),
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
    environment.filters |= {"percent": wording.percent, "area": wording.area, "value": _value}
    environment.filters["reading"] = reading
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template(name)


def _material_rows(view: View, placement: Placement) -> list[dict[str, Any]]:
    """Return the lines of the table, each with a map for as long as there is room."""
    colors, room = colors_of(view.spooled, view.spooled.by), _GALLERY_CHARACTERS
    lines = (group_rows if view.spooled.by == "group" else material_rows)(view.spooled)
    pairs = list(zip(view.spooled.shown.ranking, lines, strict=True))
    rows = []
    for layer, line in pairs[:_MOST_ROWS]:
        picture = _map(view.abundance(layer), placement) if room > 0 else None
        room -= len(picture["png"]) if picture else 0
        rows.append(line | {"color": colors[layer], "map": picture})
    return rows


def _other_planes(spooled: SpooledResult) -> list[str]:
    """Return the exported planes that have no section of their own."""
    planes = [name for name, layer in LAYERS.items() if layer.kind == "plane" and layer.raster]
    return [name for name in planes if name in spooled.result and name not in ("rmse", "n_active")]


def _map(field: Field, placement: Placement) -> dict[str, Any]:
    levels = field.values * np.float32((_LEVELS - 1) / field.top)
    # Rounding up keeps a trace apart from zero; fmin turns NaN into the entry for no data.
    levels = np.fmin(np.minimum(np.ceil(levels, out=levels), _LEVELS - 1, out=levels), _LEVELS)
    image = Image.fromarray(placement.image(levels.astype(np.uint8)))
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
