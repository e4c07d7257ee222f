import dask.array as da
import numpy as np
import pytest

from tests.cubes.scenes import COUNTS, SCENE, WAVELENGTH, says, write_envi
from unmix.cubes import open_cube
from unmix.errors import InputError

LAMP = 500 + 3000 * np.exp(-(((WAVELENGTH - 1300) / 600) ** 2))
ACROSS = np.linspace(0.7, 1, 7)[:, None]
DARK = np.broadcast_to(240 + 10 * np.arange(7)[:, None], (4, 7, len(LAMP)))
WHITE = DARK + LAMP * ACROSS
RAW = DARK[0] + SCENE * LAMP * ACROSS


def write(folder, **scans):
    return [
        write_envi(folder / f"{name}.raw", values.round().astype("u2"), "bil")
        for name, values in scans.items()
    ]


def test_line_scan_references_apply_column_by_column(tmp_path):
    off_the_panel = np.concatenate([WHITE, DARK[:1] + 50])
    raw, white, dark = write(tmp_path, a=RAW, b=off_the_panel, c=DARK)
    cube = open_cube(raw, white=white, dark=dark, window="2:,3:")
    np.testing.assert_allclose(cube, SCENE[2:, 3:], atol=2e-3)
    assert {str(white), str(dark)} <= set(cube.attrs["files"])
    assert "warnings" not in cube.attrs


def test_arrays_frames_single_spectra_and_open_cubes():
    vignette = np.linspace(0.6, 1, 9)[:, None, None] * LAMP
    for raw, white, dark in (
        (da.from_array(RAW, chunks=4), WHITE[0], DARK[0]),
        (open_cube(RAW, scale=1), WHITE, DARK),
        (SCENE * vignette + 200, np.broadcast_to(vignette + 200, SCENE.shape), 0 * LAMP + 200),
        (SCENE * LAMP + 200, np.broadcast_to(LAMP + 200, (3, 3, len(LAMP))), 0 * LAMP + 200),
    ):
        np.testing.assert_allclose(open_cube(raw, white=white, dark=dark), SCENE, atol=1e-5)
    grey = open_cube(SCENE * LAMP, white=LAMP / 2, scale=2)
    np.testing.assert_allclose(grey, SCENE, atol=1e-5)
    assert "--dark" in grey.attrs["warnings"][0]


@pytest.mark.parametrize(
    "names",
    [("core", "WHITEREF_core", "DARKREF_core"), ("raw_0", "whiteReference", "darkReference")],
)
def test_references_that_are_named_for_a_cube_are_applied(tmp_path, names):
    raw, *_ = write(tmp_path, **dict(zip(names, (RAW, WHITE, DARK), strict=True)))
    cube = open_cube(raw)
    np.testing.assert_allclose(cube, SCENE, atol=2e-3)
    assert says(cube, "references beside the cube are applied")
    np.testing.assert_array_equal(open_cube(raw, scale=1), RAW.round())


def test_other_references_beside_a_cube_are_only_pointed_out(tmp_path):
    sand, *_ = write(tmp_path, sand=COUNTS, sand_white=WHITE, sand_dark=DARK)
    cube = open_cube(sand)
    np.testing.assert_allclose(cube, SCENE, atol=1e-6)
    assert "--white sand_white.hdr --dark sand_dark.hdr" in cube.attrs["warnings"][0]
    write(tmp_path, sand=RAW / 4)
    with pytest.raises(InputError, match=r'white="sand_white\.hdr"'):
        open_cube(sand)


def test_a_saturated_white_warns_and_an_unlit_band_is_dead():
    white = (WHITE * 1.3).clip(max=4095)
    white[..., 0] = DARK[..., 0]
    cube = open_cube(RAW, white=white, dark=DARK)
    assert "saturates at 4095" in cube.attrs["warnings"][0]
    assert cube.band[~cube.good].values.tolist() == [1]


@pytest.mark.parametrize(
    ("cube", "white", "dark", "words"),
    [
        (RAW, None, DARK, "needs `white`"),
        (RAW, DARK, WHITE, "swapped"),
        (RAW, WHITE[..., 1:], DARK, "83 bands"),
        (SCENE, WHITE, DARK, "calibrated or scaled already"),
        (open_cube(RAW, scale=1, window=":,2:"), WHITE, DARK, "whole cube"),
    ],
)
def test_references_that_cannot_be_right(cube, white, dark, words):
    with pytest.raises(InputError, match=words):
        open_cube(cube, white=white, dark=dark)
