import json
import shlex

import numpy as np
import pytest

import unmix
from tests.scenes import WAVELENGTHS, assert_same_maps, run_command
from unmix._options import sort_options
from unmix.pipeline._settings import run_settings, without_defaults


def settings(**options):
    return run_settings(sort_options(options), ["usgs"])


@pytest.mark.parametrize(
    ("name", "value", "stored"),
    [
        ("window", ((2, 10), (0, 9)), "2:10,0:9"),
        ("window", np.s_[:10, 3:], ":10,3:"),
        ("range", (2000, 2500), "2000-2500"),
        ("range", [(0.4, 1.3), (2, np.inf)], "0.4-1.3,2-"),
        ("bad_bands", np.array([1, 2, 9]), "1,2,9"),
        ("nodata", -9999.0, "-9999"),
        ("select", 2, "2"),
        ("smooth", True, "auto"),
        ("include", "Talc", ["Talc"]),
        ("scale", np.int16(10000), 10000.0),
        ("shade", 0, False),
    ],
)
def test_a_setting_has_the_type_of_its_option(name, value, stored):
    assert json.dumps(settings(**{name: value})[name]) == json.dumps(stored)


def test_defaults_do_not_count_in_telling_runs_apart():
    chosen = {"method": "l0bpg", "library": ["usgs"]}
    assert without_defaults(settings(min_abundance=0.025, seed=0)) == chosen
    assert without_defaults(settings(seed=1)) == chosen | {"seed": 1}


def test_the_recorded_command_repeats_a_run_from_python(scene, tmp_path):
    options = {"window": ((2, 10), (0, 9)), "range": [(500, 800), (900, 1300)], "select": 3}
    options |= {"bad_bands": [1, 2], "wavelengths": WAVELENGTHS, "nodata": -9999}
    first = unmix.run(scene.header, scene.library, output=tmp_path / "a", **options)
    again = run_command(*shlex.split(first.attrs["command"])[1:], "-o", tmp_path / "b")
    assert again.returncode == 0, again.stderr
    assert_same_maps(first, tmp_path / "b")
    assert unmix.open_result(tmp_path / "b").attrs == first.attrs


def test_no_command_is_recorded_for_a_mask_in_memory(scene):
    assert "command" not in unmix.unmix(scene.header, scene.library, mask=np.ones((12, 17))).attrs


@pytest.mark.parametrize("option", [{"min_abundance": "some"}, {"max_spectra": 2.5}, {"lam": [1]}])
def test_a_value_of_the_wrong_kind_is_refused(scene, option):
    with pytest.raises(unmix.InputError, match=next(iter(option))):
        unmix.unmix(scene.header, scene.library, **option)
