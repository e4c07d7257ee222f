"""Pass one block of pixels through the stages."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from unmix._jit import kernel
from unmix._schema import Status
from unmix._sparse import Maps, in_rows
from unmix._typing import Floats, Indices
from unmix.pipeline._engine import one_blas_thread
from unmix.pipeline._stages import PixelBatch, Plan, Subset
from unmix.scene import MOST_MISSING, blind_to, fill_gaps, interpolate_gaps, which_gap

_PIXELS_AT_ONCE = 16384  # enough to repay preparing the library, which each call of a solver does


def solve_block(block: NDArray[np.float32], plan: Plan, block_id: tuple[int, ...]) -> Maps:
    """Solve the block at `block_id`, which comes with its halo, into its layers."""
    top, left = (block_id[axis] * plan.block_shape[axis] for axis in (0, 1))
    height = min(plan.block_shape[0], plan.shape[0] - top)
    width = min(plan.block_shape[1], plan.shape[1] - left)
    core = np.s_[plan.halo : plan.halo + height, plan.halo : plan.halo + width]
    place = np.add.outer(np.arange(top, top + height) * plan.shape[1], np.arange(width) + left)
    with one_blas_thread():
        observed, reflectance, status = _fitted_bands(block, plan)
        linear = plan.setup.mixing.to_linear(reflectance)
        if linear is not reflectance:
            _mark_clipped(observed.reshape(status.size, -1), status.ravel())
        cleaned, gap = _cleaned(linear, status, plan)
        maps = _blank_maps(plan, status[core].flatten())
        forms = [values[core].reshape(place.size, -1) for values in (observed, linear)]
        if cleaned is not linear:
            forms.append(cleaned[core].reshape(place.size, -1))
        for batch in _batches(forms, gap[core].ravel(), place.ravel(), maps, plan):
            for stage in plan.stages:
                stage.run(batch, plan)
            for name, stack in batch.stacks.items():
                stack = in_rows(stack, batch.rows, place.size)
                maps[name] = maps[name] + stack if maps[name].nnz else stack
    for name, flat in maps.items():
        if isinstance(flat, np.ndarray):
            maps[name] = flat.reshape(height, width, *flat.shape[1:])
    return maps | {"color": block[core][..., plan.color_bands]}


def _fitted_bands(
    block: NDArray[np.float32], plan: Plan
) -> tuple[NDArray[np.float32], Floats, NDArray[np.uint8]]:
    """Return the fitted bands as they are and over the ripple, and what each pixel lacks."""
    observed, bands = block.astype(np.float32, copy=False), len(plan.bands)
    if not np.array_equal(plan.bands, np.arange(block.shape[2])):
        observed = observed.take(plan.bands, axis=2)
    observed = np.require(observed, requirements=["C", "W"])
    ripple = np.ones(bands) if plan.setup.ripple is None else plan.setup.ripple
    reflectance, status = np.empty(observed.shape), np.empty(block.shape[:2], np.uint8)
    flat = (status.size, bands)
    _divide(observed.reshape(flat), np.array(ripple), reflectance.reshape(flat), status.ravel())
    return observed, reflectance, status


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
        shape = (len(status), *([plan.sizes[layer.dimension]] if layer.dimension else []))
        if layer.kind == "fraction":
            maps[name] = csr_array(shape, dtype=layer.dtype)
        else:
            maps[name] = np.zeros(shape, layer.dtype)
            maps[name][unsolvable] = layer.unsolved
    return maps


def _batches(
    forms: list[NDArray[Any]], gap: Indices, place: Indices, maps: Maps, plan: Plan
) -> Iterator[PixelBatch]:
    """Divide the solvable pixels into those that one call of the solver can take.

    The `forms` are the pixels as observed, as linear and, if that differs, as cleaned.
    """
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
            observed, linear, *others = (form[at] for form in forms)
            cleaned = others[0] if others else linear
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
def _divide(
    observed: NDArray[np.float32], ripple: Floats, reflectance: Floats, status: NDArray[np.uint8]
) -> None:
    """Divide by the ripple, and note what each pixel lacks."""
    bands = len(ripple)
    for row in range(len(observed)):
        pixel, divided, missing = observed[row], reflectance[row], 0
        for band in range(bands):
            divided[band] = pixel[band] / ripple[band]
            missing += not np.isfinite(pixel[band])
        status[row] = Status.MISSING_BANDS.value if 0 < missing < bands else 0
        if missing > MOST_MISSING * bands:
            status[row] |= Status.NO_DATA.value


@kernel
def _mark_clipped(observed: NDArray[np.float32], status: NDArray[np.uint8]) -> None:
    for row in range(len(observed)):
        outside = False
        for band in range(observed.shape[1]):
            outside |= (observed[row, band] < 0) | (observed[row, band] > 1)
        if outside and not status[row] & Status.NO_DATA.value:
            status[row] |= Status.CLIPPED.value
