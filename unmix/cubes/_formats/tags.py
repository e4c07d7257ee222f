"""What the tags of a file or the attributes of a variable declare: bands, scale and fill.

Tools that copy a cube keep tags that no longer fit, such as a list of all bands on a few of them,
or the first band's wavelength on the whole file. So a tag counts only if it gives each band its
own value.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unmix.cubes._readers import attribute_text
from unmix.cubes._source import BandTable, Source, peek, scale_of
from unmix.cubes._wavelengths import bands_in_names, read_band_table
from unmix.errors import InputError
from unmix.parsing import Header, find_ancillary, find_beside

WAVELENGTH_NAMES: tuple[str, ...] = ("wavelength", "wavelengths", "wl", "wvl", "wavlen", "wave")
WAVELENGTH_NAMES += ("lambda", "wavelength_3d", "center_wavelength", "central_wavelength")
WAVELENGTH_NAMES += ("centre_wavelength", "central_wavelengths", "wavelength_nm", "band_centers")
FWHM_NAMES = ("fwhm", "fwhms", "bandwidth", "bandwidths", "full_width_half_max", "fwhm_nm")
GOOD_NAMES = ("good", "good_wavelengths", "good_wavelength", "bbl")
_CENTRES = (*WAVELENGTH_NAMES, *(f"netcdf_dim_{name}" for name in WAVELENGTH_NAMES))
_UNITS = ("wavelength units", "wavelength unit", "wavelengths units", "wavelength#units")
_FILLS = ("fillvalue", "missing value", "nodata", "data ignore value")
_REFLECTANCE = 2  # values that stay below this are reflectance already


def describe_bands(source: Source, whole: Header, each: Sequence[Header] = ()) -> None:
    """Complete the bands of `source` from the tags of the `whole` cube and of `each` band."""
    count = source.reader.shape[2]
    names = source.band_names or [""] * count
    spectral = ~np.array(find_ancillary(names), bool)

    def find(keys: tuple[str, ...], *, differing: bool = False) -> NDArray[np.float64] | None:
        for values in (_on_bands(each, keys), _listed(whole, keys, count)):
            if values is None or np.isnan(values[spectral]).any():
                continue
            if not differing or count == 1 or np.nanmax(values) > np.nanmin(values):
                return values
        return None

    if source.good is None and (flags := find(GOOD_NAMES)) is not None:
        source.good = flags != 0
    if source.bands is None:
        units = next(
            (tags.text(k) for tags in (*each, whole) for k in _UNITS if tags.text(k)), None
        )
        if (centre := find(_CENTRES, differing=True)) is not None:
            source.bands = BandTable(centre, None, units)
        elif (centre := find(("central_wavelength_um",), differing=True)) is not None:
            source.bands = BandTable(centre, find(("fwhm_um",)), "µm")  # GDAL's, to whole nm
        else:
            texts = [_text(tags, _CENTRES) for tags in each]  # with their unit: "450 nm"
            source.bands = bands_in_names(names) or bands_in_names(texts)
        if source.bands is None and (some := _on_bands(each, _CENTRES)) is not None:
            _take_some(source, some, units)
    if source.bands and source.bands.fwhm is None:
        widths = find(FWHM_NAMES)
        widths = _on_bands(each, FWHM_NAMES) if widths is None else widths
        source.bands = replace(source.bands, fwhm=widths)
    if source.good is None and (flags := _on_bands(each, GOOD_NAMES)) is not None:
        source.good = flags != 0  # a band without a flag is not marked bad


def warn_of_stale_lists(source: Source, whole: Header) -> None:
    """Say which lists in the tags of a file were needed, but do not fit its bands."""
    for lacking, keys, option in (
        (source.bands is None, _CENTRES, "--wavelengths"),
        (source.good is None, GOOD_NAMES, "--bad-bands"),
    ):
        if lacking and _text(whole, keys):
            source.warn(
                f"The tag '{keys[0] if option == '--wavelengths' else 'bbl'}' of {source.name} "
                f"does not give a value for each of its {source.reader.shape[2]} bands, and is "
                f"passed over. Give {option} instead."
            )


def find_table_beside(source: Source, path: Path) -> None:
    """Take the wavelengths that prismaread writes into a .wvl file of the cube's name."""
    count = source.reader.shape[2]
    if count == 1 or not (file := find_beside(path, [f"{path.stem}.wvl", f"{path.name}.wvl"])):
        return
    try:
        table = read_band_table(file)
    except InputError as error:
        source.warn(f"The wavelengths beside {path.name} are not used. {error.args[0]}")
        return
    if np.size(table.centre) != count:
        source.warn(
            f"{file.name} lists {np.size(table.centre)} bands, not {count}: it is not used."
        )
        return
    source.bands = table
    source.files.append(file)
    source.notes.append(f"The wavelengths are those of {file.name} (--wavelengths overrides).")


def _listed(tags: Header, keys: tuple[str, ...], count: int) -> NDArray[np.float64] | None:
    """Return the first list of `count` numbers that `tags` hold under any of `keys`."""
    for key in (key.replace("_", " ") for key in keys):
        if text := tags.text(key):
            with suppress(InputError):
                return Header(tags.path, {key: text.strip("[]()")}).numbers(key, count)
    return None


def _text(tags: Header, keys: tuple[str, ...]) -> str:
    return next(filter(None, (tags.text(key.replace("_", " ")) for key in keys)), "")


def _on_bands(each: Sequence[Header], keys: tuple[str, ...]) -> NDArray[np.float64] | None:
    """Return the number that each band has, NaN for one without; None if no band has one."""
    found = [_listed(tags, keys, 1) for tags in each]
    values = np.array([np.nan if value is None else value[0] for value in found])
    return None if np.isnan(values).all() else values


def _take_some(source: Source, centre: NDArray[np.float64], units: str | None) -> None:
    """Use wavelengths that most bands have. The other bands are then left out."""
    if len(np.unique(centre[~np.isnan(centre)])) > len(centre) / 2:
        source.bands = BandTable(centre, None, units)
        source.warn(
            f"{np.isnan(centre).sum()} bands of {source.name} have no wavelength. To use them "
            "too, give those of all bands with --wavelengths."
        )


def as_header(attrs: Mapping[Any, Any], name: str) -> Header:
    """Give attributes the typed, case-blind access of a header."""
    fields = {}
    for key, value in attrs.items():
        is_list = isinstance(value, list | tuple | np.ndarray)
        items = np.ravel(np.asarray(value, dtype=object)) if is_list else [value]
        text = ", ".join(
            attribute_text(float(v) if isinstance(v, np.floating) else v) for v in items
        )
        fields[str(key).lower().replace("_", " ").strip()] = text.strip("{} ")
    return Header(Path(name), {key: text for key, text in fields.items() if text != "None"})


def describe_values(source: Source, attrs: Header, count: int) -> None:
    """Put the fill, scale and offset that `attrs` declare for `count` bands into `source`."""
    fills = (attrs.numbers(key) for key in _FILLS)
    source.nodata = tuple(float(value) for fill in fills if fill is not None for value in fill)
    gain, offset = attrs.number("scale factor"), attrs.number("add offset") or 0.0
    # CF multiplies by its scale factor, but NEON and others store the divisor under that name.
    if gain is not None and gain >= 100 and not offset:
        source.scale = gain
        source.notes.append(f"The scale factor {gain:g} is a divisor (--scale overrides).")
    elif gain not in (None, 1) or offset:
        source.scale, source.offset = scale_of(gain or 1), offset
    elif (gains := attrs.numbers("scales")) is not None and len(gains) == count and any(gains != 1):
        offsets = attrs.numbers("offsets", count)
        source.scale, source.offset = scale_of(gains), 0.0 if offsets is None else offsets
    elif (factor := attrs.number("reflectance scale factor")) and factor != 1:
        source.scale = factor


def drop_applied_scale(source: Source) -> None:
    """Drop a scale that was applied already, as xarray can keep attributes through a division."""
    if source.scale is None or source.reader.dtype.kind != "f":
        return
    scale = float(np.median(np.asarray(source.scale, float)))
    if not scale >= 50 or not (pixels := peek(source)).size:
        return
    if np.nanpercentile(pixels, 90) > _REFLECTANCE:
        return
    source.warn(
        f"The attributes of {source.name} declare a scale of {scale:g}, but its values are "
        "reflectance already: it is not applied again (--scale overrides)."
        + " Nor is their offset; check that it was added."
        * bool(np.any(source.offset))
    )
    source.scale, source.offset = None, 0.0
