"""Where nodes and links lie. Only maps need that, so a fault here is noted and stops nothing."""

import re
from collections.abc import Sequence

import numpy as np

from fastroute.base.errors import InputError
from fastroute.base.extras import optional
from fastroute.model.network import Network
from fastroute.native.arrays import Array, Floats
from fastroute.readers.tables.shapes import from_wkt
from fastroute.readers.tables.table import Table

_EQUATOR, _ECCENTRICITY_SQUARED = 6_378_137.0, 0.00669438  # of WGS 84


def node_points(nodes: Table, x: str, y: str) -> Floats | None:
    """A point a row, from its two columns or else its geometry. NaN where it has neither."""
    try:
        points = np.column_stack([nodes.numbers(x), nodes.numbers(y)])
    except InputError as error:
        nodes.notes.append(f"ignored the coordinates: {error}")
        points = np.full((nodes.size, 2), np.nan)
    drawn = nodes.computed.get("shape")
    cells = nodes.texts("geometry")
    for row in range(nodes.size) if drawn is not None else np.flatnonzero(np.isnan(points[:, 0])):
        if (shape := from_wkt(cells[row]) if drawn is None else drawn[row]) is not None:
            points[row] = shape[0]
    unknown = ~np.isfinite(points[:, 0] + points[:, 1])
    if unknown.all():
        return None
    nodes.note(unknown, "found no coordinates for", "node")
    points[unknown] = np.nan
    return points


def link_shapes(links: Table) -> Array:
    """Each row's line or None: a layer's own, or else the WKT in the column `geometry`."""
    cells = links.texts("geometry")
    drawn = links.computed.get("shape")
    found = map(from_wkt, cells) if drawn is None else drawn
    lines = (shape if shape is not None and len(shape) > 1 else None for shape in found)
    shapes = np.fromiter(lines, object, links.size)
    unread = [bool(cell) and shape is None for cell, shape in zip(cells, shapes, strict=True)]
    links.note(np.array(unread), "ignored the geometry of", "link", "that is no WKT line")
    return shapes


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
    shapes: Sequence[Floats | None] | Array, crs: str, unit: float = np.nan
) -> Floats:
    """Each line's length in metres, or NaN. `unit` is that of coordinates whose CRS is unknown."""
    lengths = np.full(len(shapes), np.nan)
    drawn = [row for row, shape in enumerate(shapes) if shape is not None]
    if not drawn:
        return lengths
    lines = [shape for shape in shapes if shape is not None]
    points = np.concatenate(lines)
    degrees = _degrees(points, crs)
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


def _degrees(points: Floats, crs: str) -> Floats | None:
    if could_be_degrees(points) and crs.upper() in ("", "EPSG:4326", "OGC:CRS84"):
        return points
    if not re.match(r"(?i)(EPSG|ESRI):\d+$|(PROJ|GEOG|COMPOUND)C(R)?S\[|\{", crs):
        return points if could_be_degrees(points) else None
    try:
        pyproj = optional("pyproj", "gis")
        change = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
        degrees = np.column_stack(change.transform(*points.T))
    except (ImportError, RuntimeError, ValueError):
        degrees = points
    return degrees if not (abs(degrees) > (180, 90)).any() else None
