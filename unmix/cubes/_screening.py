"""Keep out what opens like a cube but is no reflectance.

Files of uncertainty, masks, components or points are refused. Bands of quality flags or
transparency that are stored among the spectral ones are dropped.
"""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unmix._notes import name_some
from unmix.cubes._formats.dimensions import NOT_REFLECTANCE
from unmix.cubes._formats.stacks import is_one_of_a_series
from unmix.cubes._options import ReadOptions
from unmix.cubes._readers import pick_bands
from unmix.cubes._source import Source, peek
from unmix.cubes._wavelengths import bands_in_names
from unmix.errors import InputError
from unmix.parsing import find_ancillary, find_header, is_alpha, read_header, read_start
from unmix.remote import input_path

_MASK = "a mask"
_CONTINUUM_REMOVED = "continuum-removed spectra (each begins and ends at its top of 1)"
_JPL = r"^(?:emit_l\d|(?:emit|ang|av[35]|prm)\d{8}t|f\d{6}t).*?_"
# In these patterns, the group is the part of the name where the reflectance file has "RFL".
_UNCERTAINTY = re.compile(r"(?<![a-z])((?:rfl[_-]?)?unc(?:ert(?:ainty)?)?)(?![a-z])", re.I)
_LAYERS = {
    _MASK: re.compile(rf"{_JPL}(mask)(?![a-z])|-(QL_(?:QUALITY|PIXELMASK)[\w-]*)", re.I),
    "viewing geometry": re.compile(rf"{_JPL}(obs|loc|glt|igm)(?![a-z])", re.I),
    "a preview": re.compile(r"-(QL_(?:VNIR|SWIR|IMAGE)\w*)", re.I),
}
# As ENVI and others name them. "Inverse MNF" is reflectance again.
_COMPONENT = re.compile(r"(forward )?(mnf|pca?|ica?|principal[ _]component)(?![a-z])", re.I)
_POINT_CLOUDS = (b"ply\n", b"ply\r", b"LASF", b"ASTM")
_MAX_LAYERS = 20
_LARGEST_UNCERTAINTY = 0.05  # a median reflectance; above it, the values are no uncertainty
_MIN_BANDS = 10  # needed to judge the shape of a spectrum


def screen(source: Source, options: ReadOptions, variable: str | None) -> ReadOptions:
    """Refuse a `source` that is no cube of spectra, and take out of it the bands that are none.

    This is no part of the readers, because they also open masks. Return the options for the
    bands that remain.
    """
    pixels = peek(source) if source.reader.shape[2] >= _MIN_BANDS else None
    if _holds_components(source, pixels):
        content = f"transformed components ({(source.band_names or [''])[0]} and so on)"
        if not source.files:
            _reject(source, content, "")
        else:
            raise InputError(
                f"{source.name} holds {content}, not reflectance, and unmix does not solve these. "
                "Use the reflectance cube that they were made from, with a library of reflectance."
            )
    elif options.scale is None:
        if variable is None and (found := _other_layer(source, pixels)):
            _reject(source, *found)
        elif pixels is not None and _has_no_continuum(source, pixels):
            _reject(source, _CONTINUUM_REMOVED, "")
    path = input_path(source.name) if source.files else Path()
    if source.files and source.reader.shape[2] == 1 and is_one_of_a_series(path):
        source.warn(f"{path.name} is one band. To stack those beside it, name their folder.")
    return _drop_ancillary_bands(source, options)


def refuse_point_cloud(path: Path) -> None:
    """Refuse a cloud of points, or the header in which hylite keeps the wavelengths of one."""
    if path.suffix.lower() == ".hdr":
        is_cloud = "cloud" in (read_header(path).text("file type") or "").lower()
    else:
        is_cloud = path.is_file() and read_start(path, 4) in _POINT_CLOUDS
    if is_cloud:
        header = find_header(path)
        raise InputError(
            f"{path} is {'the header of ' * (header == path)}a point cloud, which unmix does not "
            "read. Save its spectra as a table with a row for each point, or as a .npy array of "
            f"(point, band), which takes --wavelengths {header or 'FILE'}."
        )


def _holds_components(source: Source, pixels: NDArray[np.float64] | None) -> bool:
    if not all(_COMPONENT.match(name.strip()) for name in source.band_names or [""]):
        return False
    # An inverse transform keeps the names, so check the values too. Components are often
    # negative, which `peek` gives as NaN.
    return source.bands is None or pixels is None or bool(np.isnan(pixels).sum() > pixels.size / 4)


def _reject(source: Source, content: str, mark: str) -> None:
    """Refuse a file that holds `content`. An array, which its caller made, only gets a warning."""
    if not source.files:
        source.warn(f"The array holds {content}, not reflectance, so fractions will be wrong.")
        return
    right = _reflectance_beside(input_path(source.name), mark) if mark else None
    made_from = "that it was made from" if content == _CONTINUUM_REMOVED else "of the same scene"
    way_out = f"Use {right}" if right else f"Use the reflectance file {made_from}"
    raise InputError(
        f"{source.name} holds {content}, not reflectance. {way_out}"
        + ("; a mask goes with --skip" if content == _MASK else "")
        + ". To unmix it as it is, give --scale N, which divides it by N."
    )


def _other_layer(source: Source, pixels: NDArray[np.float64] | None) -> tuple[str, str] | None:
    """Return what the file holds instead of reflectance, and the part of its name that says so."""
    name = Path(source.name).name if source.files else ""
    marks = {
        content: match[match.lastindex or 0]
        for content, pattern in {"uncertainty": _UNCERTAINTY, **_LAYERS}.items()
        if (match := pattern.search(name))
    }
    variable = source.variable or ""
    named = {content for content, pattern in NOT_REFLECTANCE.items() if pattern.search(variable)}
    # "unc" may also stand for uncorrected, so the values must be small too.
    if "uncertainty" in {*named, *marks} and (
        "uncert" in variable.lower() or _is_small(source, pixels)
    ):
        return "uncertainty", marks.get("uncertainty", "")
    for content in _LAYERS:
        mark = marks.get(content, "")
        # A cube may be named after a step, as in "rfl_after_cloud_mask".
        has_few_layers = source.bands is None and source.reader.shape[2] <= _MAX_LAYERS
        if mark.upper().startswith("QL_") or (has_few_layers and (mark or content in named)):
            return content, mark
    return None


def _is_small(source: Source, pixels: NDArray[np.float64] | None) -> bool:
    scale = 1 if source.scale is None else np.median(np.asarray(source.scale))
    if pixels is None or not pixels.size:
        return False
    return bool(np.nanmedian(pixels) < _LARGEST_UNCERTAINTY * scale)


def _reflectance_beside(path: Path, mark: str) -> Path | None:
    before, _, after = path.name.rpartition(mark)
    ending = r"(_COG)?\.(TIFF?|GEOTIFF|B(SQ|IL|IP)|JP2)" if mark[:3].upper() == "QL_" else None
    form = rf"{re.escape(before)}(RFL|SPECTRAL_IMAGE){ending or re.escape(after)}"
    files = sorted(path.parent.glob("*"))
    return next((file for file in files if re.fullmatch(form, file.name, re.IGNORECASE)), None)


def _has_no_continuum(source: Source, pixels: NDArray[np.float64]) -> bool:
    """Tell whether spectra were divided by their hull, which touches each at both of its ends."""
    used = np.isfinite(pixels).mean(axis=0) > 0.5 if len(pixels) else np.zeros(0, bool)
    if source.good is not None and source.good.shape == used.shape:
        used &= source.good
    if used.sum() < _MIN_BANDS:
        return False
    spectra = pixels[:, used]
    top = float(np.nanmedian(spectra[:, 0]))
    ones = [1, 100, 1000, 10_000, *np.ravel(source.scale if source.scale is not None else [])[:1]]
    if not np.isclose(top, ones, rtol=1e-4).any():
        return False
    touches = abs(spectra / top - 1) < 1e-4
    is_hull = touches[:, 0] & touches[:, -1] & ~(spectra > 1.001 * top).any(axis=1)
    return bool(is_hull.mean() >= 0.9 and np.nanmedian(spectra) > top / 2 and touches.mean() < 0.9)


def _drop_ancillary_bands(source: Source, options: ReadOptions) -> ReadOptions:
    """Take such bands out of `source`. Return `options` with --bad-bands counting the rest."""
    names = source.band_names or []
    extra = np.array(find_ancillary(names), bool)
    if not extra.any() or np.count_nonzero(~extra) < 2:
        return options
    listed = name_some([names[band] for band in np.flatnonzero(extra)], 8)
    table = options.wavelengths or source.bands
    centre = np.ravel(np.asarray([] if table is None else table.centre, float))
    if len(centre) == len(names) and (centre[extra] > 0).all():  # they have wavelengths
        source.good = ~extra if source.good is None else source.good & ~extra
        source.notes.append(
            f"Left out, by name, as not reflectance: {listed} (--bad-bands none overrides)."
        )
        return options
    kept = np.flatnonzero(~extra)
    alpha = next((band for band, name in enumerate(names) if is_alpha(name)), None)

    def pick(values: Any) -> Any:
        return np.asarray(values)[kept] if np.shape(values) == extra.shape else values

    source.reader = pick_bands(source.reader, tuple(kept.tolist()), alpha)
    source.band_names = [names[band] for band in kept]
    source.scale, source.offset, source.good = map(pick, (source.scale, source.offset, source.good))
    if bands := source.bands:
        source.bands = replace(bands, centre=pick(bands.centre), fwhm=pick(bands.fwhm))
    source.bands = source.bands or bands_in_names(source.band_names)
    source.notes.append(
        f"Not read as bands of the spectrum: {listed}."
        + ("" if alpha is None else f" Pixels where {names[alpha]} is zero have no data.")
        + (" The other bands are numbered from 1 without them." if extra[: len(kept)].any() else "")
    )
    if given := options.wavelengths:
        given = replace(given, centre=pick(given.centre), fwhm=pick(given.fwhm))
    options.bad_bands.check(len(names))
    spans = [
        (int(np.searchsorted(kept, first - 1)) + 1, int(np.searchsorted(kept, last)))
        for first, last in options.bad_bands.numbers
    ]
    numbers = tuple((first, last) for first, last in spans if first <= last)
    return replace(
        options, wavelengths=given, bad_bands=replace(options.bad_bands, numbers=numbers)
    )
