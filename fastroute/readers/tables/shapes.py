"""Points, lines and areas from WKT, WKB, GeoJSON and GeoArrow, as (n, 2) arrays or else None."""

import re
import struct
from collections import deque
from typing import Any

import numpy as np

from fastroute.native.arrays import Array, Floats

_WKT = re.compile(r"(?i)(?:SRID=\d+;)?(?:MULTI)?(LINESTRING|POINT|POLYGON)\s*+Z?M?\s*+(\(.*\))")
_POINT, _LINE, _POLYGON, _MULTI = 1, 2, 3, 3  # WKB's types, and what a collection adds to them
FARTHEST = 1e15
_MOST_PARTS = 1000  # of a line whose order is worked out
Parts = list[Floats | None]


class Area(np.ndarray):
    """All the rings of some polygons as one path, which goes back to its start after each."""


def is_line(shape: Floats | None) -> bool:
    return shape is not None and len(shape) > 1 and not isinstance(shape, Area)


def centre(shape: Floats) -> Floats:
    """Return an area's centroid, by the shoelace formula, or the first point of any other shape."""
    path = np.asarray(shape - shape[0])
    if isinstance(shape, Area) and (twice := _cross(path)).sum():
        return np.asarray(shape[0] + twice @ (path[:-1] + path[1:]) / (3 * twice.sum()))
    return np.asarray(shape[0])


def inside(area: Floats, points: Floats) -> Array:
    """Return a mask of the points that lie in the area, by the even-odd rule."""
    order = np.argsort(points[:, 1])
    (x, y), odd = points[order].T, np.zeros(len(points), bool)
    path = np.asarray(area)
    reach = np.searchsorted(y, path[:, 1])
    for edge in np.flatnonzero(np.diff(reach)):
        (x0, y0), (x1, y1) = path[edge : edge + 2]
        level = slice(*sorted(reach[edge : edge + 2]))
        odd[order[level]] ^= x[level] < x0 + (y[level] - y0) * (x1 - x0) / (y1 - y0)
    return odd


def from_wkt(cell: str) -> Floats | None:
    if not (match := _WKT.fullmatch(cell)):
        return None
    polygons = [
        [
            _sound([corner.split()[:2] for corner in re.sub("[()]", " ", ring).split(",")])
            for ring in re.split(r"\)\s*+,", polygon)
        ]
        for polygon in re.split(r"\)\s*+\)\s*+,", match[2])
    ]
    return _shape(polygons, is_area=match[1].upper() == "POLYGON")


def from_geojson(geometry: Any) -> Floats | None:
    try:
        kind, points = geometry["type"].lower(), geometry["coordinates"]
        members = points if kind.startswith("multi") else [points]
        kind = kind.removeprefix("multi")
        nested = (
            {"point": [[member]], "linestring": [member], "polygon": member}[kind]
            for member in members
        )
        parts = [[_sound([point[:2] for point in ring]) for ring in rings] for rings in nested]
        return _shape(parts, is_area=kind == "polygon")
    except (KeyError, TypeError, AttributeError):
        return None


def from_geoarrow(encoding: str, value: Any) -> Floats | None:
    def plain(item: Any) -> Any:
        if isinstance(item, dict):
            return item.get("x"), item.get("y")
        return list(map(plain, item)) if isinstance(item, list) else item

    return from_geojson({"type": encoding, "coordinates": plain(value)})


def from_wkb(data: Any) -> Floats | None:
    try:
        kind, members, _ = _members(data, 0, nested=False)
        return _shape(members, is_area=kind == _POLYGON)
    except (struct.error, ValueError, TypeError, IndexError):
        return None


def _members(data: bytes, at: int, *, nested: bool) -> tuple[int, list[Parts], int]:
    """Parse the WKB geometry that starts at byte `at`, and return (type, members, end).

    The type is that of a point, a line or a polygon, also for a collection of them. Each member is
    a list of paths, and `end` is the offset of the first byte after the geometry.
    """
    order = "<" if data[at] else ">"
    (code,) = struct.unpack_from(order + "I", data, at + 1)
    at += 9 if code & 1 << 29 else 5  # PostGIS adds the CRS, and flags z and m in the top bits
    extra, kind = divmod(code & 0xFFFF, 1000)
    width = 2 + (0, 1, 1, 2)[extra] + (code >> 30).bit_count()

    def number() -> int:
        nonlocal at
        at += 4
        return int(struct.unpack_from(order + "I", data, at - 4)[0])

    def path(size: int) -> Floats | None:
        nonlocal at
        points = np.frombuffer(data, order + "f8", size * width, at).reshape(size, width)
        at += points.nbytes
        return _sound(points[:, :2])

    if kind in (_POINT, _LINE, _POLYGON):
        rings = range(number() if kind == _POLYGON else 1)
        paths = [path(1 if kind == _POINT else number()) for _ in rings]
        return kind, [paths], at
    if nested or kind - _MULTI not in (_POINT, _LINE, _POLYGON):
        raise ValueError("no collection of points, lines or polygons")
    members: list[Parts] = []
    for _ in range(number()):
        _, member, at = _members(data, at, nested=True)
        members += member
    return kind - _MULTI, members, at


def _shape(members: list[Parts], *, is_area: bool) -> Floats | None:
    paths = [path for member in members for path in member if path is not None]
    if not paths or len(paths) < sum(map(len, members)):
        return None
    if not is_area:
        return paths[0] if len(paths) == 1 else _chained(paths)
    is_hole = [ring > 0 for member in members for ring in range(len(member))]
    start, rings = paths[0][:1], list[Floats]()
    for path, hole in zip(paths, is_hole, strict=True):
        ring = np.vstack([path, path[:1]])
        is_clockwise = _cross(ring - start).sum() < 0  # as only holes may be
        rings += [ring if is_clockwise == hole else ring[::-1], start]
    return np.concatenate(rings).view(Area)


def _cross(path: Floats) -> Floats:
    return path[:-1, 0] * path[1:, 1] - path[1:, 0] * path[:-1, 1]


def _chained(parts: list[Floats]) -> Floats | None:
    """Return the parts of a line, given in any order and direction, joined at their nearest ends.

    The line runs in the direction that most of its length had. The result is None if the parts need
    sorting and there are more than `_MOST_PARTS`.
    """
    ends = np.array([part[[0, -1]] for part in parts])
    if (ends[1:, 0] == ends[:-1, 1]).all():
        return np.concatenate(parts)
    if len(parts) > _MOST_PARTS:
        return None
    chain, turned = deque(parts[:1]), np.zeros(len(parts), bool)
    ends[0] = np.inf
    for _ in parts[1:]:
        last, first = chain[-1][-1], chain[0][0]
        # To go behind or before the chain as it is, or to do so turned around.
        gaps = abs(ends[:, [0, 1, 1, 0]] - [last, first, last, first]).sum(axis=2).T
        how, part = divmod(int(gaps.argmin()), len(parts))
        ends[part], turned[part] = np.inf, how >= 2
        (chain.appendleft if how % 2 else chain.append)(parts[part][:: -1 if how >= 2 else 1])
    length = np.array([np.hypot(*np.diff(part, axis=0).T).sum() for part in parts])
    return np.concatenate(chain)[:: -1 if 2 * length[turned].sum() > length.sum() else 1]


def _sound(points: Any) -> Floats | None:
    try:
        shape = np.array(points, np.float64)
    except (ValueError, TypeError, OverflowError):
        return None
    is_sound = shape.ndim == 2 and shape.size and shape.shape[1] == 2
    return shape if is_sound and abs(shape).max() < FARTHEST else None
