"""The sweep operator (Goodnight 1979), which adds a variable to a regression or takes one out.

Sweeping the rows S of a symmetric tableau T leaves −T_SS⁻¹ in their place, the coefficients
T_SS⁻¹ T_SR of the other rows R beside that, and the Schur complement of T_SS in the place of T_RR.
"""

import numpy as np

from unmix._jit import LANES_64, add_outer, kernel, load, save
from unmix._typing import Floats

FORWARD, REVERSE = 1.0, -1.0


@kernel
def sweep(tableau: Floats, column: Floats, size: int, pivot: int, direction: float) -> None:
    """Sweep the row `pivot` of the first `size`, or undo that if `direction` is `REVERSE`.

    `column` is work space. It and the rows of `tableau` are padded to whole vectors.
    """
    row = np.uint64(pivot)
    inverse = 1.0 / tableau[row, row]
    for start in range(0, size, LANES_64):
        save(column, start, load(tableau[row], start))
    add_outer(tableau, column, -inverse, size)
    for i in range(size):
        tableau[row, i] = tableau[i, row] = direction * inverse * column[i]
    tableau[row, row] = -inverse
