import csv
import json

import numpy as np
import pytest
import rasterio
from affine import Affine

import unmix
from unmix import solvers
from unmix._grid import Grid, Lookup, attach_grid
from unmix.cli import main
from unmix.pipeline._spca import run_spca, spca

WAVELENGTHS = np.linspace(400, 2300, 20)
GRID = Grid(rasterio.CRS.from_epsg(32611).to_wkt(), Affine(30, 0, 5e5, 0, -30, 4e6))


@pytest.fixture
def values():
    """Bands 3-5 vary together, and bands 13-14 vary together less."""
    random = np.random.default_rng(0)
    values = random.normal(0.4, 0.002, (140, 30, 20))
    values[..., 2:5] += random.normal(0, 0.05, (140, 30, 1))
    values[..., 12:14] += random.normal(0, 0.03, (140, 30, 1))
    return values.astype(np.float32)


def opened(values):
    return unmix.open_cube(values, wavelengths=WAVELENGTHS, bad_bands="none")


def test_blocks_give_the_components_of_the_whole_covariance(values):
    values[0, :5] = values[135, 7, 18] = np.nan
    result = spca(opened(values).chunk(y=50, x=17, band=7), components=2)
    whole = values[np.isfinite(values).all(axis=2)].astype(float)
    expected = solvers.sparse_pca(np.cov(whole.T), 2, deflation="schur")
    np.testing.assert_allclose(result["loading"], expected.loadings, atol=1e-8)
    np.testing.assert_allclose(result["explained_variance"], expected.explained_variance)
    assert result["spans"].values.tolist() == ["600-800 nm", "1600-1700 nm"]
    assert "1 of 4,195" in result.attrs["assumptions"][-1]
    values[135, 7, 18] = 0  # no component uses this band, so the pixel has scores
    scores = (values - whole.mean(axis=0)) @ expected.loadings.T
    np.testing.assert_allclose(result["score"], scores, atol=1e-6)


def test_adjusted_scores_are_what_earlier_scores_leave(values):
    result = spca(opened(values * values[..., 3:4]), components=3)
    basis, triangle = np.linalg.qr(result["score"].values.reshape(-1, 3).astype(float))
    adjusted = result["adjusted_score"].values.reshape(-1, 3)
    np.testing.assert_allclose(adjusted, basis * triangle.diagonal(), atol=1e-6)


def test_bad_bands_and_those_out_of_range_are_left_out(values):
    result = spca(values, wavelengths=WAVELENGTHS, bad_bands="13", range="1000-2000", components=1)
    assert result["band"].values.tolist() == [7, 8, 9, 10, 11, 12, 14, 15, 16, 17]
    assert result["loading"].sel(component=1, band=14) == 1


def test_a_band_that_most_pixels_lack_does_not_cost_those_pixels(values):
    cube = opened(values)
    result = spca(cube.where((cube["band"] != 20) | (cube["row"] < 3)), components=1)
    assert result.attrs["assumptions"][-1] == "Bands that most pixels lack are left out: 20."
    np.testing.assert_allclose(result["mean"], values[..., :19].mean((0, 1), dtype=float))


def test_no_more_components_are_given_than_the_scene_has(values):
    result = spca(opened(values[..., 2:3] * np.linspace(0.5, 1, 20, dtype=np.float32)))
    assert result.sizes["component"] == 1
    assert "after 1 of the 6" in result.attrs["assumptions"][-1]


@pytest.mark.parametrize(
    ("window", "options", "named"),
    [
        (np.s_[:1, :1], {}, "fewer than two"),
        (np.s_[[0, 0], :1], {}, "alike"),
        (np.s_[:], {"components": 0}, "`components`"),
        (np.s_[:], {"sparsity": -1}, "`sparsity`"),
        (np.s_[:], {"range": "3000-4000"}, 'range="3000-4000"'),
    ],
)
def test_a_refusal_names_the_cause_and_leaves_nothing(values, tmp_path, window, options, named):
    with pytest.raises(unmix.InputError, match=named):
        run_spca(opened(values)[window], output=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_the_files_hold_the_result_on_its_grid(values, tmp_path):
    values[3, 4] = np.nan
    result = run_spca(attach_grid(opened(values), GRID), output=tmp_path, components=2)
    with rasterio.open(tmp_path / "scores.tif") as tiff:
        assert (tiff.crs.to_epsg(), tiff.transform) == (32611, GRID.transform)
        np.testing.assert_array_equal(tiff.read(), result["score"].transpose("component", ...))
    rows = list(csv.DictReader((tmp_path / "bands.csv").read_text().splitlines()))
    assert [float(row["wavelength_nm"]) for row in rows] == [600, 700, 800, 1600, 1700]
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["format_version"], summary["kind"]) == (1, "spca")
    assert [one["bands"] for one in summary["components"]] == [[3, 4, 5], [13, 14]]
    assert (tmp_path / "components.png").read_bytes().startswith(b"\x89PNG")


def test_a_swath_is_written_on_its_map(values, tmp_path):
    lookup = Lookup(GRID, np.array([[139, -1, 2]], np.int32), np.array([[5, -1, 0]], np.int32))
    result = run_spca(opened(values).assign_attrs(lookup=lookup), output=tmp_path, components=1)
    score = result["score"].values[..., 0]
    with rasterio.open(tmp_path / "scores.tif") as tiff:
        np.testing.assert_array_equal(tiff.read(1), [[score[139, 5], np.nan, score[2, 0]]])


def test_the_command_works_without_wavelengths_and_keeps_an_earlier_result(
    values, tmp_path, monkeypatch, capsys
):
    def status(*options):
        with pytest.raises(SystemExit) as stop:
            main(["spca", "scene.hdr", "--components", "2", *options])
        return stop.value.code

    monkeypatch.chdir(tmp_path)
    values.astype("<f4").tofile("scene.img")
    header = (
        "ENVI|lines = 140|samples = 30|bands = 20|data type = 4|interleave = bip|byte order = 0"
    )
    (tmp_path / "scene.hdr").write_text(header.replace("|", "\n"))
    assert status() == 0
    assert "band 13-14" in capsys.readouterr().out
    assert (tmp_path / "scene_spca" / "bands.csv").read_text().splitlines()[1].startswith("1,3,,")
    assert (status(), status("--overwrite")) == (2, 0)
