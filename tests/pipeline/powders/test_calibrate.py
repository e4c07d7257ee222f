import numpy as np
import pandas as pd
import pytest
import xarray as xr

import unmix
from tests.pipeline.powders.made_up import FACTORS, MATERIALS, library, pairs, weighed
from unmix import InputError
from unmix.cli import main
from unmix.pipeline._calibrate import read_fractions
from unmix.spectra import write_library

STANDARDS = weighed(pairs())
TABLE = pd.DataFrame(pairs(), STANDARDS.index, MATERIALS)


def relative(factors):
    return np.asarray(factors) / np.asarray(factors)[0]


@pytest.mark.parametrize(
    "table",
    [
        TABLE,
        TABLE.iloc[::-1, ::-1],
        100 * TABLE.reset_index(drop=True),
        TABLE.reset_index(names="id"),
        TABLE.reset_index(drop=True).reset_index(names="number"),
        TABLE.replace(0, None).astype("Float64"),
    ],
    ids=["named", "shuffled", "per cent by position", "names in a column", "numbered", "blanks"],
)
def test_the_factors_are_recovered(table):
    calibrated = unmix.calibrate(STANDARDS, library(), table, mixing="hapke")
    np.testing.assert_allclose(relative(calibrated["factor"]), relative(FACTORS), rtol=2e-3)
    assert (
        calibrated.attrs["leave_one_out_rmse"] < 1e-3 < 0.05 < calibrated.attrs["uncalibrated_rmse"]
    )


@pytest.mark.parametrize("as_frame", [False, True])
@pytest.mark.parametrize(
    "text",
    [
        "name,Talc,Opal,Remarks\nMix 2,70,30,checked\nMix 1,40,60,",
        "Opal,Talc,name\n30,70,Mix 2\n60,40,Mix 1",
        "Who,Opal,Powder,Talc\nLee,30,MIX 2,70\nLee,60,mix 1,40",
        "name,Talc (wt%),Opal %,Total,Mass (g)\nMix 2,70,30,100,2.5\nMix 1,40,60,100,3",
        "name,Talc,Opal\n,%,%\nMix 1,40,60\nMix 2,70,30\nSum,110,90",
        "Talc,Opal,Remarks\n.4,.6,dry\n.7,.3,damp",
    ],
)
def test_ordinary_tables_of_weights(tmp_path, text, as_frame):
    (path := tmp_path / "a.csv").write_text(text)
    source = pd.read_csv(path) if as_frame else path
    fractions = read_fractions(source, ["Talc", "Opal"], ["Mix 1", "Mix 2"], 2, [])
    np.testing.assert_allclose(fractions, [[0.4, 0.6], [0.7, 0.3]])


def test_an_ingredient_that_the_library_lacks_is_not_passed_over():
    table = pd.DataFrame({"Talc": [40, 70], "Opal": [59, 29], "Gold": [1, 1]})
    with pytest.raises(InputError, match="'Gold', which is no material"):
        read_fractions(table, ["Talc", "Opal"], None, 2, [])


@pytest.mark.parametrize("ending", ["csv", "sli"])
def test_the_command_writes_a_library_that_weighs_other_powders(
    ending, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    STANDARDS.to_csv("standards.csv", index_label="name")
    TABLE.to_csv("weighed.csv", index_label="name")
    write_library(library(), "pure.csv")
    command = f"calibrate standards.csv --fractions weighed.csv --library pure.csv -o mass.{ending}"
    for status in (0, 2):  # the second would overwrite
        with pytest.raises(SystemExit) as stop:
            main([*command.split(), "--mixing", "hapke"])
        assert stop.value.code == status
    assert "leaving one out: 0.000" in capsys.readouterr().out
    mass = np.array([[0.3, 0.3, 0.1, 0.3], [0.5, 0.2, 0.3, 0]])
    result = unmix.unmix(weighed(mass), f"mass.{ending}", mixing="hapke").compute()
    np.testing.assert_allclose(
        result["material_abundance"].sel(material=MATERIALS)[:, 0], mass, atol=1e-3
    )


@pytest.mark.parametrize(
    ("rows", "table", "words"),
    [
        (
            slice(None),
            TABLE.mul([1, 1, 0.8, 1, 1, 1], axis=0),
            "'powder 2' sum to 0.8, but must sum to 1",
        ),
        (slice(4), TABLE[:4], "No standard holds Magnetite"),
        ([0, 1, 4, 5], TABLE, "No standard mixes"),
        (slice(None), TABLE.rename(columns={"Magnetite": "Magnetit"}), "Did you mean 'Magnetite'"),
        (slice(None), TABLE[1:], "0 rows for the standard 'powder 0'"),
        (slice(None), TABLE[1:].reset_index(drop=True), "5 rows for 6 standards"),
        (slice(None), TABLE.set_axis(list("abcdef")), "is named like a standard"),
        (slice(None), pairs(), "DataFrame or a file"),
    ],
)
def test_faulty_standards_are_refused(rows, table, words):
    with pytest.raises(InputError, match=words):
        unmix.calibrate(STANDARDS.iloc[rows], library(), table, mixing="hapke")


@pytest.mark.parametrize(("name", "most"), [("relab", 0.045), ("clays", 0.12)])
def test_weighed_powders(data, name, most):
    with np.load(data / "truth" / f"weighed_{name}.npz") as file:
        powders = dict(file)
    bands, materials = {"wavelength": ("band", powders["wavelength"])}, powders["material"].tolist()
    pure = xr.DataArray(
        powders["library"], bands | {"material": ("spectrum", materials)}, ("spectrum", "band")
    )
    spectra = pd.DataFrame(powders["spectra"], powders["name"], powders["wavelength"])
    found = unmix.unmix(spectra, pure, mixing="hapke")["material_abundance"].sel(material=materials)
    assert np.sqrt(np.mean((found.values[:, 0] - powders["fractions"]) ** 2)) <= most
    table = pd.DataFrame(powders["fractions"], powders["name"], materials)
    assert unmix.calibrate(spectra, pure, table, mixing="hapke").attrs["leave_one_out_rmse"] <= 0.02


def test_factors_go_with_their_mixing(tmp_path, caplog):
    calibrated = unmix.calibrate(STANDARDS, library(), TABLE, mixing="hapke")
    with pytest.raises(InputError, match='fitted with mixing="hapke"'):
        unmix.unmix(STANDARDS, calibrated)
    write_library(calibrated, tmp_path / "mass.csv")
    unmix.unmix(STANDARDS, tmp_path / "mass.csv")
    assert [r.levelname for r in caplog.records if "fitted with --mixing hapke" in r.message] == [
        "WARNING"
    ]
