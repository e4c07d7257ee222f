"""Solve one block of pixels."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from unmix._compile import kernel
from unmix._schema import Status
from unmix.pipeline._blas import one_blas_thread
from unmix.pipeline._gaps import MOST_MISSING, fill_gaps
from unmix.pipeline._methods import Solver
from unmix.pipeline._model import SceneModel
from unmix.scene._bootstrap import bootstrap

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Maps = dict[str, NDArray[Any]]

_PIXELS_AT_ONCE = 8192  # enough to repay preparing the library, which each call of a solver does


class Layer(NamedTuple):
    """A variable of the result that every block has a piece of."""

    dimension: str | None  # after y and x
    dtype: type
    unsolved: float
    description: str


_LAYERS = {
    "abundance": Layer("spectrum", np.float32, np.nan, "fraction of each spectrum"),
    "material_abundance": Layer("material", np.float32, np.nan, "fraction of each material"),
    "rmse": Layer(None, np.float32, np.nan, "root-mean-square misfit in reflectance"),
    "n_active": Layer(None, np.int16, 0, "spectra in the pixel, shade not counted"),
    "status": Layer(None, np.uint8, Status.NO_DATA, "status bits"),
    "color": Layer("channel", np.float32, np.nan, "reflectance in three bands, for pictures"),
}
_BOOTSTRAP_LAYERS = {
    "material_std": Layer("material", np.float32, np.nan, "standard deviation of the fraction"),
    "material_presence": Layer("material", np.float32, np.nan, "probability of presence"),
}


@dataclass(frozen=True)
class Plan:
    """All that a worker needs besides its block. It travels to each worker once."""

    shape: tuple[int, int]  # of the scene
    block_shape: tuple[int, int]
    bands: Indices  # the cube's bands that are fitted
    color_bands: Indices
    library: Floats  # the selected spectra
    materials: Indices  # of each selected spectrum
    shade: bool  # whether the last selected spectrum is shade
    sizes: dict[str, int]  # of the dimensions after y and x
    model: SceneModel
    solver: Solver
    replicates: int
    seed: int

    @property
    def layers(self) -> dict[str, Layer]:
        """The variables that `solve_block` returns."""
        return _LAYERS | _BOOTSTRAP_LAYERS if self.replicates else _LAYERS

    @property
    def halo(self) -> int:
        """How many pixels beyond a block its result depends on."""
        return self.model.smoother.halo if self.model.smoother else 0


def solve_block(block: NDArray[np.float32], plan: Plan, block_id: tuple[int, ...]) -> Maps:
    """Solve the block at `block_id`, which comes with its halo, into one array per layer."""
    top, left = (block_id[axis] * plan.block_shape[axis] for axis in (0, 1))
    height = min(plan.block_shape[0], plan.shape[0] - top)
    width = min(plan.block_shape[1], plan.shape[1] - left)
    core = np.s_[plan.halo : plan.halo + height, plan.halo : plan.halo + width]
    place = np.add.outer(np.arange(top, top + height) * plan.shape[1], np.arange(width) + left)
    with one_blas_thread():
        observed = np.empty((*block.shape[:2], len(plan.bands)))
        status = np.empty(block.shape[:2], np.uint8)
        _read(np.require(block, np.float32, ["C", "W"]), plan.bands, observed, status)
        cleaned = _cleaned(observed, status, plan)
        maps = _solve(
            observed[core].reshape(place.size, -1),
            cleaned[core].reshape(place.size, -1),
            status[core].flatten(),
            place.ravel(),
            plan,
        )
    maps = {name: flat.reshape(height, width, *flat.shape[1:]) for name, flat in maps.items()}
    return maps | {"color": block[core][..., plan.color_bands]}


def _cleaned(observed: Floats, status: NDArray[np.uint8], plan: Plan) -> Floats:
    """Return the pixels as the solver should see them: gaps filled, and smoothed if asked."""
    cleaned = observed
    gappy = status == Status.MISSING_BANDS
    if gappy.any():
        filled, cleaned = observed[gappy], observed.copy()
        settled = fill_gaps(filled, plan.library, plan.model.weighting)
        cleaned[gappy] = filled
        status[gappy] |= np.where(settled, 0, Status.NOT_CONVERGED).astype(np.uint8)
    return plan.model.smoother(cleaned) if plan.model.smoother else cleaned


def _solve(
    observed: Floats, cleaned: Floats, status: NDArray[np.uint8], place: Indices, plan: Plan
) -> Maps:
    solvable = status & Status.NO_DATA == 0
    maps = {}
    for name, layer in plan.layers.items():
        trailing = (plan.sizes[layer.dimension],) if layer.dimension else ()
        maps[name] = np.zeros((len(status), *trailing), layer.dtype)
        maps[name][~solvable] = layer.unsolved
    maps["status"] = status
    weighting = plan.model.weighting
    library = weighting.apply(plan.library)
    pieces = -(-np.count_nonzero(solvable) // _PIXELS_AT_ONCE)
    for rows in np.array_split(np.flatnonzero(solvable), pieces) if pieces else ():
        gapless = rows[-1] - rows[0] == len(rows) - 1
        inputs = cleaned[rows[0] : rows[-1] + 1] if gapless else cleaned[rows]  # spares a copy
        pixels = weighting.prepare(inputs)
        solution = plan.solver(pixels, library)
        residual = np.empty((len(rows), observed.shape[1]))
        _tally(
            _Spectra(plan.library, plan.model.selected, plan.materials, len(library) - plan.shade),
            solution.abundance,
            observed,
            rows,
            residual,
            _Maps(*(maps[name] for name in _Maps._fields)),
        )
        status[rows[~solution.converged]] |= Status.NOT_CONVERGED.value
        status[rows[plan.model.misfit_test(inputs, residual)]] |= Status.POOR_FIT.value
        if plan.replicates:
            maps["material_std"][rows], maps["material_presence"][rows] = bootstrap(
                plan.solver,
                pixels,
                library,
                solution.abundance,
                noise=plan.model.noise,
                weighting=weighting,
                materials=plan.materials,
                n_materials=plan.sizes["material"],
                pixel_ids=place[rows],
                replicates=plan.replicates,
                seed=plan.seed,
            )
    return maps


@kernel
def _read(
    block: NDArray[np.float32], bands: Indices, observed: Floats, status: NDArray[np.uint8]
) -> None:
    """Copy the fitted bands, and note what each pixel lacks."""
    for y in range(block.shape[0]):
        for x in range(block.shape[1]):
            source, pixel, missing = block[y, x], observed[y, x], 0
            for i in range(len(bands)):
                pixel[i] = source[bands[i]]
            for i in range(len(bands)):
                missing += not np.isfinite(pixel[i])
            status[y, x] = Status.MISSING_BANDS.value if 0 < missing < len(bands) else 0
            if missing > MOST_MISSING * len(bands):
                status[y, x] |= Status.NO_DATA.value


class _Spectra(NamedTuple):
    values: Floats
    library_row: Indices
    material: Indices
    counted: int  # the first this many count in n_active


class _Maps(NamedTuple):
    abundance: NDArray[np.float32]
    material_abundance: NDArray[np.float32]
    rmse: NDArray[np.float32]
    n_active: NDArray[np.int16]


@kernel
def _tally(
    spectra: _Spectra,
    abundance: Floats,
    observed: Floats,
    rows: Indices,
    residuals: Floats,
    maps: _Maps,
) -> None:
    """Fill `maps` at `rows` in one pass over the abundances; `residuals` are 0 in missing bands."""
    for i, row in enumerate(rows):
        residual, fractions = residuals[i], abundance[i]
        for band in range(len(residual)):
            residual[band] = observed[row, band]
        for j in range(len(fractions)):
            if fractions[j] != 0:
                fraction, spectrum = fractions[j], spectra.values[j]
                maps.abundance[row, spectra.library_row[j]] = fraction
                maps.material_abundance[row, spectra.material[j]] += fraction
                maps.n_active[row] += j < spectra.counted
                for band in range(len(residual)):
                    residual[band] -= fraction * spectrum[band]
        squares, known = 0.0, 0
        for band in range(len(residual)):
            finite = np.isfinite(residual[band])
            residual[band] = residual[band] if finite else 0.0
            squares += residual[band] ** 2
            known += finite
        maps.rmse[row] = np.sqrt(squares / known)
