"""The array types that signatures share."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
Spans = tuple[tuple[float, float], ...]  # ranges of wavelength, in nm
