"""The files of The Spectral Geologist."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.spectra.hylogger import write_tsg
from unmix import InputError, open_library
from unmix._options import CubeOptions
from unmix.cli import main
from unmix.pipeline._point_spectra import open_input

NM = np.arange(380.0, 2501, 4)
SPECTRA = np.linspace(0.2, 0.5, 4)[:, None] + 0.1 * np.sin(NM / 200)
DEPTHS = [10.0, 10.5, 11.0, 11.5]


def opened(path):
    return open_input(path, CubeOptions())


@pytest.fixture
def pair(tmp_path):
    return write_tsg(tmp_path / "a_tsg.tsg", NM, SPECTRA, DEPTHS, hole="Río 1", mask=[1, 0, 1, 1])


@pytest.mark.parametrize("given", ["a_tsg.tsg", "a_tsg.bip", "."])
def test_either_file_or_the_folder_opens_and_the_thermal_pair_is_left_aside(pair, given):
    write_tsg(pair.with_name("a_tsg_tir.tsg"), np.linspace(6000, 14500, 531), SPECTRA, DEPTHS)
    cube = opened(pair.parent / given)
    assert_allclose(cube.values[[0, 2, 3], 0], SPECTRA[[0, 2, 3]], rtol=1e-6)
    assert np.isnan(cube.values[1]).all()
    assert cube["not_rock"].values.tolist() == ["", "masked in TSG", "", ""]
    assert (cube["depth"].values.tolist(), set(cube["hole"].values)) == (DEPTHS, {"Río 1"})
    assert any("left aside: a_tsg_tir.tsg" in note for note in cube.attrs["assumptions"])
    with pytest.raises(InputError, match="thermal infrared"):
        opened(pair.with_name("a_tsg_tir.tsg"))


def test_as_a_library_it_lacks_what_the_mask_rejects(pair):
    assert_allclose(open_library(pair), SPECTRA[[0, 2, 3]], rtol=1e-6)


def test_a_folder_of_holes_from_two_scanners(tmp_path):
    write_tsg(tmp_path / "DH10_tsg.tsg", NM[5:], SPECTRA[:, 5:], DEPTHS, hole="DH10")
    write_tsg(tmp_path / "DH9_tsg.tsg", NM, SPECTRA, DEPTHS, hole="DH9")
    cube = opened(tmp_path)
    assert cube["hole"].values.tolist() == ["DH9"] * 4 + ["DH10"] * 4
    assert_allclose(cube["wavelength"], NM[5:])
    assert_allclose(cube.values[:, 0], np.tile(SPECTRA[:, 5:], (2, 1)), rtol=1e-6)


def cut(path, share):
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])


def replace_spectra(path, spectra, depths):
    other = write_tsg(path.with_name("other.tsg"), NM, spectra, depths)
    other.with_suffix(".bip").replace(path.with_suffix(".bip"))


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda path: cut(path.with_suffix(".bip"), 0.5), "holds 8,496 bytes.*describes 16,992"),
        (lambda path: cut(path, 0.6), "not a whole TSG header"),
        (lambda path: cut(path, 0), "not a whole TSG header"),
        (lambda path: path.with_suffix(".bip").unlink(), "needs its spectra in a_tsg.bip"),
        (lambda path: replace_spectra(path, np.tile(SPECTRA, (2, 1)), DEPTHS * 2), "another data"),
        (lambda path: replace_spectra(path, SPECTRA, [70, 71, 72, 73]), "does not belong"),
    ],
)
def test_a_cut_or_mismatched_pair_is_refused(pair, damage, cause):
    damage(pair)
    with pytest.raises(InputError, match=cause):
        opened(pair)


@pytest.mark.parametrize(
    "stem", ["GSNSW_testrocks/HL4_testrocks_tsg", "SWMB007d/SWMB007d_chips_tsg"]
)
def test_real_files_read_as_pytsg_reads_them(data, stem):
    from pytsg.parse_tsg import read_tsg_bip_pair

    path = data / "tsg" / stem
    cube, theirs = opened(f"{path}.tsg"), read_tsg_bip_pair(f"{path}.tsg", f"{path}.bip", "nir")
    assert_array_equal(cube.values[:, 0], theirs.spectra)
    assert_allclose(cube["wavelength"], theirs.wavelength)
    assert_allclose(cube["depth"], theirs.scalars["Depth (m)"], atol=1e-6)
    assert cube["hole"].values.tolist() == theirs.sampleheaders["H"].tolist()


def test_info_describes_the_spectra(pair, capsys):
    with pytest.raises(SystemExit) as stop:
        main(["info", str(pair)])
    assert stop.value.code == 0
    assert str(len(NM)) in capsys.readouterr().out
