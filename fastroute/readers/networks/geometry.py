"""Where nodes and links lie. Only maps need that, so a fault here is noted and stops nothing."""

import re
from collections.abc import Sequence

import numpy as np

from fastroute.base.errors import InputError
from fastroute.base.extras import optional
from fastroute.base.notes import Note
from fastroute.model.network import Network
from fastroute.native.arrays import Array, Floats
from fastroute.readers.tables.shapes import centre, from_wkt, is_line
from fastroute.readers.tables.table import Table
from fastroute.readers.tables.text import shown

_EQUATOR, _ECCENTRICITY_SQUARED = 6_378_137.0, 0.00669438  # of WGS 84
_WGS84 = ("EPSG:4326", "OGC:CRS84")
# A code, WKT, JSON, or a PROJ string that names no file.
_CRS = re.compile(
    r"(?is)(urn:ogc:def:crs:)?(EPSG|ESRI|OGC):[\w.:]+$|(PROJ|GEOG|COMPOUND|COMPD_)C(R)?S\[|\{"
    r"|\+proj=(?!.*(init|file|grids)=(?!@null))"
)


def node_points(nodes: Table, x: str, y: str) -> Floats | None:
    """Return each row's point, from the columns `x` and `y` or from its geometry.

    A layer's own shape comes before the columns, and WKT after them. A row without a point has NaN.
    If no row has one, the result is None.
    """
    try:
        points = np.column_stack([nodes.numbers(x), nodes.numbers(y)])
    except InputError as error:
        nodes.notes.append(faulty_coordinates(error))
        points = np.full((nodes.size, 2), np.nan)
    drawn = nodes.computed.get("shape")
    cells = nodes.texts("geometry")
    for row in range(nodes.size) if drawn is not None else np.flatnonzero(np.isnan(points[:, 0])):
        if (shape := from_wkt(cells[row]) if drawn is None else drawn[row]) is not None:
            points[row] = centre(shape)
    unknown = ~np.isfinite(points[:, 0] + points[:, 1])
    if unknown.all():
        return None
    nodes.note("missing_coordinates", unknown, "found no coordinates for", "node")
    points[unknown] = np.nan
    return points


def faulty_coordinates(error: InputError) -> Note:
    return Note("faulty_coordinates", f"ignored the coordinates: {error}", error=str(error))


def link_shapes(links: Table) -> Array:
    """Return each row's line or None: a layer's own, or else the WKT in the column `geometry`."""
    cells = links.texts("geometry")
    drawn = links.computed.get("shape")
    parsed = map(from_wkt, cells) if drawn is None else drawn
    lines = (shape if is_line(shape) else None for shape in parsed)
    shapes = np.fromiter(lines, object, links.size)
    unread = [bool(cell) and shape is None for cell, shape in zip(cells, shapes, strict=True)]
    links.note(
        "faulty_geometry",
        np.array(unread),
        "ignored the geometry of",
        "link",
        "that is no WKT line",
    )
    return shapes


def line_ends(links: Table) -> tuple[Floats, Array]:
    """Return the first and last point of each row's line, and a mask of the rows that have one.

    The points have shape (rows, 2, 2), with NaN for a row without a line.
    """
    nowhere = np.full((2, 2), np.nan)
    ends = [nowhere if shape is None else shape[[0, -1]] for shape in links.computed["shape"]]
    points = np.array(ends).reshape(-1, 2, 2)
    return points, ~np.isnan(points[:, 0, 0])


def geometry_of(shapes: Sequence[Floats | None] | Array) -> list[Floats | None] | None:
    return list(shapes) if any(shape is not None for shape in shapes) else None


def orient_shapes(network: Network) -> None:
    """Turn around the shapes that are drawn from the link's head to its tail."""
    if network.geometry is None or network.coordinates is None:
        return
    ends = np.stack([network.coordinates[network.tail], network.coordinates[network.head]], axis=1)
    for link, shape in enumerate(network.geometry):
        if shape is not None:
            drawn = shape[[0, -1]]
            if abs(drawn[::-1] - ends[link]).sum() < abs(drawn - ends[link]).sum():
                network.geometry[link] = shape[::-1]


def could_be_degrees(points: Floats) -> bool:
    return not (abs(points) > (180, 90)).any() and bool(np.nansum(points % 1))


def ground_lengths(
    shapes: Sequence[Floats | None] | Array, crs: str | None, unit: float = np.nan
) -> Floats:
    """Return each line's length in metres, or NaN where it cannot be measured.

    Coordinates that cannot be read as degrees are taken to be on a plane, with `unit` metres to one
    of their units. With None for the CRS, all coordinates are taken so.
    """
    lengths = np.full(len(shapes), np.nan)
    drawn = [row for row, shape in enumerate(shapes) if shape is not None]
    if not drawn:
        return lengths
    lines = [shape for shape in shapes if shape is not None]
    points = np.concatenate(lines)
    degrees = None if crs is None else as_degrees(points, crs)
    if degrees is None:
        steps = unit * np.hypot(*np.diff(points, axis=0).T)
    else:
        east, north = np.radians((np.diff(degrees, axis=0) + 180) % 360 - 180).T
        latitude = np.radians(degrees[1:, 1] + degrees[:-1, 1]) / 2
        flat = 1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
        north *= (1 - _ECCENTRICITY_SQUARED) / flat
        steps = _EQUATOR / np.sqrt(flat) * np.hypot(east * np.cos(latitude), north)
    ends = np.cumsum(list(map(len, lines)))
    steps = np.append(steps, 0.0)
    steps[ends - 1] = 0.0  # from one line to the next
    lengths[drawn] = np.add.reduceat(steps, np.r_[0, ends[:-1]])
    return np.where(np.isfinite(lengths), lengths, np.nan)


def as_degrees(points: Floats, crs: str) -> Floats | None:
    if not _CRS.match(crs) or (could_be_degrees(points) and crs.upper() in _WGS84):
        return points if could_be_degrees(points) else None
    degrees = _transformed(points, crs, _WGS84[0])
    degrees = points if degrees is None else degrees
    return degrees if not (abs(degrees) > (180, 90)).any() else None


def onto_map(points: Floats, crs: str, others: Floats, their_crs: str, file: str) -> Floats:
    """Return the `points` of `file`, converted from `crs` to the CRS of the points `others`.

    Coordinates that look like degrees need no stated CRS: they are taken for WGS 84. If either CRS
    stays unknown, the points are returned as they are.
    """
    source_crs, wanted = (
        name if _CRS.match(name) else _WGS84[0] if could_be_degrees(xy) else ""
        for name, xy in ((crs, points), (their_crs, others))
    )
    if (
        not (source_crs and wanted)
        or source_crs == wanted
        or {source_crs.upper(), wanted.upper()} <= set(_WGS84)
    ):
        return points
    if (moved := _transformed(points, source_crs, wanted)) is None:
        both = f"its coordinates are in {shown(source_crs)}, and the links' in {shown(wanted)}"
        raise InputError(f"{file}: {both}; converting them needs the extra gis, and a known CRS")
    return np.where(np.isfinite(moved), moved, np.nan)


def _transformed(points: Floats, source: str, target: str) -> Floats | None:
    try:
        change = optional("pyproj", "gis").Transformer.from_crs(source, target, always_xy=True)
        return np.column_stack(change.transform(*points.T))
    except (ImportError, RuntimeError, ValueError):
        return None
