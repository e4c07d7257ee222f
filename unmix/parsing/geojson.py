"""What a GeoJSON lists. GDAL passes over any feature, part or ring that it cannot read."""

import json
from typing import Any


def unread_features(raw: bytes, vertices: list[int]) -> list[int]:
    """Return the numbers, from 1, of the features that were not read whole.

    `vertices` has the count of each feature that GDAL returned.
    """
    try:
        document = json.loads(raw.decode("utf-8-sig", "replace"), object_hook=_reduced)
    except (ValueError, RecursionError):  # GDAL also reads dialects, such as a feature a line
        return []
    kind = str(document.get("type")).lower() if isinstance(document, dict) else None
    if kind not in ("feature", "featurecollection"):
        return []
    listed = [document] if kind == "feature" else document.get("features") or []
    is_whole, read, unread = len(listed) == len(vertices), iter(vertices), []
    for number, entry in enumerate(listed, 1):
        is_kept = isinstance(entry, dict) and (is_whole or entry.get("type") == "Feature")
        if not is_kept or next(read, -1) < _vertices(entry.get("geometry")):
            unread.append(number)
    return unread


def _reduced(member: dict[str, Any]) -> dict[str, Any]:
    """Keep only the count of a shape's vertices, as the file may be large."""
    if "coordinates" in member:
        member["coordinates"] = _positions(member["coordinates"])
    member.pop("properties", None)
    return member


def _positions(coordinates: Any) -> int:
    if not isinstance(coordinates, list):
        return int(coordinates is not None)
    if list in map(type, coordinates):
        return sum(map(_positions, coordinates))
    return int(bool(coordinates))


def _vertices(geometry: Any) -> int:
    if not isinstance(geometry, dict):
        return int(geometry is not None)
    if isinstance(parts := geometry.get("geometries"), list):
        return sum(map(_vertices, parts))
    return int(geometry.get("coordinates", 1))
