"""The part of a mosaic that is known before any pixel is read: labels, grid and provenance."""

from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from unmix._grid import BLOCK_SIDE, attach_grid
from unmix._schema import FORMAT_VERSION, LAYERS, MODEL_PREFIX, Layer, is_verified, unnamed_in
from unmix.outputs._figures.view import evenly
from unmix.outputs._mosaic.grid import Layout
from unmix.outputs._mosaic.parts import SOURCE, Part

_SOURCE_LAYER = Layer("class", "the result that fills the cell, from 1", dtype="int32", unsolved=0)
_MOST_SAMPLES = 12_000  # as in any result
# The report cannot do without these, so where they differ it has those of the first result.
_OF_THE_FIRST = ("library", "mixing", "geometry", "versions")
_OF_ONE_GRID = ("crs", "transform", "window", "bbox", "command")


def describe(parts: list[Part], layout: Layout, warnings: list[str]) -> xr.Dataset:
    """Return the mosaic with empty maps and `observed`. What is lost is added to `warnings`."""
    first, layers = parts[0].result, _layers(parts, warnings)
    mosaic = xr.Dataset(
        coords={n: c.variable for n, c in first.coords.items() if c.dims == ("band",)}
    )
    for dimension in dict.fromkeys(filter(None, (LAYERS[name].dimension for name in layers))):
        mosaic = mosaic.assign_coords(_labels(parts, dimension))
    for name, layer in ({name: LAYERS[name] for name in layers} | {SOURCE: _SOURCE_LAYER}).items():
        depth = {layer.dimension: mosaic.sizes[layer.dimension]} if layer.dimension else {}
        shape, chunks = ((*sides, *depth.values()) for sides in (layout.shape, [BLOCK_SIDE] * 2))
        mosaic[name] = (("y", "x", *depth), da.empty(shape, dtype=layer.dtype, chunks=chunks))
    step = np.sqrt(max(1, layout.shape[0] * layout.shape[1] / _MOST_SAMPLES))
    rows, columns = (
        evenly(side, min(max(1, int(side / step)), _MOST_SAMPLES)) for side in layout.shape
    )
    observed = np.full((len(rows), len(columns), first.sizes["band"]), np.nan, np.float32)
    mosaic = mosaic.assign_coords(sample_y=rows, sample_x=columns).assign(
        observed=(("sample_y", "sample_x", "band"), observed),
        library=(("spectrum", "band"), _library(parts, mosaic)),
    )
    shares_model = _share_a_model(parts)
    if is_verified(first) and not shares_model:
        warnings.append(
            "Each result has learnt from its own scene which minerals to expect, so a faint one "
            "may stop at a seam. `unmix batch --model shared` learns once from all."
        )
    for name in map(str, first.data_vars):
        if name in ("noise", "background") or (name.startswith(MODEL_PREFIX) and shares_model):
            mosaic[name] = first[name].variable.compute()
    grid = layout.grid if parts[0].is_on_map else None
    mosaic = (
        attach_grid(mosaic, grid).drop_encoding().assign_attrs(_attributes(parts, shares_model))
    )
    if grid:
        mosaic.attrs |= {"transform": list(grid.transform[:6])} | (
            {"crs": grid.crs} if grid.crs else {}
        )
    return mosaic


def on_bands_of(mosaic: xr.Dataset, result: xr.Dataset, spectra: NDArray[Any]) -> NDArray[Any]:
    """Interpolate spectra of `result` to the bands of `mosaic`; NaN where it has none."""
    by = "wavelength" if "wavelength" in mosaic.coords and "wavelength" in result.coords else "band"
    if np.array_equal(mosaic[by].values, result[by].values):
        return spectra
    ends = {"left": np.nan, "right": np.nan}
    return np.array([np.interp(mosaic[by].values, result[by].values, s, **ends) for s in spectra])


def _layers(parts: list[Part], warnings: list[str]) -> list[str]:
    """A missing plane is no data, but a missing fraction would pass for zero."""
    held = {name: sum(name in part.result for part in parts) for name in LAYERS}
    partly = [n for n in LAYERS if LAYERS[n].kind == "fraction" and 0 < held[n] < len(parts)]
    if partly:
        warnings.append(f"Not every result has {' and '.join(partly)}, so the mosaic has none.")
    return [name for name in LAYERS if held[name] and name not in partly]


def _labels(parts: list[Part], dimension: str) -> dict[str, tuple[str, NDArray[Any]]]:
    """Return the coordinates along `dimension`, with each name once, in the libraries' order."""
    tables = [
        pd.DataFrame({n: c.values for n, c in part.result.coords.items() if c.dims == (dimension,)})
        for part in parts
        if dimension in part.result.dims
    ]
    table = pd.concat(tables, join="inner")
    if "selected" in table:
        table["selected"] = table.groupby(dimension)["selected"].transform("any")
    last = {name: place for place, name in enumerate(unnamed_in(parts[0].result), 1)}
    table = table.drop_duplicates(dimension)
    table = table.iloc[np.argsort([last.get(name, 0) for name in table[dimension]], kind="stable")]
    return {str(name): (dimension, column.to_numpy()) for name, column in table.items()}


def _library(parts: list[Part], mosaic: xr.Dataset) -> NDArray[np.float32]:
    spectra: dict[str, NDArray[Any]] = {}
    for part in parts:
        if not spectra.keys() >= set(names := part.result["spectrum"].values.tolist()):
            rows = on_bands_of(mosaic, part.result, part.result["library"].values)
            spectra = dict(zip(names, rows, strict=True)) | spectra
    return np.nan_to_num([spectra[name] for name in mosaic["spectrum"].values]).astype(np.float32)


def _share_a_model(parts: list[Part]) -> bool:
    first = parts[0].result
    names = [str(name) for name in first.data_vars if str(name).startswith(MODEL_PREFIX)] or [
        "noise"
    ]
    learnt = {name: first[name].variable.compute() for name in names if name in first}
    return all(
        name in part.result and part.result[name].variable.equals(values)
        for part in parts[1:]
        for name, values in learnt.items()
    )


def _attributes(parts: list[Part], shares_model: bool) -> dict[str, Any]:
    """Keep the settings that all results have in common."""
    attrs = {
        name: value
        for name, value in parts[0].result.attrs.items()
        if name in _OF_THE_FIRST or all(str(p.result.attrs.get(name)) == str(value) for p in parts)
        if name not in _OF_ONE_GRID and (shares_model or not name.startswith(MODEL_PREFIX))
    }
    return attrs | {"format_version": FORMAT_VERSION, "source": f"Mosaic of {len(parts)} results"}
