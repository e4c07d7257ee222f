"""The part of a result that is known before solving: labels, grid, settings and provenance."""

import shlex
import sys
from typing import Any

import numpy as np
import xarray as xr

from unmix._grid import Lookup, attach_grid, grid_variable, read_grid
from unmix._options import changed
from unmix._schema import FORMAT_VERSION, sample_columns
from unmix._spelling import flag
from unmix._version import __version__
from unmix.composition import labels_of
from unmix.identification import to_dataset
from unmix.pipeline._job import Job, numbered
from unmix.pipeline._sample import Sample
from unmix.pipeline._settings import UNSPELT
from unmix.pipeline._stages import Plan

_DEPENDENCIES = ("numpy", "numba", "xarray", "dask")


def describe(job: Job, plan: Plan, sample: Sample, library: xr.DataArray) -> xr.Dataset:
    """Return the result without its maps."""
    cube, setup = job.cube, plan.setup
    unknown = np.full(cube.sizes["band"], np.nan)
    wavelength = cube["wavelength"].values if "wavelength" in cube.coords else unknown
    along_band = [name for name in ("band", "wavelength", "fwhm") if name in library.coords]
    versions = {"unmix": __version__, "python": sys.version.split()[0]}
    versions |= {name: sys.modules[name].__version__ for name in _DEPENDENCIES}
    result = xr.Dataset(
        {
            "library": (("spectrum", "band"), library.values.astype(np.float32)),
            "observed": (("sample_y", "sample_x", "band"), sample.grid),
            "noise": ("band", setup.reflectance_noise.astype(np.float32)),
        },
        coords={
            "row": ("y", np.arange(plan.shape[0])),
            "column": ("x", np.arange(plan.shape[1])),
            "spectrum": library["spectrum"].values.astype(object),
            "spectrum_material": ("spectrum", library["material"].values.astype(object)),
            "category": ("spectrum", library["category"].values.astype(object)),
            "selected": ("spectrum", np.isin(np.arange(len(library)), plan.rows)),
            "spectrum_group": ("spectrum", library["group"].values.astype(object)),
            "material": np.array(numbered(library["material"])[0], object),
            "group": np.array(numbered(library["group"])[0], object),
            "channel": np.array(["red", "green", "blue"], object),
            "channel_wavelength": ("channel", wavelength[plan.color_bands]),
            "sample_y": sample.rows,
            "sample_x": sample.columns,
        }
        | {name: ("band", library[name].values) for name in along_band},
        attrs={
            "format_version": FORMAT_VERSION,
            "shares_of": setup.shares.kind,
            "source": cube.attrs["source"],
            "assumptions": [str(note) for note in job.notes + setup.notes],
            "versions": " ".join(f"{name}={version}" for name, version in versions.items()),
        }
        | _command(job)
        | {name: int(v) if isinstance(v, bool) else v for name, v in job.settings.items()},
    )
    if setup.identifier and setup.background:
        shown = setup.identifier.catalogue.shown[: len(job.named)]
        spans = [" ".join(f"{low:.0f}-{high:.0f}" for low, high in each) for each in shown]
        spans += [""] * (len(library) - len(spans))
        result.coords["absorptions"] = ("spectrum", np.array(spans, object))
        result["background"] = (("shape", "band"), setup.background.shapes.astype(np.float32))
        learnt = to_dataset(setup.identifier.model)
        result = result.assign(learnt.data_vars).assign_attrs(learnt.attrs)
        result.attrs |= {"verified": 1, "min_confidence": float(setup.identifier.min_confidence)}
    if setup.shares.factors is not None:
        unnamed = np.full(len(library) - len(setup.shares.factors), np.nan)
        result.coords["factor"] = ("spectrum", np.append(setup.shares.factors, unnamed))
    if "name" in cube.coords and cube["name"].dims == ("y",):
        result.coords["name"] = ("y", cube["name"].values.astype(object))
        for name in {"not_rock", *sample_columns(cube)} & set(cube.coords):
            result.coords[name] = cube[name].variable
    if job.composition:
        result = result.assign_coords(labels_of(job.composition.parameters))
    return georeference(result, cube)


def georeference(result: xr.Dataset, cube: xr.DataArray) -> xr.Dataset:
    """Give `result` the grid of `cube`, or for a swath the table that places it on a map."""
    grid = read_grid(cube)
    result = attach_grid(result, grid)
    lookup: Lookup | None = cube.attrs.get("lookup")
    if lookup is not None:
        grid = lookup.grid
        row = _positions(lookup.row, cube["row"].values)
        column = _positions(lookup.column, cube["column"].values)
        inside = (row >= 0) & (column >= 0)
        for name, position in {"lookup_row": row, "lookup_column": column}.items():
            result[name] = (("map_y", "map_x"), np.where(inside, position, -1).astype(np.int32))
        result.coords["map_spatial_ref"] = grid_variable(grid)
    if grid is not None:
        result.attrs["transform"] = [float(term) for term in grid.transform[:6]]
        if grid.crs:
            result.attrs["crs"] = grid.crs
    return result


def _positions(wanted: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Find each `wanted` number among the `numbers` that slicing has left; -1 if it is gone."""
    table = np.full(max(wanted.max(), numbers.max()) + 2, -1)
    table[numbers] = np.arange(len(numbers))
    return table[wanted]


def _command(job: Job) -> dict[str, str]:
    """Spell the run as a command, if its inputs are files."""
    if not job.from_files or any(str(v).startswith(UNSPELT) for v in job.settings.values()):
        return {}
    words = ["unmix", job.cube.attrs["source"]]
    for name in ["library", "method", *sorted(changed(*job.options).keys() - {"method"})]:
        words += _words(name, job.settings[name]) if name in job.settings else []
    return {"command": shlex.join(words)}


def _words(name: str, value: Any) -> list[str]:
    if isinstance(value, bool):
        return [flag(name if value else f"no_{name}")]
    if isinstance(value, list):
        return [word for item in value for word in _words(name, item)]
    return [f"{flag(name)}={value}"] if str(value).startswith("-") else [flag(name), str(value)]
