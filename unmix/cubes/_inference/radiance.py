"""Tell radiance and raw counts from reflectance by the shape of their spectra."""

import numpy as np
from numpy.typing import NDArray

# Atmospheric absorptions: name, left shoulder, core and right shoulder in nm, and the ratio of
# core to shoulder below which the absorption counts as present.
_ABSORPTIONS = (
    ("oxygen at 760 nm", (742, 756), (756, 769), (769, 790), 0.85),
    ("water vapour at 940 nm", (860, 895), (928, 960), (985, 1045), 0.72),
    ("water vapour at 1130 nm", (1030, 1085), (1112, 1150), (1175, 1255), 0.72),
    ("carbon dioxide at 2010 nm", (1972, 1992), (1997, 2022), (2028, 2045), 0.72),
)
_OXYGEN = (738, 785)  # nm; wide enough for wavelengths that are a little off
_WIDEST_STEP = 12.5  # nm
# The ratio of oxygen's band to its shoulders above which the atmosphere counts as corrected.
# Radiance has about 0.8, and up to 0.9 on the red edge of leaves. So the second, stricter ratio
# applies to a spectrum that fades toward the SWIR as sunlight does.
_CORRECTED = (0.88, 0.96)
_SUNLIKE = 0.4  # SWIR over near infrared, below which a spectrum fades like sunlight
SATURATED_COUNTS = (1023, 4095, 16383)


def radiance_evidence(
    spectrum: NDArray[np.floating], wavelength: NDArray[np.float64]
) -> str | None:
    """Say which atmospheric absorptions are deep in a scene's mean `spectrum`, if enough are."""
    if len(spectrum) < 3 or _lacks_oxygen(spectrum, wavelength):
        return None
    noise = np.median(abs(np.diff(spectrum, 2)))
    depths = {}
    for name, *spans, limit in _ABSORPTIONS:
        left, core, right = (spectrum[(wavelength >= a) & (wavelength < b)] for a, b in spans)
        if left.size and core.size and right.size:
            shoulder, floor = min(np.median(left), np.median(right)), core.min()
            is_deep = 0 < floor < limit * shoulder and shoulder - floor > 5 * noise
            depths[name] = 1 - floor / shoulder if is_deep else 0
    deep = [name for name, depth in depths.items() if depth]
    # A surface may have one such band by chance, so one counts only where no other can be seen.
    if len(deep) >= 2 or (len(depths) == 1 and max(depths.values()) > 0.25):
        return f"its spectra show the absorption of {' and '.join(deep[:2])}"
    return None


def _lacks_oxygen(spectrum: NDArray[np.floating], wavelength: NDArray[np.float64]) -> bool:
    """Tell whether bands that would show oxygen's absorption do not.

    Oxygen is constant, so every atmospheric correction removes its absorption. Water vapour
    varies, and a poor correction leaves much of that.
    """
    near = (wavelength > _OXYGEN[0]) & (wavelength < _OXYGEN[1])
    values, steps = spectrum[near], np.diff([_OXYGEN[0], *wavelength[near], _OXYGEN[1]])
    if steps.max() > _WIDEST_STEP or not (values > 0).all():
        return False
    before, after = np.maximum.accumulate(values), np.maximum.accumulate(values[::-1])[::-1]
    swir = spectrum[(wavelength > 2100) & (wavelength < 2300)]
    is_sunlike = not swir.size or np.median(swir) < _SUNLIKE * np.median(values)
    return bool(np.min(values / np.minimum(before, after)) > _CORRECTED[bool(is_sunlike)])


def counts_evidence(
    pixels: NDArray[np.float32], spectrum: NDArray[np.floating], wavelength: NDArray | None
) -> str | None:
    """Say why whole numbers of no declared scale look like the counts of a detector, if they do."""
    top = np.nanmax(pixels)
    if top in SATURATED_COUNTS and np.count_nonzero(pixels == top) >= 10:
        return f"its values saturate at {top:g}"
    if wavelength is None or len(spectrum) < 20:
        return None
    # Leaves too are dark at both 400 and 2500 nm, so this holds for one detector's range only.
    one_detector = wavelength[-1] < 1100 or 850 < wavelength[0] < 1100
    edge = len(spectrum) // 20
    ends = max(np.median(spectrum[:edge]), np.median(spectrum[-edge:]))
    if one_detector and ends < 0.15 * spectrum.max():
        return "its spectra fall to nothing at both ends, like the response of a detector"
    return None
