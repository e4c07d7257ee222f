"""QGIS styles. QGIS loads NAME.qml by itself when it opens NAME.tif."""

from collections import defaultdict
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from unmix._escape import one_line
from unmix.outputs._figures.preview import evenly_spaced
from unmix.outputs._rasters.geotiff import write_tiff
from unmix.outputs._rasters.raster import Raster
from unmix.outputs._source.legends import MapClass, hex_color

_STOPS = 9  # of a colour ramp
_PROBES, _PROBE_SIDE = 4, 64  # windows along each side, in which the range of a band is measured
_STRETCH = (2, 98)  # percentiles


def write_styled_tiff(raster: Raster, path: Path) -> list[Path]:
    """Write a GeoTIFF and its style, and return the files."""
    return [*write_tiff(raster, path), write_style(raster, path)]


def write_style(raster: Raster, path: Path) -> Path:
    """Write the style of the raster at `path`, and return its own path."""
    if raster.classes:
        renderer = _paletted(raster.classes[1:] if raster.occurring is None else raster.occurring)
    elif raster.is_rgb:
        bands = {"redBand": 1, "greenBand": 2, "blueBand": 3, "alphaBand": -1}
        renderer = _node("rasterrenderer", type="multibandcolor", opacity=1, **bands)
    else:
        renderer = _ramp(raster)
    style = path.with_suffix(".qml")
    style.write_text(_document(_node("pipe", renderer)), "utf-8", "replace")
    return style


def polygon_style(classes: list[MapClass]) -> str:
    """Return the style that fills polygons by their field `class`."""
    categories, symbols = _node("categories"), _node("symbols")
    for number, name, color in classes:
        label = one_line(name)
        categories.append(
            _node("category", value=number, symbol=number, label=label, render="true")
        )
        fill = {"color": color, "style": "solid", "outline_style": "no"}
        options = [_node("Option", name=key, value=v, type="QString") for key, v in fill.items()]
        layer = _node("layer", _node("Option", *options, type="Map"), **{"class": "SimpleFill"})
        symbols.append(_node("symbol", layer, name=number, type="fill", alpha=1))
    renderer = _node("renderer-v2", categories, symbols, type="categorizedSymbol", attr="class")
    return _document(renderer)


def _paletted(classes: list[MapClass]) -> Element:
    entries = [
        _node("paletteEntry", value=number, label=one_line(name), color=color, alpha=255)
        for number, name, color in classes
    ]
    palette = _node("colorPalette", *entries)
    return _node("rasterrenderer", palette, type="paletted", band=1, alphaBand=-1, opacity=1)


def _ramp(raster: Raster) -> Element:
    """Draw one band, since three unlike quantities as red, green and blue mean nothing."""
    from matplotlib import colormaps

    band, low, high = raster.stretch or _measured_stretch(raster)
    colors = colormaps["viridis" if raster.dimension else "magma"]
    items = []
    for share in np.linspace(0, 1, _STOPS):
        value, color = low + share * (high - low), hex_color(colors(share)[:3])
        items.append(_node("item", value=value, label=f"{value:.5g}", color=color, alpha=255))
    ends = {"minimumValue": low, "maximumValue": high}
    shader = _node("colorrampshader", *items, colorRampType="INTERPOLATED", clip=0, **ends)
    return _node(
        "rasterrenderer",
        _node("rastershader", shader),
        type="singlebandpseudocolor",
        band=band + 1,
        alphaBand=-1,
        opacity=1,
        classificationMin=low,
        classificationMax=high,
    )


def _measured_stretch(raster: Raster) -> tuple[int, float, float]:
    """Return the first band that has values, and their range, from a sample of windows.

    A second, denser sample is read only if the first holds no value at all.
    """
    windows = list(raster.windows(_PROBE_SIDE, _PROBE_SIDE))
    for count in (_PROBES**2, _PROBES**4):
        found: dict[int, list[Any]] = defaultdict(list)
        for at in evenly_spaced(len(windows), count):
            for first, bands in raster.read(*windows[at]):
                for band, values in enumerate(bands, first):
                    found[band].append(values[np.isfinite(values)])
        for band, parts in found.items():
            if len(values := np.concatenate(parts)):
                low, high = map(float, np.percentile(values, _STRETCH))
                return band, low, high if high > low else low + (abs(low) or 1.0)
    return 0, 0.0, 1.0


def _node(tag: str, *children: Element, **attributes: Any) -> Element:
    node = Element(tag, {key: str(value) for key, value in attributes.items()})
    node.extend(children)
    return node


def _document(content: Element) -> str:
    root = _node("qgis", content, version="3.22", styleCategories="Symbology")
    ElementTree.indent(root)
    return ElementTree.tostring(root, "unicode") + "\n"
