import logging

import numpy as np
import pytest
import xarray as xr

import unmix
from tests.ground import WAVELENGTHS, as_cube, rock, spectrum, striped
from unmix import InputError


def verdict(cube, library="usgs", **options):
    result = unmix.unmix(cube, library, **options)
    (reason,) = [s for s in result.attrs["assumptions"] if "(--verify)" in s]
    assert ("confidence" in result) == ("Unassigned" in result["material"])
    return "confidence" in result, reason


def library_of(names, spectra):
    coordinates = {"spectrum": names, "material": ("spectrum", names)}
    coordinates["wavelength"] = ("band", WAVELENGTHS, {"units": "nm"})
    return xr.DataArray(np.array(spectra), coordinates, ("spectrum", "band"))


def simulated():
    random = np.random.default_rng(0)
    spectra = [spectrum(name) for name in ("Kaolinite", "Alunite", "Calcite", "Goethite")]
    clean = random.dirichlet(np.ones(4), (12, 12)) @ spectra
    return as_cube(clean + random.normal(0, 0.003, clean.shape))


@pytest.mark.parametrize("options", [{}, {"range": "2000-2500"}])
def test_real_ground_is_verified_even_one_spectrum_in_a_narrow_range(options):
    for values in (striped(), rock({"Kaolinite": 0.3})):
        verified, reason = verdict(as_cube(values), **options)
        assert verified and "real ground" in reason


@pytest.mark.parametrize("options", [{}, {"range": "2000-2500"}])
def test_a_scene_that_the_library_explains_is_left_as_with_verify_off(options):
    verified, reason = verdict(simulated(), **options)
    assert not verified and "down to its noise" in reason
    auto, off = (unmix.unmix(simulated(), verify=mode, **options) for mode in ("auto", "off"))
    np.testing.assert_array_equal(auto["abundance"], off["abundance"])
    assert verdict(simulated(), verify=True, **options)[0]


def test_small_libraries_classes_and_endmembers_are_not_verified():
    cube = as_cube(striped())
    assert "at most 8 materials" in verdict(cube, include="kaolinite,alunite,calcite")[1]
    pixels = striped().reshape(80, -1)[::7]
    classes = ["roof", "road", "grass", "tree", "sand", "water", "clay tile", "rail", "field"]
    assert "classes" in verdict(cube, library_of(classes, pixels[:9]))[1]
    minerals = "Alunite Kaolinite Calcite Illite Talc Gypsum Opal Epidote Chlorite Jarosite"
    picked = library_of([*minerals.split(), "Dickite", "Dolomite"], pixels)
    assert "occur in the scene" in verdict(cube, picked)[1]


@pytest.mark.parametrize("bands", [[40], [5, 15, 25, 45], slice(0, None, 12)])
def test_too_few_bands_name_nothing_and_warn(bands, caplog):
    cube = as_cube(striped()[..., bands], np.atleast_1d(WAVELENGTHS[bands]))
    with caplog.at_level(logging.WARNING, "unmix"):
        result = unmix.unmix(cube).compute()
    assert not result["n_active"].any()
    np.testing.assert_allclose(result["material_abundance"][..., -2:].sum("material"), 1, atol=1e-6)
    assert "cannot tell the library's minerals apart" in caplog.text
    assert "classes" in caplog.text


def test_bands_that_miss_every_absorption_warn(caplog):
    unmix.unmix(as_cube(striped()), include="kaolinite,calcite", verify="on", range="400-1000")
    assert "so nothing is named" in caplog.text


def test_without_wavelengths_names_cannot_be_verified(caplog):
    library = unmix.spectra.match_bands("usgs", as_cube(striped()))
    assert "confidence" not in unmix.unmix(striped(), library)
    assert "many may be wrong" in caplog.text
    with pytest.raises(InputError, match="needs wavelengths"):
        unmix.unmix(striped(), library, verify="on")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"verify": "yes please"}, "auto, on, off"),
        ({"min_confidence": 50}, "from 0 to 1"),
        ({"min_confidence": -1}, "at least 0"),
        ({"min_confidence": 0.7, "verify": "off"}, 'no use with verify="off"'),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        unmix.unmix(as_cube(striped()), **options)


def test_a_few_included_minerals_warn_on_real_ground_alone(caplog):
    with caplog.at_level(logging.WARNING, "unmix"):
        unmix.unmix(simulated(), include="kaolinite,alunite,calcite,goethite")
        assert not caplog.text
        unmix.unmix(as_cube(striped()), include="buddingtonite")
    assert "even if it is absent; --verify on" in caplog.text


def test_bright_rocks_are_verified_in_albedo_too():
    bright = as_cube(0.7 + 0.35 * striped())
    names = "kaolinite alunite calcite dolomite gypsum muscovite illite montmorillonite talc"
    assert verdict(bright, include=names.split(), mixing="hapke")[0]


def test_a_calibrated_library_is_not_verified():
    library = unmix.open_library()
    library.coords["factor"] = ("spectrum", np.ones(len(library)))
    assert "a calibrated library" in verdict(as_cube(striped()), library, mixing="hapke")[1]


def test_shade_has_a_deviation_where_it_has_a_fraction():
    result = (
        unmix.unmix(as_cube(0.6 * striped()[:2]), uncertainty=4).sel(material="Shade").compute()
    )
    shaded = result["material_abundance"].values > 0
    assert shaded.any()
    assert (result["material_presence"].values[shaded] > 0.5).all()
    assert (result["material_std"].values[shaded] > 0).all()
