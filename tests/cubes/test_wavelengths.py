from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.cubes.scenes import open_with_bands
from unmix.errors import InputError


@pytest.mark.parametrize(
    ("text", "has_fwhm"),
    [
        ("400.5\n410\n420.25\n", False),
        ("400,5\r\n410\r\n420,25\r\n", False),
        ("0.4005, 0.41, 0.42025", False),
        ("1 400.5\n2 410\n3 420.25", False),
        ("400.5,9.5\n410,9.5\n\n420.25,9.5", True),
        (
            "AVIRIS 1997\nBand;FWHM;Centre (µm)\n"
            "B1;0,0095;0,4005\nB2;0,0095;0,41\nB3;0,0095;0,42025",
            True,
        ),
        ('wavelength,fwhm\n"400,5","9,5"\n410,"9,5"\n"420,25","9,5"\n,\n', True),
        ("# Wavelength (nm) FWHM (nm)\n400,5 9,5\n410,0 9,5\n420,25 9,5", True),
        ("0\t0.4005\t0.0095\n1\t0.41\t0.0095\n2\t0.42025\t0.0095", True),
    ],
)
def test_lists_as_people_save_them(tmp_path, text, has_fwhm):
    (tmp_path / "w.csv").write_bytes(text.encode("cp1252"))
    bands = open_with_bands(tmp_path / "w.csv")
    assert bands.wavelength.values.tolist() == [400.5, 410, 420.25]
    assert ("fwhm" in bands.coords) == has_fwhm
    assert not has_fwhm or bands.fwhm.values == pytest.approx(9.5)


@pytest.mark.parametrize("number", ["1.234,5", "1,234.5", "1\xa0234,5", "１２３４.５"])
def test_digit_groups(tmp_path, number):
    (tmp_path / "w.csv").write_text(f"wavelength;fwhm\n900;10\n{number};10\n", "utf-8")
    assert open_with_bands(tmp_path / "w.csv").wavelength.values.tolist() == [900, 1234.5]


@pytest.mark.parametrize(
    "text", ["400 10\n41O 10\n420 10", "wavelength,fwhm\nn/a,10\n420,10", "wavelength,fwhm\n?,10"]
)
def test_a_broken_line_is_named(tmp_path, text):
    (tmp_path / "w.txt").write_text(text)
    with pytest.raises(InputError, match="line 2"):
        open_with_bands(tmp_path / "w.txt")


PIECES = [
    "400",
    "0.5",
    "1",
    "1e999",
    "-",
    ",",
    ";",
    "\t",
    " ",
    "\n",
    '"',
    "fwhm",
    "wave",
    "nm",
    "٣",
]


@given(st.lists(st.sampled_from(PIECES) | st.text(max_size=2), max_size=30))
def test_any_text_gives_sorted_bands_or_an_input_error(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "any.spc"
    path.write_text("".join(pieces), encoding="utf-8")
    with suppress(InputError):
        bands = open_with_bands(path)
        assert "wavelength" not in bands.coords or (bands.wavelength.diff("band") >= 0).all()


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "bands.txt").write_text("500\n600\n700\n")
    cube = open_with_bands("~/bands.txt")
    assert cube.wavelength.values.tolist() == [500, 600, 700]
    assert cube.attrs["files"] == [str(tmp_path / "bands.txt")]
