"""A result that was masked in Python: whatever is NaN in it is unknown, and never zero.

`Dataset.where` also turns whole numbers into floats, and gives every variable the dimensions of
the mask. That repeats `library` and `observed` for each pixel, which no memory could hold.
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

_LOOKUP = {"lookup_row": ("map_y", "map_x"), "lookup_column": ("map_y", "map_x")}
_SPECTRA = {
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


def without_mask_dimensions(result: xr.Dataset, maps: Iterable[str], *, fits: bool) -> xr.Dataset:
    """Give `maps`, a swath's table and with `fits` the spectra their own dimensions again."""
    restored = {}
    for name, own in (_LOOKUP | _SPECTRA if fits else _LOOKUP).items():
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
    """Compute the operand of the first `where` in a lazy variable's graph that spread it out."""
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
        # xarray appends the mask's dimensions, along which the operand is one element long.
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
    """Keep each value that the mask spares anywhere along the dimensions that it added."""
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
    """Turn the floats that masking has made of a layer of whole numbers back into those."""
    if block.dtype.kind != "f" or np.dtype(layer.dtype).kind == "f":
        return block
    return np.where(np.isnan(block), layer.unsolved, block).astype(layer.dtype)


def pack_unknown(name: str, block: NDArray[Any], *, by_layer: bool) -> Packed:
    """Note the pixels without any abundance and, `by_layer`, the gaps of all others, as bits."""
    if block.dtype.kind != "f":
        return {}
    gapped = np.flatnonzero(np.isnan(np.einsum("yxl->yx", block) if by_layer else block[..., 0]))
    if not len(gapped):
        return {}
    gaps = np.isnan(block).reshape(-1, block.shape[2])[gapped]
    blank = gaps.all(axis=1) & (LAYERS[name].raster == "abundance")
    packed: Packed = {f"blank {name}": (gapped[blank].astype(np.int32),)}
    if by_layer and not blank.all():
        packed[f"gaps {name}"] = (gapped[~blank], np.packbits(gaps[~blank], axis=1))
    return packed


def spread_unsolved(spool: Spool, stacks: list[str]) -> None:
    """Make a pixel unsolved in all maps if its status, or any kind of its abundances, is masked."""
    for block in range(spool.n_blocks):
        status, changes = spool.block_plane(block, "status").copy(), Packed()
        for name in stacks:
            if spool.holds(block, f"blank {name}"):
                blank = spool.block_plane(block, f"blank {name}")
                if len(blank := blank[status[blank] & Status.NO_DATA.value == 0]):
                    status[blank], changes["status"] = Status.NO_DATA, (status,)
        solved = status & Status.NO_DATA.value == 0
        for name in [] if solved.all() else stacks:
            values, layers, starts = spool.load(block, name)
            counts = np.diff(starts)
            if counts[~solved].any():
                kept, ends = np.repeat(solved, counts), np.cumsum(counts * solved)
                changes[name] = (values[kept], layers[kept], np.append(0, ends).astype(np.int32))
                if spool.holds(block, leaders := f"dominant {LAYERS[name].dimension}"):
                    changes[leaders] = (np.where(solved, spool.block_plane(block, leaders), -1),)
        spool.store(block, changes)


def unknown_layers(spool: Spool, name: str, pixels: Pixels, depth: int) -> sparse.csr_array:
    """Return a row for each of `pixels`, which marks the gaps that `pack_unknown` noted."""
    found = [np.empty((2, 0), np.int32)]
    for block, asked, inside in pixels.groups:
        if spool.holds(block, f"gaps {name}"):
            gapped, bits = spool.load(block, f"gaps {name}")
            has_gaps = np.isin(inside, gapped)
            gaps = np.unpackbits(bits[np.searchsorted(gapped, inside[has_gaps])], 1, depth)
            rows, layers = gaps.nonzero()
            found.append(np.array([asked[has_gaps][rows], layers], np.int32))
    places = np.hstack(found)
    marks = np.ones(places.shape[1], bool)
    return sparse.csr_array((marks, tuple(places)), shape=(prod(pixels.shape), depth))
