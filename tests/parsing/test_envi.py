import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
import rasterio
from hypothesis import given, settings
from hypothesis import strategies as st
from spectral.io import envi

import unmix
from unmix.cubes import open_cube
from unmix.errors import InputError
from unmix.parsing import encode_header, limits, read_header
from unmix.parsing.envi import parse_header


def test_syntax():
    header = parse_header(
        "ENVI\n; samples = 1\ndescription = {a, b\n lines = 9}\n SAMPLES=3 ; wide\nempty =\n"
        "Wavelength  Units = a=b\nwavelength = {,1,\n; note\n 2 ,3,}\nfwhm = {1,5; 2,5; 3,5}\n",
        Path("a.hdr"),
    )
    assert header.text("description") == "a, b\nlines = 9"
    assert (header.integer("Samples"), header.text("lines"), header.text("empty")) == (
        3,
        None,
        None,
    )
    assert header.text("wavelength units") == "a=b"
    assert header.numbers("wavelength", 3).tolist() == [1, 2, 3]
    assert header.numbers("fwhm", 3).tolist() == [1.5, 2.5, 3.5]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("NROWS 5\nNCOLS 4", "ESRI"),
        ("samples = 3\nwavelength = {1, 2", "never closed"),
        ("samples = 3\n" + " " * limits.HEADER_BYTES, "limit"),
        ("samples = 3\n" + "\n" * 600_000, "limit"),
    ],
    ids=range(4),
)
def test_refusals(tmp_path, text, cause):
    (tmp_path / "a.hdr").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_header(tmp_path / "a.hdr")


SOUND = {"samples": "2", "lines": "2", "bands": "3", "data type": "1", "interleave": "bil"}
SOUND |= {"reflectance scale factor": "20", "wavelength": "{400, 500, 600}"}
KEYS = [*SOUND, "byte order", "header offset", "fwhm", "bbl", "map info", "data ignore value"]
KEYS += ["data gain values", "data offset values", "band names", "wavelength units"]
NUMBERS = st.sampled_from(["0", "1", "-1", "3", "0.5", "700", "nan", "inf", "1e300", "1e-300", "x"])
LISTS = st.lists(NUMBERS, min_size=3, max_size=3) | st.lists(NUMBERS, max_size=9)
VALUES = NUMBERS | st.text(max_size=6) | LISTS.map(lambda items: "{" + ",".join(items) + "}")


@settings(max_examples=250)
@given(st.dictionaries(st.sampled_from(KEYS), VALUES, max_size=2))
def test_any_header_opens_or_raises_an_input_error(tmp_path_factory, changes):
    path = tmp_path_factory.getbasetemp() / "any.hdr"
    path.with_suffix("").write_bytes(bytes(range(1, 13)))
    path.write_text("\n".join(f"{k} = {v}" for k, v in (SOUND | changes).items()), "utf-8")
    with suppress(InputError):
        assert 0 < open_cube(path).values.size <= 12


LAYOUT = {"samples": 1, "lines": 1, "data type": 1, "interleave": "bsq", "byte order": 0}


def test_every_reader_gets_a_long_list_of_names(tmp_path):
    rest = [f"Montmorillonite {number}" for number in range(1000)]
    names = ["a, {b}\nc", "; 50%41", *rest]
    image, header = tmp_path / "a.img", tmp_path / "a.hdr"
    image.write_bytes(bytes(len(names)))
    header.write_bytes(encode_header(LAYOUT | {"bands": len(names), "band names": names}))
    expected = ["a; (b) c", "50%41", *rest]
    assert read_header(header).strings("band names") == expected
    assert envi.open(header).metadata["band names"] == expected
    with rasterio.open(image) as raster:
        assert list(raster.descriptions) == expected


def test_utf8_in_an_ascii_locale_and_no_early_import():
    name = "Grès 高岭石"
    script = f"""
import sys, unmix.cubes, unmix.demo, unmix.outputs, unmix.spectra
assert "spectral" not in sys.modules
sys.stdout.buffer.write(unmix.parsing.encode_header({{"band names": [{name!a}]}}))
"""
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    header = subprocess.check_output(
        [sys.executable, "-c", script], env=os.environ | locale, cwd=Path(unmix.__file__).parents[1]
    )
    assert name.encode() in header
