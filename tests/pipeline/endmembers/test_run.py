import numpy as np
import pytest

import unmix
from tests.pipeline.endmembers.mixtures import mixed
from tests.scenes import visible
from unmix.cli import main
from unmix.pipeline import run_endmembers


def command(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(["endmembers", *map(str, arguments)])
    return stop.value.code


def test_the_command_writes_reports_and_refuses_to_overwrite(scene, tmp_path, capsys):
    output = tmp_path / "out" / "mine.csv"
    assert command(scene.header, "--count", 2, "-o", output) == 0
    assert "Endmember 2" in capsys.readouterr().out
    assert visible(output.parent) == ["mine.csv", "mine.png"]
    np.testing.assert_allclose(unmix.open_library(output), unmix.endmembers(scene.header, 2))
    assert command(scene.header, "--count", 1, "-o", output) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert command(scene.header, "--count", 1, "-o", output, "--overwrite") == 0
    assert len(unmix.open_library(output)) == 1
    assert command(scene.header, "-o", tmp_path / "mine.txt") == 2


@pytest.mark.parametrize("name", ["mine.csv", "mine.sli"])
def test_without_wavelengths_the_file_matches_by_position(tmp_path, name):
    cube = mixed((20, 20))
    library, _ = run_endmembers(cube, output=tmp_path / name, count=3, bad_bands="1,7")
    assert not any(library["suggestion"].values)
    assert library["cover"].sum() == pytest.approx(1, abs=1e-4)
    assert unmix.unmix(cube, tmp_path / name, bad_bands="1,7")["rmse"].mean() < 0.003


def test_many_endmembers_that_look_like_minerals_are_not_verified(tmp_path):
    bands = unmix.open_cube(mixed((1, 1))[..., :1].repeat(100, 2), scale=1, bad_bands="none")
    bands = bands.assign_coords(wavelength=("band", np.linspace(1470, 2460, 100)))
    usgs = unmix.spectra.match_bands("usgs", bands)
    names = "Alunite Kaolinite Calcite Muscovite Gypsum Talc Jarosite Chlorite Pyrophyllite Epidote"
    spectra = usgs.values[[usgs["material"].values.tolist().index(n) for n in names.split()]]
    cube = unmix.open_cube(mixed((30, 30), spectra=spectra), wavelengths=usgs["wavelength"].values)
    library = unmix.endmembers(cube, 10)
    assert len(set(library["suggestion"].values) - {""}) >= 5
    (file,) = unmix.spectra.write_library(library, tmp_path / "mine.csv")
    for each in (library, file):
        result = unmix.unmix(cube, each)
        assert "classes or endmembers rather than minerals" in str(result.attrs["assumptions"])
        assert result["material"].values.tolist() == [*library["material"].values, "Shade"]
