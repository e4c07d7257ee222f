"""Read the option `model`, and fit a model that is given to the bands and the library of a run."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from unmix._paths import shown, user_path
from unmix._typing import Floats, Indices
from unmix.errors import InputError
from unmix.identification import SceneModel, from_dataset, on_bands
from unmix.parsing import name_some
from unmix.store import open_result

MODES = ("auto", "scene", "off", "shared")

_SAME_BAND = 0.25  # of the spacing between bands
_FEWEST_SHARED = 0.75  # of the bands


def model_mode(model: Any) -> str:
    """Return which of `MODES` the option is, or "given" for a model or its file."""
    if isinstance(model, bool):
        return "scene" if model else "off"
    return model.lower() if isinstance(model, str) and model.lower() in MODES else "given"


def open_model(model: Any) -> SceneModel | None:
    """Return the model that the option gives, if it gives one."""
    if model_mode(model) != "given":
        return None
    if isinstance(model, SceneModel):
        return model
    if isinstance(model, xr.Dataset):
        return from_dataset(model, "The Dataset given as the model")
    way_out = "Give auto, scene, off, the directory of an earlier run, or a saved model."
    if not isinstance(model, str | os.PathLike):
        raise InputError(f"A {type(model).__name__} is not a scene model. {way_out}")
    path = user_path(model)
    if not path.exists():
        raise InputError(f"--model {shown(model)} does not exist. {way_out}")
    if path.is_dir():
        return from_dataset(open_result(path), str(path))
    try:
        return from_dataset(xr.load_dataset(path, engine="h5netcdf"), str(path))
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is not a saved scene model, or is damaged. {way_out}") from error


def same_bands(ours: Floats, theirs: Floats) -> tuple[Indices, Indices]:
    """Return the places in each of the bands that both have, if those are most of one's."""
    distance = abs(np.subtract.outer(ours, theirs))
    nearest = distance.argmin(axis=1)
    spacing = np.median(np.diff(theirs)) if len(theirs) > 1 else 1.0
    mutual = distance.argmin(axis=0)[nearest] == np.arange(len(ours))
    kept = np.flatnonzero(mutual & (distance.min(axis=1) <= _SAME_BAND * spacing))
    if len(kept) < _FEWEST_SHARED * max(len(ours), len(theirs)):
        raise InputError(
            f"The scene model has {len(theirs)} bands from {theirs[0]:.0f} to {theirs[-1]:.0f} nm, "
            f"and this cube uses {len(ours)} from {ours[0]:.0f} to {ours[-1]:.0f} nm. Only "
            f"{len(kept)} are the same. A model serves one sensor and one --range: give the same "
            "--range, or leave --model out."
        )
    return kept, nearest[kept]


def suit_model(
    model: SceneModel, library: xr.DataArray, notes: list[str]
) -> tuple[SceneModel, xr.DataArray]:
    """Return `model`, and the `library` of a run, on the bands that they share."""
    if "wavelength" not in library.coords:
        raise InputError("--model needs wavelengths. Give the cube's with --wavelengths FILE.")
    if lacking := sorted(set(model.spectrum) - {"", *library["spectrum"].values.tolist()}):
        raise InputError(
            f"The scene model was learnt with a library that has {name_some(lacking)}, and this "
            "one has not. Give the same --library, --include and --exclude, or leave --model out."
        )
    ours, theirs = same_bands(library["wavelength"].values, model.wavelength)
    if left_out := library.sizes["band"] - len(ours):
        notes.append(f"Bands that the scene model lacks are left out: {left_out} (--model).")
    library = library.isel(band=ours)
    wavelength = library["wavelength"].values.astype(np.float64)
    return replace(on_bands(model, theirs), wavelength=wavelength), library
