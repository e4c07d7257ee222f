import numpy as np
import pytest

from unmix.errors import InputError
from unmix.spectra import open_library

HEAD = "Name: Talc Mg_3Si_4O_10(OH)_2\nType: Mineral\nSample No.: XY-1\nOrigin: wrapped\n12 34\n"
TEXT = f"""{HEAD}X Units: Wavelength (micrometers)
Y Units:Reflectance (percent)
Number of X Values: 3

 2.5000\t1.50\t
 1.0000\t1.25
 0.4000\t1.00
"""


def test_a_dark_descending_spectrum_is_in_percent_as_declared(tmp_path):
    (tmp_path / "a.spectrum.txt").write_text(TEXT)
    (tmp_path / "a.ancillary.txt").write_text(HEAD)
    library = open_library(tmp_path)
    np.testing.assert_allclose(library, [[0.01, 0.0125, 0.015]])
    assert library.wavelength.values.tolist() == [400, 1000, 2500]
    labels = [library[key].item() for key in ("spectrum", "material", "category")]
    assert labels == ["Talc XY-1", "Talc", "mineral"] and library.attrs["assumptions"] == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD, "holds no spectrum"),
        (TEXT.replace("Reflectance", "Transmittance"), "not reflectance"),
        (TEXT.replace("Values: 3", "Values: 30"), "3 of its 30 values"),
        (TEXT + "0.3 x", "two columns of numbers"),
    ],
    ids=range(4),
)
def test_refusals(tmp_path, text, message):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        open_library(tmp_path / "a.txt")
