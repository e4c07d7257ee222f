"""What describes a sample, from its own table or from another."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.ground import WAVELENGTHS, rock
from tests.spectra import exports
from unmix import InputError
from unmix._options import CubeOptions
from unmix._schema import sample_columns
from unmix.pipeline._point_spectra import open_input

SPECTRA = pd.DataFrame([rock({}, seed) for seed in range(3)], columns=WAVELENGTHS)


def opened(source, metadata=None):
    cube = open_input(source, CubeOptions(), metadata)
    columns = {
        heading: cube[name].values.tolist() for name, heading in sample_columns(cube).items()
    }
    return cube, columns


@pytest.mark.parametrize("form", ["frame", "indexed", "rows", "columns"])
@pytest.mark.parametrize("depths", [[1.5, 2.5, 3.5], [400.0, 800.0, 1200.0], [0.0, 1.0, 2.0]])
def test_depths_are_not_taken_for_wavelengths(tmp_path, form, depths):
    table = SPECTRA.set_axis(pd.Index(depths, name="Depth"))
    table.to_csv(tmp_path / "rows.csv")
    turned = table.set_axis(pd.Index(list("abc"))).T
    pd.concat([pd.DataFrame([depths], ["Depth"], list("abc")), turned]).to_csv(
        tmp_path / "columns.csv", index_label="wavelength"
    )
    source = {"frame": table.reset_index(), "indexed": table}.get(form, tmp_path / f"{form}.csv")
    cube, columns = opened(source)
    assert columns["depth"] == depths
    assert_allclose(cube.values[:, 0], SPECTRA, rtol=1e-6)


def test_every_column_is_kept_whatever_its_name_and_place(tmp_path):
    before = {"Sample": ["a", "b", "c"], "Hole_ID": ["007"] * 3, "From (ft)": [10, 20, 30]}
    after = {"To (ft)": [20, 30, 40], "x": [-1.5, 0, 2], "Au g/t": ["<0.01", "0.5", "2"]}
    table = pd.concat([pd.DataFrame(before), SPECTRA, pd.DataFrame(after)], axis=1)
    table.to_csv(tmp_path / "core.csv", index=False)
    cube, columns = opened(tmp_path / "core.csv")
    assert cube["name"].values.tolist() == before["Sample"]
    expected = {"hole": ["007"] * 3, "depth": [4.572, 7.62, 10.668], "From (ft)": [10, 20, 30]}
    assert columns == expected | after
    assert not any("neither spectra" in note for note in cube.attrs["assumptions"])


@pytest.fixture
def folder(tmp_path):
    for name in ("12.5m", "8.5m", "12.25m"):
        (tmp_path / f"{name}.asd").write_bytes(
            exports.asd(np.interp(exports.NM, WAVELENGTHS, rock({})))
        )
    (tmp_path / "depths.csv").write_text(
        "Hole,File,Depth,Level\nA,core\\12.5M.ASD,12.5,400\nA,8.5m,8.5,404\nA,12.25m.asd,12.25,408\n"
    )
    return tmp_path


def test_a_table_in_the_folder_does_no_harm_and_numbers_sort_as_numbers(folder):
    cube, columns = opened(folder)
    assert columns == {"file": ["8.5m.asd", "12.25m.asd", "12.5m.asd"]}
    assert any("--metadata" in note and "depths.csv" in note for note in cube.attrs["assumptions"])


@pytest.mark.parametrize("read", [str, pd.read_csv])
def test_metadata_is_joined_by_file_name(folder, read):
    _, columns = opened(folder, read(folder / "depths.csv"))
    assert (columns["depth"], columns["Level"]) == ([8.5, 12.25, 12.5], [404, 408, 400])


def test_metadata_that_does_not_fit(folder, caplog):
    _, columns = opened(folder, pd.DataFrame({"file": ["8.5m", "12.5m"], "depth": [8.5, "lost"]}))
    assert_allclose(columns["depth"], [8.5, np.nan, np.nan])
    assert "no line for these spectra" in caplog.text and "'lost'" in caplog.text
    with pytest.raises(InputError, match=r"No column .* such as '8.5m.asd'"):
        opened(folder, pd.DataFrame({"file": ["other"], "depth": [1]}))
    with pytest.raises(InputError, match="twice"):
        opened(folder, pd.DataFrame({"file": ["8.5m", "8.5m.asd"], "depth": [1, 2]}))
    with pytest.raises(InputError, match="this is an image"):
        opened(SPECTRA.values[None], folder / "depths.csv")
