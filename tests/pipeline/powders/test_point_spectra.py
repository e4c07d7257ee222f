import csv

import numpy as np
import pandas as pd
import pytest

import unmix
from tests.ground import WAVELENGTHS, named, rock
from tests.scenes import visible
from tests.spectra import exports
from unmix import InputError
from unmix.cli import main

SPECTRA = pd.DataFrame(
    {
        "pit 7 <b>": rock({"Kaolinite KGa-1": 0.4, "Muscovite GDS113": 0.5}),
        "=ridge": rock({"Alunite": 0.5}, 1),
        "dune": rock({}, 2),
    },
    pd.Index(WAVELENGTHS, name="wavelength"),
)
GROUPS = [{"Kaolin", "White mica"}, {"Alunite"}, set()]


@pytest.mark.parametrize("form", ["columns", "rows", "file", "opened"])
def test_spectra_keep_their_names(form, tmp_path):
    (100 * SPECTRA).to_csv(tmp_path / "field.csv")
    source = {"columns": SPECTRA, "rows": SPECTRA.T, "file": tmp_path / "field.csv"}.get(form)
    result = unmix.unmix(unmix.open_library(SPECTRA) if source is None else source).compute()
    assert result["name"].values.tolist() == list(SPECTRA)
    assert [named(result, row) for row in range(3)] == GROUPS
    assert result["group_abundance"].sel(name="=ridge", group="Alunite").item() > 0.1


def test_the_command_writes_a_table_and_a_report_and_no_map(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    SPECTRA.to_csv("field.csv")
    with pytest.raises(SystemExit) as stop:
        main(["field.csv"])
    assert stop.value.code == 0
    assert "nothing named" in capsys.readouterr().out
    output = tmp_path / "field_unmix"
    assert not [name for name in visible(output) if name.endswith((".tif", ".png"))]
    with (output / "samples.csv").open() as file:
        rows = list(csv.DictReader(file))
    result = unmix.open_result(output).sel(name="=ridge").squeeze().compute()
    assert [row["name"] for row in rows] == ["pit 7 <b>", "'=ridge", "dune"]
    assert [row["minerals"] for row in rows[1:]] == ["Alunite", ""]
    fraction = result["material_abundance"].sel(material="Alunite").item()
    assert float(rows[1]["fractions"]) == pytest.approx(float(rows[1]["Alunite"]), abs=1e-3)
    assert float(rows[1]["Alunite"]) == pytest.approx(fraction, abs=1e-6)
    assert rows[1]["confidence"] == f"{result['confidence'].sel(group='Alunite').item():.2f}"
    assert float(rows[1]["rmse"]) == pytest.approx(result["rmse"].item(), rel=1e-3)


def test_a_folder_from_two_spectrometers(tmp_path):
    SPECTRA.iloc[:, :2].to_csv(tmp_path / "first.csv")
    finer = np.arange(405.5, 2466, 3)
    pd.DataFrame({"other": np.interp(finer, WAVELENGTHS, SPECTRA["=ridge"])}, finer).to_csv(
        tmp_path / "second.csv", index_label="wavelength"
    )
    result = unmix.unmix(tmp_path).compute()
    assert result["name"].values.tolist() == ["pit 7 <b>", "=ridge", "other"]
    assert [named(result, row) for row in range(3)] == [*GROUPS[:2], {"Alunite"}]


@pytest.mark.parametrize("options", [{"smooth": "auto"}, {"window": "0:1,0:1"}])
def test_options_of_images_are_refused(options):
    with pytest.raises(InputError, match="point spectra"):
        unmix.unmix(SPECTRA, **options)


@pytest.mark.parametrize("name", ["stop.asd", "stop.007", "stop.sig"])
def test_one_file_of_a_field_spectrometer_is_a_sample(name, tmp_path):
    alunite = np.interp(exports.NM, WAVELENGTHS, SPECTRA["=ridge"])
    content = exports.sig(exports.NM, alunite).encode() if "sig" in name else exports.asd(alunite)
    (tmp_path / name).write_bytes(content)
    assert named(unmix.unmix(tmp_path / name, range="2000-2450").compute(), 0) == {"Alunite"}


def test_a_series_is_one_sample_in_any_order():
    result = unmix.unmix(SPECTRA["=ridge"][::-1]).compute()
    assert (result["name"].item(), named(result)) == ("=ridge", {"Alunite"})


def test_a_blank_sample_keeps_its_line_and_groups_lead(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    SPECTRA.assign(**{"=ridge": np.nan}).to_csv("field.csv")
    with pytest.raises(SystemExit):
        main(["field.csv", "--by", "group", "--uncertainty", "3"])
    printed = capsys.readouterr().out
    assert "not solved" in printed and "White mica" in printed
    table = pd.read_csv("field_unmix/samples.csv")
    assert table["remarks"].tolist()[1] == "no data"
    assert set(table["groups"][0].split("; ")) == GROUPS[0] <= set(table.columns)
    assert table["deviation"][0].count(";") == table["minerals"][0].count(";")
