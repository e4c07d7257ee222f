"""Build the dask graph that solves a scene."""

from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from unmix._schema import Layer
from unmix.pipeline._block.blocks import regular_blocks, with_halo
from unmix.pipeline._block.describe import describe
from unmix.pipeline._block.solve import plan_work, solve_block
from unmix.pipeline._engines.blas import one_blas_thread
from unmix.pipeline._prepare.job import Job, numbered
from unmix.pipeline._prepare.methods import bind_materials
from unmix.pipeline._prepare.model import result_library, set_up, solver_library
from unmix.pipeline._prepare.sample import take_sample
from unmix.pipeline._stages import STAGES
from unmix.pipeline._stages.stage import Maps, Plan

_TRUE_COLOR = (640.0, 550.0, 470.0)
_ENOUGH_TO_TRY = 512  # spectra
_NEAR_ENOUGH = 60.0  # nm


class Graph(NamedTuple):
    """Two views of one lazy computation."""

    result: xr.Dataset
    blocks: da.Array  # each block is the dictionary of arrays that `solve_block` returns
    warnings: list[str]  # those of its assumptions that could spoil the maps


def build_graph(job: Job) -> Graph:
    """Model the scene and return its unsolved result."""
    cube, scene, method = job.cube.data, job.options.scene, job.options.method
    with one_blas_thread():
        # One pixel shows a bad parameter now, and compiles before the threads start.
        some = slice(-_ENOUGH_TO_TRY, None)
        solver = bind_materials(job.solver, method, numbered(job.library["material"])[1][some])
        solver(job.spectra[:1], job.spectra[some])
        sample = take_sample(cube, job.bands)
        model = set_up(job, sample)
    library, rows = result_library(job, model)
    (material_names, materials), (group_names, groups) = (
        numbered(library[name]) for name in ("material", "group")
    )
    factors = model.shares.factors
    halo = model.smoother.halo if model.smoother else 0
    blocks = regular_blocks(cube, len(job.library), halo, is_light=model.ripple is not None)
    plan = Plan(
        shape=cube.shape[:2],
        block_shape=(int(blocks.chunksize[0]), int(blocks.chunksize[1])),
        bands=job.bands,
        color_bands=_color_bands(job.cube),
        library=solver_library(job, model, rows),
        named=int(np.count_nonzero(rows < len(job.named))),
        rows=rows,
        factors=None if factors is None else np.append(factors, [np.nan] * 2)[rows],
        materials=materials[rows],
        groups=groups[rows],
        sizes={
            "spectrum": len(library),
            "material": len(material_names),
            "group": len(group_names),
            "channel": 3,
            "parameter": len(job.composition.parameters) if job.composition else 0,
        },
        model=model,
        method=method,
        solver=job.solver,
        unit_sum=job.settings.get("unit_sum", True),
        floor=job.settings.get("min_abundance", 0.0),
        replicates=scene.uncertainty,
        seed=scene.seed,
        composition=job.composition,
    )
    work = plan_work(plan, STAGES)
    solved = da.map_blocks(
        solve_block,
        with_halo(blocks, plan.halo),
        dask.delayed(work, traverse=False),
        chunks=(*blocks.chunks[:2], (1,)),
        meta=np.empty((0, 0, 0), object),
    )
    layers = {name: _variable(solved, name, layer, plan) for name, layer in work.layers.items()}
    return Graph(describe(job, plan, sample, library).assign(layers), solved, model.warnings)


def _variable(solved: da.Array, name: str, layer: Layer, plan: Plan) -> xr.Variable:
    dims = ("y", "x", layer.dimension) if layer.dimension else ("y", "x")
    depth = plan.sizes[layer.dimension] if layer.dimension else 1
    chunks = (*solved.chunks[:2], (depth,))
    meta: NDArray[Any] = np.empty((0, 0, 0), layer.dtype)
    data = da.map_blocks(_pick, solved, name, chunks=chunks, meta=meta, token=name)
    attrs = {"long_name": layer.description}
    return xr.Variable(dims, data if layer.dimension else data[..., 0], attrs)


def _pick(maps: Maps, name: str) -> NDArray[Any]:
    return np.atleast_3d(maps[name])


def _color_bands(cube: xr.DataArray) -> NDArray[np.int64]:
    """Choose red, green and blue if the cube has them, else three bands spread over it."""
    good = np.flatnonzero(cube["good"].values)
    if "wavelength" in cube.coords:
        distance = np.abs(np.subtract.outer(_TRUE_COLOR, cube["wavelength"].values[good]))
        if distance.min(axis=1).max() < _NEAR_ENOUGH:
            return good[distance.argmin(axis=1)]
    return good[(np.array([0.8, 0.5, 0.2]) * len(good)).astype(int)]
