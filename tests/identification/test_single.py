import unicodedata

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.optimize import nnls

import unmix
from tests.ground import WAVELENGTHS, as_cube, named, rock, spectrum
from unmix._paths import bundled_file
from unmix.identification import CONSTANTS, make_catalogue
from unmix.identification.absorptions import find_absorptions, visible
from unmix.identification.constants import SpectrumWeights
from unmix.identification.single import AbsorptionFit
from unmix.scene import smooth_errors, whitening
from unmix.spectra import match_bands


def dip(centre, width=25, depth=0.3):
    return 1 - depth * np.exp(-0.5 * ((WAVELENGTHS - centre) / width) ** 2)


def test_the_terms_are_those_of_an_independent_fit():
    catalogue = make_catalogue(match_bands("usgs", as_cube(rock({}))), WAVELENGTHS, [])
    fit = AbsorptionFit(catalogue, broad=False)
    mixtures = [("Kaolinite", "Calcite"), ("Alunite", "Muscovite", "Talc", "Gypsum")]
    pixels = np.array([sum(rock({name: 0.9}) for name in names) / len(names) for names in mixtures])
    evidence = fit.evidence(pixels, np.zeros(2))[0]
    assert len(evidence.group) >= 5

    atoms, rows = fit.library.unit, fit.rows
    l1 = np.array([0.015, 0.02, 0.03])[catalogue.rarity[rows]] + 0.2 / fit.contrast
    for pixel, group, values in zip(*evidence[:3], strict=True):
        terms, seen = SpectrumWeights(*values), pixels[pixel]
        b = (seen[WAVELENGTHS >= 1000] + 0.01) ** 0.25 @ fit.matrix
        b /= np.linalg.norm(b)
        x = nnls(np.vstack([atoms.T, l1.clip(max=1)]), np.append(b, -1), maxiter=10_000)[0]
        own, others = (x > 0) & (fit.group == group), (x > 0) & (fit.group != group)
        part, residual = x[own] @ atoms[own], b - x @ atoms
        left = part - np.linalg.lstsq(atoms[others].T, part)[0] @ atoms[others]
        assert terms.share == pytest.approx(part @ b, abs=1e-6)
        partial = left @ left / (left @ left + residual @ residual)
        assert terms.partial_r2 == pytest.approx(partial, abs=1e-4)

        def correlation(row, span, seen=seen):
            across = (span[0] <= WAVELENGTHS) & (span[1] >= WAVELENGTHS)
            at, pair = WAVELENGTHS[across], np.array([seen, catalogue.spectra[row]])[:, across]
            return np.corrcoef([y - np.polyval(np.polyfit(at, y, 1), at) for y in pair])[0, 1]

        each = [np.mean([correlation(row, s) for s in catalogue.shown[row]]) for row in rows[own]]
        assert terms.feature_correlation == pytest.approx(
            np.average(each, weights=x[own]), abs=1e-5
        )


@pytest.mark.parametrize(
    ("absorptions", "shown"),
    [
        (((2100, 2250), (1350, 1440)), 1),
        (((1350, 1440), (2100, 2250)), 0),
        (((1350, 1440), (2100, 2250), (1700, 1800)), 2),
        (((2100, 2120),), 0),
        (((2440, 2700),), 0),
    ],
)
def test_a_mineral_needs_its_main_absorption_or_most_of_them(absorptions, shown):
    assert len(visible(absorptions, WAVELENGTHS, CONSTANTS)) == shown


def test_the_absorptions_of_a_stranger_are_found_in_its_spectrum():
    slope = 0.3 + 1e-4 * np.arange(len(WAVELENGTHS))
    first, second = find_absorptions(
        slope * dip(2300) * dip(1630, depth=0.15), WAVELENGTHS, CONSTANTS
    )
    assert first[0] < 2300 < first[1] < first[0] + 320
    assert second[0] < 1630 < second[1] < second[0] + 320
    assert find_absorptions(slope, WAVELENGTHS, CONSTANTS) == ()


@pytest.mark.parametrize("errors", [CONSTANTS.narrow, CONSTANTS.broad, CONSTANTS.scene])
def test_whitening_inverts_the_stated_covariance(errors):
    at = np.r_[400:1300:7, 1500:2500:11].astype(float)
    of_bands, apart = np.linspace(0.003, 0.03, len(at)), np.subtract.outer(at, at)
    smooth = sum(size**2 * np.exp(-0.5 * (apart / length) ** 2) for size, length in errors.kernels)
    matrix = whitening(of_bands, smooth_errors(at, errors.kernels))
    whitened = matrix.T @ (smooth + np.diag(of_bands**2)) @ matrix
    np.testing.assert_allclose(whitened, np.eye(len(at)), atol=1e-7)


def materials_of(spectra, **options):
    result = unmix.unmix(pd.DataFrame(spectra, columns=WAVELENGTHS), verify="on", **options)
    return result["material_abundance"].compute()[:, 0, :-2].to_pandas()


def test_the_usual_member_is_named_unless_the_spectrum_shows_another():
    others = ["Dickite", "Halloysite", "Dolomite"]
    muddy = rock({"Kaolinite CM9": 0.3, "Montmorillonite SWy": 0.3})  # much like halloysite
    found = materials_of([*(0.8 * spectrum(name) for name in others), muddy])
    assert found.idxmax(axis=1).tolist()[:3] == others
    assert found.iloc[3]["Kaolinite"] > found.iloc[3]["Halloysite"] == 0


def test_iron_goes_by_its_band_and_not_by_its_colour():
    red = 0.1 + 0.4 / (1 + np.exp((570 - WAVELENGTHS) / 25))
    stained = [red * dip(890, 90, depth) for depth in (0, 0.05, 0.1)]
    grey = 0.4 * dip(890, 90, 0.1)
    iron = materials_of([*stained, grey])[["Hematite", "Goethite"]].sum(axis=1).values
    assert iron[0] == iron[3] == 0 < iron[1] < iron[2]


def test_a_fraction_does_not_leap_as_its_confidence_passes_one_half():
    shares = np.geomspace(0.02, 0.9, 40)
    table = pd.DataFrame(
        [rock({"Hornblende": share}, noise=0.002) for share in shares], columns=WAVELENGTHS
    )
    result = unmix.unmix(table).compute().sel(group="Amphibole")
    confidence, fraction = (result[name].values[:, 0] for name in ("confidence", "group_abundance"))
    doubtful = (confidence >= 0.5) & (confidence < 0.6)
    assert doubtful.any()
    assert fraction[doubtful].max() < 0.16 < fraction.max()


def test_a_sample_has_the_same_result_alone_and_in_any_table():
    minerals = ["Kaolinite", "Alunite", "Calcite", "Talc", "Gypsum", "Goethite"]
    rows = [rock({minerals[i % 6]: 0.02 + i / 90}, i, noise=0.0002 * (i % 9)) for i in range(60)]
    together = materials_of(rows)
    np.testing.assert_allclose(materials_of(rows[::-1])[::-1], together, atol=1e-6)
    for row in (3, 14):
        np.testing.assert_allclose(
            materials_of([rows[row]])[:1], together[row : row + 1], atol=1e-6
        )


def test_a_lake_whose_infrared_is_clipped_to_zero_is_water():
    lake = 0.004 * np.exp(-(((WAVELENGTHS - 550) / 60) ** 2)) * (WAVELENGTHS < 800)
    result = unmix.unmix(as_cube([lake, rock({})]), verify="on").compute()
    assert result["group_abundance"].sel(group="Water").values.tolist() == [[1, 0]]


def test_a_library_and_its_table_work_in_any_language(tmp_path):
    spanish = {
        "Kaolinite": "Caolinita",
        "Alunite": "Alunita",
        "Calcite": "Calcita",
        "Hematite": "Óxido rojo",
        "Seawater": "Mar",
    }
    lake = 0.005 + 0.06 * np.exp(-(((WAVELENGTHS - 560) / 110) ** 2))
    cube = as_cube([*(rock({name: 0.8}) for name in list(spanish)[:4]), lake])
    table = pd.read_csv(bundled_file("minerals.csv")).set_index("mineral").loc[list(spanish)]

    def solve(names, groups, form="NFC"):
        listed = [unicodedata.normalize(form, name) for name in names]
        own = table.assign(mineral=listed, group=groups, other_names="")
        own.to_csv(tmp_path / "table.csv", index=False)
        labels = {"spectrum": names, "material": ("spectrum", names)}
        labels["wavelength"] = ("band", WAVELENGTHS, {"units": "nm"})
        library = xr.DataArray([spectrum(name) for name in spanish], labels, ("spectrum", "band"))
        return unmix.unmix(
            cube, library, mineral_table=tmp_path / "table.csv", verify="on"
        ).compute()

    english = solve(list(spanish), table["group"].tolist())
    translated = solve(list(spanish.values()), list("ABCDE"), "NFD")
    assert [named(translated, 0, x) for x in range(5)] == [{group} for group in "ABCDE"]
    np.testing.assert_allclose(translated["abundance"], english["abundance"], atol=1e-6)
