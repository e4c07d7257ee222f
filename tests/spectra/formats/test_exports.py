"""Libraries as other programs export them."""

import contextlib
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from tests.spectra import exports
from tests.spectra.exports import FEATURES, ROI_PIXELS, ROI_STATISTICS, geojson, geopackage, saved
from tests.spectra.samples import RELEASE, library_of, said, zip_release
from unmix import InputError, open_library
from unmix.parsing import limits
from unmix.spectra import write_library

TWO = [[0.1, 0.2, 0.3], [0.04, 0.08, 0.5]]
A, B = "0.1,0.2,0.3", "0.04,0.08,0.5"
DOWN = "500,0.1,0.04\n600,0.2,0.08\n700,0.3,0.5"
TABLES = {
    "named bands": f"class,SR_B2,SR_B3,SR_B8A\nTuff,{A}\nScrub,{B}",
    "colours": f"label,green,red,nir\nTuff,{A}\nScrub,{B}",
    "counts": "class,B2,B3,B4\nTuff,1000,2000,3000\nScrub,400,800,5000",
    "counts under any names": "class,v1,v2,v3\nTuff,1000,2000,3000\nScrub,400,800,5000",
    "counts under a title": "plot,summer,summer,summer\nclass,B2,B3,B4\n"
    "Tuff,1000,2000,3000\nScrub,400,800,5000",
    "layers out of order": "class,v1,v10,v2\nTuff,0.1,0.3,0.2\nScrub,0.04,0.5,0.08",
    "a GIS": f"fid,class,SAMPLE_1,SAMPLE_2,SAMPLE_3,x,y\n1,Tuff,{A},5e5,4e6\n2,Scrub,{B},5e5,4e6",
    "R": f'"","ID","layer.1","layer.2","layer.3","class"\n"1",7,{A},"Tuff"\n"2",9,{B},"Scrub"',
    "suffixes": f"name,B1_dn,B2_dn,B3_dn\nTuff,{A}\nScrub,{B}",
    "sorted headings": "system:index,blue,class,green,nir,.geo\n"
    "0_0,0.1,Tuff,0.2,0.3,{}\n1_0,0.04,Scrub,0.08,0.5,{}",
    "much metadata": f"class,site,who,sky,soil,B2,B3,B4\nTuff,a,b,c,d,{A}\nScrub,a,b,c,d,{B}",
    "sample numbers": f"sample,class,500,700,900\n201,Tuff,{A}\n202,Scrub,{B}",
    "EcoSIS": f"Wavelength Units,Latitude,species,500,600,700\nnm,34.4,Tuff,{A}\nnm,34.5,Scrub,{B}",
    "SPECCHIO": f"File Name,Tuff,Scrub\nPlace,Elko, NV,Ely, NV\nAltitude,9,9\n{DOWN}",
    "empty metadata": f"File Name,Tuff,Scrub\nComments,,\nTime,9:00,9:05\nFOV,25,25\n{DOWN}",
    "metadata first": "site,day,sky,nm,Tuff,Scrub\n" + "a,b,c," + DOWN.replace("\n", "\na,b,c,"),
    "commented headings": "# wavelength Tuff Scrub\n" + DOWN.replace(",", " "),
    "a long comment": f"# one, two, three, four, five\nnm,Tuff,Scrub\n{DOWN}",
    "statistics": "nm,Tuff_mean,Tuff_min,Scrub_mean,Scrub_max\n"
    "500,0.1,0,0.04,1\n600,0.2,0,0.08,1\n700,0.3,0,0.5,1",
    "ENVI's plot": "ENVI ASCII Plot File\nColumn 1: Wavelength\nColumn 2: Mean: Tuff~~1\n"
    "Column 3: Mean-StdDev: Tuff~~2\nColumn 4: Max: Scrub~~3\nColumn 5: Mean: Scrub~~4\n"
    "500 0.1 0 1 0.04\n600 0.2 0 1 0.08\n700 0.3 0 1 0.5",
}


@pytest.mark.parametrize("kind", TABLES)
def test_tables(tmp_path, kind):
    library = open_library(saved(tmp_path / "a.csv", TABLES[kind]))
    assert list(library.material) == ["Tuff", "Scrub"]
    assert_allclose(library, TWO)


def test_a_deviation_announced_in_a_comment_is_no_spectrum(tmp_path):
    text = "#Wavelength in nm, Average Reflectance, Standard Deviation, N = 9\n"
    library = open_library(saved(tmp_path / "lawn.txt", text + DOWN.replace(",", " ")))
    assert library.spectrum.item() == "lawn"
    assert_allclose(library, TWO[:1])


def test_the_class_field_of_a_table(tmp_path):
    path = saved(tmp_path / "a.csv", f"name,class,Unit,500,600,700\na,x,Tuff,{A}\nb,x,Scrub,{B}")
    assert list(open_library(path, class_field="unit").material) == ["Tuff", "Scrub"]
    with pytest.raises(InputError, match="It has name, class, Unit"):
        open_library(path, class_field="age")


@pytest.mark.parametrize("separator", ["  ", ", "])
def test_pixels_of_regions(tmp_path, separator):
    lines = [line.strip().replace("  ", separator) for line in ROI_PIXELS.split("\n")]
    library = open_library(saved(tmp_path / "a.txt", "\n".join(lines)))
    assert list(library.material) == ["Tuff", "Tuff", "Scrub"]
    assert_allclose(library[[0, 2]], TWO)
    with pytest.raises(InputError, match="announces 3 pixels"):
        open_library(saved(tmp_path / "a.txt", "\n".join(lines[:-2])))


def test_statistics_of_regions(tmp_path):
    library = open_library(saved(tmp_path / "a.txt", ROI_STATISTICS))
    assert list(library.material) == ["Tuff", "Scrub"]
    assert_allclose(library, [[0.1, 0.2], [0.04, 0.5]])


@pytest.mark.parametrize("name", ["a.geojson", "a.json", "a.gpkg"])
def test_enmap_box_libraries(tmp_path, name):
    path = geopackage(tmp_path / name) if "gpkg" in name else saved(tmp_path / name, geojson())
    library = open_library(path, include="rock")
    assert_allclose(library, [[0.1, 0.2, 0.3], [0.4, np.nan, 0.6]])
    assert list(library.wavelength) == [500, 600, 700] and list(library.good) == [1, 1, 0]
    assert list(library.spectrum) == ["a", "b"] and list(library.material) == ["Tuff", "Slate"]
    assert set(open_library(path, class_field="level_1").material.values) == {"rock"}


def test_profiles_may_differ_in_their_bands_but_are_never_pickles(tmp_path):
    other = {"name": "c", "profiles": {"x": [800, 900], "y": [0.7, 0.8]}}
    library = open_library(saved(tmp_path / "a.geojson", geojson([*FEATURES, other, {}])))
    assert_allclose(library.sel(spectrum="c").dropna("band"), [0.7, 0.8])
    assert f"number {len(FEATURES) + 2}" in library.attrs["warnings"][0]
    pickled = {"profiles": pickle.dumps(other["profiles"]).decode("latin-1")}
    with pytest.raises(InputError, match="no spectral profiles"):
        open_library(saved(tmp_path / "a.geojson", geojson([pickled])))


def envi_library(folder, names, values=TWO):
    wavelength = range(500, 500 + 100 * len(values[0]), 100)
    path, header = write_library(library_of(values, wavelength), folder / "a.sli")
    text = header.read_text()
    start, end = text.index("spectra names"), text.index("wavelength =")
    header.write_text(f"{text[:start]}spectra names = {{{', '.join(names)}}}\n{text[end:]}")
    return path


def test_the_class_table_beside_a_library_is_joined_by_name(tmp_path):
    path = envi_library(tmp_path, ["p", "q"])
    saved(tmp_path / "a.csv", "Name,Level_1,Level_2,density\nq,plant,Scrub,\np,rock,Tuff,2.1")
    for library in (open_library(path), open_library(tmp_path)):
        assert list(library.material) == ["Tuff", "Scrub"] and "left out" not in said(library)
        assert list(library.category) == ["rock", "plant"] and library.density[0] == 2.1
    assert list(open_library(path, class_field="name").material) == ["p", "q"]
    saved(tmp_path / "a.csv", "Name,class\nq,Scrub\nr,Tuff")
    library = open_library(path)
    assert list(library.material) == ["p", "q"] and "a.csv is not used" in said(library)


def test_records_of_any_sensor_are_no_spectra(tmp_path):
    names = ["Crism Waves (um) 3ch", "Crism Resolution in microns", "Data value _ channel number"]
    path = envi_library(tmp_path, [*names, "Ocean waves"], [TWO[1]] * 3 + [TWO[0]])
    assert open_library(path).spectrum.item() == "Ocean waves"


def test_labels_in_a_matlab_file(tmp_path):
    labels = np.array(["Tuff", "Scrub"], object)
    content = {"M": np.transpose(TWO), "em_labels": labels, "wlength": [0.5, 0.6, 0.7]}
    savemat(tmp_path / "a.mat", content)
    library = open_library(tmp_path / "a.mat")
    assert list(library.spectrum) == list(labels) and list(library.wavelength) == [500, 600, 700]


def test_a_resampled_usgs_release(tmp_path):
    files = {k: v for k, v in RELEASE.items() if "BECK" in k}
    wavelengths = files["splib07a_Wavelengths_BECK_Beckman.txt"]
    files["splib07a_Wavelengths_BECK_1_SRF_functions.txt"] = wavelengths.replace("e-01", "e+00")
    files = {
        k.replace("splib07a", "S07WV3"): v.replace("splib07a", "S07WV3") for k, v in files.items()
    }
    library = open_library(zip_release(tmp_path / "a.zip", files))
    assert_allclose(library, [[0.1, 0.15, 0.2]])
    assert list(library.wavelength) == [405, 415, 425]


SAMPLES = {
    "a.asd": exports.asd(exports.SLOPE[:20]),
    "a.sig": exports.sig(np.r_[400:500:10, 475:560:10], np.r_[[0.3] * 10, [0.33] * 9]),
    "a.sed": exports.sed(),
    "pixels.txt": ROI_PIXELS,
    "statistics.txt": ROI_STATISTICS,
    "a.geojson": geojson(),
    "a.gpkg": None,
}


def sample(folder, name):
    return saved(folder / name, SAMPLES[name]) if SAMPLES[name] else geopackage(folder / name)


@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_file_is_read_or_refused(tmp_path, name, rounds=40):
    path, random = sample(tmp_path, name), np.random.default_rng(1)
    whole = np.frombuffer(path.read_bytes(), np.uint8)
    assert open_library(path).count()
    for number in range(rounds):
        damaged = whole[: random.integers(len(whole))] if number % 4 == 0 else whole.copy()
        if number % 4:
            places = random.choice(np.flatnonzero(whole), random.integers(1, 5))
            damaged[places] ^= 1 << random.integers(0, 8, len(places), np.uint8)
        with contextlib.suppress(InputError):
            assert not np.isinf(open_library(saved(path, damaged.tobytes()))).any()


@pytest.mark.parametrize("name", SAMPLES)
def test_each_format_has_a_limit(tmp_path, monkeypatch, name):
    path = sample(tmp_path, name)
    for limit in ("SPECTRUM_BYTES", "EXPORT_BYTES"):
        monkeypatch.setattr(limits, limit, path.stat().st_size - 1)
    with pytest.raises(InputError, match="too large"):
        open_library(path)
