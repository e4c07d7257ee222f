"""The libraries of the EnMAP-Box: features of a GeoJSON or GeoPackage, each with a profile."""

import json
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from unmix._notes import warning
from unmix._typing import Floats
from unmix.errors import InputError
from unmix.parsing import file_size, limits, read_text, read_vector_layers
from unmix.spectra._contents import Contents, Spectra, check_size, numbered_names
from unmix.spectra._fields import labels_in

Feature = dict[str, Any]  # its attributes


def is_geojson(start: str) -> bool:
    return start.lstrip().startswith("{") and '"Feature' in start


def read_geojson(path: Path) -> Contents:
    text = read_text(path, limit=limits.EXPORT_BYTES, what="a GeoJSON library")
    items = sum(map(text.count, ",[{"))
    limits.check_at_most(items, limits.JSON_VALUES, source=path, what="values")
    try:
        document = json.loads(text)
        features = [dict(each["properties"] or {}) for each in document.get("features", [document])]
    except (ValueError, RecursionError, LookupError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} cannot be read as GeoJSON ({error}). It may be an incomplete copy."
        ) from None
    return _read_features(features, path)


def read_geopackage(path: Path) -> Contents:
    """Read the first layer that has profiles."""
    limits.check_bytes(file_size(path), limits.EXPORT_BYTES, source=path, what="a GeoPackage")
    features: list[Feature] = []
    most = limits.LIBRARY_SPECTRA + 1
    for layer in read_vector_layers(path, "a GeoPackage", shapes=False, most=most):
        rows = zip(*layer.fields.values(), strict=True)
        features = [dict(zip(layer.fields, row, strict=True)) for row in rows]
        if _profile_fields(features):
            break
    return _read_features(features, path)


def _read_features(features: list[Feature], path: Path) -> Contents:
    limits.check_at_most(len(features), limits.LIBRARY_SPECTRA, source=path, what="features")
    if not (keys := _profile_fields(features)):
        raise InputError(
            f"{path} holds no spectral profiles as JSON. If an old EnMAP-Box made it, export it "
            "from a recent one. If it holds regions of an image, give it to 'unmix endmembers'."
        )
    notes = [f"Of the profiles in {path.name}, only {keys[0]!r} is read."] if keys[1:] else []
    filled = [feature for feature in features if _is_profile(feature.get(keys[0]))]
    for number, feature in enumerate(features, 1):
        if not _is_profile(feature.get(keys[0])):
            template = f"Features of {path.name} with no readable profile are left out: {{}}."
            notes.append(warning(template, f"number {number}"))
    others = [key for key in dict.fromkeys(k for f in filled for k in f) if key not in keys]
    limits.check_at_most(len(others) * len(filled), limits.JSON_VALUES, source=path, what="values")
    fields = {key: [_text(feature.get(key)) for feature in filled] for key in others}
    names, materials, categories = labels_in(fields, path.name, notes)
    names = names or numbered_names(len(filled))
    labels = Spectra(np.empty((len(filled), 0)), names, materials, categories, fields=fields)

    profiles = (_profile(feature[keys[0]], names[i], path) for i, feature in enumerate(filled))
    parts, start = [], 0
    for _, alike in groupby(profiles, _bands):
        first, *rest = alike
        values = np.vstack([profile.values for profile in (first, *rest)])
        check_size(len(values), first.width, path)
        own = labels.take(np.arange(start, start := start + len(values)))
        bands = {key: getattr(first, key) for key in ("wavelength", "fwhm", "good", "units")}
        parts.append(replace(own, values=values, **bands))
    return Contents(parts, [path], notes)


def _profile_fields(features: list[Feature]) -> list[str]:
    return list(dict.fromkeys(k for f in features for k, value in f.items() if _is_profile(value)))


def _is_profile(value: Any) -> bool:
    if isinstance(value, bytes):
        value = value.decode("latin-1")
    if isinstance(value, str):
        return value.lstrip().startswith("{") and '"y"' in value
    return isinstance(value, dict) and isinstance(value.get("y"), list) and bool(value["y"])


def _profile(value: Any, name: str, path: Path) -> Spectra:
    def numbers(key: str) -> Floats | None:
        listed = np.array(profile.get(key) or [], np.float64)
        if listed.size and listed.shape != (len(profile["y"]),):
            raise ValueError(f"{key!r} does not have one number for each band")
        return listed if listed.size else None

    try:
        profile = value if isinstance(value, dict) else json.loads(value)
        values, x, fwhm, flags = map(numbers, ("y", "x", "fwhm", "bbl"))
        if values is None:
            raise ValueError("it has no values")
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        raise InputError(
            f"The profile of {name!r} in {path} is damaged ({error}). Correct or delete it."
        ) from None
    only_counts = x is None or (x[0] in (0, 1) and bool((np.diff(x) == 1).all()))
    return Spectra(
        values[None],
        [name],
        wavelength=None if only_counts else x,
        fwhm=fwhm,
        good=None if flags is None else flags != 0,
        units=_text(profile.get("xUnit")),
    )


def _bands(profile: Spectra) -> tuple[object, ...]:
    arrays = (profile.wavelength, profile.fwhm, profile.good)
    return profile.width, profile.units, *(a if a is None else a.tobytes() for a in arrays)


def _text(value: Any) -> str:
    is_plain = isinstance(value, str | int | float | np.number) and value == value
    return str(value).removesuffix(".0" * (not isinstance(value, str))) if is_plain else ""
