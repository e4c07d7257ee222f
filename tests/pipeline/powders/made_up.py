import numpy as np
import pandas as pd
import xarray as xr

from tests.ground import WAVELENGTHS, spectrum

MATERIALS = ["Olivine", "Enstatite", "Kaolinite", "Magnetite"]
FACTORS = np.array([2.0, 1.0, 0.4, 3.0])


def library(**along_spectrum):
    coordinates = {"spectrum": MATERIALS, "wavelength": ("band", WAVELENGTHS, {"units": "nm"})}
    coordinates |= {name: ("spectrum", values) for name, values in along_spectrum.items()}
    return xr.DataArray([spectrum(name) for name in MATERIALS], coordinates, ("spectrum", "band"))


def mixed(shares, incidence=30, emission=0):
    """Hapke's formula, inverted by interpolation and so apart from the product's algebra."""
    down, up = np.cos(np.radians([incidence, emission]))
    gamma = np.linspace(1, 0, 200_001)
    albedo = 1 - gamma**2
    reflectance = albedo / ((1 + 2 * down * gamma) * (1 + 2 * up * gamma))
    return np.interp(shares @ np.interp(library().values, reflectance, albedo), albedo, reflectance)


def weighed(mass):
    """Return the spectra of powders with these mass fractions, as a table with their names."""
    shares = mass / FACTORS
    spectra = mixed(shares / shares.sum(axis=1, keepdims=True))
    return pd.DataFrame(spectra, [f"powder {n}" for n in range(len(mass))], WAVELENGTHS)


def pairs():
    """Two-part standards that link all four materials."""
    parts = np.eye(4)
    return np.array([a * parts[i] + (1 - a) * parts[i + 1] for i in range(3) for a in (0.4, 0.7)])
