import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.spectra.exports import NM, SLOPE, asd, saved, sed, sig
from tests.spectra.samples import said
from unmix import InputError, open_library


@pytest.mark.parametrize("options", [{}, {"version": b"ASD"}, {"version": b"as8", "quantity": 0}])
def test_an_asd_file_gives_reflectance(tmp_path, options):
    library = open_library(saved(tmp_path / "core 7.asd", asd(**options)))
    assert_allclose(library, [SLOPE], 1e-6)
    assert_allclose(library.wavelength, NM)
    assert library.spectrum.item() == "core 7" and not said(library)


def test_steps_are_levelled_near_the_joints_only(tmp_path):
    stepped = SLOPE * np.select([NM <= 1000, NM > 1800], [1.05, 0.93], 1)
    library = open_library(saved(tmp_path / "a.asd", asd(stepped)))
    assert abs(np.diff(library[0])).max() < 5e-4 < abs(np.diff(stepped)).max() / 10
    far = (NM < 720) | ((NM > 1000) & (NM <= 1800)) | (NM > 1955)
    assert_allclose(library[0, far], stepped[far])
    assert "levelled in a.asd" in said(library)


def test_noise_at_a_joint_is_no_step(tmp_path):
    noisy = SLOPE + np.random.default_rng(0).normal(0, 0.01, len(NM))
    assert_allclose(open_library(saved(tmp_path / "a.asd", asd(noisy))), [noisy])


def test_overlapping_detectors_do_not_zigzag(tmp_path):
    first, second = np.arange(400, 1011, 2.0), np.arange(971, 1900, 4.0)
    values = np.r_[np.full(len(first), 0.33), np.full(len(second), 0.3)]
    library = open_library(saved(tmp_path / "a.sig", sig(np.r_[first, second], values)))
    assert library.count() == len(values) and abs(np.diff(library[0])).max() < 1e-3
    assert_allclose(library[0, [0, -1]], [0.33, 0.3])
    assert "blended in a.sig" in said(library)


def test_a_sig_file_says_where_its_overlaps_were_cut(tmp_path):
    text = sig(NM, np.where(NM <= 970, 0.33, 0.3), "Overlap: Remove @ 970,1901")
    assert abs(np.diff(open_library(saved(tmp_path / "a.sig", text))[0])).max() < 1e-3


@pytest.mark.parametrize(
    "text",
    [
        sed(),
        sed().replace(".0", ",0"),
        sed("Chan.#\tWvl\tReflect. [1.0]", "1\t{}\t0.25"),
        sed("Wvl\tTgt./Ref. %", "{}\t25"),
        sed("Wvl\tNorm. DN (Ref.)\tNorm. DN (Target)", "{}\t400\t100"),
    ],
    ids=range(5),
)
def test_a_sed_file_gives_reflectance(tmp_path, text):
    library = open_library(saved(tmp_path / "a.sed", text))
    assert_allclose(library, [[0.25] * 3])
    assert list(library.wavelength) == [400, 500, 600]


def test_a_folder_keeps_the_names_of_its_files_and_says_things_once(tmp_path):
    for name in ("pit1.asd", "pit2.ASD", "old.003"):
        saved(tmp_path / name, asd(np.where(NM <= 1000, 0.33, 0.3)))
    saved(tmp_path / "b.sed", sed())
    saved(tmp_path / "c.sig", sig([400, 500], [0.1, 0.2]))
    saved(tmp_path / "d.txt", "Wavelength (nm)\tValue\n400\t0.1\n500\t0.2\n600\t0.3")
    library = open_library(tmp_path)
    assert list(library.spectrum) == ["b", "c", "d", "old.003", "pit1", "pit2"]
    assert said(library) == "Steps between detectors are levelled in old.003, pit1.asd, pit2.ASD."


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.asd", asd(quantity=0, has_reference=False), "no white reference"),
        ("a.asd", asd(quantity=4), "irradiance"),
        ("a.asd", asd()[:-9], "incomplete"),
        ("a.sed", sed("Wvl\tRad. (Target)", "{}\t7"), "no reflectance"),
        ("a.sed", sed().replace("Channels: 3", "Channels: 9"), "3 of its 9"),
        ("a.sig", sig([400, 500], [0.1, 0.2])[:-9], "line 5 has 3 values"),
    ],
    ids=range(6),
)
def test_refusals(tmp_path, name, content, message):
    with pytest.raises(InputError, match=message):
        open_library(saved(tmp_path / name, content))


@pytest.mark.parametrize(
    ("suffix", "channels", "nm", "value"),
    [("asd", 2151, 550, 0.06889), ("sig", 1024, 338.5, 0.0122), ("sed", 1024, 999.8, 0.0229)],
)
def test_real_files(data, suffix, channels, nm, value):
    (spectrum,) = open_library(min(data.rglob(f"sample.{suffix}")))
    assert spectrum.size == channels
    assert_allclose(spectrum[spectrum.wavelength == nm], [value], atol=3e-5)
