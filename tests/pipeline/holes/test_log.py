"""The tables and pictures of drill holes."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import unmix
from tests.pipeline.holes.made_up import AWKWARD, core, solved
from unmix import InputError


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    folder = tmp_path_factory.mktemp("holes")
    unmix.run(core(), output=folder, scale=1, verify="on", by="group", composite=1)
    return folder


def test_samples_keep_their_description_and_say_what_is_not_rock(output):
    table = pd.read_csv(output / "samples.csv", keep_default_na=False)
    assert table["name"][0] == "DH9 0.2 m"
    assert table["hole"].tolist() == ["DH9"] * 6 + [f"'{AWKWARD}"] * 2
    assert (
        table[["depth", "Easting"]].values.tolist() == core()[["Depth", "Easting"]].values.tolist()
    )
    assert set(table["rmse (given)"]) == {"'+1x"}
    causes = ["", "", "wood or vegetation", "", "impossible values", "plastic", "", ""]
    assert table["not_rock"].tolist() == causes
    assert [("not rock" in remark) for remark in table["remarks"]] == [*map(bool, causes)]
    assert "2200W shared with Kaolin" in table["overlap"][1] and not table["overlap"][0]
    stored = solved()["parameters"].sel(parameter="2200W").values[:2, 0]
    assert_allclose(table["2200W"][:2].astype(float), stored, atol=0.01)


def test_intervals_average_the_rock_alone(output):
    samples, intervals = (pd.read_csv(output / f"{name}.csv") for name in ("samples", "intervals"))
    intervals = intervals.set_index(["hole", "from", "to"])
    assert intervals.loc["DH9"].index.tolist() == [(0, 1), (1, 2), (3, 4)]
    assert intervals.loc["DH9"][["samples", "not_rock"]].values.tolist() == [[2, 1], [1, 1], [0, 1]]
    first = intervals.loc["DH9", 0, 1]
    for name in ("White mica", "Kaolin", "2200W"):
        assert first[name] == pytest.approx(samples[name][:2].mean(), rel=1e-4)
    assert first["dominant"] == "White mica"
    assert "2200W shared with Kaolin" in first["overlap"] == samples["overlap"][:2].dropna().iloc[0]
    assert intervals.loc["DH9", 3, 4].drop(["samples", "not_rock"]).isna().all()


def test_several_holes_make_several_logs(output):
    names = {path.name for path in output.glob("*.png")}
    assert len(names) == 3 and {"log.png", "log_DH9.png"} < names


def test_a_stored_hole_exports_with_other_intervals(output, tmp_path):
    unmix.export(unmix.open_result(output).isel(y=slice(6)), output=tmp_path, composite=0.2)
    assert pd.read_csv(tmp_path / "intervals.csv")["from"].tolist() == [0.2, 0.6, 0.8, 1, 1.4, 3.2]
    assert [path.name for path in tmp_path.glob("*.png")] == ["log.png"]


def test_a_composite_needs_depths_and_a_length(tmp_path):
    with pytest.raises(InputError, match="gives no depths"):
        unmix.run(core().drop(columns="Depth"), output=tmp_path / "out", scale=1, composite=1)
    with pytest.raises(InputError, match="`composite` must be"):
        unmix.run(core(), output=tmp_path / "out", composite=0)
    assert not (tmp_path / "out").exists()
