"""report.html, opened in a real browser."""

import os
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose

import unmix
from tests.ground import as_cube, rock, striped
from tests.outputs.synthetic import AWKWARD, make_result, on_map, unsolved
from tests.pipeline.holes import made_up as holes
from tests.pipeline.powders import made_up
from unmix.outputs import write_outputs
from unmix.outputs._report import data as report_data
from unmix.outputs._report import page as report_page

OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    found = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    if not found:
        give_up = pytest.fail if os.environ.get("UNMIX_TEST_STRICT") else pytest.skip
        give_up("no chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found, args=OFFLINE)


@pytest.fixture
def open_report(browser, tmp_path):
    """Every page must load and work with no error, no dialog and no request but its own."""
    page, address, faults = browser.new_page(), (tmp_path / "report.html").as_uri(), []
    for event in ("console", "pageerror"):
        page.on(event, faults.append)
    page.on("dialog", lambda dialog: (faults.append(dialog), dialog.dismiss()))
    page.on("request", lambda r: r.url.startswith((address, "data:")) or faults.append(r.url))

    def open_report(result):
        write_outputs(result, tmp_path)
        page.goto(address)
        return page

    yield open_report
    page.close()
    assert faults == []


def click(page, across, down, target="#dominant"):
    box = page.locator(target).bounding_box()
    page.click(target, position={"x": across * box["width"], "y": down * box["height"]})
    return int(page.input_value("#row")), int(page.input_value("#column"))


def assert_shows(page, result, row, column):
    pixel = result.isel(y=row, x=column)
    for table, name in (("#fractions", "material_abundance"), ("#weights", "abundance")):
        cells = page.locator(f"{table} td").all_text_contents()
        stored = {key: f"{part:.1%}" for key, part in pixel[name].to_series().items() if part > 0}
        assert dict(zip(cells[::2], cells[1::2], strict=True)) == stored
    drawn = page.evaluate("Object.values(spectraOf(shown)).map(values => [...values])")
    observed = result["observed"].sel(sample_y=row, sample_x=column)
    assert_allclose(
        drawn, [observed, pixel["abundance"].values @ pixel["library"].values], atol=1e-4
    )
    assert page.locator("#spectrum path").count() == 2


def test_a_click_shows_the_stored_fractions_whatever_the_names(open_report):
    result = make_result(names=AWKWARD)
    hostile = '</script><img src="missing.png" onerror="alert(1)"><!--'
    result.attrs |= {
        "source": hostile,
        "command": hostile,
        "assumptions": [hostile],
        "lam": hostile,
    }
    result["observed"][12, 25, 3] = np.nan
    page = open_report(result)
    with_script = np.argwhere(result["material_abundance"].values[..., 0] > 0)[0]
    for row, column in [(12, 25), (19, 0), tuple(with_script)]:
        assert click(page, (column + 0.5) / 30, (row + 0.5) / 20) == (row, column)
        assert_shows(page, result, row, column)
    assert AWKWARD[0] in page.inner_text("#fractions")
    assert page.inner_text("#run").count(hostile) == 4
    assert page.locator("script").count() == 2
    assert page.evaluate("[...document.images].every(image => image.naturalWidth === 30)")
    assert page.locator("#residual path").count() == 2
    assert "sample" not in page.inner_text("body")

    assert click(page, 0.01, 0.01, "#color") == (0, 0)
    assert "No data" in page.inner_text("#verdict")
    assert page.locator("#fractions tr").count() == 0


def test_a_long_line_is_turned_and_says_that_it_is_sampled(open_report):
    result = make_result(300, 40, step=3)
    page = open_report(result)
    assert click(page, 201.5 / 300, 1 - 30.5 / 40) == (201, 30)
    assert_shows(page, result, 201, 30)
    assert "turned on their side" in page.inner_text("body")
    assert "sample of 1,400 pixels" in page.inner_text("aside")
    page.fill("#row", "202")
    page.press("#row", "Enter")
    assert_shows(page, result, 204, 30)


def test_a_click_on_a_swath_finds_the_pixel_behind_the_map(open_report):
    result = on_map(make_result())
    page = open_report(result)
    for cell in [(20, 30), (28, 15)]:
        expected = (result["lookup_row"].values[cell], result["lookup_column"].values[cell])
        assert click(page, (cell[1] + 0.5) / 45, (cell[0] + 0.5) / 45) == expected
        assert_shows(page, result, *expected)


def test_an_empty_scene_opens(open_report):
    assert "No data" in open_report(unsolved(make_result())).inner_text("#verdict")


def test_a_page_that_runs_out_of_room_thins_its_content_and_says_so(open_report, monkeypatch):
    monkeypatch.setattr(report_data, "_INSPECTOR_CHARACTERS", 20_000)
    monkeypatch.setattr(report_page, "_GALLERY_CHARACTERS", 1)
    result = make_result()
    page = open_report(result)
    assert 15_000 < len(page.text_content("#data")) < 23_000
    assert "room for 1 maps" in page.inner_text("body")
    assert "holds a sample" in page.inner_text("aside")
    assert_shows(page, result, *click(page, 0.8, 0.7))


def test_a_clicked_pixel_shows_the_evidence_for_each_name(open_report):
    values = striped()
    values[1, 0] = rock({"Kaolinite KGa-1": 0.4, "Muscovite GDS113": 0.5})
    result = unmix.unmix(as_cube(values)).compute()
    page = open_report(result)
    assert page.locator(".materials th").first.inner_text() == "Group"

    page.evaluate("show(10)")
    without_ripple = values[1, 0] / result["model_ripple"].values
    assert_allclose(page.evaluate("[...spectraOf(10).observed]"), without_ripple, atol=1e-3)
    confidence = result["confidence"][1, 0].to_series().sort_values(ascending=False)
    assert set(confidence.index[:2]) == {"Kaolin", "White mica"}
    for name in confidence.index[:2]:
        section = page.locator("#evidence > div", has=page.locator("h3", has_text=name))
        assert f"confidence {confidence[name]:.2f}" in section.inner_text()
        assert "Runner-up: " in section.inner_text()
        assert section.locator("svg").first.locator("path").count() == 2

    page.evaluate("show(75)")
    assert "No mineral is sure enough to be named" in page.locator("#evidence").inner_text()
    assert page.locator("#fractions td").first.inner_text() == "Unassigned"


def test_point_spectra_get_a_fit_each_in_reflectance(open_report):
    mass = np.array([[0.3, 0.3, 0.1, 0.3], [0.5, 0.2, 0.3, 0]])
    spectra = made_up.weighed(mass).set_axis([AWKWARD[0], "core 2"])
    library = made_up.library(factor=made_up.FACTORS)
    page = open_report(unmix.unmix(spectra, library, mixing="hapke").compute())
    assert page.locator(".sample h2").all_inner_texts() == list(spectra.index)
    page.wait_for_selector(".sample:nth-of-type(2) .spectrum path", state="attached")
    assert "Olivine\t50.0%" in page.locator(".sample .fractions").nth(1).inner_text()
    assert_allclose(page.evaluate("[...spectraOf(1).fitted]"), spectra.values[1], atol=1e-3)
    assert "share of mass" in page.locator("header").inner_text()


def test_a_click_on_the_log_shows_that_spectrum(open_report):
    page = open_report(holes.solved())
    assert page.locator("#hole option").all_inner_texts() == [holes.AWKWARD, "DH9"]
    page.click("#log", position={"x": 100, "y": page.evaluate("yOf(0.6)")})
    assert page.inner_text("#name") == "DH9 0.6 m"
    assert "Kaolin shares the band" in page.inner_text("#evidence")
    stored = holes.solved()["parameters"].sel(name="DH9 0.6 m", parameter="2200W").item()
    assert f"{stored:.1f}" in page.inner_text("#evidence")
    page.select_option("#hole", index=0)
    page.click("#log", position={"x": 100, "y": page.evaluate("yOf(6.4)")})
    assert page.inner_text("#name") == f"{holes.AWKWARD} 6.5 m"


def test_samples_without_depths_open_on_a_summary_and_can_be_searched(open_report):
    page = open_report(holes.solved().drop_vars("depth"))
    assert page.locator("h2").first.inner_text() == "Summary"
    page.fill("#search", "dh9 ALUNITE")
    names = page.locator("#table td:first-child")
    assert names.all_inner_texts() == ["DH9 1 m", "DH9 1.4 m"]
    for _ in range(2):
        page.click("#table th:text('Easting')")
    names.first.click()
    assert page.inner_text("#name") == "DH9 1.4 m"
    assert "not rock: impossible values" in page.inner_text("#about")
