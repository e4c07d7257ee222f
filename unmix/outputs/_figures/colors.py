"""One colour for each material, the same in every file and picture."""

from unmix._schema import SHADE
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


def colored_materials(spooled: SpooledResult) -> list[int]:
    """Return the materials with a colour of their own: those that lead the most pixels."""
    materials = spooled.materials
    candidates = [layer for layer in materials.ranking if materials.names[layer] != SHADE]
    return sorted(candidates, key=lambda layer: -spooled.dominance[layer])[: len(PALETTE)]


def material_colors(spooled: SpooledResult) -> list[str]:
    """Return the colour of every material, in the result's order."""
    colors = [SHADE_COLOR if name == SHADE else OTHER_COLOR for name in spooled.materials.names]
    free, waiting = list(PALETTE), []
    for layer in colored_materials(spooled):
        expected = _EXPECTED.get(spooled.categories[layer].casefold())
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
