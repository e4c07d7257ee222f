"""GeoTIFF, and whatever else GDAL reads without going to a server by itself."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unmix._grid import Grid
from unmix._paths import for_file_system
from unmix.cubes._formats.geolocation import place_by_points
from unmix.cubes._formats.tags import as_header, describe_bands, warn_of_stale_lists
from unmix.cubes._source import Hints, Source, scale_of
from unmix.errors import InputError
from unmix.parsing import is_alpha, limits, read_start, read_text, reading
from unmix.remote import RemotePath, open_raster

# Drivers that fetch from servers or follow an index to other datasets, and ENVI's, which is
# better served by its own reader.
_BARRED_DRIVERS = frozenset(
    "DAAS EEDA EEDAI ENVI GDALG GTI HTTP KMLSUPEROVERLAY MRF NGW OGCAPI PLMOSAIC "  # noqa: SIM905
    "PostGISRaster STACIT STACTA WCS WMS WMTS".split()
)
_REMOTE_DRIVERS = ["GTiff", "JP2OpenJPEG", "PNG", "JPEG", "HFA", "GPKG", "PDS", "PDS4", "ISIS3"]
_OFFLINE = {"CPL_VSIL_CURL_ALLOWED_FILENAME": "none", "GDAL_VRT_ENABLE_PYTHON": "NO"}
_DEEPEST_VRT = 8


@dataclass(frozen=True)
class RasterReader:
    path: Path
    driver: str
    shape: tuple[int, ...]
    dtype: np.dtype
    has_mask: bool

    def read(self, rows: slice, columns: slice) -> NDArray[Any]:
        # GDAL's own decimation picks other pixels than a slice does, so rows are read one by one.
        tops = range(rows.start, rows.stop, rows.step)
        spans = [(top, top + 1) for top in tops] if rows.step > 1 else [(rows.start, rows.stop)]
        parts = []
        with reading(self.path, self.driver), open_dataset(self.path, [self.driver]) as dataset:
            for span in spans:
                window = (span, (columns.start, columns.stop))
                part = dataset.read(window=window, out_dtype=self.dtype)
                if self.has_mask:
                    part[:, dataset.read_masks(1, window=window) == 0] = np.nan
                parts.append(np.ascontiguousarray(part[..., :: columns.step]))
        return (np.concatenate(parts, 1) if parts[1:] else parts[0]).transpose(1, 2, 0)


def holds_raster(path: Path) -> bool:
    """Tell a GeoPackage of tiles from one of features."""
    from rasterio.errors import RasterioError

    try:
        with open_dataset(path, ["GPKG"]) as dataset:
            return dataset.count > 0
    except (RasterioError, UnicodeError):
        return False


def read_raster(path: Path, hints: Hints) -> Source:
    from rasterio.enums import MaskFlags
    from rasterio.errors import RasterioError

    members: set[Path] = set()
    is_remote = isinstance(path, RemotePath)
    _check_virtual(path, members)
    try:
        with open_dataset(path, _REMOTE_DRIVERS if is_remote else _local_drivers()) as dataset:
            driver = dataset.driver
    except (RasterioError, UnicodeError) as error:  # GDAL's message may quote damaged text
        raise _unknown(path, error) from None
    with reading(path, driver), open_dataset(path, [driver]) as dataset:
        if not dataset.count:
            raise InputError(f"{path} holds no raster of its own. Export the cube as a GeoTIFF.")
        limits.check_at_most(dataset.count, limits.CUBE_BANDS, source=path, what="bands")
        has_mask = MaskFlags.per_dataset in dataset.mask_flag_enums[0]
        dtype = np.result_type(*set(dataset.dtypes), *[np.float32] * has_mask)
        reader = RasterReader(
            path.absolute(), driver, (*dataset.shape, dataset.count), dtype, has_mask
        )
        kind = "GeoTIFF" if driver == "GTiff" else driver
        source = Source(str(path), f"{kind} ({dataset.dtypes[0]})", reader)
        named = (Path(for_file_system(name)) for name in dataset.files)
        source.files = [path, *filter(Path.is_file, named)]
        if isinstance(path, RemotePath):
            source.files += path.sidecars.values()
        source.files += sorted(members)  # GDAL lists those of the outermost virtual raster only
        source.nodata = tuple({value for value in dataset.nodatavals if value is not None})
        if dataset.compression or driver != "GTiff" or dataset.block_shapes[0][0] == 1:
            source.tile = dataset.block_shapes[0]
        source.chunk = dataset.block_shapes[0]
        _place(source, dataset)
        source.band_names = _band_names(dataset)
        _read_tags(source, dataset, hints)
        # An incomplete copy lacks its end: find that out now rather than late in a run.
        corner = ((dataset.height - 1, dataset.height), (dataset.width - 1, dataset.width))
        if not is_remote:  # where it would cost a whole tile
            dataset.read(dataset.count, window=corner)
    return source


def _place(source: Source, dataset: Any) -> None:
    points, crs = dataset.gcps
    if not dataset.transform.is_identity:
        source.grid = Grid(dataset.crs.to_wkt() if dataset.crs else None, dataset.transform)
    elif points:
        pixels, places = [(p.col, p.row) for p in points], [(p.x, p.y) for p in points]
        place_by_points(source, pixels, places, crs.to_wkt() if crs else None)
    elif dataset.tags(ns="RPC"):
        source.warn(
            f"{source.name} is placed by a sensor model (RPC), which the maps do not get. "
            "Orthorectify it first ('gdalwarp -rpc')."
        )


def _band_names(dataset: Any) -> list[str] | None:
    names = [name or "" for name in dataset.descriptions]
    last = dataset.count - 1
    if dataset.colorinterp[last].name == "alpha" and not is_alpha(names[last]):
        # GDAL calls the last of four 8-bit bands alpha, even if it is infrared: check its values.
        shape = min(dataset.height, 64), min(dataset.width, 64)
        values = dataset.read(dataset.count, out_shape=shape)
        if np.isin(values, (0, values.max())).mean() > 0.9:
            names[last] = "alpha"
    return names if any(names) else None


def _read_tags(source: Source, dataset: Any, hints: Hints) -> None:
    """Read the tags of the file and its bands, as GDAL, ENVI and the EnMAP-Box write them."""
    whole = as_header(dataset.tags() | dataset.tags(ns="ENVI"), source.name)
    each = [
        as_header(dataset.tags(band, ns="IMAGERY") | dataset.tags(band), source.name)
        for band in dataset.indexes
    ]
    describe_bands(source, whole, each)
    if hints.band_count is None:
        warn_of_stale_lists(source, whole)
    key = "reflectance scale factor"
    if set(dataset.scales) != {1} or any(dataset.offsets):
        source.scale, source.offset = scale_of(dataset.scales), np.array(dataset.offsets)
    elif len(factors := {tags.number(key) for tags in (whole, *each)} - {None, 0}) == 1:
        source.scale = factors.pop()
    elif factors:
        source.scale = np.array([tags.number(key) or whole.number(key) or 1 for tags in each])


@contextmanager
def open_dataset(path: Path, drivers: list[str]) -> Iterator[Any]:
    import rasterio

    with rasterio.Env(**_OFFLINE), open_raster(path, drivers) as dataset:
        yield dataset


@functools.cache
def _local_drivers() -> list[str]:
    import rasterio

    with rasterio.Env() as environment:
        return sorted(set(environment.drivers()) - _BARRED_DRIVERS)


def _check_virtual(path: Path, checked: set[Path], depth: int = 0) -> None:
    """Refuse a virtual raster that draws on anything but local rasters."""
    if b"<VRTDataset" not in read_start(path, 1024):
        return
    if isinstance(path, RemotePath):
        raise InputError(f"{path} is a virtual raster, which is not read by URL. Name its rasters.")
    from defusedxml.ElementTree import fromstring

    with reading(path, "a virtual raster"):
        root = fromstring(read_text(path, limit=limits.HEADER_BYTES, what="a virtual raster"))
        for element in root.iter():
            if element.tag.lower() not in ("sourcefilename", "sourcedataset"):
                continue
            flags = {key.lower(): value for key, value in element.attrib.items()}
            name = element.text or ""
            member = (path.parent if flags.get("relativetovrt") == "1" else Path()) / name
            if "://" in name or not member.is_file() or depth > _DEEPEST_VRT:
                raise InputError(
                    f"{path} draws on {name}, which is not a local file. Copy it here."
                )
            if member not in checked:
                checked.add(member)
                _check_virtual(member, checked, depth + 1)
                with open_dataset(member, [*_local_drivers(), "ENVI"]):
                    pass


def _unknown(path: Path, error: Exception) -> InputError:
    if path.suffix.lower() in (".tif", ".tiff"):
        return InputError(f"{path} cannot be read as a TIFF ({error}). Copy it again.")
    if path.name.lower().endswith((".zip", ".tar", ".tar.gz", ".tgz", ".7z")):
        return InputError(f"{path} is an archive. Unpack it, and name the cube or its folder.")
    if path.suffix.lower() == ".lbl":
        return InputError(
            f"{path} is no PDS label of an image, or is damaged. It must be plain ASCII text: "
            "download it again."
        )
    if isinstance(path, RemotePath) and path.address.query:
        return InputError(
            f"{path} is in no format of cube that unmix knows, and no ENVI header can be read "
            "beside it. A URL that is signed for one file does not open its header: use s3://."
        )
    return InputError(
        f"{path} is in no format of cube that unmix knows, and has no ENVI header beside it. If it "
        f"is ENVI data, put {path.stem}.hdr there. If it is a library, pass it with --library."
    )
