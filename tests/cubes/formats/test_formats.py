import http.server
import pickle
import threading

import h5py
import numpy as np
import pytest
import rasterio
import rasterio.shutil
import rioxarray
import scipy.io
import xarray as xr

from tests.cubes.scenes import (
    COUNTS,
    FWHM,
    SCENE,
    TRANSFORM,
    WAVELENGTH,
    assert_is_scene,
    make_scene,
    says,
    write_tiff,
)
from unmix._grid import read_grid
from unmix.cubes import is_cube, open_cube
from unmix.errors import InputError

TAGS = [{"wavelength": w / 1000, "wavelength_units": "Micrometers"} for w in WAVELENGTH]
ROWS, COLUMNS, BANDS = SCENE.shape


def labelled():
    coords = {
        "wavelength": ("wavelength", WAVELENGTH / 1000, {"units": "um"}),
        "x": 500_015.0 + 30 * np.arange(COLUMNS),
        "y": 4_199_985.0 - 30 * np.arange(ROWS),
    }
    array = xr.DataArray(SCENE, coords, ("y", "x", "wavelength"), name="rho")
    return array.rio.write_crs(32611).transpose("x", "wavelength", "y")


def geotiff(folder):
    return write_tiff(folder / "a.tif", COUNTS, TAGS, compress="deflate")


def erdas(folder):
    return write_tiff(folder / "a.img", COUNTS, TAGS, driver="HFA")


def virtual(folder):
    rasterio.shutil.copy(geotiff(folder), folder / "a.vrt", driver="VRT")
    return folder / "a.vrt"


def netcdf(folder, engine="h5netcdf"):
    packing = {"dtype": "i2", "scale_factor": 1e-4, "add_offset": 0.5, "_FillValue": -32768}
    array = labelled().expand_dims("time")
    array.to_netcdf(folder / "a.nc", engine=engine, encoding={"rho": packing})
    return folder / "a.nc"


def classic_netcdf(folder):
    return netcdf(folder, "scipy")


def zarr(folder):
    labelled().to_dataset().to_zarr(folder / "a.zarr", consolidated=False)
    return folder / "a.zarr"


def enmap(folder):
    write_tiff(folder / "ENMAP01-____L2A-X-SPECTRAL_IMAGE.TIF", COUNTS * 2 + 100)
    bands = "".join(
        f"<bandID><wavelengthCenterOfBand>{w}</wavelengthCenterOfBand><FWHMOfBand>9</FWHMOfBand>"
        "<GainOfBand>0.00005</GainOfBand><OffsetOfBand>-0.005</OffsetOfBand></bandID>"
        for w in WAVELENGTH
    )
    (folder / "ENMAP01-____L2A-X-METADATA.XML").write_text(
        f"<level_X><specific><bandCharacterisation>{bands}</bandCharacterisation></specific></level_X>"
    )
    return folder


def prisma(folder):
    with h5py.File(folder / "a.he5", "w") as file:
        for name, part, low, high in (("Vnir", np.s_[:24], 0, 0.8), ("Swir", np.s_[24:], 0.1, 0.9)):
            stored = ((SCENE[..., part] - low) / (high - low) * 65535).round()[..., ::-1]
            stored = np.pad(stored, ((0, 0), (0, 0), (0, 2))).transpose(0, 2, 1).astype("u2")
            file[f"HDFEOS/SWATHS/PRS_L2D_HCO/Data Fields/{name.upper()}_Cube"] = stored
            file.attrs[f"List_Cw_{name}"] = [*WAVELENGTH[part][::-1], 0, 0]
            file.attrs[f"List_Fwhm_{name}"] = [*FWHM[part][::-1], 0, 0]
            file.attrs.update({f"L2Scale{name}Min": low, f"L2Scale{name}Max": high})
        file.attrs.update(
            Epsg_Code=32611, Product_ULcorner_easting=500_015, Product_ULcorner_northing=4_199_985
        )
    return folder / "a.he5"


def emit(folder):
    with h5py.File(folder / "a.nc", "w") as file:
        file["reflectance"] = SCENE.astype("f4")
        file["sensor_band_parameters/wavelengths"] = WAVELENGTH
        file["location/glt_x"], file["location/glt_y"] = [[0, 7], [1, -9999]], [[0, 2], [9, -9999]]
        file.attrs.update(geotransform=TRANSFORM.to_gdal(), spatial_ref="WKT")
    return folder / "a.nc"


def grouped_hdf5(folder):
    with h5py.File(folder / "a.h5", "w") as file:
        data = file.create_dataset("site/Data", data=COUNTS.transpose(2, 0, 1), compression="gzip")
        data.attrs["Scale_Factor"] = [10_000.0]
        file["site/Metadata/Wavelength"] = WAVELENGTH
    return folder / "a.h5"


def matlab_cube(folder):
    scipy.io.savemat(folder / "a.mat", {"paviaU": SCENE, "wavelength": WAVELENGTH})
    return folder / "a.mat"


def matlab_matrix(folder):
    pixels = COUNTS.reshape(-1, BANDS, order="F").T * 2
    variables = {"Y": pixels, "A": pixels[:3], "nRow": np.uint8(ROWS), "nCol": np.uint8(COLUMNS)}
    scipy.io.savemat(folder / "a.mat", variables | {"maxValue": 20_000, "wl": WAVELENGTH})
    return folder / "a.mat"


def matlab_v73(folder):
    with h5py.File(folder / "a.mat", "w", userblock_size=512) as file:
        file["image"], file["wavelength"] = SCENE.T, WAVELENGTH[:, None]
    return folder / "a.mat"


ON_A_GRID = [geotiff, erdas, virtual, netcdf, classic_netcdf, zarr, enmap, prisma]


@pytest.mark.parametrize(
    "write", [*ON_A_GRID, emit, grouped_hdf5, matlab_cube, matlab_matrix, matlab_v73]
)
def test_every_format_gives_the_same_scene(tmp_path, write):
    path = write(tmp_path)
    cube = pickle.loads(pickle.dumps(open_cube(path)))
    assert is_cube(path)
    assert_is_scene(cube, 1e-5)
    np.testing.assert_array_equal(cube[1::3, ::2].values, cube.values[1::3, ::2])
    if write in ON_A_GRID:
        assert read_grid(cube).transform.almost_equals(TRANSFORM)
        assert rasterio.CRS.from_wkt(read_grid(cube).crs).to_epsg() == 32611
    else:
        assert read_grid(cube) is None


@pytest.mark.parametrize("write", [geotiff, netcdf, prisma, emit, matlab_cube, matlab_v73])
def test_incomplete_copies_are_refused(tmp_path, write):
    path = write(tmp_path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match=r"(?i)copy"):
        open_cube(path)


def test_emit_lookup_counts_from_zero_and_survives_a_window(tmp_path):
    cube = open_cube(emit(tmp_path), window="1:4,2:7")
    lookup = cube.attrs["lookup"]
    assert (lookup.row.tolist(), lookup.column.tolist()) == ([[-1, 1], [8, -1]], [[-1, 6], [0, -1]])
    assert lookup.grid.transform == TRANSFORM
    assert cube.row.values.tolist() == [1, 2, 3]


def test_xarray_objects(tmp_path):
    opened = rioxarray.open_rasterio(write_tiff(tmp_path / "a.tif", COUNTS))
    for given in (labelled(), labelled().chunk(x=2), labelled().to_dataset(), opened):
        cube = open_cube(given, wavelengths=WAVELENGTH if given is opened else None)
        assert_is_scene(cube)
        assert read_grid(cube).transform.almost_equals(TRANSFORM)
    assert "wavelength" not in open_cube(opened).coords


def test_band_descriptions_and_pixel_numbers_from_rioxarray():
    names = tuple(f"band {i} ({w} Nanometers)" for i, w in enumerate(WAVELENGTH))
    coords = {"y": np.arange(ROWS) + 0.5, "x": np.arange(COLUMNS) + 0.5}
    cube = open_cube(xr.DataArray(SCENE, coords, ("y", "x", "band"), attrs={"long_name": names}))
    assert_is_scene(cube)
    assert read_grid(cube) is None


def test_several_variables_need_a_choice():
    dataset = xr.Dataset({"first": labelled() / 2, "second": labelled()})
    with pytest.raises(InputError, match="first, second with `variable`"):
        open_cube(dataset)
    assert_is_scene(open_cube(dataset, variable="second"))


@pytest.mark.parametrize("values", [SCENE, np.asfortranarray(SCENE), SCENE.transpose(2, 0, 1)])
def test_npy(tmp_path, values):
    np.save(tmp_path / "a.npy", values)
    assert_is_scene(open_cube(tmp_path / "a.npy", wavelengths=WAVELENGTH))


def test_pickled_npy_is_refused(tmp_path):
    np.save(tmp_path / "a.npy", SCENE.astype(object))
    with pytest.raises(InputError, match="object"):
        open_cube(tmp_path / "a.npy")


def test_matlab_pixels_in_row_order_and_kept_channels(tmp_path):
    image = np.linspace(0.2, 1, 10)[None, :, None] * np.ones((14, 1, 1)) * SCENE[0, 0, 2:]
    kept = np.arange(3, BANDS + 1)
    variables = {"Y": image.reshape(140, -1).T, "H": 14, "W": 10, "SlectBands": kept}
    scipy.io.savemat(tmp_path / "a.mat", variables)
    cube = open_cube(tmp_path / "a.mat", wavelengths=WAVELENGTH)
    np.testing.assert_allclose(cube, image, rtol=1e-6)
    np.testing.assert_array_equal(cube.wavelength, WAVELENGTH[2:])
    assert says(cube, "row by row")


def test_headerless_aviris(tmp_path):
    wavelength = np.linspace(370, 2500, 224).round(2)
    scene = make_scene(2, 614, wavelength)
    (scene * 10_000).round().astype(">i2").tofile(tmp_path / "f97.img")
    rows = [f"{w} 9.8 0.9 0.5 {n}.0" for n, w in enumerate(wavelength, 1) if n not in (1, 33)]
    (tmp_path / "f97.spc").write_text("FILE 1997\n----\n" + "\n".join(rows))
    cube = open_cube(tmp_path / "f97.img")
    np.testing.assert_allclose(cube, np.delete(scene, [0, 32], 2), atol=1e-6)
    np.testing.assert_array_equal(cube.wavelength, np.delete(wavelength, [0, 32]))
    (tmp_path / "f97.gain").write_text("50 1")
    with pytest.raises(InputError, match=r"radiance.*f97\.gain"):
        open_cube(tmp_path / "f97.img")


def test_nothing_is_fetched(tmp_path):
    requests = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def handle(self):
            requests.append(self.client_address)

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}/a.tif"
        remote = virtual(tmp_path)
        remote.write_text(remote.read_text().replace('"1">a.tif', f'"0">/vsicurl/{address}'))
        for given in (f"/vsicurl/{address}", address.replace("http", "ftp"), remote):
            with pytest.raises(InputError, match="not a local file"):
                open_cube(given)
        server.shutdown()
    assert not requests


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_netcdf_marks_unsigned_values(tmp_path, engine):
    counts = np.rint(SCENE / SCENE.max() * 60_000).astype(np.uint16)
    counts[0, 0] = 65_534
    attrs = {"_Unsigned": "true", "scale_factor": 1e-5, "_FillValue": np.int16(-2)}
    stored = {"reflectance": (("y", "x", "wavelength"), counts.view(np.int16), attrs)}
    xr.Dataset(stored, {"wavelength": WAVELENGTH}).to_netcdf(tmp_path / "a.nc", engine=engine)
    with xr.open_dataset(tmp_path / "a.nc", engine=engine) as decoded:
        np.testing.assert_allclose(open_cube(tmp_path / "a.nc"), decoded["reflectance"], 1e-6)


def test_a_grid_mapping_without_wkt():
    def placed(**mapping):
        coords = {"y": 4e6 - 30 * np.arange(9), "x": 5e5 + 30 * np.arange(7)}
        coords |= {"wavelength": WAVELENGTH, "crs": ((), 0, mapping)}
        dims = ("y", "x", "wavelength")
        return open_cube(xr.DataArray(SCENE, coords, dims, attrs={"grid_mapping": "crs"}))

    assert placed(epsg_code="EPSG:32611").rio.crs.to_epsg() == 32611
    assert says(placed(grid_mapping_name="transverse_mercator"), "no CRS")
