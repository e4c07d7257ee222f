"""Whatever is read by URL is what is read from the disk."""

import gc
import gzip
import os
import pickle
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from tests.cubes.formats import products
from tests.cubes.masks.test_products import SCENE_ID, emit, enmap, write_emit_mask  # noqa: F401
from tests.cubes.scenes import WAVELENGTH, make_scene, write_envi, write_tiff
from unmix import open_cube, open_library
from unmix.cubes._readers import open_hdf5
from unmix.errors import InputError
from unmix.remote import _file, _session, input_path
from unmix.spectra import write_library

VALUES = make_scene(40, 136).astype("f4")
TAGS = [{"wavelength": centre} for centre in WAVELENGTH]


def labelled(values=VALUES):
    coords = {"wavelength": ("band", WAVELENGTH, {"units": "nm"})}
    return xr.Dataset({"reflectance": (("y", "x", "band"), values)}, coords)


def envi(folder, interleave="bsq"):
    return write_envi(folder / "a b.img", VALUES, interleave, offset=7)


def envi_by_its_data(folder):
    return envi(folder, "bil").with_suffix(".img")


def gzipped(folder):
    data = envi(folder, "bip").with_suffix(".img")
    data.write_bytes(gzip.compress(data.read_bytes(), 1))
    return data


def geotiff(folder, values=VALUES, side=32, **profile):
    tiles = {"tiled": True, "blockxsize": side, "blockysize": side}
    return write_tiff(folder / "a.tif", values, TAGS, **tiles, **profile)


def geotiff_with_sidecars(folder):
    return geotiff(folder, profile="baseline", compress="deflate")


def netcdf4(folder, values=VALUES, side=32):
    encoding = {"reflectance": {"chunksizes": (side, side, values.shape[2])}}
    labelled(values).to_netcdf(folder / "a.nc", engine="h5netcdf", encoding=encoding)
    return folder / "a.nc"


def classic(folder):
    labelled().to_netcdf(folder / "a.nc", engine="scipy", unlimited_dims=["y"])
    return folder / "a.nc"


def plain_hdf5(folder):
    with h5py.File(folder / "a.h5", "w") as file:
        file["cube"], file["wavelength"] = VALUES.astype(">f4"), WAVELENGTH
    return folder / "a.h5"


def zarr2(folder, values=VALUES, side=64):
    encoding = {"reflectance": {"chunks": (side, side, values.shape[2])}}
    labelled(values).to_zarr(folder / "a.zarr", zarr_format=2, encoding=encoding)
    return folder / "a.zarr"


def sharded_zarr(folder):
    encoding = {"reflectance": {"chunks": (40, 32, 40), "shards": (40, 96, 40)}}
    labelled().to_zarr(folder / "a.zarr", encoding=encoding, consolidated=False)
    return folder / "a.zarr"


def assert_same(remote, local):
    xr.testing.assert_equal(remote.compute(), local.compute())
    assert remote.attrs.get("format") == local.attrs.get("format")


MAIN = [envi, envi_by_its_data, geotiff, netcdf4, plain_hdf5, zarr2]
OTHERS = [gzipped, geotiff_with_sidecars, classic, sharded_zarr, products.neon, products.aviris3]
OTHERS += [products.prisma_l2c, products.desis, products.zipped, products.pds3]


@pytest.mark.parametrize(
    ("write", "scheme"), [(w, "http") for w in MAIN + OTHERS] + [(w, "s3") for w in MAIN]
)
def test_a_cube_survives_one_bad_reply_in_ten(server, tmp_path, monkeypatch, write, scheme):
    monkeypatch.setenv("UNMIX_CACHE_DIR", str(tmp_path / "cache"))
    path, server.fails_every = write(tmp_path), 10
    cube = open_cube(server.url(path, scheme))
    assert_same(pickle.loads(pickle.dumps(cube)), open_cube(path))


@pytest.mark.parametrize("fault", ["error", "cut", "drop", "shifted", "short"])
@pytest.mark.parametrize("scheme", ["http", "s3"])
def test_each_fault_is_mended(server, tmp_path, scheme, fault):
    path, server.fails_every, server.faults = plain_hdf5(tmp_path), 2, [fault]
    assert_array_equal(open_cube(server.url(path, scheme)), VALUES)


@pytest.mark.parametrize(
    ("write", "scheme"), [(envi, "http"), (geotiff, "http"), (netcdf4, "http"), (envi, "s3")]
)
def test_a_server_may_ignore_ranges(server, tmp_path, write, scheme):
    path, server.has_ranges, server.fails_every = write(tmp_path), False, 3
    url, window = server.url(path, scheme), "3:30,50:"
    assert_same(open_cube(url, window=window), open_cube(path, window=window))


@pytest.mark.parametrize("write", [geotiff, netcdf4, zarr2])
def test_a_window_fetches_little(server, tmp_path, write):
    path = write(tmp_path, make_scene(256, 256).astype("f4"), 32)
    size = sum(file.stat().st_size for file in tmp_path.rglob("*") if file.is_file())
    local = open_cube(path, window="10:50,10:50")
    for scheme in ("http", "s3"):
        server.sent = 0
        assert_same(open_cube(server.url(path, scheme), window="10:50,10:50"), local)
        assert server.sent < size / 5


def test_threads_share_gdal(server, tmp_path):
    url = server.url(geotiff(tmp_path))
    with ThreadPoolExecutor(4) as threads:
        for values in threads.map(lambda _: open_cube(url).values, range(4)):
            assert_array_equal(values, VALUES)


@pytest.mark.parametrize("scheme", ["http", "s3"])
def test_products_find_their_masks_without_a_listing(server, emit, enmap, scheme):  # noqa: F811
    server.has_index = False
    write_emit_mask(emit.with_name(f"EMIT_L2A_MASK_002_{SCENE_ID}.nc"))
    write_tiff(
        enmap.with_name("ENMAP_L2A-QL_QUALITY_CLOUD.TIF"), np.eye(9, 7, dtype="u1")[..., None]
    )
    for path in (emit, enmap):
        cube = open_cube(server.url(path, scheme))
        assert cube.isnull().any()
        assert_same(cube, open_cube(path))


def test_a_store_that_nothing_lists_needs_consolidated_metadata(server, tmp_path):
    server.has_index = False
    assert_array_equal(open_cube(server.url(zarr2(tmp_path / "2"))), VALUES)
    with pytest.raises(InputError, match="consolidate_metadata"):
        open_cube(server.url(sharded_zarr(tmp_path / "3")))


@pytest.mark.parametrize("scheme", ["http", "s3"])
def test_libraries(server, scene, tmp_path, scheme):
    sli, _ = write_library(scene.library, tmp_path / "folder" / "inner" / "a.sli")
    for path in (scene.library, sli, tmp_path / "folder"):
        assert_same(open_library(server.url(path, scheme)), open_library(path))


def test_masks_and_wavelengths(server, tmp_path):
    from tests.cubes.masks.test_products import ring, write_polygon

    files = {
        "skip": write_tiff(tmp_path / "m.tif", np.eye(40, 136, dtype="u1")[..., None]),
        "mask": write_polygon(tmp_path / "m.shp", [ring(0, 2, 0, 4, 4326)], 4326),
        "wavelengths": tmp_path / "w.txt",
    }
    np.savetxt(files["wavelengths"], WAVELENGTH + 1)
    urls = {option: server.url(path) for option, path in files.items()}
    assert_same(open_cube(cube := geotiff(tmp_path), **urls), open_cube(cube, **files))


def test_garbage_of_h5py_does_not_block_a_read(server, tmp_path, monkeypatch):
    """Freeing it takes h5py's lock, which the reader holds while it waits for the event loop."""
    monkeypatch.setattr(_session, "_SILENCE_SECONDS", 0.5)
    monkeypatch.setattr(_session, "_SLOWEST", 1e9)
    path, fetch, loops = netcdf4(tmp_path), _file.fetch, []
    held = [h5py.File(path)["reflectance"]]

    def with_garbage(*arguments):
        loops.append(_session._event_loop(os.getpid()))
        loops[0].call_soon_threadsafe(held.clear)
        return fetch(*arguments)

    with open_hdf5(input_path(server.url(path))) as file:
        dataset = file["reflectance"]
        monkeypatch.setattr(_file, "fetch", with_garbage)
        assert_array_equal(dataset, VALUES)
    assert loops[0] is not _session._event_loop(os.getpid())
    assert gc.isenabled()
