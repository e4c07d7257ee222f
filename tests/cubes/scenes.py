"""One small scene, and writers that share no code with the readers."""

import numpy as np
import rasterio
from affine import Affine

from unmix.cubes import band_table, open_cube

WAVELENGTH = np.arange(400.5, 2500, 25)
FWHM = np.linspace(20, 28, len(WAVELENGTH)).round(2)
TRANSFORM = Affine(30, 0, 500_000, 0, -30, 4_200_000)
TYPE_CODES = {"u1": 1, "i2": 2, "i4": 3, "f4": 4, "f8": 5, "u2": 12, "u4": 13, "i8": 14, "u8": 15}


def make_scene(rows=9, columns=7, wavelength=WAVELENGTH):
    """Mixtures of three smooth spectra, to four decimals."""
    spectra = [0.4 + 0.25 * np.sin(wavelength / length + length) for length in (210, 330, 470)]
    shares = np.random.default_rng(0).dirichlet(np.ones(3), (rows, columns))
    return (shares @ spectra).round(4)


SCENE = make_scene()
COUNTS = (SCENE * 10_000).round().astype("i2")


def write_envi(path, values, interleave="bsq", offset=0, **fields):
    """Write `path` and its header, which is returned. A field of None is left out."""
    axes = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}[interleave]
    path.write_bytes(b"\7" * offset + values.transpose(axes).tobytes())
    fields = {
        "lines": values.shape[0],
        "samples": values.shape[1],
        "bands": values.shape[2],
        "header_offset": offset,
        "data_type": TYPE_CODES[values.dtype.str[1:]],
        "interleave": interleave,
        "byte_order": int(values.dtype.str[0] == ">"),
        "wavelength_units": "Nanometers",
        "wavelength": WAVELENGTH if values.shape[2] == len(WAVELENGTH) else None,
    } | fields
    lines = ["ENVI"]
    for key, value in fields.items():
        if value is not None:
            text = "{\n" + ", ".join(map(str, value)) + "}" if np.ndim(value) else value
            lines.append(f"{key.replace('_', ' ')} = {text}")
    header = path.with_suffix(".hdr")
    header.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return header


def write_tiff(path, values, band_tags=(), **profile):
    rows, columns, bands = values.shape
    profile = {"driver": "GTiff", "crs": "EPSG:32611", "transform": TRANSFORM} | profile
    with rasterio.open(
        path, "w", height=rows, width=columns, count=bands, dtype=values.dtype, **profile
    ) as file:
        file.write(values.transpose(2, 0, 1))
        for band, tags in enumerate(band_tags, 1):
            file.update_tags(band, **tags)
    return path


def open_with_bands(path, **options):
    """Open a plain cube of as many bands as the file at `path` lists, with its wavelengths."""
    count = np.size(band_table(path).centre)
    return open_cube(np.full((1, 1, count), 0.5), wavelengths=path, **options)


def assert_is_scene(cube, tolerance=1e-6, scene=SCENE):
    assert cube.dims == ("y", "x", "band")
    assert cube.dtype == np.float32
    np.testing.assert_allclose(cube.values, scene, rtol=0, atol=tolerance)
    np.testing.assert_allclose(cube.wavelength, WAVELENGTH, rtol=1e-6)
    assert cube.good.all()


def says(cube, words):
    return any(words in sentence for sentence in cube.attrs["assumptions"])
