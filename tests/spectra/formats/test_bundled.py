import os

import numpy as np

from tests.spectra.samples import bands_of
from unmix.spectra import match_bands, open_library


def test_holds_labelled_reflectance_from_400_to_2500_nm():
    library = open_library(include="all")
    core = library.values[:, library.wavelength.values >= 400]
    assert core.shape[1] == 2101 and core.min() > -0.01 and core.max() < 1.05
    categories = {"mineral", "coating", "soil", "vegetation", "water", "man-made"}
    assert set(library.category.values) == categories
    assert not any(char.isdigit() or char in "_+" for char in "".join(library.material.values))
    assert library.attrs["assumptions"] == []
    assert sum(map(os.path.getsize, library.attrs["files"])) < 3e6


def test_man_made_spectra_come_only_on_request():
    natural, everything = open_library(), open_library(include="*")
    assert len(natural) == (everything.category != "man-made").sum() < len(everything)
    assert "man-made" not in natural.category
    assert set(open_library(include="plastic").material.values) == {"Plastic"}
    assert len(open_library(include=["natural", "brick"])) == len(natural) + 1
    assert "man-made" not in open_library(include="green").category  # not the green tarpaulin


def test_absorptions_lie_where_the_textbooks_put_them():
    library = match_bands("usgs", bands_of(np.arange(2100, 2400, 2), 8))
    for material, centre in {"Kaolinite": 2207, "Calcite": 2340, "Pyrophyllite": 2166}.items():
        spectra = library[library.material == material]
        assert len(spectra)
        np.testing.assert_allclose(
            library.wavelength.values[spectra.argmin("band")], centre, atol=5
        )


def test_agrees_with_the_same_samples_in_the_1995_library(data):
    old = open_library(data / "usgs/USGS_1995_Library.mat")
    ours = match_bands("usgs", old)
    shared = sorted(set(ours.spectrum.values) & set(old.spectrum.values))
    difference = abs(ours.sel(spectrum=shared) - old.sel(spectrum=shared, band=ours.band))
    assert len(shared) > 80
    assert float(difference.median()) < 0.001
