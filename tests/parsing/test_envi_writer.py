import os
import subprocess
import sys
from pathlib import Path

import rasterio
from spectral.io import envi

import unmix
from unmix.parsing import encode_header, read_header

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
