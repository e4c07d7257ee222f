"""Check the spectral parameters against TSG, USGS samples of known composition and a made scene.

python scripts/benchmark_composition.py [tsg] [usgs] [drift] [cost]
"""

import argparse
import logging
import re
import time
import zipfile
from tempfile import TemporaryDirectory

import numpy as np
import xarray as xr
from pytsg.parse_tsg import read_tsg_bip_pair

import unmix
from common import Floats, cuprite, data_folder, hardware, median_seconds, print_table
from unmix.spectra import match_bands

ROCKS, CHIPS = "GSNSW_testrocks/HL4_testrocks_tsg", "SWMB007d/SWMB007d_chips_tsg"
STORED = [
    (ROCKS, "2200W", "2200W", 0.05),
    (ROCKS, "2200D", "2200D", 1e-5),
    (ROCKS, "2250W", "2250W", 0.05),
    (ROCKS, "2250D", "2250D", 1e-5),
    (CHIPS, "Hematite-goethite_distr", "900W", 0.1),
]
# Each series is in the order of its chemistry, or of its structure.
KNOWN = {
    "2200W": "Paragonite_GDS109_BECK Illite_CU00-5B Muscovite-medhi-Al_CU91-252D_ASDFR "
    "Muscovite-medlowAl_CU91-250A_ASDFR Muscovite-low-Al_CU98-8H",
    "1480W": "Alunite_GDS84_Na03_BECK Alunite_GDS83_Na63_BECK Alunite_GDS82_Na82_BECK "
    "Alunite_AL706_Na100_BECK",
    "2250W": "Chlorite_SMR-13.a_104-150um_BECK Clinochlore_GDS159_BECK "
    "Clinochlore_Fe_SC-CCa-1.a_BECK Clinochlore_Fe_GDS157_BECK Thuringite_SMR-15.a_115um_BECK",
    "2320W": "Dolomite_HS102.3B_ASD Calcite.5+Dolomite.5_AMX8_ASD Calcite_WS272_ASD",
    "900W": "Hematite_WS161_BECK Hematite_HS45.3_BECK Hematite_GDS27_BECK Goethite_WS220_BECK "
    "Goethite_GDS134_ASD Goethite_MPCMA2-B_FineGr_adj_BECK",
    "kaolin_crystallinity": "Dickite_NMNH106242_ASD Kaolinite_KGa-2_(pxl)_ASD "
    "Kaolinite_KGa-1_(wxl)_ASD Kaolinite_CM9_ASD",
}


def against_tsg() -> None:
    rows = []
    for stem, scalar, name, tolerance in STORED:
        path = data_folder() / "tsg" / stem
        stored = read_tsg_bip_pair(f"{path}.tsg", f"{path}.bip", "nir").scalars[scalar].to_numpy()
        ours = unmix.spectral_parameters(f"{path}.tsg").sel(parameter=name).values[:, 0]
        error = np.abs(ours - stored)[stored > -1e30]
        within = f"{np.sum(error <= tolerance)} of {len(error)} within {tolerance:g}"
        rows.append((path.parent.name, scalar, within, f"{np.nanmax(error):.2g}"))
    print_table(["Data set", "TSG's scalar", "Matched", "Largest difference"], rows)


def known_samples() -> None:
    rows = []
    with zipfile.ZipFile(data_folder() / "usgs" / "ASCIIdata_splib07a.zip") as archive:

        def read(start: str) -> Floats:
            name = next(n for n in archive.namelist() if f"/splib07a_{start}" in n)
            values = np.array(archive.read(name).splitlines()[1:], float)
            return np.where(values < -1e30, np.nan, values)

        grids = {
            len(grid): 1000 * grid for grid in map(read, ("Wavelengths_ASD", "Wavelengths_BECK"))
        }
        for name, samples in KNOWN.items():
            found = []
            for spectrum in map(read, samples.split()):
                cube = spectrum.reshape(1, 1, -1)
                values = unmix.spectral_parameters(cube, wavelengths=grids[len(spectrum)], scale=1)
                found.append(values.sel(parameter=name).values.item())
            names = (re.sub("_(BECK|ASD).*", "", sample) for sample in samples.split())
            listed = ", ".join(f"{n} {value:.5g}" for n, value in zip(names, found, strict=True))
            rows.append((name, listed, "yes" if (np.diff(found) > 0).all() else "NO"))
    print_table(["Parameter", "Samples", "In order"], rows)


def drifting_scene(
    matrix: str, rows: int = 40, varies: bool = False
) -> tuple[xr.DataArray, Floats]:
    """Return 30 % of a mica whose band drifts across the columns, with the true positions.

    The bands are those of AVIRIS at Cuprite, and so is the noise of each band. The `matrix`
    covers 14 %, or where it `varies`, from none in the first row to 28 % in the last.
    """
    real = unmix.open_cube(data_folder() / "cuprite" / "cuprite.hdr")
    library = unmix.open_library("usgs")
    nm = library["wavelength"].values
    mica = next(each for each in library if each["spectrum"].item().startswith("Muscovite GDS113"))
    own = unmix.spectral_parameters(mica.values[None, None], wavelengths=nm, scale=1)
    truth = np.linspace(2195, 2215, 60)
    shifts = truth - own.sel(parameter="2200W").values.item()
    near = np.exp(-(((nm - 2200) / 110) ** 4))  # only the Al-OH band moves
    shifted = np.array([np.interp(nm - shift * near, nm, mica.values) for shift in shifts])
    others = library.sel(spectrum=[] if matrix == "featureless" else [matrix]).values
    given = xr.DataArray(np.r_[shifted, others], {"wavelength": ("band", nm)}, ("spectrum", "band"))
    matched = match_bands(given, real)
    used = real.indexes["band"].get_indexer(matched["band"].values)
    wavelength, random = matched["wavelength"].values, np.random.default_rng(0)
    pixels = cuprite().reshape(-1, real.sizes["band"])[:, used]
    # What the other bands cannot predict of a band is its noise.
    noise = np.diag(np.linalg.inv(np.cov(pixels.T))) ** -0.5
    slopes = random.uniform(-0.03, 0.08, (rows, len(truth), 1))
    rest = 0.3 + slopes * (wavelength - 1400) / 1000
    if matrix != "featureless":
        share = np.linspace(0, 0.4, rows)[:, None, None] if varies else 0.2
        rest = (1 - share) * rest + share * matched.values[-1]
    clean = random.uniform(0.7, 1, slopes.shape) * (0.3 * matched.values[: len(truth)] + 0.7 * rest)
    values = (clean + random.normal(0, noise, clean.shape)).astype(np.float32)
    return unmix.open_cube(values, wavelengths=wavelength, scale=1), truth


def drift() -> None:
    rows = []
    kaolinite = next(
        n for n in unmix.open_library("usgs")["spectrum"].values if "Kaolinite CM9" in n
    )
    for matrix, varies in (("featureless", False), (kaolinite, False), (kaolinite, True)):
        cube, truth = drifting_scene(matrix, varies=varies)
        result = unmix.unmix(cube).sel(parameter="2200W").compute()
        error = result["parameters"].values - truth
        known = np.isfinite(error)
        rms, p95 = np.sqrt(np.mean(error[known] ** 2)), np.percentile(np.abs(error[known]), 95)
        shared = np.mean(result["overlap"].values[known] > 0)
        title = f"{matrix}, varying" if varies else matrix
        rows.append((title, f"{known.mean():.1%}", f"{rms:.2f}", f"{p95:.2f}", f"{shared:.1%}"))
    print_table(["Beside the mica", "Mapped", "RMS error, nm", "95 % within, nm", "Marked"], rows)


def cost() -> None:
    real = unmix.open_cube(data_folder() / "cuprite" / "cuprite.hdr")
    tiled = np.tile(cuprite().astype(np.float32), (8, 5, 1))
    cube = unmix.open_cube(tiled, wavelengths=real["wavelength"].values, scale=1)
    with TemporaryDirectory() as folder:
        calls = {
            choice: lambda choice=choice: unmix.run(
                cube, output=folder, parameters=choice, overwrite=True, workers=1
            )
            for choice in ("off", "auto")
        }
        calls["auto"]()
        seconds = median_seconds(calls, clock=time.process_time)
    row = (*(f"{s:.2f}" for s in seconds.values()), f"{seconds['auto'] / seconds['off'] - 1:.1%}")
    print_table(["Cuprite, tiled to 400 x 450: off, CPU s", "auto, CPU s", "Added"], [row])


if __name__ == "__main__":
    parts = {"tsg": against_tsg, "usgs": known_samples, "drift": drift, "cost": cost}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    logging.getLogger("unmix").setLevel(logging.ERROR)
    print(hardware(), end="\n\n")
    for part in parser.parse_args().parts:
        parts[part]()
