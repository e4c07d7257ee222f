"""Pass one block of pixels through the stages."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from unmix._jit import kernel
from unmix._schema import Status
from unmix._typing import Floats, Indices
from unmix.composition import precompile_measuring
from unmix.pipeline._engine import one_blas_thread
from unmix.pipeline._stages import Maps, PixelBatch, Plan, Subset, precompile_assessing
from unmix.scene import MOST_MISSING, blind_to, fill_gaps, interpolate_gaps, which_gap

_PIXELS_AT_ONCE = 16384  # enough to repay preparing the library, which each call of a solver does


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
        _take_bands(np.require(block, np.float32, ["C", "W"]), plan.bands, observed, status)
        reflectance = observed if plan.setup.ripple is None else observed / plan.setup.ripple
        linear = plan.setup.mixing.to_linear(reflectance)
        if linear is not reflectance:
            _mark_clipped(observed.reshape(status.size, -1), status.ravel())
        cleaned, gap = _cleaned(linear, status, plan)
        maps = _blank_maps(plan, status[core].flatten())
        forms = [values[core].reshape(place.size, -1) for values in (observed, linear, cleaned)]
        for batch in _batches(forms, gap[core].ravel(), place.ravel(), maps, plan):
            for stage in plan.stages:
                stage.run(batch, plan)
    maps = {name: flat.reshape(height, width, *flat.shape[1:]) for name, flat in maps.items()}
    return maps | {"color": block[core][..., plan.color_bands]}


def precompile_stages() -> None:
    """Compile the kernels that only a block needs, by passing no pixel through them."""
    block, status = np.empty((0, 1, 1), np.float32), np.empty((0, 1), np.uint8)
    _take_bands(block, np.zeros(1, np.int64), block.astype(np.float64), status)
    precompile_assessing()
    precompile_measuring()


def _cleaned(linear: Floats, status: NDArray[np.uint8], plan: Plan) -> tuple[Floats, Indices]:
    """Return the pixels with gaps filled, smoothed if asked, and each one's set of gaps."""
    cleaned, smoother, gap = linear, plan.setup.smoother, np.full(status.shape, -1)
    gappy = status & (Status.MISSING_BANDS | Status.NO_DATA) == Status.MISSING_BANDS
    if gappy.any():
        cleaned, filled = linear.copy(), linear[gappy]
        gap[gappy] = which_gap(filled, plan.setup.gaps)
        interpolate_gaps(filled)
        cleaned[gappy] = filled
        # Smoothing shows what is filled in to the neighbours, so there every gap needs a good fill.
        refined = gappy if smoother else gappy & (gap < 0)
        if refined.any():
            filled = linear[refined]
            unconverged = np.zeros_like(refined)
            unconverged[refined] = ~fill_gaps(filled, plan.library, plan.setup.weighting)
            cleaned[refined] = filled
            status[unconverged & (gap < 0)] |= Status.NOT_CONVERGED.value
    return smoother(cleaned) if smoother else cleaned, gap


def _blank_maps(plan: Plan, status: NDArray[np.uint8]) -> Maps:
    unsolvable, maps = status & Status.NO_DATA != 0, {"status": status}
    for name in plan.layers.keys() - {"status", "color"}:
        layer = plan.layers[name]
        trailing = (plan.sizes[layer.dimension],) if layer.dimension else ()
        maps[name] = np.zeros((len(status), *trailing), layer.dtype)
        maps[name][unsolvable] = layer.unsolved
    return maps


def _batches(
    forms: list[Floats], gap: Indices, place: Indices, maps: Maps, plan: Plan
) -> Iterator[PixelBatch]:
    """Divide the solvable pixels into those that one call of the solver can take."""
    solvable = np.flatnonzero(maps["status"] & Status.NO_DATA == 0)
    whole = Subset(slice(None), np.arange(len(plan.library)))
    for number in np.unique(gap[solvable]):
        alike, weighting = solvable[gap[solvable] == number], plan.setup.weighting
        missing = plan.setup.gaps[number] if number >= 0 else None
        if missing is not None:
            weighting = blind_to(missing, weighting)
        for rows in np.array_split(alike, -(-len(alike) // _PIXELS_AT_ONCE)):
            in_one_run = rows[-1] - rows[0] == len(rows) - 1
            at = slice(rows[0], rows[-1] + 1) if in_one_run else rows  # a slice spares a copy
            observed, linear, cleaned = (form[at] for form in forms)
            yield PixelBatch(
                rows=rows,
                place=place[at],
                observed=observed,
                linear=linear,
                cleaned=cleaned,
                target=cleaned,
                gap=missing,
                weighting=weighting,
                maps=maps,
                parts=[whole],
            )


@kernel
def _take_bands(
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


@kernel
def _mark_clipped(observed: Floats, status: NDArray[np.uint8]) -> None:
    for row in range(len(observed)):
        outside = False
        for band in range(observed.shape[1]):
            outside |= (observed[row, band] < 0) | (observed[row, band] > 1)
        if outside and not status[row] & Status.NO_DATA.value:
            status[row] |= Status.CLIPPED.value
