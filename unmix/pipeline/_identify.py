"""`unmix.identify` and `unmix.fit_scene`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from unmix._options import sort_options
from unmix.errors import InputError
from unmix.identification import SceneModel
from unmix.outputs import evidence_at
from unmix.pipeline._api import unmix
from unmix.pipeline._engine import one_blas_thread
from unmix.pipeline._given_model import model_mode
from unmix.pipeline._identification import learn_from, sample_of
from unmix.pipeline._job import load_library, prepare

_COLUMNS = ["group", "material", "confidence", "fraction"]


def identify(
    spectrum: Any, wavelengths: Any = None, library: Any = "usgs", **options: Any
) -> pd.DataFrame:
    """Name the minerals in one spectrum of reflectance.

    Parameters
    ----------
    spectrum
        An array, a Series by wavelength, a pixel of an open cube, or a file of one spectrum.
    wavelengths
        The centres of its bands, if it does not carry them.
    library
        Whatever `open_library` takes or returns.
    **options
        As for `unmix`. Lower `min_confidence` to see the weaker candidates too. With `model`, the
        spectrum is judged as a pixel of that scene.

    Returns
    -------
    pandas.DataFrame
        A row for each group that is named, the surest first: its `group`, the `material` that
        matches best, the `confidence` that it is there, and its `fraction`. `unmix.plot.evidence`
        draws why.

    Examples
    --------
    >>> from unmix import open_cube
    >>> identify(open_cube("scene.hdr")[59, 61]).group[0]
    'Alunite'
    """
    if _are_swapped(spectrum, wavelengths):
        raise InputError(
            "identify takes the reflectance first, and then the wavelengths. Swap them."
        )
    options = {"verify": "on", "model": "off", "wavelengths": wavelengths} | options
    result = unmix(spectrum, library, **options)
    if (count := result.sizes["y"] * result.sizes["x"]) != 1:
        raise InputError(f"identify takes one spectrum, and this is {count:,}. Use unmix.unmix.")
    evidence = evidence_at(result.compute(scheduler="synchronous"), 0, 0)
    table = pd.DataFrame(evidence["named"], columns=_COLUMNS).astype(
        dict.fromkeys(_COLUMNS[2:], float)
    )
    table.attrs["evidence"] = evidence
    return table


def _are_swapped(spectrum: Any, wavelengths: Any) -> bool:
    """Wavelengths rise from nearly every band to the next, and a spectrum does not."""
    try:
        rising = [np.mean(np.diff(np.asarray(each, float)) > 0) for each in (spectrum, wavelengths)]
    except (TypeError, ValueError):  # a path, or no wavelengths
        return False
    return bool(rising[0] > 0.95 and 0.05 < rising[1] < 0.9)


def fit_scene(cube: Any, library: Any = "usgs", **options: Any) -> SceneModel:
    """Learn the ripple of a scene, which groups it holds, and its own spectrum of each.

    Parameters
    ----------
    cube
        Whatever `unmix` takes, or a list of such cubes from one sensor, which are learnt as one.
    library
        Whatever `open_library` takes or returns.
    **options
        As for `unmix`. Those of the cube and the library count, and `range`. Only the pixels of
        a `window` are learnt from.

    Returns
    -------
    SceneModel
        Give it to `unmix`, `run` or `batch` as `model`, with the same library and `range`.

    Examples
    --------
    >>> model = fit_scene("scene.hdr")
    >>> "Alunite" in model.groups
    True
    >>> corner = unmix("scene.hdr", window="40:60,0:30", model=model)
    """
    chosen = sort_options(options)
    if model_mode(chosen.scene.model) not in ("auto", "scene"):
        raise InputError("fit_scene learns a model, so `model` can only be 'auto' or 'scene'.")
    opened = load_library(library, chosen)
    cubes = cube if isinstance(cube, list | tuple) else [cube]
    with one_blas_thread():
        jobs = (replace(prepare(each, opened, chosen), whole_cube=None) for each in cubes)
        return learn_from(map(sample_of, jobs))
