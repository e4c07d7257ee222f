"""How a map lies on the page: its proportions, whether it is turned, its scale and its north."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from unmix.outputs._source.frame import Frame

_TURN_BELOW = 0.45  # width over height
_THINNEST = 16.0


class Placement:
    """A long, thin scene is laid on its side, and widened if it would be a mere line."""

    def __init__(self, frame: Frame, *, may_turn: bool = True) -> None:
        self._shape = rows, columns = frame.shape
        steps = frame.ground.steps(rows / 2, columns / 2) if frame.ground else None
        sides = np.array([columns, rows], float)
        if steps is not None:
            sides *= np.hypot(*steps)
        self.turned = may_turn and bool(sides[0] / sides[1] < _TURN_BELOW)
        width, height = sides[::-1] if self.turned else sides
        self.aspect = float(np.clip(width / height, 1 / _THINNEST, _THINNEST))
        self.stretch = float(width / height / self.aspect)
        self.north: float | None = None
        """Degrees clockwise from up."""
        self.scale: tuple[float, str] | None = None
        """A scale bar's share of the map's width, and its label."""
        if steps is not None:
            right, down = np.linalg.solve(steps, [0, 1]) / [columns, rows]
            right, down = (down, -right) if self.turned else (right, down)
            self.north = float(np.degrees(np.arctan2(right * self.aspect, -down)))
            metres, label = scale_bar(width)
            self.scale = (float(metres / width), label)

    def image(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return an image of the frame as it lies on the page."""
        return np.rot90(values) if self.turned else values

    def place(self, rows: NDArray[Any], columns: NDArray[Any]) -> tuple[NDArray[Any], ...]:
        """Return the centres of cells as shares of the map's width and height, from top left."""
        across, down = (columns + 0.5) / self._shape[1], (rows + 0.5) / self._shape[0]
        return (down, 1 - across) if self.turned else (across, down)

    @property
    def notes(self) -> list[str]:
        """What a reader must know to take the maps rightly."""
        turned = "The maps are turned on their side: the first row is at the left."
        stretched = f"The maps are stretched {self.stretch:.2g} times in height."
        return [turned] * self.turned + [stretched] * (self.stretch > 1.05)


def scale_bar(width: float) -> tuple[float, str]:
    """Return a round length, and its label, for a map that is `width` metres wide."""
    unit = 10 ** np.floor(np.log10(width / 4))
    metres = unit * max(step for step in (0.5, 1, 2, 5) if step * unit <= width / 4)
    return metres, f"{metres / 1000:g} km" if metres >= 1000 else f"{metres:g} m"
