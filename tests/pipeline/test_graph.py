import dask
import numpy as np
import pytest
import xarray as xr
from scipy.optimize import nnls

import unmix
from tests.scenes import (
    NAMES,
    WAVELENGTHS,
    assert_same_maps,
    make_reflectance,
    make_spectra,
    write_scene,
)
from unmix import InputError, Status, solvers
from unmix.pipeline._settings import METHODS
from unmix.scene._gaps import fill_gaps
from unmix.scene._weighting import Weighting


def test_the_result_is_lazy_and_labelled(scene):
    result = unmix.unmix(scene.header, scene.library, min_abundance=0.05)
    assert dask.is_dask_collection(result["abundance"].data)
    assert result["abundance"].dims == ("y", "x", "spectrum")
    assert result["spectrum"].values.tolist() == [*NAMES, "Shade"]
    assert result["material"].values.tolist() == ["Alunite", "Calcite", "Talc", "Shade"]
    assert (result.attrs["method"], result.attrs["min_abundance"]) == ("l0bpg", 0.05)
    assert result.attrs["transform"][:2] == pytest.approx([10 * np.cos(np.pi / 6), 5])


@pytest.mark.parametrize("method", METHODS)
def test_every_map_follows_from_the_solver(scene, method):
    result = unmix.unmix(scene.header, scene.library, method=method, fit="plain").compute()
    library = np.vstack([scene.spectra, np.zeros(scene.spectra.shape[1])])
    expected = getattr(solvers, method)(scene.reflectance, library).abundance
    misfit = np.sqrt(np.mean((expected @ library - scene.reflectance) ** 2, axis=-1))
    by_material = np.add.reduceat(expected, [0, 2, 4, 6], axis=-1)
    np.testing.assert_allclose(result["abundance"], expected, atol=1e-6)
    np.testing.assert_allclose(result["material_abundance"], by_material, atol=1e-6)
    np.testing.assert_allclose(result["rmse"], misfit, rtol=1e-4)
    np.testing.assert_array_equal(result["n_active"], (expected[..., :-1] > 0).sum(axis=-1))
    np.testing.assert_array_equal(result["status"] & Status.NO_DATA > 0, np.isnan(misfit))


@pytest.mark.parametrize(
    "options",
    [{}, {"fit": "features"}, {"select": "auto", "smooth": "auto"}, {"uncertainty": 4}],
    ids=str,
)
def test_blocks_and_threads_do_not_change_the_result(tmp_path, options):
    scene = write_scene(tmp_path, (70, 75))
    cube = unmix.open_cube(scene.header)
    with dask.config.set(scheduler="synchronous"):
        whole = unmix.unmix(cube, scene.library, **options).compute()
    with dask.config.set(scheduler="threads", num_workers=3):
        cut = unmix.unmix(cube.chunk(y=23, x=37), scene.library, **options).compute()
    assert_same_maps(whole, cut)


def test_a_pixel_with_gaps_is_solved_on_the_bands_that_it_has():
    spectra, cube = make_spectra(), make_reflectance((6, 6))
    clean = unmix.unmix(cube, spectra, method="fcls", shade=False, fit="plain").compute()
    cube[2, 2, [0, 10, 11, 12, 40]] = np.nan
    cube[4, 4, :30] = np.nan
    result = unmix.unmix(cube, spectra, method="fcls", shade=False, fit="plain").compute()
    known = np.isfinite(cube[2, 2])
    alone = solvers.fcls(cube[2, 2, known], spectra[:, known])
    np.testing.assert_allclose(result["abundance"][2, 2], alone.abundance, atol=1e-5)
    assert result["rmse"][2, 2] == pytest.approx(np.sqrt(2 * alone.objective / 36), rel=1e-4)
    assert result["status"][2, 2] & ~Status.POOR_FIT == Status.MISSING_BANDS
    assert result["status"][4, 4] == Status.MISSING_BANDS | Status.NO_DATA
    assert result["abundance"][4, 4].isnull().all()
    others = np.isfinite(cube).all(axis=-1)
    np.testing.assert_allclose(
        result["abundance"].values[others], clean["abundance"].values[others], atol=1e-6
    )


def test_gaps_under_a_weighting_give_generalised_least_squares():
    spectra = make_spectra()
    bands = np.arange(spectra.shape[1])
    covariance = np.eye(len(bands)) + 25 * np.exp(-((np.subtract.outer(bands, bands) / 8) ** 2))
    pixel = make_reflectance((1, 1))[0].astype(float) + 0.002 * bands
    known = ~np.isin(bands, [5, 6, 30])
    whitener = np.linalg.inv(np.linalg.cholesky(covariance[np.ix_(known, known)]))
    system = np.vstack([whitener @ (spectra - pixel)[:, known].T, np.ones(len(spectra))])
    expected = nnls(system, np.eye(len(system))[-1])[0]
    weighting = Weighting(np.linalg.inv(np.linalg.cholesky(covariance)).T)
    pixel[:, ~known] = np.nan
    assert fill_gaps(pixel, spectra, weighting).all()
    found = solvers.fcls(weighting.apply(pixel), weighting.apply(spectra)).abundance[0]
    np.testing.assert_allclose(found, expected / expected.sum(), atol=1e-5)


def test_a_pixel_that_did_not_converge_says_so(scene, monkeypatch):
    def gives_up_on_bright_pixels(spectra, library, solve=solvers.fcls):
        solution = solve(spectra, library)
        solution.converged[spectra[:, 0] > 0.6] = False
        return solution

    monkeypatch.setattr(solvers, "fcls", gives_up_on_bright_pixels, raising=False)
    status = unmix.unmix(scene.header, scene.library, method="fcls", fit="plain")["status"].values
    bright = scene.reflectance[..., 0] > 0.6
    assert 0 < bright.sum() < bright.size
    np.testing.assert_array_equal(status & Status.NOT_CONVERGED > 0, bright)


def test_a_slice_of_a_rotated_cube_stays_in_place(scene):
    cube = unmix.open_cube(scene.header)
    a, b, c, d, e, f = unmix.unmix(cube, scene.library).attrs["transform"]
    sliced = unmix.unmix(cube[4:, 6::2], scene.library).attrs["transform"]
    corner = 5.5  # of a pixel twice as wide, centred on column 6
    expected = [2 * a, b, c + corner * a + 4 * b, 2 * d, e, f + corner * d + 4 * e]
    assert sliced == pytest.approx(expected, abs=1e-6)


def test_one_per_material(scene):
    cube = np.tile(scene.spectra[:2].mean(axis=0), (2, 2, 1))
    library = unmix.open_library(scene.library)
    free = unmix.unmix(cube, library, method="l0")["abundance"].values
    bound = unmix.unmix(cube, library, method="l0", one_per_material=True)["abundance"].values
    assert (free[0, 0, :2] > 0).sum() == 2
    assert (bound[0, 0, :2] > 0).sum() == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "lobpg"}, "Did you mean 'l0bpg'"),
        ({"method": "fcls", "max_spectra": 3}, '"fcls" cannot use `max_spectra`'),
        ({"method": "l0bpg", "radius": 2}, "which is for lp"),
        ({"min_abundance": 1.5}, "min_abundance"),
        ({"lam": 1, "min_abundance": 0.1}, "only one"),
        ({"minabundance": 0.1}, "Did you mean 'min_abundance'"),
        ({"shade": "no"}, "True or False"),
        ({"select": "some"}, "`select` must be"),
        ({"select": 2.5}, "`select` must be"),
        ({"smooth": -1}, "`smooth` must be"),
        ({"uncertainty": 1}, "`uncertainty`"),
        ({"fit": "features", "loss": "huber"}, "Leave one"),
    ],
)
def test_bad_options_are_refused_before_solving(scene, options, message):
    with pytest.raises(InputError, match=message):
        unmix.unmix(scene.header, scene.library, **options)


@pytest.mark.parametrize("options", [{}, {"loss": "huber"}, {"init": "abpg"}, {"method": "l0"}])
def test_shade_does_not_count_towards_max_spectra(options):
    cube = 0.3 * make_reflectance((2, 5))
    result = unmix.unmix(cube, make_spectra(), max_spectra=1, **options).compute()
    assert (result["n_active"] == 1).all()
    assert (result["abundance"].sel(spectrum="Shade") > 0.5).all()


@pytest.mark.parametrize("method", ["l0bpg", "fcls"])
def test_a_common_gap_is_as_if_its_bands_were_dropped(method):
    spectra, cube = make_spectra(), make_reflectance((8, 8))
    cube[:3, :, 30:39] = np.nan
    known = np.isfinite(cube[0, 0])
    result = unmix.unmix(cube, spectra, method=method, shade=False, fit="plain").compute()
    alone = getattr(solvers, method)(cube[:3, :, known], spectra[:, known])
    np.testing.assert_allclose(result["abundance"][:3], alone.abundance, atol=1e-6)


def test_a_scene_whose_every_pixel_has_its_own_gap():
    spectra, cube = make_spectra(), make_reflectance((14, 20))
    expected = unmix.unmix(cube, spectra, select=3)
    gaps = np.random.default_rng(0).integers(cube.shape[2], size=(14, 20, 2))
    np.put_along_axis(cube, gaps, np.nan, axis=2)
    result = unmix.unmix(cube, spectra, select=3).compute()
    np.testing.assert_array_equal(result["selected"], expected["selected"])
    np.testing.assert_allclose(result["abundance"], expected["abundance"], atol=0.01)
    assert (result["status"] & ~Status.POOR_FIT == Status.MISSING_BANDS).all()


def test_a_result_can_be_saved_as_netcdf(scene, tmp_path):
    result = unmix.unmix(scene.header, scene.library, shade=None)
    result.to_netcdf(tmp_path / "result.nc")
    with xr.open_dataset(tmp_path / "result.nc") as saved:
        assert_same_maps(saved, result)
        assert saved.attrs["shade"] == 1


def test_a_library_from_spectral(scene):
    from spectral.io.envi import SpectralLibrary

    header = {"wavelength": WAVELENGTHS.tolist(), "spectra names": NAMES}
    library = unmix.open_library(SpectralLibrary(scene.spectra, header))
    np.testing.assert_array_equal(library, scene.spectra)
    np.testing.assert_allclose(library["wavelength"], WAVELENGTHS)


def test_arrays_of_the_wrong_shape(scene):
    with pytest.raises(InputError, match="transpose"):
        unmix.unmix(scene.reflectance, scene.spectra.T)
    with pytest.raises(InputError, match="no pixels"):
        unmix.unmix(scene.reflectance[:0], scene.spectra)
