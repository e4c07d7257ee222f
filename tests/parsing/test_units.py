import pytest

from unmix.errors import InputError
from unmix.parsing.units import to_nanometres


@pytest.mark.parametrize(
    ("centre", "fwhm", "units", "assumptions"),
    [
        (500, 10, "Nanometer", 0),
        (0.5, 0.01, "µm", 0),
        (0.5, 0.01, "Âµm", 0),
        (5000, 100, "Angstroms", 0),
        (20_000, 400, "Wavenumber", 0),
        (500, 10, "<unspecified>", 1),
        (0.5, 0.01, None, 1),
        (500, 10, "Micrometers", 1),
        (0.5, 10, "um", 1),
    ],
)
def test_units(centre, fwhm, units, assumptions):
    found = to_nanometres([centre], [fwhm], units=units, source="a")
    assert (found.centre[0], found.fwhm[0]) == pytest.approx((500, 10))
    assert len(found.notes) == assumptions


@pytest.mark.parametrize("centre", [0, 1e9, 0.001])
def test_impossible_wavelengths_are_refused(centre):
    with pytest.raises(InputError):
        to_nanometres([centre], units=None, source="a")
