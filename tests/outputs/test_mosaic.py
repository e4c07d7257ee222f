import csv
import logging
import signal

import numpy as np
import pyproj
import pytest
import rasterio
from affine import Affine
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.crs import CRS

import unmix
from tests.outputs.synthetic import ROTATED, UTM, make_result, on_map, verified
from tests.scenes import run_command, visible, write_scene
from unmix._grid import Grid, attach_grid, parse_grid, read_grid
from unmix._schema import LAYERS, Layer
from unmix.cli import main
from unmix.errors import InputError
from unmix.outputs import mosaic, write_outputs


@pytest.fixture
def undrawn(monkeypatch):
    """Spare the second that the pictures take."""
    monkeypatch.setattr("unmix.outputs._write._write_figures", lambda *arguments: [])


def command(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(word) for word in arguments])
    return stop.value.code


def test_overlapping_tiles_give_exactly_the_whole(tmp_path):
    whole = verified(make_result(140, 150, bands=10, step=2))
    tiles = [whole.isel(x=slice(90)), whole.isel(x=slice(60, None), y=slice(50, None))]
    tiles.append(whole.isel(x=slice(70, None), y=slice(100)))
    joined = mosaic(tiles, tmp_path / "joined")
    for name in LAYERS.keys() & whole.keys():
        assert_array_equal(joined[name], whole[name], name)
    rows, columns = (joined[name].values for name in ("sample_y", "sample_x"))
    kept = whole["observed"].reindex(sample_y=rows, sample_x=columns)
    assert_array_equal(joined["observed"], kept)

    write_outputs(whole, tmp_path)
    for path in tmp_path.glob("*.tif"):
        with rasterio.open(path) as one, rasterio.open(tmp_path / "joined" / path.name) as other:
            assert (one.descriptions, one.transform) == (other.descriptions, other.transform)
            assert_array_equal(one.read(), other.read())
    for name in ("materials.csv", "groups.csv"):
        assert (tmp_path / name).read_text() == (tmp_path / "joined" / name).read_text()
    assert {"overview.png", "report.html"} <= set(visible(tmp_path / "joined"))


def test_north_up_turns_the_map_of_sources_with_the_others(tmp_path, undrawn):
    whole = make_result(grid=ROTATED)
    mosaic([whole.isel(x=slice(15)), whole.isel(x=slice(15, None))], tmp_path, north_up=True)
    with rasterio.open(tmp_path / "sources.tif") as sources:
        transform, numbers = sources.transform, sources.read(1)
    with rasterio.open(tmp_path / "abundance.tif") as abundance:
        assert transform == abundance.transform and transform.b == 0
        assert_array_equal(numbers > 0, np.isfinite(abundance.read(1)))
    assert set(np.unique(numbers)) == {0, 1, 2}


def test_the_better_fit_wins_and_bands_are_matched_by_name(tmp_path, undrawn, caplog):
    first = make_result(names=("Alunite", "Absent", "Talc"))
    second = make_result(names=("Talc", "Absent", "Calcite", "Alunite")).isel(
        x=slice(None, None, -1)
    )
    second = attach_grid(second, UTM)
    joined = mosaic([first, second], tmp_path)
    errors = np.nan_to_num([first["rmse"], second["rmse"]], nan=9)
    winner = errors.argmin(axis=0)
    names = ["Alunite", "Absent", "Talc", "Calcite", "Shade"]
    assert joined["material"].values.tolist() == names
    stacks = [
        r["material_abundance"].reindex(material=names, fill_value=0) for r in (first, second)
    ]
    assert_array_equal(joined["material_abundance"], np.where(winner[..., None], *stacks[::-1]))
    assert_allclose(joined["abundance"].sum("spectrum"), 1, rtol=1e-6)
    with rasterio.open(tmp_path / "sources.tif") as tiff:
        assert_array_equal(tiff.read(1), winner + 1)
    with (tmp_path / "sources.csv").open() as file:
        assert [int(row["cells"]) for row in csv.DictReader(file)] == [*np.bincount(winner.flat)]
    assert "has other spectra than" in caplog.text


def placed(code, longitude, latitude, side, turn=0):
    x, y = pyproj.Transformer.from_crs(4326, code, always_xy=True).transform(longitude, latitude)
    return Grid(
        CRS.from_epsg(code).to_wkt(), Affine(side, 0, x, 0, -side, y) * Affine.rotation(turn)
    )


def numbered(grid):
    """A result whose colour is each pixel's own row and column."""
    result = make_result(12, 16, grid=grid).isel(y=slice(3, None), x=slice(4, None))
    result["color"][..., :2] = np.moveaxis(np.indices((9, 12)), 0, -1)
    return result


@pytest.mark.parametrize(("zones", "meridian"), [((32611, 32612), -114), ((32660, 32601), 180)])
@pytest.mark.parametrize("crs", [None, "EPSG:4326"])
def test_every_cell_shows_the_pixel_under_its_centre(tmp_path, undrawn, zones, meridian, crs):
    results = [
        numbered(placed(zones[0], meridian - 0.006, 37, 20)),
        numbered(placed(zones[1], meridian + 0.001, 37, 30)),
        numbered(placed(zones[0], meridian - 0.006, 36.995, 20, turn=-35)),
        on_map(numbered(None), placed(4326, meridian - 0.002, 36.995, 0.000542)),
    ]
    joined = mosaic(results, tmp_path, crs=crs).compute()
    grid = read_grid(joined)
    assert max(joined["rmse"].shape) < 128
    down, across = np.indices(joined["rmse"].shape) + 0.5
    for number, result in enumerate(results, 1):
        own = read_grid(result) or parse_grid(result["map_spatial_ref"].attrs)
        move = pyproj.Transformer.from_crs(grid.crs, own.crs, always_xy=True)
        x, y = move.transform(*(grid.transform * (across, down)))
        x = (x - meridian + 180) % 360 + meridian - 180 if number == 4 else x
        here = joined["source_number"].values == number
        cells = np.floor((~own.transform * (x[here], y[here]))[::-1]).astype(int)
        if number == 4:
            cells = [result[f"lookup_{name}"].values[*cells] for name in ("row", "column")]
        assert_array_equal(joined["color"].values[here][:, :2].T, cells)
        assert len(set(zip(*cells, strict=True))) >= 0.8 * 9 * 12


def test_a_model_is_kept_only_if_all_results_share_it(tmp_path, undrawn, caplog):
    names = np.array(["Kaolin", "Talc"], np.dtypes.StringDType())
    one = verified(make_result(8, 8)).assign(model_group=("model_line", names), model_level=0.5)
    one.attrs["model_version"] = 1
    shared = mosaic([one, one], tmp_path / "shared")
    assert (shared["model_group"].values.tolist(), shared["model_level"]) == (names.tolist(), 0.5)
    assert "--model shared" not in caplog.text
    apart = mosaic([one, one.assign(model_level=0.7)], tmp_path / "apart")
    assert not {"model_group", "model_version"} & {*apart, *apart.attrs}
    assert "--model shared" in caplog.text


def test_a_new_layer_is_carried_by_name(tmp_path, undrawn, monkeypatch):
    monkeypatch.setitem(LAYERS, "depths", Layer("plane", "of bands", None, "feature"))
    whole = make_result(8, 8)
    west, middle, east = (whole.isel(x=slice(*ends)) for ends in ((2, 4), (4, 6), (6, 8)))
    for tile, values in ((west, {"a": -1, "b": 2}), (middle, {"b": 3})):
        tile.coords["feature"] = list(values)
        tile["depths"] = (("y", "x", "feature"), np.tile(np.float32([*values.values()]), (8, 2, 1)))
    joined = mosaic([west, middle, east], tmp_path)
    assert_array_equal(joined["depths"][0, ::2], [[-1, 2], [np.nan, 3], [np.nan, np.nan]])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"versions": "unmix=0.2.0"}, "different releases of unmix: 0.1.0 in"),
        ({"library": ["/data/other.csv"]}, "different libraries"),
        ({"method": "fcls"}, "different values of method"),
    ],
)
def test_unlike_results_are_not_mixed_silently(tmp_path, undrawn, caplog, change, words):
    result = make_result(8, 8)
    joined = mosaic([result, result.assign_attrs(change)], tmp_path)
    (warning,) = (r.getMessage() for r in caplog.records if r.levelno == logging.WARNING)
    assert words in warning
    assert warning in joined.attrs["assumptions"]


FAR = Grid(UTM.crs, UTM.transform * Affine.translation(20_000, 20_000))


@pytest.mark.parametrize(
    ("other", "options", "words"),
    [
        (verified(make_result()), {}, "different kinds of names"),
        (make_result().assign_attrs(shares_of="mass"), {}, "different kinds of shares"),
        (make_result(grid=None), {}, "Without a map grid"),
        (make_result(grid=Grid(None, UTM.transform)), {}, "Without a CRS"),
        (make_result(grid=FAR), {}, "lie far apart"),
        (make_result(), {"crs": "UTM"}, "`crs` must be"),
        (make_result(), {"resolution": 0}, "`resolution` must be"),
        (make_result()["rmse"], {}, "is not a result"),
        ("nowhere", {}, "does not exist"),
    ],
)
def test_what_cannot_be_joined_is_refused_before_anything_is_written(
    tmp_path, other, options, words
):
    with pytest.raises(InputError, match=words):
        mosaic([make_result(), other], tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_windows_of_a_cube_without_a_map_are_placed_by_their_rows(tmp_path, undrawn):
    whole = make_result(grid=None)
    east = attach_grid(whole.isel(x=slice(10, None)), None).assign_attrs(window=":,10:30")
    joined = mosaic([east, whole.isel(x=slice(15))], tmp_path)
    assert_array_equal(joined["abundance"], whole["abundance"])
    assert read_grid(joined) is None


def test_a_batch_is_joined_and_joined_again(tmp_path, undrawn, capsys):
    scenes = [write_scene(tmp_path, name=name, seed=n) for n, name in enumerate(["a", "mosaic"])]
    output, cubes = tmp_path / "out", [scene.header for scene in scenes]
    assert command("batch", *cubes, "--library", scenes[0].library, "-o", output, "--mosaic") == 0
    assert "warning" not in capsys.readouterr().err
    runs = [unmix.open_result(path) for path in sorted(output.glob("*/result.zarr"))]
    joined = unmix.open_result(output / "mosaic").compute()
    assert read_grid(joined) == read_grid(runs[0])
    assert_array_equal(joined["rmse"], np.minimum(runs[0]["rmse"], runs[1]["rmse"]))

    assert command("mosaic", output, "-o", output / "mosaic") == 2
    assert command("mosaic", output, "-o", output / "a", "--overwrite") == 2
    assert command("mosaic", output / "*", "-o", output / "mosaic", "--overwrite") == 0
    assert unmix.open_result(output / "mosaic").attrs["source"] == "Mosaic of 2 results"


@pytest.mark.slow
@pytest.mark.parametrize("step", ["join._Filler.write_block", "api._write_sources"])
def test_a_killed_mosaic_leaves_the_earlier_one_whole(tmp_path, step):
    runs, output = [tmp_path / "a", tmp_path / "b"], tmp_path / "joined"
    for seed, run in enumerate(runs):
        scene = write_scene(tmp_path / "in", seed=seed)
        unmix.run(scene.header, scene.library, output=run)

    def files():
        return {
            p: p.read_bytes()
            for p in output.glob("**/*")
            if p.is_file() and ".unmix" not in p.parts
        }

    mosaic(runs[:1], output)
    earlier, arguments = files(), ("mosaic", *runs, "-o", output, "--overwrite")
    kill = "import os\nfrom unmix.outputs._mosaic import api, join\n"
    kill += f"{step} = lambda *a, **k: os.kill(os.getpid(), 9)"
    assert run_command(*arguments, prelude=kill).returncode == -signal.SIGKILL
    assert files() == earlier
    assert run_command(*arguments).returncode == 0
    assert unmix.open_result(output)["source_number"].max() == 2
