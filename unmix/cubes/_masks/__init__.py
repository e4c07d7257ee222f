"""Blank the pixels that --mask, --skip and --clouds rule out, and say what each does."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from unmix._notes import Code, Note, add_notes, has_code, notes_of, warning
from unmix._paths import shown
from unmix.cubes._masks.layer import MaskCoverage, MaskLayer, MaskRule, open_raster
from unmix.cubes._masks.placement import MaskTarget, place_mask
from unmix.cubes._masks.polygons import holds_polygons, open_polygons
from unmix.cubes._masks.products import find_cloud_mask, open_product_mask
from unmix.cubes._options import MaskOptions
from unmix.cubes._source import Source, with_files
from unmix.errors import InputError

_SKIP = MaskRule(keeps_marked=False)
_CLOUDY = re.compile(
    r"(?<!point)(?<!point[-_ ])cloud|cirrus|haze|(?<![a-z])(cld|clm|qa60)(?![a-z])"
)
_CLEAR = re.compile(r"clear|valid|cloud[-_ ]?(free|less)|(no|non|not|without)[-_ ]?cloud")
_CLASSES = re.compile(r"(?<![a-z])(scl|fmask|qa_pixel|pixel_qa|quality_classes)(?![a-z])")


def apply_masks(target: MaskTarget, options: MaskOptions, product: list[Path]) -> xr.DataArray:
    """Blank the pixels that `options` rule out. The files of the `product` lead to its own mask."""
    cube, chosen = target.cube, []
    if not options.clouds and has_code(notes_of(cube), Code.CLOUDS_SKIPPED):
        raise InputError("This cube was opened without its clouds. Open its source again.")
    if not cube.size:
        return cube
    if options.keep is not None:
        layer = _open_layer(options.keep, target, "--mask", options.classes)
        cube, chosen = _keep(cube, layer, options.classes), layer.source.files
    if options.skip is not None:
        layer = _open_layer(options.skip, target, "--skip", None)
        if layer.source.format == "flags":  # the product's own mask, wherever it lies
            chosen = [*chosen, *layer.source.files]
        cube = _skip(cube, layer)
    return _skip_clouds(cube, target, product, chosen) if options.clouds else cube


def _open_layer(
    mask: Any, target: MaskTarget, option: str, classes: tuple[int, ...] | None
) -> MaskLayer:
    is_polygons = holds_polygons(mask)
    flags = None if is_polygons else open_product_mask(mask)
    if classes is not None and (is_polygons or flags):
        raise InputError(f"--keep-classes needs a raster of classes, and {shown(mask)} is none.")
    if is_polygons:
        return open_polygons(mask, target, option)
    source = flags or open_raster(mask, option)
    # A class that is asked for counts as data, even if it is the mask's no-data value.
    nodata = tuple(value for value in source.nodata if value not in (classes or ()))
    return place_mask(replace(source, nodata=nodata), target, option)


def _keep(cube: xr.DataArray, layer: MaskLayer, classes: tuple[int, ...] | None) -> xr.DataArray:
    source, name = layer.source, layer.source.name
    if source.format == "flags":  # a product's cloud flags always mark what to skip
        return _skip(cube, layer)
    rule = MaskRule(keeps_marked=True, classes=classes)
    coverage = layer.coverage(rule)
    if source.format == "polygons":
        kept = f"inside the polygons of {name}"
    else:
        values = "neither zero nor no-data" if classes is None else _either(classes)
        kept = f"where the mask ({name}) is {values}"
    notes = [f"Only pixels {kept} are used: {coverage.describe()} are skipped."]
    notes += _extremes(layer, coverage, "--mask")
    label = " ".join([Path(name).name, *(source.band_names or ())]).lower()
    if classes is None and 0 < coverage.removed < coverage.pixels and _CLASSES.search(label):
        notes.append(
            warning(
                f"{name} looks like a layer of classes, and --mask keeps all but zero, clouds "
                "too. Choose among them with --keep-classes."
            )
        )
    elif classes is None and _CLOUDY.search(label) and not _CLEAR.search(label):
        notes.append(
            warning(
                f"{name} looks like a cloud mask, and --mask keeps what it marks, so only the "
                "clouds may be solved. To leave them out, give it to --skip instead."
            )
        )
    return _blanked(cube, layer, rule, notes)


def _skip(cube: xr.DataArray, layer: MaskLayer) -> xr.DataArray:
    source, coverage = layer.source, layer.coverage(_SKIP)
    where = {
        "polygons": f"inside the polygons of {source.name}",
        "flags": f"that {source.name} flags as {_either(source.band_names)}",
    }.get(source.format, f"where {source.name} is not zero")
    notes = [f"Pixels {where} are skipped: {coverage.describe()}."]
    return _blanked(cube, layer, _SKIP, notes + _extremes(layer, coverage, "--skip"))


def _skip_clouds(
    cube: xr.DataArray, target: MaskTarget, product: list[Path], chosen: list[Path]
) -> xr.DataArray:
    """Apply the product's cloud mask, unless its files are among those the user has `chosen`."""
    try:
        found = find_cloud_mask(product, chosen)
        if isinstance(found, str) and not chosen:
            note = f"Clouds are not skipped: no {found} lies beside the cube. Give it with --skip."
            return add_notes(cube, [note])
        if not isinstance(found, Source) or set(found.files) <= set(chosen):
            return cube
        layer = place_mask(found, target, "--skip")
        coverage = layer.coverage(_SKIP)
    except InputError as error:
        note = f"Clouds are not skipped, as the product's mask cannot be used. {error.args[0]}"
        return add_notes(cube, [warning(note)])
    flags = _either(found.band_names)
    if not coverage.removed:
        return add_notes(with_files(cube, found.files), [f"The product's mask flags no {flags}."])
    note = Note(
        f"The product's mask flags {coverage.describe()} as {flags}: they are skipped "
        "(--clouds off keeps them).",
        code=Code.CLOUDS_SKIPPED,
        is_warning=coverage.removed > coverage.pixels / 2,
    )
    return _blanked(cube, layer, _SKIP, [note])


def _blanked(
    cube: xr.DataArray, layer: MaskLayer, rule: MaskRule, notes: list[str]
) -> xr.DataArray:
    cube = with_files(layer.blank(cube, rule), layer.source.files)
    return add_notes(cube, [*layer.notes, *notes])


def _extremes(layer: MaskLayer, coverage: MaskCoverage, option: str) -> list[str]:
    """Warn of a mask that removes nothing or everything."""
    if 0 < coverage.removed < coverage.pixels:
        return []
    extent = "every pixel" if coverage.removed else "no pixel"
    advice = "Check that it is the right file."
    if layer.source.format not in ("polygons", "flags") and coverage.classes:
        advice = f"Here it holds only {', '.join(f'{value:g}' for value in coverage.classes)}."
        if len(coverage.classes) > 1:
            advice += " To choose among classes, use --mask with --keep-classes."
    return [warning(f"{option} {layer.source.name} removes {extent}. {advice}")]


def _either(items: Any) -> str:
    *others, last = [str(item) for item in items or [""]]
    if len(others) > 20:
        return "one of --keep-classes"
    return f"{', '.join(others)} or {last}" if others else last
