"""Points and lines from WKT, WKB and GeoJSON, as (n, 2) arrays. Anything else is None."""

import re
import struct
from typing import Any

import numpy as np

from fastroute.native.arrays import Floats

_WKT = re.compile(r"(?i)(?:SRID=\d+;)?(?:(?:MULTI)?LINESTRING|POINT)\s*+Z?M?\s*+(\(.*\))")
_POINT, _LINE, _POINTS, _LINES = 1, 2, 4, 5  # the types of WKB
_FARTHEST = 1e15


def from_wkt(cell: str) -> Floats | None:
    if not (found := _WKT.fullmatch(cell)):
        return None
    corners = found[1].replace("(", " ").replace(")", " ").split(",")
    return _sound([corner.split()[:2] for corner in corners])


def from_geojson(geometry: Any) -> Floats | None:
    try:
        kind, points = geometry["type"], geometry["coordinates"]
        parts = {"Point": [[points]], "LineString": [points], "MultiLineString": points}[kind]
        return _joined([_sound([point[:2] for point in part]) for part in parts])
    except (KeyError, TypeError):
        return None


def from_wkb(data: Any) -> Floats | None:
    try:
        return _joined(_parts(data, 0, nested=False)[0])
    except (struct.error, ValueError, TypeError, IndexError):
        return None


def _parts(data: bytes, at: int, *, nested: bool) -> tuple[list[Floats | None], int]:
    """The lines of the geometry that starts at `at`, and where it ends."""
    order = "<" if data[at] else ">"
    (code,) = struct.unpack_from(order + "I", data, at + 1)
    at += 9 if code & 1 << 29 else 5  # PostGIS adds the CRS, and flags z and m in the top bits
    extra, kind = divmod(code & 0xFFFF, 1000)
    width = 2 + (0, 1, 1, 2)[extra] + (code >> 30).bit_count()
    size = 1
    if kind != _POINT:
        (size,), at = struct.unpack_from(order + "I", data, at), at + 4
    if kind in (_POINT, _LINE):
        points = np.frombuffer(data, order + "f8", size * width, at).reshape(size, width)
        return [_sound(points[:, :2])], at + points.nbytes
    parts: list[Floats | None] = []
    for _ in range(size if kind in (_POINTS, _LINES) and not nested else 0):
        part, at = _parts(data, at, nested=True)
        parts += part or [None]
    return parts, at


def _joined(parts: list[Floats | None]) -> Floats | None:
    """The parts of a line as one. A GIS may list them from the last to the first."""
    sound = [part for part in parts if part is not None]
    if len(sound) < max(1, len(parts)):
        return None
    if len(sound) == 1:
        return sound[0]
    backwards = (sound[1][-1] == sound[0][0]).all() and (sound[0][-1] != sound[1][0]).any()
    return np.concatenate(sound[::-1] if backwards else sound)


def _sound(points: Any) -> Floats | None:
    try:
        shape = np.array(points, np.float64)
    except (ValueError, TypeError, OverflowError):
        return None
    is_sound = shape.ndim == 2 and shape.size and shape.shape[1] == 2
    return shape if is_sound and abs(shape).max() < _FARTHEST else None
