"""Cut a cube into the blocks that are solved and stored."""

import dask.array as da
import numpy as np
from dask.array.overlap import overlap

from unmix._grid import BLOCK_SIDE

_LARGEST = 256 * 256  # pixels
_MOST_ABUNDANCES = 24_000_000  # of a block, which must fit in memory several times over
_SMALLEST_SPLIT = 1024  # pixels; below this, preparing the library costs more than a core gains
_FEWEST = 4  # blocks, so that a small scene still uses several cores


def regular_blocks(cube: da.Array, spectra: int, halo: int, *, is_light: bool = False) -> da.Array:
    """Return `cube` in equal blocks with all bands, keeping its own chunks where they will do.

    The choice does not depend on the machine, so that a run can resume on another. A small
    cube is cut up for the cores, unless a pixel `is_light` work beside the preparing of a block.
    """
    rows, columns = cube.chunksize[:2]
    if rows * columns > _LARGEST:
        rows = columns = BLOCK_SIDE
    elif cube.npartitions == 1 and not (halo or is_light):
        pieces = min(_FEWEST, max(1, rows * columns // _SMALLEST_SPLIT))
        rows = -(-rows // pieces)
    while rows > 1 and rows * columns * spectra > _MOST_ABUNDANCES:
        rows //= 2
    # Left to choose the method, dask would import all of `distributed`.
    return cube.rechunk((max(rows, halo), max(columns, halo), -1), method="tasks")


def with_halo(blocks: da.Array, halo: int) -> da.Array:
    """Widen each block by at least `halo` pixels on every side; outside the scene lies NaN."""
    if not halo:
        return blocks
    # dask would merge a last block that is narrower than the halo with its neighbour.
    last = [chunks[-1] for chunks in blocks.chunks[:2]]
    chunks = [(*blocks.chunks[axis][:-1], max(last[axis], halo)) for axis in (0, 1)]
    padding = [(0, max(0, halo - size)) for size in last]
    padded = da.pad(blocks, [*padding, (0, 0)], constant_values=np.nan).rechunk((*chunks, -1))
    return overlap(padded, depth={0: halo, 1: halo, 2: 0}, boundary=np.nan, allow_rechunk=False)
