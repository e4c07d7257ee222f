"""One colour for each material or group, the same in every file and picture."""

from unmix._schema import ABUNDANCE_BY, SHADE, UNASSIGNED, is_verified
from unmix.outputs._source.spooled import SpooledResult

# Paul Tol's "muted" scheme, which stays distinct under the common colour blindnesses. It is ordered
# so that the first few, which fill most of a map, differ in lightness too.
PALETTE = (
    "#cc6677",
    "#332288",
    "#ddcc77",
    "#117733",
    "#88ccee",
    "#882255",
    "#44aa99",
    "#999933",
    "#aa4499",
)
_EXPECTED = {"vegetation": "#117733", "water": "#88ccee"}  # by category, as on any map
OTHER_COLOR = "#c8c8c8"
SHADE_COLOR = "#1a1a1a"
_OTHER_NAMED_COLOR = "#ee8866"  # where grey is taken by Unassigned


def other_color(spooled: SpooledResult) -> str:
    """Return the colour of all that is named but has none of its own."""
    return _OTHER_NAMED_COLOR if is_verified(spooled.result) else OTHER_COLOR


def colored(spooled: SpooledResult, by: str) -> list[int]:
    """Return the materials or groups that lead the most pixels, and so get their own colour."""
    candidates, counts = spooled.totals(ABUNDANCE_BY[by]).named, spooled.dominance(by)
    return sorted(candidates, key=lambda layer: -counts[layer])[: len(PALETTE)]


def colors_of(spooled: SpooledResult, by: str) -> list[str]:
    """Return the colour of every material or group, in the result's order.

    Where the pictures show groups, a material has its group's colour.
    """
    if by == "material" and spooled.by == "group":
        of_group = dict(zip(spooled.shown.names, colors_of(spooled, "group"), strict=True))
        return [of_group[group] for group in spooled.labels("spectrum_group", by)]
    fixed = {SHADE: SHADE_COLOR, UNASSIGNED: OTHER_COLOR}
    colors = [fixed.get(name, other_color(spooled)) for name in spooled.result[by].values]
    free, waiting, categories = list(PALETTE), [], spooled.labels("category", by)
    for layer in colored(spooled, by):
        expected = _EXPECTED.get(categories[layer].casefold())
        if expected in free:
            colors[layer] = free.pop(free.index(expected))
        else:
            waiting.append(layer)
    for layer, color in zip(waiting, free, strict=False):
        colors[layer] = color
    return colors


def channels(color: str) -> tuple[int, ...]:
    """Return red, green and blue of "#rrggbb", from 0 to 255."""
    return tuple(bytes.fromhex(color[1:]))
