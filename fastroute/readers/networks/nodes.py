"""Nodes: from a table of them, or from the links' ends."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fastroute.base.columns import ids, positions, refuse, repeats
from fastroute.base.errors import InputError, count
from fastroute.base.notes import Note
from fastroute.native.arrays import Array, Floats
from fastroute.readers.keywords import ReadOptions
from fastroute.readers.networks.geometry import faulty_coordinates, line_ends, node_points, onto_map
from fastroute.readers.networks.headings import NODES
from fastroute.readers.networks.network_input import Zones
from fastroute.readers.tables.numbers import is_missing
from fastroute.readers.tables.open import open_sheet, sheet_within, table_beside
from fastroute.readers.tables.sheet import Sheet
from fastroute.readers.tables.table import Table
from fastroute.readers.tables.text import folded, plain_name


@dataclass
class NodeInput:
    """The nodes as they were read, with what their table says of zones and centroids."""

    ids: Array
    points: Floats | None = None
    zones: Zones = field(default_factory=dict)
    centroids: list[str] = field(default_factory=list)  # nobody passes through these
    likely_centroids: list[str] = field(default_factory=list)
    centroids_stated: bool = False
    crs: str = ""
    file: str = "nodes"

    def move_onto(self, links: Table, crs: str) -> None:
        """Bring the points into the CRS of the links' lines."""
        if self.points is None:
            return
        ends, drawn = line_ends(links)
        if drawn.any():
            self.points = onto_map(self.points, self.crs, ends[drawn, 0], crs, self.file)


def all_nodes(tail: Array, head: Array) -> Array:
    """Return the sorted, distinct node ids in `tail` and `head`.

    Callers pass open and closed links alike, so that closing a link makes no node unknown.
    """
    return np.unique(ids(np.concatenate([tail, head])))


def node_sheet(links: Path, options: ReadOptions) -> Sheet | None:
    """Return the sheet of nodes that goes with a file of links, or None.

    It is looked for in the same file, then in one named like it, then in the folder's node table.
    """
    if sheet := sheet_within(links, "nodes", options):
        return sheet
    stem = re.escape(plain_name(links).rpartition(".")[0])
    twin = re.sub(r"(link|edge|road)s?|net(work)?(?![a-z])", "nodes?", stem)
    twins = [twin] if twin != stem else []
    path = table_beside(links, *twins, stem + "_nodes?", "nodes?")
    return open_sheet(path, NODES, options, "nodes") if path else None


def read_nodes(sheet: Sheet, options: ReadOptions, notes: list[Note]) -> NodeInput | None:
    table = sheet.table(NODES, options)
    if not table.size:
        return None
    node_ids, points = table.ids("node_id"), node_points(table, "x_coord", "y_coord")
    refuse(repeats(node_ids), node_ids, "node_id", table.source, "an earlier node has that id")
    names = np.array(list(map(str, node_ids.tolist())), object)
    typed = np.array([folded(kind) == "centroid" for kind in table.texts("node_type")], bool)
    flagged = table.flags("is_centroid", default=False, quiet=True)
    zoned = np.array([not is_missing(cell) for cell in table.texts("zone_id")], bool)
    zones: Zones = {}
    central: Zones = {}  # a zone that has a centroid is that node
    zone_ids, marked = table.keep(zoned).ids("zone_id"), typed | flagged
    for zone, node, is_centroid in zip(zone_ids, names[zoned], marked[zoned], strict=True):
        (central if is_centroid else zones).setdefault(str(zone), []).append(node)
    notes += table.notes
    centroids, likely = [*names[typed]], [*names[flagged & ~typed]]
    any_marked = bool(marked.any())
    return NodeInput(
        node_ids, points, zones | central, centroids, likely, any_marked, sheet.crs, sheet.name
    )


def coordinates_beside(
    links: Path, nodes: Array, options: ReadOptions, notes: list[Note]
) -> Floats | None:
    """Return the nodes' points from a table beside the links. A faulty one is only noted."""
    try:
        if not (sheet := node_sheet(links, options)):
            return None
        zoning = dict.fromkeys(("zone|taz|centroid",), "--centroids keeps routes out of zones")
        table = sheet.table(NODES._replace(others=("geometry",), matters=zoning), options)
        points = points_of(nodes, table, "node_id", node_points(table, "x_coord", "y_coord"))
    except InputError as error:
        notes.append(faulty_coordinates(error))
        return None
    notes += table.notes
    return points


def points_of(nodes: Array, table: Table, column: str, points: Floats | None) -> Floats | None:
    """Return a node table's `points` in the order of `nodes`, or None if `points` is None.

    `column` holds the table's node ids. A node that it lacks gets NaN, with a note.
    """
    rows = positions(table.ids(column), nodes)
    if points is None:
        text = f"found no coordinates in {table.file}"
        table.notes.append(Note("missing_coordinates", text, count=nodes.size, file=table.file))
        return None
    if missing := np.count_nonzero(rows < 0):
        text = f"{table.file} has no coordinates for {count(int(missing), 'node')}"
        table.notes.append(Note("missing_coordinates", text, count=missing, file=table.file))
    return np.vstack([points, [np.nan, np.nan]])[rows]


def with_ends(nodes: NodeInput | None, links: Table, *, complete: bool) -> NodeInput:
    """Return the nodes, with each one that has no point placed at the end of a link's line.

    Unless the list of nodes is `complete`, the links' ends that it lacks are added to it. `nodes`
    is changed in place, or made from the links' ends if it is None.
    """
    tail, head = links.ids("from"), links.ids("to")
    nodes = nodes or NodeInput(all_nodes(tail, head))
    points = np.full((nodes.ids.size, 2), np.nan) if nodes.points is None else nodes.points
    if not complete:
        every = all_nodes(tail, head)
        if (new := every[positions(nodes.ids, every) < 0]).size:
            nodes.ids = ids([*nodes.ids.tolist(), *new.tolist()])
            points = np.vstack([points, np.full((new.size, 2), np.nan)])
    at = np.column_stack([positions(nodes.ids, tail), positions(nodes.ids, head)])
    ends, drawn = line_ends(links)
    unplaced = drawn[:, None] & (at >= 0) & np.isnan(points[at, 0])
    points[at[unplaced][::-1]] = ends[unplaced][::-1]
    nodes.points = None if np.isnan(points).all() else points
    return nodes
