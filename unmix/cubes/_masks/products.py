"""The cloud masks that come with EMIT, EnMAP, DESIS, PACE and Tanager."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unmix._grid import Grid
from unmix.cubes._formats.hdf5 import is_hdf5
from unmix.cubes._formats.raster import open_dataset
from unmix.cubes._readers import attribute_text, open_hdf5
from unmix.cubes._source import Source
from unmix.errors import InputError
from unmix.parsing import is_file, reading
from unmix.remote import input_path

_EMIT = re.compile(r"(.*)_RFL_\d{3}_(\d{8}T\d{6})", re.IGNORECASE)
_EMIT_VERSIONS = (1, 2, 3)
_EMIT_NAMES = "sensor_band_parameters/mask_bands"
# Not the aggregate flag, which includes water and haze, nor layers of probability or distance.
_EMIT_FLAGS = re.compile(r"(?!.*(probab|distance)).*(cloud|cirrus|spacecraft)", re.IGNORECASE)
_ENMAP = re.compile(r"(.*)-SPECTRAL_IMAGE(_COG)?(\.\w+)+", re.IGNORECASE)
_ENMAP_FLAGS = ("CIRRUS", "CLOUD", "CLOUDSHADOW")
_ENMAP_MASK = rf"-QL_QUALITY_({'|'.join(_ENMAP_FLAGS)})(_COG)?\.(TIFF?|GEOTIFF)"
_DESIS_MASK = re.compile(r"DESIS.*-QL_QUALITY-2(_COG)?\.(TIFF?|GEOTIFF)", re.IGNORECASE)
_DESIS_CLOUDS = (5, 6)  # the layers of cloud over land and over water
_PACE_FLAGS, _PACE_CLOUD = "geophysical_data/l2_flags", "CLDICE"
_TANAGER_FIELDS = [f"HDFEOS/{kind}/HYP/Data Fields" for kind in ("GRIDS", "SWATHS")]
_TANAGER_MASKS = {"beta_cloud_mask": "cloud", "beta_cirrus_mask": "cirrus"}
_HIGHEST_FLAG = 254  # 255 is the background of a mask


@dataclass(frozen=True)
class FlagReader:
    """Reads 1 where any of some flags is set: GeoTIFFs, or the datasets of an HDF5 file."""

    path: Path | None  # of the HDF5 file
    members: tuple[str, ...]
    layers: tuple[int, ...]  # along the last axis, if the flags are stacked
    shape: tuple[int, ...]
    dtype: np.dtype = np.dtype(np.uint8)  # noqa: RUF009
    bit: int | None = None  # the value of the one that counts, if each bit is a flag

    def read(self, rows: slice, columns: slice) -> Any:
        if self.path is None:
            flags = np.dstack([_read_tiff(member, rows, columns) for member in self.members])
        else:
            with open_hdf5(self.path) as file:
                flags = np.dstack([file[member][rows, columns] for member in self.members])
        flags = flags[..., self.layers] if self.layers else flags
        flags = flags if self.bit is None else (flags.astype(np.int64) & self.bit) != 0
        return ((flags > 0) & (flags <= _HIGHEST_FLAG)).any(axis=2, keepdims=True).astype(np.uint8)


def find_cloud_mask(files: list[Path], besides: list[Path]) -> Source | str | None:
    """Return a product's cloud mask, or the name of its missing file; None for other cubes.

    The mask's `band_names` say what it flags. The files `besides` are passed over.
    """
    for path in files:
        if emit := _EMIT.match(path.name):
            return _emit_beside(path, emit) or f"{emit[1]}_MASK file of this scene"
        if enmap := _ENMAP.fullmatch(path.name):
            ending = path.name[enmap.end(1) + len("-SPECTRAL_IMAGE") :]
            if path.name.upper().startswith("DESIS"):
                own = f"{enmap[1]}-QL_QUALITY-2"
                near = [e for e in _beside(path, [own + ending]) if e.name.startswith(own)]
                return next(filter(None, map(_desis, near)), "QL_QUALITY-2 file of this scene")
            usual = [f"{enmap[1]}-QL_QUALITY_{flag}{ending}" for flag in _ENMAP_FLAGS]
            near = [entry for entry in _beside(path, usual) if entry not in besides]
            return _enmap(enmap[1], near) or "QL_QUALITY_CLOUD file of this scene"
        if is_hdf5(path) and (found := _tanager(path) or _pace(path)):
            return found
    return None


def open_product_mask(mask: Any) -> Source | None:
    """Return the cloud flags of a file, if it is one of EMIT's or DESIS's masks."""
    if not isinstance(mask, str | os.PathLike):
        return None
    path = input_path(mask).absolute()
    return _desis(path) or _emit(path)


def _emit(path: Path) -> Source | None:
    if not is_hdf5(path):
        return None
    with open_hdf5(path) as file:
        if _EMIT_NAMES not in file or getattr(file.get("mask"), "ndim", 0) != 3:
            return None
        dataset = file["mask"]
        names = [attribute_text(name) for name in file[_EMIT_NAMES][: dataset.shape[2]]]
        layers = tuple(place for place, name in enumerate(names) if _EMIT_FLAGS.match(name))
        if not layers:
            raise InputError(f"{path} has no layer that flags clouds. Download it again.")
        flags = [names[place].lower().removesuffix(" flag") for place in layers]
        return _from_hdf5(path, [dataset], layers, flags)


def _emit_beside(path: Path, cube: re.Match[str]) -> Source | None:
    """Masks have versions of their own, so the time of the scene tells which belongs to it."""
    pattern = re.compile(rf"{re.escape(cube[1])}_MASK_\d{{3}}_{cube[2]}.*\.nc", re.IGNORECASE)
    rest = path.name[cube.end() :]
    usual = [f"{cube[1]}_MASK_{version:03}_{cube[2]}{rest}" for version in _EMIT_VERSIONS]
    found = [entry for entry in _beside(path, usual) if pattern.fullmatch(entry.name)]
    if not found:
        return None
    newest = max(found, key=lambda entry: (entry.name.endswith(cube[2] + rest), entry.name))
    if not (source := _emit(newest)):
        raise InputError(f"{newest} is not laid out as EMIT's masks are. Download it again.")
    return source


def _enmap(product: str, files: list[Path]) -> Source | None:
    pattern = re.compile(re.escape(product) + _ENMAP_MASK, re.IGNORECASE)
    found = {match[1].lower(): file for file in files if (match := pattern.fullmatch(file.name))}
    if not found:
        return None
    members, frames = tuple(map(str, found.values())), set()
    for member in members:
        with _open_tiff(member) as tiff:
            frames.add((tiff.shape, Grid(tiff.crs and tiff.crs.to_wkt(), tiff.transform)))
    if len(frames) > 1:
        raise InputError(f"The quality masks of {product} differ in size or place.")
    size, grid = frames.pop()
    return Source(
        f"{product}-QL_QUALITY_*",
        "flags",
        FlagReader(None, members, (), (*size, 1)),
        list(found.values()),
        grid=None if grid.transform.is_identity else grid,
        band_names=[flag.replace("shadow", " shadow") for flag in found],
        tile=(512, 512),
    )


def _desis(path: Path) -> Source | None:
    if not _DESIS_MASK.fullmatch(path.name) or not is_file(path):
        return None
    with _open_tiff(str(path)) as tiff:
        if tiff.count <= max(_DESIS_CLOUDS):
            return None
        reader = FlagReader(None, (str(path),), _DESIS_CLOUDS, (*tiff.shape, 1))
        grid = Grid(tiff.crs and tiff.crs.to_wkt(), tiff.transform)
    source = Source(path.name, "flags", reader, [path], band_names=["cloud"], tile=(512, 512))
    source.grid = None if grid.transform.is_identity else grid
    return source


def _pace(path: Path) -> Source | None:
    with open_hdf5(path) as file:
        flags = file.get(_PACE_FLAGS)
        if getattr(flags, "ndim", 0) != 2:
            return None
        meanings = attribute_text(flags.attrs.get("flag_meanings", "")).split()
        bits = dict(zip(meanings, np.ravel(flags.attrs.get("flag_masks", [])), strict=False))
        if _PACE_CLOUD not in bits:
            raise InputError(f"The l2_flags of {path.name} name no bit {_PACE_CLOUD}.")
        return _from_hdf5(path, [flags], (), ["cloud or ice"], int(bits[_PACE_CLOUD]))


def _tanager(path: Path) -> Source | None:
    with open_hdf5(path) as file:
        found = {
            flag: file[f"{fields}/{name}"]
            for fields in _TANAGER_FIELDS
            for name, flag in _TANAGER_MASKS.items()
            if getattr(file.get(f"{fields}/{name}"), "ndim", 0) == 2
        }
        return _from_hdf5(path, list(found.values()), (), list(found)) if found else None


def _from_hdf5(
    path: Path,
    datasets: list[Any],
    layers: tuple[int, ...],
    flags: list[str],
    bit: int | None = None,
) -> Source:
    members = tuple(dataset.name for dataset in datasets)
    reader = FlagReader(path, members, layers, (*datasets[0].shape[:2], 1), bit=bit)
    return Source(path.name, "flags", reader, [path], band_names=flags, tile=(512, 2048))


def _read_tiff(name: str, rows: slice, columns: slice) -> NDArray[Any]:
    window = (rows.start, rows.stop), (columns.start, columns.stop)
    with _open_tiff(name) as tiff:
        flags = tiff.read(window=window, masked=True).filled(0).transpose(1, 2, 0)
    return flags[:: rows.step, :: columns.step]


@contextmanager
def _open_tiff(name: str) -> Iterator[Any]:
    with reading(path := input_path(name), "a TIFF"), open_dataset(path, ["GTiff"]) as tiff:
        yield tiff


def _beside(path: Path, usual: list[str]) -> list[Path]:
    """Return the files beside `path`. An archive's server lists none, so the `usual` are tried."""
    return sorted(path.parent.glob("*")) or list(filter(is_file, map(path.with_name, usual)))
