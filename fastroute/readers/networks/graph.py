"""Networks from graphs: with the columns of the links table, or with OpenStreetMap's tags."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastroute.base.columns import refuse, repeats
from fastroute.base.errors import InputError, Source
from fastroute.base.notes import Note
from fastroute.base.sources import Rows
from fastroute.native.arrays import Array
from fastroute.readers.keywords import ReadOptions
from fastroute.readers.networks.geometry import link_shapes, node_points
from fastroute.readers.networks.headings import OSM_NUMBERS, OSM_TAGS, PLAIN
from fastroute.readers.networks.network_input import NetworkInput, Users
from fastroute.readers.networks.osm import open_roads, street_columns
from fastroute.readers.networks.plain import open_links, plain_network
from fastroute.readers.tables.schema import Schema
from fastroute.readers.tables.sheet import ColumnSheet, cell_text
from fastroute.readers.tables.table import Table

_NODES = Schema(
    required=(), numbers=("x", "y"), others=("zone",), nan_is_blank=("x", "y"), suggest=False
)
_EDGES = Schema(
    required=(),
    numbers=(*PLAIN.numbers, *OSM_NUMBERS),
    others=(*PLAIN.others, *OSM_TAGS),
    aliases={"free_flow_time": "free_time"},
    nan_is_blank=(*PLAIN.nan_is_blank, *OSM_NUMBERS),
)


class Elements(NamedTuple):
    """A graph's nodes or its edges."""

    ids: dict[str, list[str]]  # the column `node`, or `from` and `to`
    attributes: Sequence[Mapping[Any, Any]]
    source: Source
    defaults: Mapping[str, str] = {}


class _EdgeRows(Rows):
    unit = "edge"


class _NodeRows(Rows):
    unit = "node"


def read_networkx(graph: Any, users: Users, options: ReadOptions) -> NetworkInput:
    names = np.array([cell_text(node) for node in graph], object)
    attributes = [_with_position(data) for _, data in graph.nodes(data=True)]
    nodes = Elements({"node": names.tolist()}, attributes, _NodeRows("graph", names))
    edge_list = list(graph.edges(data=True))
    ends = {end: [cell_text(edge[i]) for edge in edge_list] for i, end in enumerate(("from", "to"))}
    labels = np.array([f"{a} to {b}" for a, b in zip(*ends.values(), strict=True)], object)
    edges = Elements(ends, [edge[2] for edge in edge_list], _EdgeRows("graph", labels))
    two_way = np.full(len(edge_list), not graph.is_directed())
    crs = str(graph.graph.get("crs") or "")
    return graph_network(nodes, edges, two_way, crs, [], users, options)


def graph_network(
    nodes: Elements,
    edges: Elements,
    two_way: Array,
    crs: str,
    notes: list[Note],
    users: Users,
    options: ReadOptions,
) -> NetworkInput:
    if not edges.attributes:
        raise InputError(f"{edges.source.name}: there are no links")
    node_table, links = _table(nodes, _NODES, notes, options), _table(edges, _EDGES, notes, options)
    node_ids = node_table.ids("node")
    refuse(repeats(node_ids), node_ids, "node", nodes.source, "an earlier node has that id")
    links.columns.setdefault("link", [str(row + 1) for row in range(links.size)])
    links.computed["shape"] = link_shapes(links)
    listed, units = set(map(str, links.ids("link"))), {}
    if "free_time" not in links.columns:
        if not links.columns.keys() & {"length", "travel_time"}:
            raise InputError(
                f"{edges.source.name}: edges need free_time and capacity, or a length in metres as "
                f"in OSMnx{''.join(f'; {note}' for note in notes)}"
            )
        two_way = two_way & ~_restore_one_way(links, edges, two_way)
        used = open_roads(links)
        links, two_way = open_links(links, used), two_way[used]
        columns = street_columns(links, two_way, crs, options)
        units = {name: columns.pop(name) for name in ("time_unit", "length_unit")}
        links.computed |= columns
    else:
        links.pass_over(*OSM_NUMBERS, *(tag for tag in OSM_TAGS if tag != "lanes"))
    parsed = plain_network(
        links,
        users,
        options,
        two_way,
        nodes=node_ids,
        zones=node_ids[node_table.flags("zone", default=False, quiet=True)],
        coordinates=node_points(node_table, "x", "y"),
        crs=crs,
        **units,
    )
    parsed.closed |= listed - set(map(str, parsed.network.links))
    return parsed


def _with_position(data: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """Return a node's attributes, with x and y added from the `pos` of networkx's generators."""
    pos = data.get("pos")
    pos = pos.tolist() if isinstance(pos, np.ndarray) else pos
    if isinstance(pos, tuple | list) and len(pos) >= 2:
        return {"x": pos[0], "y": pos[1], **data}
    return data


def _table(elements: Elements, schema: Schema, notes: list[Note], options: ReadOptions) -> Table:
    defaults = elements.defaults
    keys = list(dict.fromkeys(key for data in elements.attributes for key in data) | dict(defaults))

    def column(position: int) -> list[Any]:
        key = keys[position]
        return [data.get(key, defaults.get(key)) for data in elements.attributes]

    sheet = ColumnSheet(elements.source.name, keys, column, elements.source)
    table = sheet.whole_table(schema, options)
    notes += table.notes
    table.columns, table.notes = elements.ids | table.columns, notes
    return table


def _restore_one_way(links: Table, edges: Elements, undirected: Array) -> Array:
    """Restore the direction of undirected edges that are one-way streets, and return their mask.

    OSMnx keeps that direction in the attributes `from` and `to`, which replace the ends in `links`.
    A one-way street without them stays two-way, with a warning.
    """
    one_way = np.array([cell.lower() in ("true", "yes", "1") for cell in links.texts("oneway")])
    flagged = undirected & one_way
    restored = np.zeros_like(flagged)
    tails, heads = links.columns["from"], links.columns["to"]
    for row in np.flatnonzero(flagged).tolist():
        ends = [cell_text(edges.attributes[row].get(end)) for end in ("from", "to")]
        if sorted(ends) == sorted([tails[row], heads[row]]):
            restored[row] = True
            tails[row], heads[row] = ends
    why = "as two-way, since the graph is undirected"
    links.note("one_way_as_two_way", flagged & ~restored, "read", "one-way street", why, warns=True)
    return restored
