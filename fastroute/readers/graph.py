"""Networks from graphs: with the columns of the links table, or with OpenStreetMap's tags."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastroute.model.columns import positions, refuse, repeats
from fastroute.model.errors import InputError, Source
from fastroute.model.network import Network
from fastroute.native.arrays import Array
from fastroute.readers.csv_pair import LINKS, open_links, plain_network
from fastroute.readers.csv_table import cell_text
from fastroute.readers.extra_links import add_reverses
from fastroute.readers.geometry import link_shapes, node_points, orient_shapes
from fastroute.readers.osm import OSM_NUMBERS, OSM_TAGS, open_roads, time_and_capacity
from fastroute.readers.table import Rows, Schema, Table

_NODES = Schema(
    required=(), numbers=("x", "y"), others=("zone",), nan_is_blank=("x", "y"), suggest=False
)
_EDGES = Schema(
    required=(),
    numbers=(*LINKS.numbers, *OSM_NUMBERS),
    others=("link", "geometry", *OSM_TAGS),
    aliases={"free_flow_time": "free_time"},
    nan_is_blank=("limit", *OSM_NUMBERS),
)


class Elements(NamedTuple):
    """A graph's nodes or its edges."""

    ids: dict[str, list[str]]  # the column `node`, or `from` and `to`
    attributes: Sequence[Mapping[Any, Any]]
    source: Source
    defaults: Mapping[str, str] = {}


class _Edges(Rows):
    unit = "edge"


class _Nodes(Rows):
    unit = "node"


def read_networkx(graph: Any) -> Network:
    names = np.array([cell_text(node) for node in graph], object)
    attributes = [_with_position(data) for _, data in graph.nodes(data=True)]
    nodes = Elements({"node": names.tolist()}, attributes, _Nodes("graph", names))
    found = list(graph.edges(data=True))
    ends = {end: [cell_text(edge[i]) for edge in found] for i, end in enumerate(("from", "to"))}
    labels = np.array([f"{a} to {b}" for a, b in zip(*ends.values(), strict=True)], object)
    edges = Elements(ends, [edge[2] for edge in found], _Edges("graph", labels))
    two_way = np.full(len(found), not graph.is_directed())
    return graph_network(nodes, edges, two_way, str(graph.graph.get("crs") or ""), [])


def graph_network(
    nodes: Elements, edges: Elements, two_way: Array, crs: str, notes: list[str]
) -> Network:
    if not edges.attributes:
        raise InputError(f"{edges.source.name}: there are no links")
    node_table, links = _table(nodes, _NODES, notes), _table(edges, _EDGES, notes)
    node_ids = node_table.ids("node")
    refuse(repeats(node_ids), node_ids, "node", nodes.source, "an earlier node has that id")
    links.columns.setdefault("link", [str(row + 1) for row in range(links.size)])
    if "free_time" not in links.columns:
        if not links.columns.keys() & {"length", "travel_time"}:
            raise InputError(
                f"{edges.source.name}: edges need free_time and capacity, or a length in metres as "
                f"in OSMnx{''.join(f'; {note}' for note in notes)}"
            )
        two_way = two_way & ~_restore_one_way(links, edges, two_way)
        used = open_roads(links)
        links, two_way = open_links(links, used), two_way[used]
        links.computed |= time_and_capacity(links, two_way)
    network = plain_network(
        links,
        shapes=link_shapes(links),
        nodes=node_ids,
        zones=node_ids[node_table.flags("zone", default=False, quiet=True)],
        coordinates=node_points(node_table, "x", "y"),
        crs=crs,
    )
    orient_shapes(network)
    return add_reverses(network, two_way[positions(links.ids("link"), network.links)])


def _with_position(data: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """The attributes with the `pos` of networkx's generators as x and y."""
    pos = data.get("pos")
    pos = pos.tolist() if isinstance(pos, np.ndarray) else pos
    if isinstance(pos, tuple | list) and len(pos) >= 2:
        return {"x": pos[0], "y": pos[1], **data}
    return data


def _table(elements: Elements, schema: Schema, notes: list[str]) -> Table:
    keys = list(
        dict.fromkeys(key for data in elements.attributes for key in data) | dict(elements.defaults)
    )
    columns = {
        name: [cell_text(data.get(key, elements.defaults.get(key))) for data in elements.attributes]
        for name, position in schema.locate(keys, elements.source.name, notes).items()
        for key in [keys[position]]
    }
    return Table(elements.ids | columns, schema, elements.source, notes)


def _restore_one_way(links: Table, edges: Elements, undirected: Array) -> Array:
    """Which undirected edges are one-way streets whose direction OSMnx kept in `from` and `to`."""
    flagged = undirected & np.array(
        [cell.lower() in ("true", "yes", "1") for cell in links.texts("oneway")]
    )
    restored = np.zeros_like(flagged)
    tails, heads = links.columns["from"], links.columns["to"]
    for row in np.flatnonzero(flagged).tolist():
        ends = [cell_text(edges.attributes[row].get(end)) for end in ("from", "to")]
        if sorted(ends) == sorted([tails[row], heads[row]]):
            restored[row] = True
            tails[row], heads[row] = ends
    why = "as two-way, since the graph is undirected"
    links.note(flagged & ~restored, "warning: read", "one-way street", why)
    return restored
