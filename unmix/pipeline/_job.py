"""A cube and a library, opened, matched and checked: all that is known before any pixel is read."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from logging import LogRecord, getLogger
from pathlib import Path
from threading import get_ident
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from defusedxml.ElementTree import ParseError, parse

from unmix._grid import read_grid
from unmix._mixing import Hapke, Mixing
from unmix._notes import Code, Note, notes_of
from unmix._options import Options, changed
from unmix._paths import is_url, shown
from unmix._schema import SHADE
from unmix._typing import Floats, Indices
from unmix.composition import Composition, plan_composition, read_parameters
from unmix.cubes import in_quickest_blocks
from unmix.errors import InputError
from unmix.identification import SceneModel, digest_of
from unmix.parsing import is_file
from unmix.pipeline._given_model import model_mode, open_model, suit_model
from unmix.pipeline._point_spectra import open_input
from unmix.pipeline._settings import (
    Solver,
    check_scene_options,
    choose_mixing,
    choose_solver,
    method_assumptions,
    read_amount,
    run_settings,
    verify_mode,
    without_defaults,
)
from unmix.remote import RemotePath, current_versions, input_path
from unmix.spectra import match_bands, minerals_of, on_scale_of, open_for_cubes, prune

_WEIGHTS = ("factor", "density", "grain_size")
_FILE_OPTIONS = (
    "lookup",
    "mask",
    "skip",
    "white",
    "dark",
    "wavelengths",
    "mineral_table",
    "metadata",
)


@dataclass(frozen=True)
class Job:
    """One scene to solve."""

    cube: xr.DataArray  # with all its bands
    blocks: da.Array  # its values, cut as they are quickest to read
    whole_cube: xr.DataArray | None  # where the model of a window is learnt
    model: SceneModel | None  # if one is given
    library: xr.DataArray  # on the bands that are fitted; its last spectrum may be shade
    whole_library: xr.DataArray  # as it was opened
    from_files: bool  # else an input may have been changed in Python since it was opened
    options: Options
    mixing: Mixing
    shade: bool
    solver: Solver
    composition: Composition | None
    settings: dict[str, Any]
    notes: list[str]

    @property
    def named(self) -> xr.DataArray:
        """The library without shade."""
        return self.library[: len(self.library) - self.shade]

    @property
    def spectra(self) -> Floats:
        """The library as what mixes linearly, and as the kernels take it."""
        return self.mixing.to_linear(np.require(self.library.values, np.float64, ["C", "W"]))

    @property
    def bands(self) -> Indices:
        """The places in the cube of the bands that are fitted."""
        return self.cube.indexes["band"].get_indexer(self.library["band"].values)

    @property
    def wavelength(self) -> Floats | None:
        """Their centres, if the cube has them."""
        return self.library["wavelength"].values if "wavelength" in self.library.coords else None

    def fingerprint(self) -> str:
        """Hash the inputs and settings: equal fingerprints mean equal results."""
        files = stamp_files(self.cube.attrs["files"])
        names = [self.library[name].values.tolist() for name in ("spectrum", "material", "band")]
        # An option that names a file counts by the file, however its path is spelt.
        paths = [name for name in _FILE_OPTIONS if _is_file(self.settings.get(name))]
        chosen = without_defaults(self.settings)
        settings = {name: chosen[name] for name in chosen.keys() - {"library", *paths}}
        settings |= {"model": digest_of(self.model)} if self.model else {}
        changes = None if self.from_files else self.cube.data.name
        if "mineral_table" in self.library.attrs or not self.from_files:
            names.append([repr(mineral) for mineral in minerals_of(self.library)])
        names += [self.named[key].values.tolist() for key in _WEIGHTS if key in self.named.coords]
        if self.composition and "parameters" in chosen:
            names.append([repr(each) for each in self.composition.parameters])
        described = json.dumps([files, changes, names, settings], sort_keys=True)
        digest = hashlib.sha256(described.encode())
        digest.update(self.library.values.astype(np.float32).tobytes())
        return digest.hexdigest()[:20]


def load_library(library: Any, options: Options) -> xr.DataArray:
    """Check the options, which is quick, and then open the library."""
    choose_solver(options.method)
    check_scene_options(options)
    opened = open_for_cubes(library, **changed(options.library))
    sources = library if isinstance(library, list | tuple) else [library]
    named = all(isinstance(source, str | os.PathLike) for source in sources)
    return opened.assign_attrs(named=[shown(source) for source in sources] if named else [])


def prepare(cube: Any, library: xr.DataArray, options: Options) -> Job:
    """Open `cube` and bring `library`, from `load_library`, onto its bands."""
    named = library.attrs["named"]
    from_files = bool(named) and isinstance(cube, str | os.PathLike)
    if model_mode(options.scene.model) == "shared":
        raise InputError(
            "--model shared is for `unmix batch`, which has several scenes to share it."
        )
    source, cube = cube, open_input(cube, options.cube, options.scene.metadata)
    if not cube.size:
        raise InputError(f"The cube has no pixels: its shape is {cube.shape}.")
    if "name" in cube.coords and read_amount("--smooth", options.scene.smooth, whole=False) != 0:
        raise InputError("--smooth averages neighbours, which point spectra lack. Leave it out.")
    library = on_scale_of(library, cube)
    matched = match_bands(library, cube, range=options.scene.range)
    if options.scene.prune_angle is not None:
        matched = prune(matched, options.scene.prune_angle)
    model, notes = open_model(options.scene.model), list[str]()
    if model is not None:
        model, matched = suit_model(model, matched, notes)
    settings = run_settings(options, named or [library.attrs["source"]])
    mixing = choose_mixing(options.scene)
    # Shadow scales reflectance, whereas an albedo of zero would be one more kind of grain.
    shade = options.scene.shade and not isinstance(mixing, Hapke)
    composition = plan_composition(read_parameters(options.scene.parameters, notes), matched, notes)
    return Job(
        cube=cube,
        blocks=in_quickest_blocks(cube.data),  # here, as only this process knows its file
        whole_cube=_whole_cube(source, cube, options),
        model=model,
        library=with_row(matched, SHADE) if shade else matched,
        whole_library=library,
        from_files=from_files,
        options=options,
        mixing=mixing,
        shade=shade,
        solver=choose_solver(options.method),
        composition=composition,
        settings=settings,
        notes=[
            *notes_of(cube),
            *notes_of(matched),
            *method_assumptions(settings),
            *_placing(cube),
            *notes,
        ],
    )


def is_cut(options: Options) -> bool:
    """Tell whether only a part of the cube is solved."""
    return options.cube.window is not None or options.cube.bbox is not None


def _whole_cube(source: Any, window: xr.DataArray, options: Options) -> xr.DataArray | None:
    """Open all of a cube of which a window is solved, unless it would have to be downloaded."""
    learns = model_mode(options.scene.model) in ("auto", "scene")
    if not is_cut(options) or not learns or verify_mode(options.scene) == "off":
        return None
    if any(map(is_url, window.attrs["files"])):
        return None
    whole = replace(options.cube, window=None, bbox=None)
    with held_back_log():  # its warnings have been given for the window
        try:
            return open_input(source, whole)
        except InputError:  # a mask that has the size of the window
            return open_input(source, replace(whole, mask=None, keep_classes=None, skip=None))


@contextmanager
def held_back_log() -> Iterator[list[tuple[int, str]]]:
    """Collect the levels and texts that this thread logs, instead of showing them."""
    messages, thread, log = [], get_ident(), getLogger("unmix")

    def is_shown(record: LogRecord) -> bool:
        if record.thread == thread:
            messages.append((record.levelno, record.getMessage()))
        return record.thread != thread

    log.addFilter(is_shown)
    try:
        yield messages
    finally:
        log.removeFilter(is_shown)


def _placing(cube: xr.DataArray) -> list[str]:
    if "name" in cube.coords or "lookup" in cube.attrs or read_grid(cube) is not None:
        return []
    text = "The cube has no map grid, so the maps have none: a GIS cannot place them."
    return [Note(text, code=Code.NO_MAP_GRID)]


def with_row(library: xr.DataArray, name: str, value: float = 0.0) -> xr.DataArray:
    """Append a flat spectrum that is a material and a group of its own."""
    labels = {"spectrum": name, "material": name, "group": name, "category": name.lower()}
    extended = library.drop_vars(list(labels)).pad(spectrum=(0, 1), constant_values=value)
    for key, last in labels.items():
        own = [f"{name} (library)" if text == name else text for text in library[key].values]
        extended.coords[key] = ("spectrum", [*own, last])
    return extended.assign_attrs(library.attrs)


def numbered(labels: xr.DataArray) -> tuple[list[str], Indices]:
    """Return the distinct labels in order of appearance, and each label's number."""
    numbers: dict[str, int] = {}
    places = [numbers.setdefault(str(label), len(numbers)) for label in labels.values]
    return list(numbers), np.array(places, np.int64)


def _is_file(value: Any) -> bool:
    return isinstance(value, str) and (is_url(value) or is_file(value))


def stamp_files(paths: list[str]) -> list[tuple[str, Any]]:
    """Describe the files, and for a folder such as a Zarr store those inside it."""
    stamps: list[tuple[str, Any]] = []
    for path in map(input_path, paths):
        if isinstance(path, RemotePath):
            stamps.append((shown(path), current_versions(path)))
            continue
        files = sorted(path.rglob("*")) if path.is_dir() else [path]
        stamps += [(str(file.resolve()), stamp) for file in files if (stamp := _stamp(file))]
    return stamps


def _stamp(file: Path) -> list[Any]:
    """A GIS that only shows a raster leaves overviews and statistics, which change no pixel."""
    if file.name.endswith(".ovr"):
        return []
    if file.name.endswith(".aux.xml"):
        with suppress(ParseError, ValueError):
            return _declarations(parse(file).getroot())
    status = file.stat()
    return [status.st_size, status.st_mtime_ns]


def _declarations(element: Any) -> list[Any]:
    # GDAL copies the names of bands here. Wavelengths in them show in the resampled library.
    if element.tag in ("Histograms", "Description") or "STATISTICS_" in element.get("key", ""):
        return []
    text, inner = (element.text or "").strip(), list(filter(None, map(_declarations, element)))
    return [element.tag, element.attrib, text, inner] if text or inner else []
