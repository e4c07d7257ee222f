"""How near the fractions of weighed powders come to their weights, and what Hapke mixing costs."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import unmix
from common import data_folder, hardware, print_table
from scenes import cost_of_unmix, write_tiled

SETS = {
    "relab": "Olivine, enstatite, anorthite, magnetite",
    "clays": "A clay or a sulfate with basalt",
}
# A powder that absorbs nothing, against a Lambertian panel, at the default angles of 30° and 0°.
DOWN, UP = np.cos(np.radians([30, 0]))
WHITE_POWDER = (1 + 2 * DOWN) * (1 + 2 * UP) / (4 * (DOWN + UP))


def errors(name: str, white: float = 1.0) -> list[str]:
    """Return the count of one set of powders, and its RMSE in each way of solving.

    `white` is the reflectance that is taken for an albedo of 1.
    """
    with np.load(data_folder() / "truth" / f"weighed_{name}.npz") as file:
        powders = dict(file)
    materials = powders["material"].tolist()
    coords = {"wavelength": ("band", powders["wavelength"]), "material": ("spectrum", materials)}
    library = xr.DataArray(powders["library"] / white, coords, ("spectrum", "band"))
    spectra = pd.DataFrame(powders["spectra"] / white, powders["name"], powders["wavelength"])
    weighed = pd.DataFrame(powders["fractions"], powders["name"], materials)
    rmse = []
    for mixing in ("linear", "hapke"):
        found = unmix.unmix(spectra, library, mixing=mixing)["material_abundance"]
        error = found.sel(material=materials).values[:, 0] - weighed.to_numpy()
        rmse.append(np.sqrt(np.mean(error**2)))
    rmse.append(unmix.calibrate(spectra, library, weighed, mixing="hapke").leave_one_out_rmse)
    return [str(len(spectra)), *(f"{value:.3f}" for value in rmse)]


def accuracy() -> None:
    """The RMSE of the fractions against the weights."""
    header = ["RMSE of the fractions", "Powders", "Linear", "Hapke", "Hapke, calibrated"]
    print_table(header, [[title, *errors(name)] for name, title in SETS.items()])


def lambertian() -> None:
    """The same, if reflectance is taken to be relative to a Lambertian panel."""
    header = ["RMSE, against a Lambertian panel", "Powders", "Linear", "Hapke", "Hapke, calibrated"]
    print_table(header, [[title, *errors(name, WHITE_POWDER)] for name, title in SETS.items()])


def cost() -> None:
    """The whole command on 450,000 pixels, with each mixing model in turn."""
    with tempfile.TemporaryDirectory() as name:
        cube, output = Path(name, "large.hdr"), Path(name, "out")
        write_tiled(cube, (500, 900))
        runs = [
            [cost_of_unmix(cube, output, "--mixing", each).seconds for each in ("linear", "hapke")]
            for _ in range(4)
        ]
    linear, hapke = np.median(runs[1:], axis=0)  # the first may compile
    print_table(
        ["450,000 pixels", "Linear", "Hapke", "ratio"],
        [["Seconds", f"{linear:.1f}", f"{hapke:.1f}", f"{hapke / linear:.2f}"]],
    )


if __name__ == "__main__":
    parts = {"accuracy": accuracy, "lambertian": lambertian, "cost": cost}
    print(hardware(), end="\n\n")
    for part in sys.argv[1:] or parts:
        parts[part]()
