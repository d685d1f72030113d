"""The plain table of links, whose columns are the Network's own."""

from pathlib import Path
from typing import Any

import numpy as np

from fastroute.base.columns import refuse, repeats
from fastroute.base.errors import InputError, count
from fastroute.base.notes import Note, warning
from fastroute.model.network import Network
from fastroute.native.arrays import Array, Floats
from fastroute.readers.keywords import ReadOptions
from fastroute.readers.networks.delay_columns import delay_columns
from fastroute.readers.networks.directions import ALONG, BOTH, namesakes, one_way_links
from fastroute.readers.networks.geometry import geometry_of, link_shapes, orient_shapes
from fastroute.readers.networks.headings import KINDS, LABELS
from fastroute.readers.networks.network_input import RESTRICTIONS, NetworkInput, Users
from fastroute.readers.networks.nodes import all_nodes, coordinates_beside, with_ends
from fastroute.readers.networks.unit_choice import align_units, stated_units
from fastroute.readers.networks.uses import access
from fastroute.readers.tables.numbers import is_missing, parse_number
from fastroute.readers.tables.schema import spelling
from fastroute.readers.tables.table import Table, plain_id
from fastroute.readers.tables.text import folded, shown


def read_plain(
    links: Table, path: Path | None, crs: str, users: Users, options: ReadOptions
) -> NetworkInput:
    links.computed["shape"] = link_shapes(links)
    nodes = all_nodes(links.ids("from"), links.ids("to"))
    points = coordinates_beside(path, nodes, options, links.notes) if path else None
    if points is None and links.has("geometry"):
        points = with_ends(None, links, complete=True).points
    one_way = np.zeros(links.size, bool)
    return plain_network(links, users, options, one_way, nodes=nodes, coordinates=points, crs=crs)


def plain_network(
    links: Table, users: Users, options: ReadOptions, two_way: Array, **others: Any
) -> NetworkInput:
    """Return the network in a table with the columns of `PLAIN` and a computed `shape`.

    `two_way` marks the rows that also lead back, unless the option of that name is set. `others` go
    to the Network's constructor.
    """
    if not links.size:
        raise InputError(f"{links.source.name}: there are no links")
    others["hours"] = align_units(links)
    link = links.ids("link") if any(links.texts("link")) else np.arange(1, links.size + 1)
    blank = np.isnan(links.numbers("free_time")) & np.isnan(links.numbers("capacity"))
    links.note_closed(blank, "no_capacity", "with neither free_time nor capacity")
    allowed = access(links, users, options, {})
    used = allowed.open & ~blank
    links.computed |= {"id": link.astype(str).astype(object), "uses": allowed.uses}
    closed, links = set(links.computed["id"][~used]), open_links(links, used)
    refuse(repeats(link[used]), link[used], "link", links.source, "an earlier link has that id")
    if options.two_way is not None:
        two_way = np.full(used.size, options.two_way == "all")
    links.computed["listed"] = links.computed["id"]
    links = one_way_links(links, np.where(two_way[used], BOTH, ALONG))
    columns: dict[str, Any] = {name: links.filled(name) for name in ("free_time", "capacity")}
    columns |= {name: links.filled(name, 0.0) for name in ("length", "toll")}
    network = build_network(links, **columns | stated_units(links, options) | others)
    closed -= set(links.computed["id"])
    return NetworkInput(network, closed, namesakes(links), uses=allowed.of_class)


def build_network(links: Table, **columns: Any) -> Network:
    """Return the Network of the rows of `one_way_links`, with the columns all formats share."""
    if added := int(links.computed["added"].sum()):
        text = f"added the way back along {count(added, 'two-way link')}"
        links.notes.append(Note("added_ways_back", text, count=added))
    links.notes += _lookalikes(columns["nodes"])
    if "hourly" in links.computed and links.computed["hourly"].all():
        columns["hours"] = columns["hours"] or 1.0
    network = Network(
        links.computed["tail"],
        links.computed["head"],
        **columns,
        **delay_columns(links, columns["capacity"]),
        background=links.optional("background", 0.0),
        limit=links.numbers("limit"),
        link=links.computed["id"],
        lanes=_lanes(links),
        uses=links.computed["uses"],
        labels=_labels(links),
        geometry=geometry_of(links.computed["shape"]),
        notes=list(dict.fromkeys(links.notes + links.passed_over())),
        source=links.source,
    )
    orient_shapes(network)
    return network


def open_links(links: Table, used: Array) -> Table:
    """Return the table of the rows that `used` marks.

    If it marks none of them, raise an InputError that repeats why they were closed.
    """
    if links.size and not used.any():
        reasons = "; ".join(note for note in links.notes if note.kind in RESTRICTIONS)
        raise InputError(f"{links.source.name}: no link is open; {reasons}")
    return links.keep(used)


def _lanes(links: Table) -> Floats:
    """Return each link's lanes, with NaN where they are unknown or no number above 0."""
    if (lanes := links.computed.get("lanes")) is None:
        cells = links.texts("lanes")
        value = {cell: parse_number(cell.replace(",", ".")) for cell in set(cells)}
        lanes = np.array([value[cell] for cell in cells], np.float64)
        unread = np.array([value[cell] is None for cell in cells], bool)
        links.note("unread_lanes", unread, "left out the lanes of", "link", "that are no number")
    return np.where((lanes > 0) & (lanes < np.inf), lanes, np.nan)


def _lookalikes(nodes: Array) -> list[Note]:
    """Return a list with a warning if two node names may be one that was typed in two ways.

    Only the first such pair is reported. Without one the list is empty.
    """
    first: dict[str, str] = {}
    for name in nodes.tolist() if nodes.dtype == object else ():
        if len(name) > 2 and (other := first.setdefault(folded(name).rstrip("."), name)) != name:
            text = f"read {shown(other)} and {shown(name)} as two different nodes"
            return [warning("similar_node_ids", text, nodes=[other, name])]
    return []


def _labels(links: Table) -> dict[str, list[str]]:
    """Return the columns of names, OSM ids and road classes that the outputs carry along.

    An id such as 7.0, which is how a column of floats holds it, becomes 7.
    """
    labels = {}
    for name in (name for name in (*LABELS, *KINDS) if name in links.headings and links.has(name)):
        heading, cells = spelling(links.called(name)), links.texts(name)
        plain = {cell: "" if is_missing(cell) else plain_id(cell) for cell in set(cells)}
        key = heading if heading in KINDS and name in KINDS else name
        labels[key] = cells if name == "name" else list(map(plain.__getitem__, cells))
    return labels
