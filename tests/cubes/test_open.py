import pickle

import dask.array as da
import numpy as np
import pytest
from affine import Affine

from tests.cubes.scenes import (
    COUNTS,
    SCENE,
    TRANSFORM,
    WAVELENGTH,
    assert_is_scene,
    make_scene,
    open_with_bands,
    write_envi,
    write_tiff,
)
from unmix._grid import read_grid
from unmix.cubes import _raw, is_cube, open_cube
from unmix.errors import InputError

LARGE = make_scene(300, 140, WAVELENGTH[:5]).astype("f4")


@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
def test_any_index_reads_what_numpy_would(tmp_path, monkeypatch, interleave):
    monkeypatch.setattr(_raw, "_BUFFER_BYTES", 20_000)
    cube = open_cube(write_envi(tmp_path / "a", LARGE, interleave), window="3:,5:")
    assert cube.chunks == ((128, 128, 41), (128, 7), (5,))
    at = np.s_
    for index in (at[:], at[::7, 2::50], at[::-3, 4], at[[200, 3], :, 1], at[..., [4, 0]], at[5:5]):
        np.testing.assert_array_equal(cube.data[index].compute(), LARGE[3:, 5:][index])


def test_a_strided_slice_reads_only_its_pixels(tmp_path, monkeypatch):
    cube = open_cube(write_envi(tmp_path / "a", LARGE))
    sizes, read = [], _raw.RawReader.read

    def counting(*arguments):
        sizes.append((window := read(*arguments)).size)
        return window

    monkeypatch.setattr(_raw.RawReader, "read", counting)
    assert cube[::10, ::10].values.size == sum(sizes)


def test_tasks_are_small_and_outlive_the_working_folder(tmp_path, monkeypatch):
    write_envi(tmp_path / "a", LARGE)
    monkeypatch.chdir(tmp_path)
    packed = pickle.dumps(open_cube("a.hdr").data)
    monkeypatch.chdir(tmp_path.parent)
    assert len(packed) < 5000
    np.testing.assert_array_equal(pickle.loads(packed), LARGE)


def test_packed_tiles_larger_than_a_block(tmp_path):
    path = write_tiff(tmp_path / "a.tif", LARGE, tiled=True, compress="lzw")
    cube = open_cube(path, window="3:,5:")
    assert cube.chunks == ((128, 128, 41), (128, 7), (5,))
    np.testing.assert_array_equal(cube, LARGE[3:, 5:])


@pytest.mark.parametrize("in_memory", [False, True])
def test_names_follow_the_content_and_the_options(tmp_path, in_memory):
    source = COUNTS if in_memory else write_envi(tmp_path / "a", COUNTS)
    changes = [{}, {"scale": 9000}, {"nodata": 1}, {"window": "0:2,:"}, {"window": "2:4,:"}]
    changes += [{"wavelengths": WAVELENGTH[::-1]}, {"mask": SCENE[..., 0] > 0.4}]
    names = [open_cube(source, **change).data.name for change in changes]
    assert names == [open_cube(source, **change).data.name for change in changes]
    source = COUNTS + 1 if in_memory else write_envi(tmp_path / "a", COUNTS + 1)
    assert len({*names, open_cube(source).data.name}) == len(names) + 1


def test_arrays_of_every_kind():
    for given in (SCENE.tolist(), SCENE.transpose(2, 0, 1), da.from_array(COUNTS, chunks=4)):
        assert_is_scene(open_cube(given, wavelengths=WAVELENGTH))
    assert open_cube(SCENE[0]).shape == (7, 1, len(WAVELENGTH))
    masked = np.ma.masked_greater(COUNTS, 6000)
    np.testing.assert_array_equal(np.isnan(open_cube(masked)), masked.mask)


@pytest.mark.parametrize("window", ["2:5, 1:", ((2, 5), (1, 7)), np.s_[2:5, 1:]])
def test_a_window_keeps_its_place(tmp_path, window):
    cube = open_cube(write_tiff(tmp_path / "a.tif", SCENE), window=window)
    np.testing.assert_allclose(cube, SCENE[2:5, 1:], rtol=1e-6)
    assert read_grid(cube).transform == TRANSFORM * Affine.translation(1, 2)


@pytest.mark.parametrize(
    "given", ["1-3, 84", [1, 2, 3, 84], np.array([1, 2, 3, 84]), "400 - 451 nm,2.47-2.5um"]
)
def test_bad_bands(given):
    cube = open_cube(SCENE, wavelengths=WAVELENGTH, bad_bands=given)
    assert cube.band[~cube.good].values.tolist() == [1, 2, 3, 84]


@pytest.mark.parametrize(
    ("option", "value"),
    [
        *(("window", value) for value in ("0:10,0:7", "3:3,:", "0:5", "a:b,:", np.s_[::2, :])),
        *(("bad_bands", value) for value in ("0", "1340-1450", "5-2", "1-84", "400-500nm", [True])),
        *(("scale", value) for value in (0, "nan", "ten")),
        ("nodata", "zero"),
        ("wavelengths", WAVELENGTH[1:]),
        ("wavelength_units", "feet"),
        ("mask", np.ones((7, 9))),
    ],
)
def test_bad_options_are_named(option, value):
    with pytest.raises(InputError, match=f"`{option}`|{option}="):
        open_cube(SCENE, **{option: value})


def test_masks_keep_what_is_not_zero(tmp_path):
    keep = SCENE[..., 0] > SCENE[..., 0].mean()
    path = write_tiff(tmp_path / "a.tif", SCENE)
    raster = np.where(keep, 1, 255 * (np.arange(7) % 2)).astype("u1")[..., None]
    np.save(tmp_path / "m.npy", keep)
    files = [write_tiff(tmp_path / "m.tif", raster, nodata=255), tmp_path / "m.npy"]
    files.append(write_envi(tmp_path / "e.img", raster, data_ignore_value=255))
    for mask in (keep, keep[2:6, 1:], np.where(keep, 3, np.nan), *files):
        cube = open_cube(path, mask=mask, window="2:6,1:7")
        np.testing.assert_allclose(cube, np.where(keep[..., None], SCENE, np.nan)[2:6, 1:], 1e-6)
    moved = write_tiff(tmp_path / "n.tif", raster, transform=TRANSFORM * Affine.translation(2, 0))
    with pytest.raises(InputError, match="elsewhere"):
        open_cube(path, mask=moved)


def test_an_open_cube_is_kept(tmp_path):
    cube = open_cube(write_envi(tmp_path / "a", COUNTS))[1:, ::2].chunk(y=3)
    assert open_cube(cube).data is cube.data
    assert open_cube(cube.compute()).identical(cube)
    changed = open_cube(cube, scale=2, bad_bands="1", window="1:3,:", wavelengths=WAVELENGTH[::-1])
    np.testing.assert_allclose(changed, SCENE[2:4, ::2, ::-1] / 2, rtol=1e-6)
    assert changed.band[~changed.good].values.tolist() == [1]
    assert changed.row.values.tolist() == [2, 3]
    assert cube.good.all()


def test_bands_without_data(tmp_path):
    header = write_envi(tmp_path / "a.img", COUNTS, wavelength=WAVELENGTH[::-1])
    (tmp_path / "a.img").unlink()
    bands = open_with_bands(header, bad_bands="1")
    np.testing.assert_array_equal(bands.wavelength, WAVELENGTH)
    assert bands.good.values.tolist() == [True] * 83 + [False]
    assert is_cube(header)
    assert not is_cube(write_envi(tmp_path / "b.sli", COUNTS, file_type="ENVI Spectral Library"))
