"""The test scene laid out as each product is, by writers that share no code with the readers."""

import zipfile

import h5netcdf
import h5py
import numpy as np
import rasterio

from tests.cubes.scenes import COUNTS, FWHM, SCENE, TRANSFORM, WAVELENGTH, write_tiff
from unmix._grid import read_grid

ROWS, COLUMNS, BANDS = SCENE.shape
UTM = rasterio.CRS.from_epsg(32611).to_wkt()
EASTING, NORTHING = 500_015.0 + 30 * np.arange(COLUMNS), 4_199_985.0 - 30 * np.arange(ROWS)


def assert_is_placed(cube, transform=TRANSFORM, code=32611):
    grid = read_grid(cube)
    assert grid.transform.almost_equals(transform, 1e-6), grid.transform
    assert rasterio.CRS.from_wkt(grid.crs).to_epsg() == code


def curved_swath(rows=ROWS, columns=COLUMNS, west=-117.0):
    """The longitude and latitude of a tilted swath that no regular grid fits."""
    row, column = np.indices((rows, columns))
    bend = 2 * (2 * row / rows - 1) ** 2
    longitude = west + 0.012 * (column + 0.3 * row + bend)
    return (longitude + 180) % 360 - 180, 38 - 0.01 * (row - 0.2 * column)


def aviris3(folder, kind="reflectance", values=SCENE):
    path = folder / f"AV320250116t193840_L2A_{'RFL' if kind == 'reflectance' else 'UNC'}_ORT.nc"
    with h5netcdf.File(path, "w") as file:
        file.dimensions = {"northing": ROWS, "easting": COLUMNS}
        file.create_variable("easting", ("easting",), data=EASTING)
        file.create_variable("northing", ("northing",), data=NORTHING)
        mapping = file.create_variable("transverse_mercator", (), "i1")
        mapping.attrs.update(spatial_ref=UTM, GeoTransform="500000 30 0 4200000 0 -30")
        group = file.create_group(kind)
        group.dimensions = {"wavelength": BANDS}
        group.create_variable("wavelength", ("wavelength",), data=WAVELENGTH).attrs["units"] = "nm"
        group.create_variable("fwhm", ("wavelength",), data=FWHM)
        dims = ("wavelength", "northing", "easting")
        cube = group.create_variable(kind, dims, data=values.transpose(2, 0, 1), fillvalue=-9999)
        cube.attrs["grid_mapping"] = "transverse_mercator"
    return path


def neon(folder):
    with h5py.File(folder / "neon.h5", "w") as file:
        group = file.create_group("SJER/Reflectance")
        group["Reflectance_Data"] = COUNTS
        group["Reflectance_Data"].attrs.update(Scale_Factor=1e4, Data_Ignore_Value=-9999.0)
        group["Metadata/Ancillary_Imagery/Weather"] = np.zeros((ROWS, COLUMNS, 3), "u1")
        group["Metadata/Spectral_Data/Wavelength"] = WAVELENGTH
        group["Metadata/Spectral_Data/FWHM"] = FWHM
        group["Metadata/Coordinate_System/EPSG Code"] = "32611"
        group["Metadata/Coordinate_System/Map_Info"] = [
            b"UTM, 1.000, 1.000, 500000.00, 4200000.0, 30.0, 30.0, 11, North, WGS-84, "
            b"units=Meters, 0"
        ]
    return folder / "neon.h5"


def tanager(folder, kind="GRIDS", name="surface_reflectance"):
    with h5py.File(folder / "tanager.h5", "w") as file:
        group = file.create_group(f"HDFEOS/{kind}/HYP")
        cube = group.create_dataset(f"Data Fields/{name}", data=SCENE.transpose(2, 0, 1))
        cube.attrs.update(wavelengths=WAVELENGTH, fwhm=FWHM, wavelengths_units="nm")
        group[f"Data Fields/{name}_uncertainty"] = cube[()] / 100
        if kind == "SWATHS":
            for key, plane in zip(("Longitude", "Latitude"), curved_swath(), strict=True):
                group[f"Geolocation Fields/{key}"] = plane
        group.attrs["epsg_code"] = 32611
        file["HDFEOS INFORMATION/StructMetadata.0"] = np.bytes_(
            f"GROUP=GRID_1\n\tXDim={COLUMNS}\n\tYDim={ROWS}\n"
            "\tUpperLeftPointMtrs=(500000.00,4200000.00)\n\tLowerRightMtrs=(500210.00,4199730.00)\n"
        )
    return folder / "tanager.h5"


def tanager_basic(folder):
    return tanager(folder, "SWATHS")


def pace(folder):
    with h5netcdf.File(folder / "pace.nc", "w") as file:
        swath = ("number_of_lines", "pixels_per_line")
        file.dimensions = dict(zip((*swath, "wavelength_3d"), SCENE.shape, strict=True))
        file.dimensions["number_of_bands"] = 286
        file.create_variable("/geophysical_data/rhos", (*swath, "wavelength_3d"), data=SCENE)
        bands = file.create_group("sensor_band_parameters")
        bands.create_variable("wavelength", ("number_of_bands",), data=np.arange(315, 601))
        bands.create_variable("wavelength_3d", ("wavelength_3d",), data=WAVELENGTH)
        for key, plane in zip(("longitude", "latitude"), curved_swath(), strict=True):
            file.create_variable(f"/navigation_data/{key}", swath, data=plane)
    return folder / "pace.nc"


def prisma_l2c(folder):
    with h5py.File(folder / "PRS_L2C.he5", "w") as file:
        file.create_group("HDFEOS/SWATHS/PRS_L2C_AOT")
        group = file.create_group("HDFEOS/SWATHS/PRS_L2C_HCO")
        for name, part in (("Vnir", np.s_[:24]), ("Swir", np.s_[24:])):
            stored = (SCENE[..., part] * 65535).round()[..., ::-1].transpose(0, 2, 1)
            group[f"Data Fields/{name.upper()}_Cube"] = stored.astype("u2")
            file.attrs[f"List_Cw_{name}"] = WAVELENGTH[part][::-1]
            file.attrs[f"List_Fwhm_{name}"] = FWHM[part][::-1]
            file.attrs.update({f"L2Scale{name}Min": 0.0, f"L2Scale{name}Max": 1.0})
        for key, plane in zip(("Longitude", "Latitude"), curved_swath(), strict=True):
            group[f"Geolocation Fields/{key}"] = plane
    return folder / "PRS_L2C.he5"


def desis(folder, product="DESIS-HSI-L2A-DT1", ending=".tif"):
    write_tiff(folder / f"{product}-SPECTRAL_IMAGE{ending}", COUNTS * 2)
    bands = "\n".join(
        f"<band><wavelengthCenterOfBand>{centre}</wavelengthCenterOfBand>"
        f"<wavelengthWidthOfBand>{width}</wavelengthWidthOfBand>"
        "<gainOfBand>5e-5</gainOfBand><offsetOfBand>0</offsetOfBand></band>"
        for centre, width in zip(WAVELENGTH, FWHM, strict=True)
    )
    (folder / f"{product}-METADATA.xml").write_text(
        '<?xml version="1.0" encoding="UTF-8"?>\n<hsi_doc><base><band>1</band></base><specific>'
        f"<bandCharacterisation>{bands}</bandCharacterisation></specific></hsi_doc>"
    )
    return folder / f"{product}-METADATA.xml"


def zipped(folder):
    (folder / "unpacked").mkdir()
    desis(folder / "unpacked")
    with zipfile.ZipFile(folder / "order.ZIP", "w", zipfile.ZIP_DEFLATED) as packed:
        for file in (folder / "unpacked").iterdir():
            packed.write(file, f"product/{file.name}")
    return folder / "order.ZIP"


def pds3(folder):
    SCENE.transpose(0, 2, 1).astype("<f4").tofile(folder / "frt.img")
    centres, widths = (
        ",\r\n  ".join(map(str, values)) for values in (WAVELENGTH / 1e3, FWHM / 1e3)
    )
    (folder / "frt.lbl").write_text(
        f"PDS_VERSION_ID = PDS3\r\nRECORD_TYPE = FIXED_LENGTH\r\nRECORD_BYTES = {4 * COLUMNS}\r\n"
        f'^IMAGE = "FRT.IMG"\r\nOBJECT = IMAGE\r\n LINES = {ROWS}\r\n LINE_SAMPLES = {COLUMNS}\r\n'
        f" BANDS = {BANDS}\r\n SAMPLE_TYPE = PC_REAL\r\n SAMPLE_BITS = 32\r\n"
        " BAND_STORAGE_TYPE = LINE_INTERLEAVED\r\n GROUP = BAND_BIN\r\n"
        f" BAND_BIN_CENTER = ({centres}) /* of each band */\r\n BAND_BIN_WIDTH = ({widths})\r\n"
        " BAND_BIN_UNIT = MICROMETER\r\n END_GROUP = BAND_BIN\r\nEND_OBJECT = IMAGE\r\nEND\r\n",
        newline="",
    )
    return folder / "frt.lbl"


def pds4(folder):
    label = write_tiff(
        folder / "a.xml", SCENE.astype("f4"), driver="PDS4", crs=None, transform=None
    )
    bins = "".join(
        f'<sp:center_wavelength unit="nm">{centre}</sp:center_wavelength>'
        f'<sp:bin_width_wavelength unit="nm">{width}</sp:bin_width_wavelength>'
        for centre, width in zip(WAVELENGTH, FWHM, strict=True)
    )
    area = f'<Discipline_Area xmlns:sp="sp">{bins}</Discipline_Area></Observation_Area>'
    label.write_text(label.read_text().replace("</Observation_Area>", area))
    return label
