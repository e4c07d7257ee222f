"""A cube and a library, opened, matched and checked: all that is known before any pixel is read."""

import hashlib
import json
import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from unmix._options import Options, changed
from unmix._schema import SHADE
from unmix.cubes import open_cube
from unmix.errors import InputError
from unmix.pipeline._prepare.methods import Solver, choose_solver, method_assumptions
from unmix.pipeline._prepare.model import check_scene_options
from unmix.pipeline._prepare.settings import run_settings, without_defaults
from unmix.pipeline._prepare.stamps import stamp_files
from unmix.spectra import match_bands, open_library, prune


@dataclass(frozen=True)
class Job:
    """One scene to solve."""

    cube: xr.DataArray  # with all its bands
    library: xr.DataArray  # on the bands that are fitted; its last spectrum may be shade
    from_files: bool  # else an input may have been changed in Python since it was opened
    options: Options
    solver: Solver
    settings: dict[str, Any]
    assumptions: list[str]

    def fingerprint(self) -> str:
        """Hash the inputs and settings: equal fingerprints mean equal results."""
        files = stamp_files(self.cube.attrs["files"])
        names = [self.library[name].values.tolist() for name in ("spectrum", "material", "band")]
        # An option that names a file counts by the file, however its path is spelt.
        paths = [name for name in ("mask", "wavelengths") if _is_file(self.settings.get(name))]
        chosen = without_defaults(self.settings)
        settings = {name: chosen[name] for name in chosen.keys() - {"library", *paths}}
        changes = None if self.from_files else self.cube.data.name
        described = json.dumps([files, changes, names, settings], sort_keys=True)
        digest = hashlib.sha256(described.encode())
        digest.update(self.library.values.astype(np.float32).tobytes())
        return digest.hexdigest()[:20]


def load_library(library: Any, options: Options) -> xr.DataArray:
    """Check the options, which is quick, and then open the library."""
    choose_solver(options.method)
    check_scene_options(options)
    opened = open_library(library, **changed(options.library))
    sources = library if isinstance(library, list | tuple) else [library]
    named = all(isinstance(source, str | os.PathLike) for source in sources)
    return opened.assign_attrs(named=[os.fspath(source) for source in sources] if named else [])


def prepare(cube: Any, library: xr.DataArray, options: Options) -> Job:
    """Open `cube` and bring `library`, from `load_library`, onto its bands."""
    named = library.attrs["named"]
    from_files = bool(named) and isinstance(cube, str | os.PathLike)
    cube = open_cube(cube, **changed(options.cube))
    if not cube.size:
        raise InputError(f"The cube has no pixels: its shape is {cube.shape}.")
    matched = match_bands(library, cube, range=options.scene.range)
    if options.scene.prune_angle is not None:
        matched = prune(matched, options.scene.prune_angle)
    settings = run_settings(options, named or [library.attrs["source"]])
    return Job(
        cube=cube,
        library=_with_shade(matched) if options.scene.shade else matched,
        from_files=from_files,
        options=options,
        solver=choose_solver(options.method),
        settings=settings,
        assumptions=[
            *cube.attrs["assumptions"],
            *matched.attrs["assumptions"],
            *method_assumptions(settings),
        ],
    )


def _with_shade(library: xr.DataArray) -> xr.DataArray:
    labels = {"spectrum": SHADE, "material": SHADE, "category": "shade"}
    extended = library.drop_vars(list(labels)).pad(spectrum=(0, 1), constant_values=0.0)
    for name, last in labels.items():
        own = [f"{SHADE} (library)" if text == SHADE else text for text in library[name].values]
        extended.coords[name] = ("spectrum", [*own, last])
    return extended


def _is_file(value: Any) -> bool:
    return isinstance(value, str) and os.path.isfile(value)  # noqa: PTH113 (this one never raises)
