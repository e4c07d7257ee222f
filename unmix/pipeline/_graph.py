"""Build the dask graph that solves a scene."""

from dataclasses import replace
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.array.overlap import overlap
from numpy.typing import NDArray

from unmix._grid import BLOCK_SIDE
from unmix._schema import Layer
from unmix._sparse import Maps, dense_map
from unmix.pipeline._block import solve_block
from unmix.pipeline._describe import describe
from unmix.pipeline._engine import one_blas_thread
from unmix.pipeline._job import Job, numbered
from unmix.pipeline._sample import take_sample
from unmix.pipeline._settings import bind_materials, needs_only_a_floor, sparsity_of
from unmix.pipeline._setup import result_library, set_up, solver_library
from unmix.pipeline._stages import STAGES, Plan

_TRUE_COLOR = (640.0, 550.0, 470.0)
_ENOUGH_TO_TRY = 512  # spectra
_NEAR_ENOUGH = 60.0  # nm

_LARGEST_BLOCK = 256 * 256  # pixels
_MOST_ABUNDANCES = 24_000_000  # of a block, which must fit in memory several times over
_SMALLEST_SPLIT = 1024  # pixels; below this, preparing the library costs more than a core gains
_FEWEST_BLOCKS = 4  # blocks, so that a small scene still uses several cores


class Graph(NamedTuple):
    """Two views of one lazy computation."""

    result: xr.Dataset
    blocks: da.Array  # each block is the dictionary of arrays that `solve_block` returns
    notes: list[str]


def build_graph(job: Job) -> Graph:
    """Model the scene and return its unsolved result."""
    cube, scene, method = job.cube.data, job.options.scene, job.options.method
    sparsity = sparsity_of(method)
    with one_blas_thread():
        if not needs_only_a_floor(method):
            _try_solver(job)
        sample = take_sample(cube, job.bands)
        setup = set_up(job, sample)
    library, rows = result_library(job, setup)
    (material_names, materials), (group_names, groups) = (
        numbered(library[name]) for name in ("material", "group")
    )
    factors = setup.shares.factors
    halo = setup.smoother.halo if setup.smoother else 0
    blocks = _regular_blocks(job.blocks, len(job.library), halo, is_light=setup.ripple is not None)
    plan = Plan(
        shape=cube.shape[:2],
        block_shape=(int(blocks.chunksize[0]), int(blocks.chunksize[1])),
        bands=job.bands,
        color_bands=_color_bands(job.cube),
        library=solver_library(job, setup, rows),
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
        setup=setup,
        method=method,
        solver=job.solver,
        sparsity=sparsity,
        unit_sum=job.settings.get("unit_sum", True),
        floor=job.settings.get("min_abundance", 0.0),
        replicates=scene.uncertainty,
        seed=scene.seed,
        composition=job.composition,
    )
    wanted = (stage for stage in STAGES if stage.wanted is None or stage.wanted(plan))
    plan = replace(plan, stages=tuple(wanted))
    solved = da.map_blocks(
        solve_block,
        _with_halo(blocks, plan.halo),
        dask.delayed(plan, traverse=False),
        chunks=(*blocks.chunks[:2], (1,)),
        meta=np.empty((0, 0, 0), object),
    )
    layers = {name: _variable(solved, name, layer, plan) for name, layer in plan.layers.items()}
    return Graph(
        describe(job, plan, sample, library).assign(layers), solved, job.notes + setup.notes
    )


def _try_solver(job: Job) -> None:
    """One pixel shows a bad parameter now, before the scene is modelled."""
    some = slice(-_ENOUGH_TO_TRY, None)
    materials = numbered(job.library["material"])[1][some]
    bind_materials(job.solver, job.options.method, materials)(job.spectra[:1], job.spectra[some])


def _variable(solved: da.Array, name: str, layer: Layer, plan: Plan) -> xr.Variable:
    dims = ("y", "x", layer.dimension) if layer.dimension else ("y", "x")
    depth = plan.sizes[layer.dimension] if layer.dimension else 1
    chunks = (*solved.chunks[:2], (depth,))
    meta: NDArray[Any] = np.empty((0, 0, 0), layer.dtype)
    data = da.map_blocks(_pick, solved, name, chunks=chunks, meta=meta)
    attrs = {"long_name": layer.description}
    return xr.Variable(dims, data if layer.dimension else data[..., 0], attrs)


def _pick(maps: Maps, name: str) -> NDArray[Any]:
    return np.atleast_3d(dense_map(maps, name))


def _color_bands(cube: xr.DataArray) -> NDArray[np.int64]:
    """Choose red, green and blue if the cube has them, else three bands spread over it."""
    good = np.flatnonzero(cube["good"].values)
    if "wavelength" in cube.coords:
        distance = np.abs(np.subtract.outer(_TRUE_COLOR, cube["wavelength"].values[good]))
        if distance.min(axis=1).max() < _NEAR_ENOUGH:
            return good[distance.argmin(axis=1)]
    return good[(np.array([0.8, 0.5, 0.2]) * len(good)).astype(int)]


def _regular_blocks(cube: da.Array, spectra: int, halo: int, *, is_light: bool = False) -> da.Array:
    """Return `cube` in equal blocks with all bands, keeping its own chunks where they will do.

    The choice does not depend on the machine, so that a run can resume on another. A small
    cube is cut up for the cores, unless a pixel `is_light` work beside the preparing of a block.
    """
    rows, columns = cube.chunksize[:2]
    if rows * columns > _LARGEST_BLOCK:
        rows = columns = BLOCK_SIDE
    elif cube.npartitions == 1 and not (halo or is_light):
        pieces = min(_FEWEST_BLOCKS, max(1, rows * columns // _SMALLEST_SPLIT))
        rows = -(-rows // pieces)
    while rows > 1 and rows * columns * spectra > _MOST_ABUNDANCES:
        rows //= 2
    # Left to choose the method, dask would import all of `distributed`.
    return cube.rechunk((max(rows, halo), max(columns, halo), -1), method="tasks")


def _with_halo(blocks: da.Array, halo: int) -> da.Array:
    """Widen each block by at least `halo` pixels on every side; outside the scene lies NaN."""
    if not halo:
        return blocks
    # dask would merge a last block that is narrower than the halo with its neighbour.
    last = [chunks[-1] for chunks in blocks.chunks[:2]]
    chunks = [(*blocks.chunks[axis][:-1], max(last[axis], halo)) for axis in (0, 1)]
    padding = [(0, max(0, halo - size)) for size in last]
    padded = da.pad(blocks, [*padding, (0, 0)], constant_values=np.nan).rechunk((*chunks, -1))
    return overlap(padded, depth={0: halo, 1: halo, 2: 0}, boundary=np.nan, allow_rechunk=False)
