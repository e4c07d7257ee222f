"""Fit each material's factor to weighed standards."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from unmix._mixing import reweighted
from unmix._options import sort_options
from unmix._typing import Floats
from unmix.errors import InputError
from unmix.parsing import name_some
from unmix.pipeline._api.keywords import suggesting
from unmix.pipeline._block.graph import build_graph
from unmix.pipeline._prepare.job import load_library, prepare
from unmix.pipeline._prepare.weighed import read_fractions
from unmix.spectra import on_scale_of

_STEADYING = 1e-3  # keeps a factor that no standard bears on at 1
_MOST_FOLDS = 200


@suggesting
def calibrate(
    standards: Any,
    library: Any,
    fractions: Any,
    *,
    mixing: str = "linear",
    geometry: str | Sequence[float] | None = None,
    range: str | Sequence[Any] | None = None,
    bad_bands: str | Sequence[int] | None = None,
    scale: float | None = None,
    wavelengths: Any = None,
) -> xr.DataArray:
    """Fit the factors that turn a library's fractions into shares of mass.

    Parameters
    ----------
    standards
        Spectra of weighed mixtures: whatever `unmix` takes.
    library
        Spectra of their ingredients: whatever `open_library` takes.
    fractions
        A DataFrame or a file, with a row for each standard and a column for each material, as
        fractions or per cent. Rows are matched by name if they have names, and else by position.
    mixing, geometry, range, bad_bands, scale, wavelengths
        As for `unmix`. Give it the same `mixing` and `geometry` afterwards.

    Returns
    -------
    xarray.DataArray
        The library with a `factor` along `spectrum`. In its attributes, `leave_one_out_rmse` is the
        error of each standard's fractions by factors that were fitted without it, and
        `uncalibrated_rmse` is that without factors.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> library = np.array([[0.8, 0.4, 0.2], [0.1, 0.5, 0.6]])
    >>> standards = np.array([[0.5, 0.5], [0.8, 0.2]]) @ library
    >>> weighed = pd.DataFrame({"Spectrum 1": [0.2, 0.5], "Spectrum 2": [0.8, 0.5]})
    >>> calibrate(standards, library, weighed).factor.values.round(2)
    array([0.5, 2. ])
    """
    chosen = {"mixing": mixing, "geometry": geometry, "range": range, "verify": "off"}
    options = sort_options(
        chosen | {"bad_bands": bad_bands, "scale": scale, "wavelengths": wavelengths}
    )
    opened = load_library(library, options)
    bare = opened.drop_vars(["factor", "density", "grain_size"], errors="ignore")
    job = prepare(standards, bare, options)
    materials = list(dict.fromkeys(opened["material"].values.tolist()))
    if lost := sorted(set(materials) - set(job.named["material"].values.tolist())):
        raise InputError(f"The spectra of {name_some(lost)} do not cover the standards' bands.")
    names = job.cube["name"].values.tolist() if "name" in job.cube.coords else None
    notes = [note for note in job.assumptions if note not in job.warned and "map grid" not in note]
    weighed = read_fractions(fractions, materials, names, job.cube[..., 0].size, notes)
    result = build_graph(job).result["material_abundance"].sel(material=materials)
    found = result.values.reshape(weighed.shape).astype(float)
    if (unsolved := ~(found.sum(axis=1) > 0)).any():
        labels = np.array(names or [f"number {n + 1}" for n in np.arange(len(found))])
        raise InputError(f"These standards hold no data: {name_some(labels[unsolved].tolist())}.")
    _check_linked(weighed, materials)
    found /= found.sum(axis=1, keepdims=True)  # shade is no part of the mass

    factors, left_out = _fit(found, weighed), np.empty_like(found)
    for fold in np.array_split(np.arange(len(found)), min(len(found), _MOST_FOLDS)):
        others = (np.delete(each, fold, axis=0) for each in (found, weighed))
        left_out[fold] = reweighted(found[fold], _fit(*others))
    errors = [float(np.sqrt(np.mean((each - weighed) ** 2))) for each in (left_out, found)]
    for sentence in notes:
        logging.getLogger("unmix").info("%s", sentence)
    of_spectra = factors[[materials.index(name) for name in opened["material"].values]]
    opened = on_scale_of(opened, job.cube)
    calibrated = opened.assign_coords(factor=("spectrum", of_spectra))
    del calibrated.attrs["named"]
    return calibrated.assign_attrs(
        calibrated_with=mixing, leave_one_out_rmse=errors[0], uncalibrated_rmse=errors[1]
    )


def _fit(found: Floats, weighed: Floats) -> Floats:
    """Return the factors, of geometric mean 1, that bring `found` nearest to `weighed`."""
    from scipy.optimize import least_squares  # slow to import, and only calibrating needs it

    def misfit(logarithms: Floats) -> Floats:
        return np.append(reweighted(found, np.exp(logarithms)) - weighed, _STEADYING * logarithms)

    logarithms = least_squares(misfit, np.zeros(found.shape[1])).x
    return np.exp(logarithms - logarithms.mean())


def _check_linked(weighed: Floats, materials: list[str]) -> None:
    """A factor is only a ratio to others, so standards must link every material with the rest."""
    held = weighed > 0
    if absent := [
        name
        for name, is_held in zip(materials, held.sum(axis=0).tolist(), strict=True)
        if not is_held
    ]:
        raise InputError(
            f"No standard holds {name_some(absent)}, so no factor can be fitted. Add a standard "
            "that does, or leave the material out of the library."
        )
    from scipy.sparse.csgraph import connected_components

    count, part = connected_components(held.T @ held)
    if count > 1:
        apart = np.array(materials)[part != np.bincount(part).argmax()].tolist()
        raise InputError(
            f"No standard mixes {name_some(apart)} with the other materials, so their factors "
            "cannot be compared. Add a standard that does."
        )
