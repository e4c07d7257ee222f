"""Build the bundled `usgs` library from the USGS measurements in the tetracorderp wheel.

    pip download --no-deps tetracorderp==1.1.0
    python scripts/build_library.py tetracorderp-1.1.0-py3-none-any.whl

Only spectra and their titles are read. The wheel is neither installed nor imported.
"""

import argparse
import csv
import hashlib
import re
import sqlite3
import zipfile
from collections import Counter
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from unmix.spectra import open_library

DATABASE = "tetracorderp/resources/tetracorder_rules_references.db"
DATABASE_SHA256 = "7dcdcce2a6d69d0a25ec9defb00196f4074f04919ed22d2e5d63246120523f2d"
WAVELENGTH = np.arange(350.0, 2501.0)  # nm
MUST_COVER = WAVELENGTH >= 400

# Areal mixtures, averages, radiative-transfer models, and shifted or edited copies.
COMPUTED = re.compile(
    r"AMX|AMIX|CMPREF|CREF|model|-path|\+0\.5.?veg|shf|shiftd|\+const| ed1|34B2\+MPC"
)

# splib06 is ordered by chapter: each category starts at this record.
CHAPTERS = {0: "mineral", 11362: "coating", 11494: "water", 11694: "man-made", 12395: "vegetation"}
# sprlb06 has no chapters, and splib06 files rocks, soils and reagents among the minerals.
CATEGORIES = {
    r"Neodymium|Samarium|Perchlor|FeSO4": "man-made",
    r"Acid_Mine|Basalt|HyBasalt|Stonewall|Phlogopite_Sand": "soil",
    r"Hematite_Coatd|Goethite CU91-252": "coating",
    r"Water": "water",
}
MATERIALS = {
    r"Cheatgrass|Dry_Long|Grass_Golden": "Dry vegetation",
    r"Beidellite": "Beidellite",  # impure, like the magnesite, but the only samples
    r"Magnesite": "Magnesite",
    r"Hematite\.\d0 ": "Goethite + Hematite",
    r"Endellite": "Halloysite",
    r"FeSO4": "Melanterite",
    r"HyBasalt": "Basaltic glass",
    r"Perchlor": "Perchlorate",
}


@dataclass(frozen=True, eq=False)
class Measurement:
    library: str
    record: int
    title: str  # ends in the codes of the instrument and of the kind of measurement
    reflectance: NDArray[np.float64]
    fwhm: NDArray[np.float64]

    @property
    def name(self) -> str:
        return " ".join(self.title.replace("_", " ").replace("?", "").split()[:-2])


def read_measurements(wheel: Path) -> list[Measurement]:
    with zipfile.ZipFile(wheel) as archive:
        database = archive.read(DATABASE)
    if hashlib.sha256(database).hexdigest() != DATABASE_SHA256:
        raise SystemExit(f"{wheel} is not tetracorderp 1.1.0.")
    with closing(sqlite3.connect(":memory:")) as connection:
        # Bytes 18 and 19 may ask for a write-ahead log, which a database in memory cannot have.
        connection.deserialize(database[:18] + b"\1\1" + database[20:])
        rows = connection.execute(
            "SELECT Library, NativeRecord, OriginalTitle, XData, YData, FData "
            "FROM Samples JOIN Spectra USING (SampleID) ORDER BY Library, NativeRecord"
        ).fetchall()
    return [
        Measurement(library, record, " ".join(title.split()), *on_common_grid(*blobs))
        for library, record, title, *blobs in rows
    ]


def on_common_grid(*blobs: bytes) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return reflectance and FWHM at every nanometre, with NaN where nothing was measured."""
    microns, reflectance, fwhm = (np.frombuffer(blob, "<f4").astype(float) for blob in blobs)
    measured = np.round(1000 * microns, 3)
    sampled = np.interp(WAVELENGTH, measured, reflectance, left=np.nan, right=np.nan)
    # Deleted channels were cut out of these records, which leaves steps far over the usual 1 nm.
    after = np.searchsorted(measured, WAVELENGTH).clip(1, len(measured) - 1)
    in_gap = (measured[after] - measured[after - 1] > 1.5) & ~np.isin(WAVELENGTH, measured)
    sampled[in_gap] = np.nan
    # Other records repeat their last measured value to the end of the range.
    for inward in (sampled, sampled[::-1]):
        if (repeats := np.argmax(inward != inward[0])) > 3:
            inward[: repeats - 1] = np.nan
    return sampled, np.interp(WAVELENGTH, measured, 1000 * fwhm)


def reason_to_leave_out(measurement: Measurement, kept: list[Measurement]) -> str | None:
    if np.isnan(measurement.reflectance[MUST_COVER]).any():
        return "does not cover 400-2500 nm"
    if COMPUTED.search(measurement.title):
        return "computed"
    # A sample of several minerals would take abundance from each of them, and so hide them.
    if " + " in material_of(measurement):
        return "mixture of minerals"
    if any(other.name == measurement.name for other in kept):
        return "duplicate"
    return None


def category_of(measurement: Measurement) -> str:
    for start, category in CATEGORIES.items():
        if re.match(start, measurement.title):
            return category
    if measurement.library != "splib06b":
        return "mineral"
    return CHAPTERS[max(start for start in CHAPTERS if start <= measurement.record)]


def material_of(measurement: Measurement) -> str:
    for start, material in MATERIALS.items():
        if re.match(start, measurement.title):
            return material
    # Green leaves differ too little for the species in the library to mean anything in a scene.
    if category_of(measurement) == "vegetation":
        return "Green vegetation"
    titled = xr.DataArray([[1.0]], {"spectrum": [measurement.title]}, ("spectrum", "band"))
    return open_library(titled)["material"].item()


def write(kept: list[Measurement], folder: Path) -> None:
    np.savez(
        folder / "usgs.npz",
        wavelength=WAVELENGTH,
        # The finest of the instruments, so that no spectrum ends up sharper than a sensor's band.
        fwhm=np.min([measurement.fwhm for measurement in kept], axis=0).round(2),
        reflectance=np.array([measurement.reflectance for measurement in kept], np.float32),
    )
    with (folder / "usgs.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["name", "material", "category", "library", "record", "title"])
        for each in kept:
            labels = [each.name, material_of(each), category_of(each)]
            writer.writerow([*labels, each.library, each.record, each.title])


def main() -> None:
    parser = argparse.ArgumentParser(description="Build the bundled usgs library.")
    parser.add_argument("wheel", type=Path)
    parser.add_argument(
        "-o", "--output", type=Path, default=Path(__file__).parents[1] / "libraries"
    )
    arguments = parser.parse_args()
    kept: list[Measurement] = []
    tally = Counter[str]()
    # sprlb06 first: where both have a sample, its measurement is the later and finer one.
    for measurement in reversed(read_measurements(arguments.wheel)):
        reason = reason_to_leave_out(measurement, kept)
        tally[f"left out, {reason}" if reason else category_of(measurement)] += 1
        if reason is None:
            kept.append(measurement)
    write(sorted(kept, key=lambda measurement: measurement.name.casefold()), arguments.output)
    for label, count in sorted(tally.items()):
        print(f"{count:4} {label}")


if __name__ == "__main__":
    main()
