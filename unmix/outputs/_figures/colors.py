"""One colour for each material or group, the same in every file, picture and run."""

import colorsys
from collections import Counter

from unmix.outputs._source.legends import (
    OTHER_COLOR,
    PALETTE,
    SHADE_COLOR,
    classed_by,
    classes_of,
    hex_color,
)
from unmix.outputs._source.spooled import SpooledResult

__all__ = ["OTHER_COLOR", "PALETTE", "SHADE_COLOR", "channels", "colors_of"]

# For the materials of a group in turn: the share of the way to white, or to black if negative.
_TINTS = (0, 0.45, -0.35, 0.7, -0.6, 0.22, -0.18)
_HUE_STEP = 0.03  # of the colour wheel, once the tints are used up


def colors_of(spooled: SpooledResult, by: str) -> list[str]:
    """Return the colour of every material or group, in the result's order.

    Where the classes are groups, their materials are tints of them. Where they are materials, a
    group looks like its first.
    """
    classes = classes_of(spooled.result)
    if by == classed_by(spooled.result):
        return [each.color for each in classes]
    colors = {each.name: each.color for each in classes}
    if by == "group":
        return [colors.get(name, OTHER_COLOR) for name in spooled.labels("spectrum_material", by)]
    tints, earlier = [], Counter[str]()
    for group in spooled.labels("spectrum_group", by):
        tints.append(_tint(colors.get(group, OTHER_COLOR), earlier[group]))
        earlier[group] += 1
    return tints


def _tint(color: str, place: int) -> str:
    turns, share = place // len(_TINTS), _TINTS[place % len(_TINTS)]
    hue, light, saturation = colorsys.rgb_to_hls(*(level / 255 for level in channels(color)))
    light += share * (1 - light if share > 0 else light)
    return hex_color(colorsys.hls_to_rgb(hue + turns * _HUE_STEP, light, saturation))


def channels(color: str) -> tuple[int, ...]:
    """Return red, green and blue of "#rrggbb", from 0 to 255."""
    return tuple(bytes.fromhex(color[1:]))
