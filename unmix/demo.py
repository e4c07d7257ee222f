"""The demo: a simulated hydrothermal alteration zone, written as a sensor's file would be."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from unmix._mixing import Hapke
from unmix._schema import unnamed_in
from unmix._typing import Floats
from unmix.errors import InputError
from unmix.parsing import Header, encode_header, parse_header, read_header
from unmix.spectra import match_bands, open_library
from unmix.store import writing_to

# From the centre of the alteration outwards, then vegetation in patches.
_MATERIALS = (
    "Alunite",
    "Kaolinite",
    "Muscovite",
    "Montmorillonite",
    "Calcite",
    "Hematite",
    "Green vegetation",
)
_SHAPE = (120, 160)
_SNR = 45
_WAVELENGTHS = np.r_[410:1340:10, 1460:1800:10, 1970:2470:10].astype(float)
_FWHM = 10.0
_SCALE = 10_000
_NO_DATA = -9999
_DESCRIPTION = "Simulated by unmix demo; not a real place"

_GRAINS = Hapke(30.0, 0.0)
_RIPPLE = 0.008  # from band to band


def write_demo_scene(directory: Path) -> tuple[Path, xr.DataArray]:
    """Write the scene as ENVI. Return the header's path and the truth (y, x, material)."""
    bands = xr.DataArray(
        _WAVELENGTHS,
        dims="band",
        coords={
            "band": np.arange(len(_WAVELENGTHS)) + 1,
            "wavelength": ("band", _WAVELENGTHS),
            "fwhm": ("band", np.full(len(_WAVELENGTHS), _FWHM)),
            "good": ("band", np.ones(len(_WAVELENGTHS), bool)),
        },
    )
    library = match_bands(open_library("usgs"), bands)
    samples = [library.values[library["material"] == name].mean(axis=0) for name in _MATERIALS]
    scene = _simulate(np.array(samples, float), _WAVELENGTHS, _SHAPE, snr=_SNR, seed=0)
    counts = np.rint(scene.reflectance * _SCALE).astype("<i2")
    outside = np.add.outer(np.arange(_SHAPE[0]), 3 * np.arange(_SHAPE[1])) < 45  # the swath's edge
    counts[outside], scene.cover[outside] = _NO_DATA, np.nan
    header = directory / "simulated.hdr"
    _write(header, _header(library["wavelength"].values), counts.transpose(0, 2, 1).tobytes())
    dims = ("y", "x", "material")
    return header, xr.DataArray(scene.cover, {"material": list(_MATERIALS)}, dims)


def score(result: xr.Dataset, truth: xr.DataArray) -> dict[str, tuple[float, float, float]]:
    """Return the true mean, found mean and RMSE of each material's group, then of all others."""
    found = result["group_abundance"].drop_sel(group=list(unnamed_in(result)), errors="ignore")
    found, labels = (
        found.compute(),
        (result[f"spectrum_{key}"].values for key in ("material", "group")),
    )
    group_of = dict(zip(*labels, strict=True))
    pairs = {
        name: (truth.sel(material=name).values, found.sel(group=group_of[name]).values)
        for name in _MATERIALS
    }
    others = found.drop_sel(group=[group_of[name] for name in _MATERIALS])
    rest = others.sum("group", skipna=False).values
    pairs["(all others)"] = (0 * rest, rest)
    return {
        name: (np.nanmean(true), np.nanmean(estimate), np.nanmean((true - estimate) ** 2) ** 0.5)
        for name, (true, estimate) in pairs.items()
    }


def _header(wavelengths: np.ndarray) -> bytes:
    fields = {
        "description": _DESCRIPTION,
        "samples": _SHAPE[1],
        "lines": _SHAPE[0],
        "bands": len(wavelengths),
        "header offset": 0,
        "file type": "ENVI Standard",
        "data type": 2,
        "interleave": "bil",
        "byte order": 0,
        "map info": "{UTM, 1, 1, 480000, 4155000, 15, 15, 11, North, WGS-84, units=Meters}",
        "reflectance scale factor": _SCALE,
        "data ignore value": _NO_DATA,
        "wavelength units": "Nanometers",
        "wavelength": [f"{centre:g}" for centre in wavelengths],
        "fwhm": [f"{_FWHM:g}"] * len(wavelengths),
    }
    return encode_header(fields)


def _write(header: Path, text: bytes, values: bytes) -> None:
    """Write the scene, unless it is there already or its names are taken by someone else's."""
    image = header.with_suffix(".img")
    with writing_to(header.parent):
        earlier = _demo_header(header)
        if earlier is None and (header.exists() or image.exists()):
            raise InputError(
                f"{header.parent} holds a scene that the demo did not write. "
                "Name another directory with -o."
            )
        header.parent.mkdir(parents=True, exist_ok=True)
        # A file that is written again looks like another input to a run that resumes.
        if earlier is None or _words(earlier) != _words(parse_header(text.decode(), header)):
            header.write_bytes(text)
        if not image.exists() or image.read_bytes() != values:
            image.write_bytes(values)


def _demo_header(path: Path) -> Header | None:
    """Return the header at `path`, if the demo wrote it."""
    try:
        header = read_header(path)
    except InputError:
        return None
    return header if header.text("description") == _DESCRIPTION else None


def _words(header: Header) -> dict[str, list[str]]:
    return {key: value.split() for key, value in header.fields.items()}


class _Simulation(NamedTuple):
    """A scene and what it is made of."""

    reflectance: Floats  # (y, x, band)
    cover: Floats  # (y, x, spectrum), dimmed by the light; the rest is bare ground and shade


def _simulate(
    spectra: Floats, wavelength: Floats, shape: tuple[int, int], *, snr: float, seed: int
) -> _Simulation:
    """Lay minerals like `spectra` on bare ground in wavy rings, and the last one in patches.

    None is the library's own sample: each has other grains, shifted absorptions and a tilt. A
    relief casts up to 30 % shade, and the sensor adds a fixed ripple and noise of `snr` dB.
    """
    random = np.random.default_rng(seed)
    y, x = np.meshgrid(*(np.linspace(-1, 1, size) for size in shape), indexing="ij")
    distance = np.hypot(x + 0.15, 0.85 * y) + 0.09 * _smooth_field(shape, 9, random)
    rings = np.linspace(0, 1, len(spectra) - 1)
    weights = np.exp(-(((distance[..., None] - rings) / 0.15) ** 2))
    exposed = 0.55 + 0.3 * np.tanh(_smooth_field(shape, 7, random))
    plants = np.clip(_smooth_field(shape, 5, random) - 1, 0, 0.8)
    cover = np.dstack([weights * (exposed * (1 - plants) / 1.1)[..., None], plants])
    cover[cover < 0.03] = 0

    along = (wavelength - wavelength.mean()) / np.ptp(wavelength)
    minerals = []
    for spectrum in spectra:
        coarser = _GRAINS.to_reflectance(_GRAINS.to_linear(spectrum) ** random.uniform(0.7, 1.5))
        shifted = np.interp(wavelength, wavelength + random.uniform(-3, 3), coarser)
        minerals.append(shifted * (1 + random.uniform(-0.15, 0.15) * along))
    tan = 0.3 - 0.2 * np.exp((wavelength.min() - wavelength) / 300)
    ground = tan * (1 + 0.1 * _smooth_field(shape, 12, random)[..., None] * (1 + along))
    sunlit = 0.85 + 0.15 * np.tanh(_smooth_field(shape, 4, random))[..., None]
    clean = sunlit * (cover @ minerals + (1 - cover.sum(axis=-1, keepdims=True)) * ground)
    clean *= random.normal(1, _RIPPLE, len(wavelength))
    deviation = np.sqrt(np.mean(clean**2) / 10 ** (snr / 10))
    return _Simulation(clean + random.normal(0, deviation, clean.shape), cover * sunlit)


def _smooth_field(shape: tuple[int, int], length: float, random: np.random.Generator) -> Floats:
    """Return a Gaussian field of unit variance, correlated over `length` pixels."""
    from scipy.ndimage import gaussian_filter

    field = gaussian_filter(random.normal(size=shape), length)
    return (field - field.mean()) / field.std()
