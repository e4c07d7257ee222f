import csv
import json
from pathlib import Path

import numpy as np
import pytest
import rasterio
import xarray as xr
from matplotlib.figure import Figure

import unmix
from tests.ground import WAVELENGTHS, striped
from unmix.cli import main

VERSION_1 = Path(__file__).parents[2] / "outputs" / "version1"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("verified")
    values = striped()
    values[0, 0] = np.nan
    np.save(folder / "ground.npy", values)
    np.savetxt(folder / "bands.txt", WAVELENGTHS)
    unmix.run(folder / "ground.npy", wavelengths=folder / "bands.txt", output=folder / "out")
    return folder


def raster(path):
    with rasterio.open(path) as tiff:
        return dict(zip(tiff.descriptions, tiff.read(), strict=True))


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_rasters_hold_the_result(folder):
    result, confidence = (
        unmix.open_result(folder / "out"),
        raster(folder / "out" / "confidence.tif"),
    )
    assert {"Kaolin", "Alunite", "Carbonate"} == set(list(confidence)[:3])
    assert not {"Unassigned", "Shade"} & set(confidence)
    for group, band in confidence.items():
        np.testing.assert_array_equal(band, result["confidence"].sel(group=group))
    assert list(raster(folder / "out" / "abundance.tif"))[-2:] == ["Unassigned", "Shade"]


def test_unassigned_is_grey_and_dominant_only_where_nothing_is_named(folder):
    result, rows = unmix.open_result(folder / "out"), table(folder / "out" / "materials.csv")
    number = 1 + [row["material"] for row in rows].index("Unassigned")
    with rasterio.open(folder / "out" / "dominant.tif") as tiff:
        classes, (red, green, blue, _) = tiff.read(1), tiff.colormap(1)[number]
    assert red == green == blue > 100
    np.testing.assert_array_equal(classes == number, (result.n_active == 0) & (result.status != 1))
    fractions = result["material_abundance"].values
    assert (fractions[2:6, :, -2] > fractions[2:6, :, :-2].max(axis=-1)).any()


def test_the_tables_lead_with_groups(folder):
    result = unmix.open_result(folder / "out")
    summary = json.loads((folder / "out" / "summary.json").read_text())
    rows = {row["group"]: row for row in table(folder / "out" / "groups.csv")}
    assert list(rows) == [*(row["group"] for row in summary["groups"]), "Unassigned", "Shade"]
    assert "Calcite" in rows["Carbonate"]["materials"]
    kaolin = result[["confidence", "group_abundance"]].sel(group="Kaolin")
    expected = kaolin["confidence"].where(kaolin["group_abundance"] > 0).mean().compute()
    assert float(rows["Kaolin"]["mean_confidence"]) == pytest.approx(expected.item())
    assert "Unassigned" not in [row["material"] for row in summary["materials"]]
    assert summary["unassigned"]["dominant_share"] == pytest.approx(20 / 79)
    assert summary["library"]["spectra"] == len(unmix.open_library())


def test_by_group(folder, tmp_path):
    unmix.export(folder / "out", output=tmp_path, by="group")
    bands, result = raster(tmp_path / "abundance.tif"), unmix.open_result(folder / "out")
    for group, band in bands.items():
        np.testing.assert_array_equal(band, result["group_abundance"].sel(group=group))
    classes = raster(tmp_path / "dominant.tif")["dominant group"]
    expected = ["Kaolin", "Alunite", "Carbonate", "Unassigned"]
    assert [list(bands)[number - 1] for number in classes[::2, 5]] == expected


def test_a_result_of_format_version_1_exports_by_group(tmp_path):
    result = unmix.open_result(VERSION_1)
    unmix.export(VERSION_1, output=tmp_path, by="group")
    total = np.sum(list(raster(tmp_path / "abundance.tif").values()), axis=0)
    np.testing.assert_allclose(
        total, result["material_abundance"].sum("material", skipna=False), atol=1e-6
    )


def test_a_copy_in_netcdf_exports_alike(folder, tmp_path):
    unmix.open_result(folder / "out").to_netcdf(tmp_path / "copy.nc")
    unmix.export(xr.load_dataset(tmp_path / "copy.nc"), output=tmp_path / "again")
    assert table(tmp_path / "again" / "groups.csv") == table(folder / "out" / "groups.csv")


def test_the_plots_know_groups_and_the_background(folder):
    result, (left, middle, right) = unmix.open_result(folder / "out"), Figure().subplots(1, 3)
    legend = [text.get_text() for text in unmix.plot.dominant(result, ax=left).get_legend().texts]
    assert {text.split()[0] for text in legend} == {
        "Kaolin",
        "Alunite",
        "Carbonate",
        "Unassigned",
        "No",
    }
    assert unmix.plot.abundance(result, "Kaolin", ax=middle).get_title() == "Kaolin"
    observed, fitted = (line.get_ydata() for line in unmix.plot.pixel(result, 7, 3, ax=right).lines)
    assert np.nanmax(abs(observed - fitted)) < 0.02


def test_the_terminal_leads_with_groups_and_says_why(folder, tmp_path, capsys):
    with pytest.raises(SystemExit) as stop:
        main(
            [
                str(folder / "ground.npy"),
                "--wavelengths",
                str(folder / "bands.txt"),
                "-o",
                str(tmp_path),
            ]
        )
    out, err = capsys.readouterr()
    assert stop.value.code == 0
    first = [line.split()[0] for line in out.splitlines()[:6]]
    assert (first[0], first[4:]) == ("group", ["Unassigned", "Shade"])
    assert "real ground (--verify)" in " ".join(err.split())
