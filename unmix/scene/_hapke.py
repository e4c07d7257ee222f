"""Intimate mixing at the pace of a scene, and how its misfit is weighed."""

import numpy as np

from unmix._jit import inline_kernel, kernel
from unmix._mixing import Hapke, albedo_of, reflectance_of
from unmix._typing import Floats
from unmix.scene._weighting import Weighting, norm_keeping_scale, smooth_errors, whitening

# In albedo. Packing and grain size shift a powder's continuum from one preparation to the next.
_BAND_ERROR, _SMOOTH_ERROR = 0.002, (0.01, 300)  # the latter with its length in nm

_albedo_of, _reflectance_of = inline_kernel(albedo_of), inline_kernel(reflectance_of)


class CompiledHapke(Hapke):
    """The same model in one pass, where numpy takes a dozen."""

    def to_linear(self, reflectance: Floats) -> Floats:
        return self._convert(reflectance, to_albedo=True)

    def to_reflectance(self, linear: Floats) -> Floats:
        return self._convert(linear, to_albedo=False)

    def _convert(self, values: Floats, *, to_albedo: bool) -> Floats:
        values = np.require(values, np.float64, ["C", "W"])
        converted = np.empty(values.shape)
        _convert(values.ravel(), to_albedo, *self.cosines, converted.ravel())
        return converted


@kernel
def _convert(values: Floats, to_albedo: bool, down: float, up: float, converted: Floats) -> None:
    if to_albedo:
        for i in range(len(values)):
            converted[i] = _albedo_of(values[i], down, up)
    else:
        for i in range(len(values)):
            converted[i] = _reflectance_of(values[i], down, up)


def powder_weighting(library: Floats, wavelength: Floats) -> Weighting:
    """Return the weighting for a few kinds of grain. No sample can change another's answer."""
    matrix = whitening(
        np.full(len(wavelength), _BAND_ERROR), smooth_errors(wavelength, [_SMOOTH_ERROR])
    )
    scale = norm_keeping_scale(matrix, library)
    note = "The fit is least squares in albedo, in which a smooth misfit counts less (--fit)."
    return Weighting(scale * matrix, (note,), error=scale)
