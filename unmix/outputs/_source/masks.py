"""Export a result that the user has masked with `Dataset.where`.

Whatever is NaN in it is unknown, and never zero. The spool drops NaN with the zeros, so the masked
entries are noted beside it. `where` also turns integers into floats, and gives every variable the
dimensions of the mask, which repeats `library` and `observed` for each pixel. Both are undone here.
"""

from collections.abc import Hashable, Iterable
from math import prod
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.blockwise import Blockwise
from numpy.typing import NDArray
from scipy import sparse

from unmix._schema import LAYERS, MODEL_PREFIX, Layer, Status
from unmix.errors import InputError
from unmix.outputs._source.spool import Packed, Pixels, Spool

_Dimensions = dict[str, tuple[str, ...]]  # by variable
_LOOKUP: _Dimensions = {"lookup_row": ("map_y", "map_x"), "lookup_column": ("map_y", "map_x")}
_SPECTRA: _Dimensions = {
    "library": ("spectrum", "band"),
    "observed": ("sample_y", "sample_x", "band"),
    "noise": ("band",),
    "background": ("shape", "band"),
    f"{MODEL_PREFIX}noise": ("band",),
    f"{MODEL_PREFIX}ripple": ("band",),
    f"{MODEL_PREFIX}spectra": ("model_line", "band"),
    f"{MODEL_PREFIX}references": ("model_line", "band"),
}
_LARGEST_CHUNK = 256 << 20  # bytes


def side_arrays(*, fits: bool) -> _Dimensions:
    """Return the variables that export reads whole, with their own dimensions.

    They are a swath's lookup table and, with `fits`, all that fitted spectra are rebuilt from.
    """
    return _LOOKUP | _SPECTRA if fits else _LOOKUP


def without_mask_dimensions(result: xr.Dataset, maps: Iterable[str], *, fits: bool) -> xr.Dataset:
    """Remove the mask's dimensions from `maps` and from the `side_arrays`."""
    restored = {}
    for name, own in side_arrays(fits=fits).items():
        if name in result and set(result[name].dims) > set(own):
            variable = result[name].variable
            table = _before_masking(variable, own)
            table = _collapsed(name, variable, own).compute() if table is None else table
            restored[name] = table.fillna(-1).astype(np.int32) if name in _LOOKUP else table
    for name in [*maps, *["abundance"] * fits]:
        own = ("y", "x", *filter(None, [LAYERS[name].dimension]))
        if set(result[name].dims) > set(own):
            restored[name] = _collapsed(name, result[name].variable, own)
    return result.assign(restored) if restored else result


def _before_masking(variable: xr.Variable, own: tuple[str, ...]) -> xr.Variable | None:
    """Recover a lazy variable as it was before `where`, from its dask graph; None if that fails.

    Computing the masked variable instead could take terabytes. This looks for the first `where`
    whose operand has the variable's `own` shape.
    """
    if not isinstance(variable.data, da.Array):
        return None
    graph, shape = variable.data.dask, tuple(variable.sizes[name] for name in own)
    for name, layer in graph.layers.items():
        if not (name.startswith("where-") and isinstance(layer, Blockwise)):
            continue
        operand, axes = layer.indices[1]
        if not isinstance(operand, str) or axes is None or len(axes) <= len(own):
            continue
        blocks = tuple(layer.numblocks[operand])
        # xarray broadcasts the operand by appending the mask's dimensions, each of length 1.
        spread = (*shape, *[1] * (len(axes) - len(own)))
        known = graph.layers[operand].collection_annotations or {}
        if known.get("shape") == spread:
            keys = np.empty(blocks, object)
            for index in np.ndindex(blocks):
                keys[index] = (operand, *index)
            parts = da.Array.__dask_scheduler__(graph.cull(set(keys.flat)), keys.tolist())
            return xr.Variable(own, da.core.concatenate3(parts).reshape(shape), variable.attrs)
    return None


def _collapsed(name: str, variable: xr.Variable, own: tuple[Hashable, ...]) -> xr.Variable:
    """Reduce over the dimensions that the mask added, keeping any value that is not NaN."""
    extra = [dimension for dimension in variable.dims if dimension not in own]
    data, axes = variable.data, variable.get_axis_num(extra)
    if not isinstance(data, da.Array):
        values = np.fmax.reduce(data, axes)
    elif prod(data.chunksize) * data.itemsize <= _LARGEST_CHUNK:
        values = da.reduction(data, np.fmax.reduce, np.fmax.reduce, axes, dtype=data.dtype)
    else:
        raise InputError(
            f"Masking has repeated {name} along {' and '.join(map(str, extra))}, which is too "
            "large to compute. Mask the fractions alone, as in "
            "result.assign(material_abundance=result.material_abundance.where(mask))."
        )
    kept = [dimension for dimension in variable.dims if dimension in own]
    return xr.Variable(kept, values, variable.attrs).transpose(*own)


def as_stored(block: NDArray[Any], layer: Layer) -> NDArray[Any]:
    """Return a block of an integer layer as integers again, with its unsolved value for NaN."""
    if block.dtype.kind != "f" or np.dtype(layer.dtype).kind == "f":
        return block
    return np.where(np.isnan(block), layer.unsolved, block).astype(layer.dtype)


def pack_masked(name: str, block: Any, *, by_label: bool) -> Packed:
    """Note the NaN in a block of the stack `name`.

    "blank NAME" lists the pixels whose abundances are all NaN. With `by_label`, "gaps NAME" lists
    the other pixels that hold a NaN, with a bit for each label.
    """
    if sparse.issparse(block) or block.dtype.kind != "f":  # as it was solved, it has no mask
        return {}
    # A sum is NaN if any term is, and is quicker to take than a test of each.
    gapped = np.flatnonzero(np.isnan(np.einsum("yxl->yx", block) if by_label else block[..., 0]))
    if not len(gapped):
        return {}
    gaps = np.isnan(block).reshape(-1, block.shape[2])[gapped]
    blank = gaps.all(axis=1) & (LAYERS[name].raster == "abundance")
    packed: Packed = {f"blank {name}": (gapped[blank].astype(np.int32),)}
    if by_label and not blank.all():
        packed[f"gaps {name}"] = (gapped[~blank], np.packbits(gaps[~blank], axis=1))
    return packed


def masked_entries(spool: Spool, name: str, pixels: Pixels, depth: int) -> sparse.csr_array:
    """Return a row for each of `pixels`, which is True at the gaps that `pack_masked` noted."""
    found = [np.empty((2, 0), np.int32)]
    for block, asked, inside in pixels.groups:
        if spool.holds(block, f"gaps {name}"):
            gapped, bits = spool.load(block, f"gaps {name}")
            has_gaps = np.isin(inside, gapped)
            gaps = np.unpackbits(bits[np.searchsorted(gapped, inside[has_gaps])], 1, depth)
            rows, columns = gaps.nonzero()
            found.append(np.array([asked[has_gaps][rows], columns], np.int32))
    places = np.hstack(found)
    marks = np.ones(places.shape[1], bool)
    return sparse.csr_array((marks, tuple(places)), shape=(prod(pixels.shape), depth))


def spread_unsolved(spool: Spool, stacks: list[str]) -> None:
    """Make a pixel unsolved in all maps if its status is masked, or all of one of its `stacks`."""
    for block in range(spool.n_blocks):
        status, changes = spool.block_plane(block, "status").copy(), Packed()
        for name in stacks:
            if spool.holds(block, f"blank {name}"):
                blank = spool.block_plane(block, f"blank {name}")
                masked = blank[is_solved(status[blank])]
                if len(masked):
                    status[masked] = Status.NO_DATA
                    changes["status"] = (status,)
        solved = is_solved(status)
        if not solved.all():
            for name in stacks:
                changes |= _emptied(spool, block, name, solved)
        spool.store(block, changes)


def is_solved(status: NDArray[Any]) -> NDArray[np.bool_]:
    """Tell from their status which pixels have abundances."""
    return status & Status.NO_DATA.value == 0


def _emptied(spool: Spool, block: int, name: str, solved: NDArray[np.bool_]) -> Packed:
    """Return what replaces a stack's block if it has entries in pixels that are not `solved`."""
    data, indices, indptr = spool.load(block, name)
    counts = np.diff(indptr)
    if not counts[~solved].any():
        return {}
    kept, ends = np.repeat(solved, counts), np.cumsum(counts * solved)
    changes: Packed = {name: (data[kept], indices[kept], np.append(0, ends).astype(np.int32))}
    dominant = f"dominant {LAYERS[name].dimension}"
    if spool.holds(block, dominant):
        changes[dominant] = (np.where(solved, spool.block_plane(block, dominant), -1),)
    return changes
