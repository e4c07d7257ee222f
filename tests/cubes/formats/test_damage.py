"""A damaged product gives a cube or an InputError, and nothing else."""

import numpy as np
import pytest

from tests.cubes.formats import products
from tests.cubes.formats.test_stacks import SENTINEL, variables, write_bands
from tests.cubes.scenes import COUNTS, write_envi
from unmix.cubes import open_cube
from unmix.errors import InputError

ROUNDS = 8


def band_file(folder):
    return write_bands(folder, "{}.tif", SENTINEL)[1]


def band_variables(folder):
    variables().to_netcdf(folder / "a.nc", engine="h5netcdf")
    return folder / "a.nc"


def geo_points(folder):
    row, column = np.indices((3, 3)).reshape(2, -1) * 4
    points = np.column_stack([column, row, 38 - row / 100, (column + row**2 / 9) / 100 - 117])
    return write_envi(folder / "a.img", COUNTS[..., :3], geo_points=points.ravel().round(3))


@pytest.mark.usefixtures("own_cache")
@pytest.mark.parametrize(
    "write",
    [
        products.aviris3,
        products.neon,
        products.tanager,
        products.pace,
        products.prisma_l2c,
        products.desis,
        products.zipped,
        products.pds3,
        products.pds4,
        band_file,
        band_variables,
        geo_points,
    ],
)
def test_truncation_and_flipped_bytes(tmp_path, write):
    path, random, refused = write(tmp_path), np.random.default_rng(15), 0
    whole = np.fromfile(path, "u1")
    for turn in range(ROUNDS):
        damaged = whole.copy() if turn % 4 else whole[: random.integers(1, len(whole))]
        if turn % 4:
            damaged[random.integers(len(whole), size=3)] ^= 1 << random.integers(
                8, size=3, dtype="u1"
            )
        path.unlink()
        damaged.tofile(path)
        try:
            assert open_cube(tmp_path if write is band_file else path).values.ndim == 3
        except InputError:
            refused += 1
    assert refused
