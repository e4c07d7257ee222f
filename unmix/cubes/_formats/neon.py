"""NEON's airborne reflectance: tiles and flight lines in HDF5, with ENVI's map info."""

from pathlib import Path
from typing import Any

import numpy as np

from unmix._grid import Grid
from unmix.cubes._formats import hdf5
from unmix.cubes._formats.geolocation import epsg_wkt
from unmix.cubes._formats.map_info import read_map_info
from unmix.cubes._reading.readers import open_hdf5
from unmix.cubes._source import Hints, Source
from unmix.errors import InputError
from unmix.parsing import Header


def recognises(path: Path) -> bool:
    if not hdf5.recognises(path):
        return False
    with open_hdf5(path) as file:
        return bool(_site(file, "Reflectance/Reflectance_Data") or _site(file, "Radiance/Metadata"))


def read(path: Path, hints: Hints) -> Source:
    with open_hdf5(path) as file:
        if not (site := _site(file, "Reflectance/Reflectance_Data")):
            raise InputError(f"{path} is NEON's radiance. Use its reflectance product.")
        group = file[f"{site}/Reflectance"]
        name = hints.variable or f"{site}/Reflectance/Reflectance_Data"
        source = hdf5.read(path, Hints(name, hints.band_count), "yxb")
        source.format = "NEON"
        if (system := group.get("Metadata/Coordinate_System")) is not None:
            _place(source, {key.lower().replace("_", " "): system[key] for key in system})
        windows = [group.attrs.get(f"Band_Window_{number}_Nanometers") for number in (1, 2)]
        spans = [np.ravel(window).astype(float) for window in windows if np.size(window) == 2]
    if spans and source.bands is not None:
        centre = np.asarray(source.bands.centre)
        source.good = np.all([(centre < low) | (centre > high) for low, high in spans], axis=0)
        source.assumptions.append(
            f"Left out as NEON advises: {' and '.join(f'{a:g}-{b:g}' for a, b in spans)} nm "
            "(--bad-bands none overrides)."
        )
    return source


def _site(file: Any, member: str) -> str | None:
    groups = (name for name in file if hasattr(file.get(name), "keys"))
    return next((name for name in groups if f"{name}/{member}" in file), None)


def _place(source: Source, system: dict[str, Any]) -> None:
    keys = ("map info", "coordinate system string", "epsg code")
    fields = {key: hdf5.dataset_text(system.get(key)).strip("{} ") for key in keys}
    grid, assumptions = read_map_info(Header(Path(source.name), fields))
    code = fields["epsg code"]
    crs = epsg_wkt(int(code)) if code.isdecimal() else None
    if grid is not None:
        source.grid = Grid(crs or grid.crs, grid.transform)
        source.assumptions += [] if crs else assumptions
