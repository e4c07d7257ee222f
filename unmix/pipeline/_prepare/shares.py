"""What a run's fractions are shares of."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from unmix._mixing import Hapke, Mixing
from unmix._typing import Floats
from unmix.errors import InputError
from unmix.parsing import name_some


class Shares(NamedTuple):
    """The kind of share, and for mass what multiplies each spectrum's weight in the mixture."""

    kind: str  # a key of _schema.SHARES
    factors: Floats | None


def choose_shares(
    library: xr.DataArray, mixing: Mixing, notes: list[str], warnings: list[str]
) -> Shares:
    """Use the library's `factor`, or else for grains their density and size, if all have them."""
    intimate = isinstance(mixing, Hapke)
    plain = Shares("cross-section" if intimate else "reflectance", None)
    grains = [name for name in ("density", "grain_size") if name in library.coords]
    names = ["factor"] if "factor" in library.coords else grains
    if not names:
        return plain
    given = " and ".join(name.replace("_", " ") for name in names)
    if names == grains and not intimate:
        notes.append(f"The library's {given} would count only with --mixing hapke.")
        return plain
    factors = np.prod([library[name].values.astype(float) for name in names], axis=0)
    if (lacking := ~(factors > 0) | np.isinf(factors)).any():
        warnings.append(
            f"The fractions are shares of {plain.kind} and not of mass, as the library gives no "
            f"{given} for {name_some(library['spectrum'].values[lacking].tolist())}."
        )
        return plain
    if names == ["factor"]:
        _check_same_mixing(library.attrs.get("calibrated_with"), mixing, warnings)
    condition = {
        "factor": ", which must have been fitted with this --mixing",
        "density": ", taking all grains to be of one size",
        "grain size": ", taking all grains to be of one density",
    }.get(given, "")
    notes.append(f"The fractions are shares of mass, by the library's {given}{condition}.")
    return Shares("mass", factors)


def _check_same_mixing(fitted: str | None, mixing: Mixing, warnings: list[str]) -> None:
    """A file does not record the mixing, and the likely slip is to leave the option out."""
    used = "hapke" if isinstance(mixing, Hapke) else "linear"
    if fitted not in (None, used):
        raise InputError(
            f"The library's factors were fitted with --mixing {fitted}, and mean nothing with "
            f"--mixing {used}. Give the same, or calibrate again."
        )
    if fitted is None and used == "linear":
        warnings.append(
            "The library's factors are applied to a linear mixture. If they were fitted with "
            "--mixing hapke, give that here too, or the shares of mass are wrong."
        )
