"""Time and memory of `unmix mosaic`, for a tenth of the results and for all of them.

cd scripts && python -m places.benchmark_mosaic --megapixels 100 --results 100

Each result is the solved Cuprite crop, repeated. Neighbours overlap, and are off each other's grid.
"""

import argparse
import math
import os
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import xarray as xr
from affine import Affine
from rasterio.crs import CRS

import unmix
from common import data_folder, hardware, print_table
from scenes import cost_of
from unmix._grid import BLOCK_SIDE, Grid, attach_grid
from unmix.store import RESULT, BlockStore

_OVERLAP = 0.02  # of a side
_METRES = 20
_FEW = ["Kaolinite", "Alunite", "Muscovite", "Chalcedony", "Hematite"]


def repeated(crop: xr.Dataset, side: int) -> xr.Dataset:
    """Return `crop` repeated to a square, lazily."""
    block = crop.isel({dim: np.arange(BLOCK_SIDE) % crop.sizes[dim] for dim in "yx"})
    square = crop.drop_dims(["y", "x"])
    count = -(-side // BLOCK_SIDE)
    for name, layer in block.data_vars.items():
        if "y" in layer.dims:
            tiled = np.tile(layer.chunk().data, (count, count, 1)[: layer.ndim])
            square[name] = (layer.dims, tiled[:side, :side])
    return square


def write_campaign(square: xr.Dataset, count: int, folder: Path) -> list[Path]:
    """Store `square` in `count` places on the map. The copies share the files of their maps."""
    side, across = square.sizes["y"], math.ceil(math.sqrt(count))
    maps = [str(name) for name, layer in square.data_vars.items() if "y" in layer.dims]
    block = square[maps].isel(y=slice(BLOCK_SIDE), x=slice(BLOCK_SIDE)).compute()
    runs = [folder / f"scene{number:03}" for number in range(count)]
    for number, run in enumerate(runs):
        south, east = (_METRES * side * (1 - _OVERLAP) * n + 3 * n for n in divmod(number, across))
        transform = Affine(_METRES, 0, 400_000 + east, 0, -_METRES, 4_300_000 - south)
        store = BlockStore(run, attach_grid(square, Grid(CRS.from_epsg(32611).to_wkt(), transform)))
        with store.labelling():
            for index in np.ndindex(square["rmse"].data.numblocks) if not number else ():
                store.writer()({name: block[name].values for name in maps}, index)
        for name in maps if number else ():
            for chunk in (runs[0] / RESULT / name).glob("[0-9]*"):
                os.link(chunk, store.path / name / chunk.name)
    return runs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megapixels", type=float, default=100, help="of all the results together")
    parser.add_argument("--results", type=int, default=100)
    parser.add_argument("--few-minerals", action="store_true", help="five, not the whole library")
    parser.add_argument("--folder", help="for the temporary files")
    given = parser.parse_args()
    include = _FEW if given.few_minerals else None
    crop = unmix.unmix(data_folder() / "cuprite" / "cuprite.hdr", include=include).compute()
    side = max(
        BLOCK_SIDE, round(math.sqrt(1e6 * given.megapixels / given.results) / (1 - _OVERLAP))
    )
    rows, times = [], []
    with TemporaryDirectory(dir=given.folder) as folder:
        runs = write_campaign(repeated(crop, side), given.results, Path(folder))
        for count in (max(1, given.results // 10), given.results):
            output, before = Path(folder, f"mosaic{count}"), sum(os.times()[2:4])
            cost = cost_of(["-m", "unmix", "mosaic", *runs[:count], "-o", output, "--quiet"])
            times.append((cost.seconds, sum(os.times()[2:4]) - before))
            cells, seconds = unmix.open_result(output)["rmse"].size, (f"{t:.1f}" for t in times[-1])
            rows.append([count, f"{cells:,}", *seconds, f"{cost.peak_bytes / 1e9:.2f}"])
    print(f"{hardware()}; {crop.sizes['spectrum']} spectra; results of {side} x {side} pixels\n")
    print_table(["Results", "Cells", "Seconds", "CPU seconds", "Peak memory, GB"], rows)
    longer, busier = np.divide(times[1], times[0])
    print(f"All the results take {longer:.1f} times as long as a tenth, and {busier:.1f} in CPU.")


if __name__ == "__main__":
    main()
