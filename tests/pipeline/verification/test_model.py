"""The scene's model as users handle it."""

import json
import logging
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import unmix
from tests.ground import PATCHES, WAVELENGTHS, as_cube, patchy, rock
from tests.scenes import assert_same_maps
from tests.store.test_result import RELEASE_2
from unmix import InputError

MAPS = ["abundance", "confidence", "rmse", "status"]


def write(path, values):
    bands = {"wavelength": ("band", WAVELENGTHS, {"units": "nm"})}
    cube = xr.DataArray(values.astype(np.float32), bands, ("y", "x", "band"))
    cube.to_dataset(name="reflectance").to_netcdf(path, engine="h5netcdf")
    return path


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return write(tmp_path_factory.mktemp("in") / "scene.nc", patchy(shape=(140, 20))[0])


@pytest.fixture(scope="module")
def output(file):
    unmix.run(file, output=file.with_name("whole"))
    return file.with_name("whole")


@pytest.fixture(scope="module")
def whole(output):
    return unmix.open_result(output).compute()


def test_a_window_is_the_whole_run_cut_out(file, whole):
    window = unmix.unmix(file, window="60:75,10:20").compute()
    assert_same_maps(window[MAPS], whole[MAPS].isel(y=slice(60, 75), x=slice(10, 20)))
    assert any("from the whole file" in sentence for sentence in window.attrs["assumptions"])


def test_a_window_takes_a_mask_of_its_own_size(file):
    result = unmix.unmix(file, window="0:2,0:3", mask=np.eye(2, 3)).compute()
    np.testing.assert_array_equal(result["rmse"].notnull(), np.eye(2, 3))


@pytest.mark.parametrize("kept", ["learnt", "directory", "Dataset", "saved"])
def test_a_tile_under_the_model_is_the_whole_run_cut_out(file, output, whole, tmp_path, kept):
    model = {"directory": output, "Dataset": whole}.get(kept)
    if model is None:
        model = unmix.fit_scene(file)
    if kept == "saved":
        model.save(model := tmp_path / "model.nc")
    tile = unmix.unmix(unmix.open_cube(file)[100:104, :7], model=model).compute()
    assert_same_maps(tile[MAPS], whole[MAPS].isel(y=slice(100, 104), x=slice(7)))


def test_the_model_says_what_it_holds(file):
    model = unmix.fit_scene(file)
    assert set(model.groups) == set(PATCHES)
    assert "Kaolin (Kaolinite)" in repr(model)


def test_one_model_is_learnt_from_several_cubes_on_the_bands_that_they_share():
    first = as_cube(patchy(["Kaolinite CM9"])[0])
    second = as_cube(patchy(["Calcite"], seed=1)[0][..., 3:], WAVELENGTHS[3:])
    model = unmix.fit_scene([first, second])
    assert set(model.groups) == {"Kaolin", "Carbonate"}
    assert unmix.unmix(first, model=model).sizes["band"] == len(WAVELENGTHS) - 3


def test_a_model_of_other_ground_warns(output, caplog):
    with caplog.at_level(logging.WARNING, "unmix"):
        unmix.unmix(as_cube(patchy(["Gypsum", "Talc", "Jarosite"])[0]), model=output)
    assert "does not explain" in caplog.text


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"range": "2000-2500"}, "same `range`"),
        ({"exclude": "calcite"}, "has Calcite.*same `library`"),
        ({"verify": "off"}, 'no use with verify="off"'),
        ({"model": "gone"}, "does not exist"),
        ({"model": 3}, "not a scene model"),
        ({"model": __file__}, "not a saved scene model"),
        ({"model": RELEASE_2}, "holds no scene model"),
        ({"model": "shared"}, "for `unmix batch`"),
    ],
)
def test_a_model_that_does_not_suit_is_refused(file, output, options, words):
    with pytest.raises(InputError, match=words):
        unmix.unmix(file, **{"model": output} | options)


def test_the_command_that_repeats_a_run_names_its_model(file, output, tmp_path):
    unmix.run(file, output=tmp_path, model=output, window="0:4,0:4")
    assert f"--model {output}" in json.loads((tmp_path / "summary.json").read_text())["command"]


def test_a_batch_shares_one_model_and_skips_what_it_has_finished(file, whole, tmp_path):
    values = unmix.open_cube(file).values
    tiles = [write(tmp_path / f"{i}.nc", part) for i, part in enumerate(np.split(values, 2))]
    (tmp_path / "broken.nc").write_text("no cube")
    tiles.append(tmp_path / "broken.nc")
    outcomes = unmix.batch(tiles, output=tmp_path / "out", model="shared")
    assert [outcome.status for outcome in outcomes] == ["done", "done", "failed"]
    halves = [unmix.open_result(outcome.output)[MAPS].compute() for outcome in outcomes[:2]]
    assert_same_maps(xr.concat(halves, "y"), whole[MAPS])
    again = unmix.batch(tiles[:2], output=tmp_path / "out", model="shared")
    assert [outcome.status for outcome in again] == ["skipped"] * 2


def test_an_interrupted_run_resumes_under_the_same_model(file, whole, tmp_path):
    def interrupt(done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        unmix.run(file, output=tmp_path, workers=1, progress=interrupt)
    steps = []
    result = unmix.run(file, output=tmp_path, progress=lambda done, total: steps.append(done))
    assert steps[0] > 0
    assert_same_maps(result, whole)


@pytest.mark.slow
def test_a_cluster_identifies_as_threads_do(file, output, whole, tmp_path):
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        assert_same_maps(unmix.run(file, output=tmp_path / "run", scheduler=client), whole)
        (outcome,) = unmix.batch([file], output=tmp_path / "batch", scheduler=client, model=output)
    assert_same_maps(outcome.output, whole)


def test_a_masked_result_keeps_its_model_in_the_report(output, tmp_path):
    result = unmix.open_result(output)
    unmix.export(result.where(result["row"] > 20), output=tmp_path)
    charts = [
        re.findall(r'<svg[^>]*aria-label="Spectra of.*?</svg>', page.read_text("utf-8"), re.S)
        for page in (output / "report.html", tmp_path / "report.html")
    ]
    assert charts[0] and sorted(charts[0]) == sorted(charts[1])


def test_the_report_shows_the_scenes_spectra_and_the_ripple(output):
    page = (output / "report.html").read_text("utf-8")
    assert all(f'aria-label="Spectra of {group}"' in page for group in PATCHES)
    assert "The ripple that was removed" in page


@pytest.mark.parametrize("form", ["array", "Series", "pixel"])
def test_one_spectrum_is_identified_in_any_form(form):
    values = (rock({"Kaolinite CM9": 0.6}) + rock({"Calcite": 0.95})) / 2
    given = {
        "array": (values, WAVELENGTHS),
        "Series": (pd.Series(values, WAVELENGTHS),),
        "pixel": (as_cube(values)[0, 0],),
    }
    table = unmix.identify(*given[form])
    assert list(table.columns) == ["group", "material", "confidence", "fraction"]
    assert table["material"].tolist() == ["Kaolinite", "Calcite"]
    assert table["confidence"].is_monotonic_decreasing
    assert table["fraction"].between(0.05, 0.9).all()


def test_identify_names_nothing_in_bare_rock_and_takes_only_one_spectrum():
    assert unmix.identify(rock({}), WAVELENGTHS).empty
    with pytest.raises(InputError, match="one spectrum"):
        unmix.identify([rock({})] * 2, WAVELENGTHS)


def test_the_evidence_is_drawn_for_a_spectrum_and_for_a_pixel(whole):
    from matplotlib.figure import Figure

    left, middle, right = Figure().subplots(1, 3)
    unmix.plot.evidence(unmix.identify(rock({"Calcite": 0.8}), WAVELENGTHS), ax=left)
    library, own = (line.get_xydata() for line in left.lines[:2])
    assert library[library[:, 1].argmin(), 0] == own[own[:, 1].argmin(), 0] == 2340
    unmix.plot.evidence(whole, 70, 15, ax=middle)
    assert "Kaolin (Kaolinite)" in middle.get_yticklabels()[0].get_text()
    assert "No mineral is sure enough" in unmix.plot.evidence(whole, 0, 19, ax=right).get_title()
