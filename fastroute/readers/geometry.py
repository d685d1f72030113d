"""Where nodes and links lie. Only maps need that, so a fault here is noted and stops nothing."""

import re

import numpy as np

from fastroute.model.errors import InputError
from fastroute.model.network import Network
from fastroute.native.arrays import Floats
from fastroute.readers.table import Table

_LINE = re.compile(r"(?i)(?:SRID=\d+;)?(?:MULTI)?LINESTRING\s*+Z?M?\s*+(\(.*\))")


def node_points(nodes: Table, x: str, y: str) -> Floats | None:
    """A point a row, NaN where it is blank."""
    try:
        points = np.column_stack([nodes.numbers(x), nodes.numbers(y)])
    except InputError as error:
        nodes.notes.append(f"ignored the coordinates: {error}")
        return None
    unknown = ~np.isfinite(points[:, 0] + points[:, 1])
    if unknown.all():
        return None
    nodes.note(unknown, "found no coordinates for", "node")
    points[unknown] = np.nan
    return points


def link_shapes(links: Table) -> list[Floats | None] | None:
    """The points of each WKT line in the column `geometry`."""
    cells = links.texts("geometry")
    shapes = [_line(cell) for cell in cells]
    unread = [bool(cell) and shape is None for cell, shape in zip(cells, shapes, strict=True)]
    links.note(np.array(unread), "ignored the geometry of", "link", "that is no WKT line")
    return shapes if any(shape is not None for shape in shapes) else None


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


def _line(cell: str) -> Floats | None:
    if not (line := _LINE.fullmatch(cell)):
        return None
    corners = line[1].replace("(", " ").replace(")", " ").split(",")
    try:
        points = np.array([corner.split()[:2] for corner in corners], np.float64)
    except ValueError:
        return None
    return points if points.shape[1] == 2 and len(points) > 1 and abs(points).max() < 1e15 else None
