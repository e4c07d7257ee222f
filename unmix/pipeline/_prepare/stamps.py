"""Tell whether input files have changed, without reading their pixels."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from defusedxml.ElementTree import ParseError, parse

from unmix._paths import shown
from unmix.remote import RemotePath, input_path


def stamp_files(paths: list[str]) -> list[tuple[str, Any]]:
    """Describe the files, and for a folder such as a Zarr store those inside it."""
    stamps: list[tuple[str, Any]] = []
    for path in map(input_path, paths):
        if isinstance(path, RemotePath):
            stamps.append((shown(path), path.versions()))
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
