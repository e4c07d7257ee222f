"""Two short holes, with all that is not rock."""

from functools import cache

import pandas as pd

import unmix
from tests.ground import WAVELENGTHS, rock, spectrum

AWKWARD = '=DH/10 $\\frac$ <img src=x onerror="alert(1)">'


def core():
    plastic = unmix.open_library("usgs", include="Plastic PVC")
    rows = [
        ("DH9", 0.2, rock({"Muscovite GDS113": 0.6})),
        ("DH9", 0.6, rock({"Kaolinite KGa-1": 0.4, "Muscovite GDS113": 0.5}, 1)),
        ("DH9", 0.8, spectrum("Dry Long Grass")),
        ("DH9", 1.0, rock({"Alunite": 0.5}, 2)),
        ("DH9", 1.4, 5 * rock({"Alunite": 0.5}, 3)),
        ("DH9", 3.2, plastic[0].swap_dims(band="wavelength").sel(wavelength=WAVELENGTHS).values),
        (AWKWARD, 7.5, rock({"Calcite": 0.8}, 4)),
        (AWKWARD, 6.5, rock({"Calcite": 0.8}, 5)),
    ]
    holes, depths, spectra = zip(*rows, strict=True)
    given = pd.DataFrame({"HoleID": holes, "Depth": depths, "Easting": range(-4, 4), "rmse": "+1x"})
    return pd.concat([given, pd.DataFrame(list(spectra), columns=WAVELENGTHS)], axis=1)


@cache
def solved():
    return unmix.unmix(core(), scale=1, verify="on").compute()
