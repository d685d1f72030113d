"""Centroids: the nodes that stand for zones, and that nobody passes through."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fastroute.base.columns import ids, positions
from fastroute.base.errors import InputError, count
from fastroute.base.notes import Note, note_or_warning, warning
from fastroute.model.connectivity import reachable
from fastroute.model.demand import Demand
from fastroute.model.network import LINK_COLUMNS, Network, link_arguments
from fastroute.native.arrays import Array, Floats
from fastroute.readers.networks.directions import unused
from fastroute.readers.networks.headings import ROAD_CLASSES
from fastroute.readers.networks.network_input import NetworkInput

_CONNECTOR = dict.fromkeys(LINK_COLUMNS, 0.0) | {"capacity": 1e9, "power": 1.0, "limit": np.inf}
_CONNECTOR_KIND = {"delay": "bpr", "uses": "", "alpha": np.nan, "beta": np.nan}


def choose_centroids(
    parsed: NetworkInput, demands: Sequence[Demand], choice: str | int | None, notes: list[Note]
) -> Array:
    """Return a mask of the input's own nodes that are centroids, which no route passes through.

    `choice` is "none", "zones", the highest id of a centroid, or None to judge from the input. The
    `demands` must name nodes, not zones. What was assumed is added to `notes`.
    """
    network = parsed.network
    # Nobody could get from an added centroid through these.
    members = [node for nodes in parsed.zones.values() if len(nodes) > 1 for node in nodes]
    possible = ~_marked(network, members)
    single = _marked(network, [nodes[0] for nodes in parsed.zones.values() if len(nodes) == 1])
    likely = _marked(network, parsed.likely_centroids) & possible
    declared = network.is_zone & possible
    if choice == "none":
        return np.zeros_like(declared)
    if isinstance(choice, int):
        names = map(str, network.nodes.tolist())
        low = possible & [bool(re.fullmatch("[0-9]{1,18}", n)) and int(n) <= choice for n in names]
        size = int(low.sum())
        text = f"nobody passes through the {count(size, 'node')} with an id up to {choice}"
        notes.append(
            note_or_warning("centroids_by_id", text, warns=not size, count=size, highest=choice)
        )
        return low
    if choice == "zones":
        if parsed.zones or likely.any():
            return declared | ((likely | single) & possible)
        if not demands:
            fix = "give the highest id instead"
            raise InputError(f"centroids = zones needs zones or a demand; {fix}")
        ends = [end[d.vehicles > 0] for d in demands for end in (d.origin, d.destination)]
        return declared | (_marked(network, np.concatenate(ends)) & possible)
    if likely.any() and not likely.all():
        size = int(likely.sum())
        zones = count(size, "zone")
        if _cuts_off(network, declared, declared | likely, demands):
            why = "since some trips have no other way; --centroids zones forbids that"
            text = f"routes may pass through the centroids of {zones}, {why}"
            notes.append(warning("open_centroids", text, count=size))
            return declared
        what = "centroids, which nobody passes through; --centroids none overrides that"
        notes.append(Note("assumed_centroids", f"took the nodes of {zones} as {what}", count=size))
        return declared | likely
    crossed = (single | likely) & ~declared & _can_be_crossed(network)
    is_expected = (single | likely).all() or (parsed.centroids_stated and not likely.any())
    if crossed.any() and not is_expected:
        size, fix = int(crossed.sum()), "--centroids zones forbids that"
        text = f"routes may pass through the nodes of {count(size, 'zone')}; {fix}"
        notes.append(Note("open_zones", text, count=size))
    return declared


def add_centroids(
    network: Network,
    members: Mapping[str, Sequence[Any]],
    note: Note,
    centres: Floats | None = None,
    **costs: Floats,
) -> Network:
    """Return the network with a centroid for each key of `members`, joined to and from its nodes.

    The connectors are free, except that `costs` may give link columns such as `free_time`, with a
    value for each member. Without `centres`, a centroid lies at the mean of its members' points.
    """
    if not members:
        return network
    spokes = [(centroid, node) for centroid, nodes in members.items() for node in nodes]
    ends = spokes + [spoke[::-1] for spoke in spokes]
    size, taken = network.links.size, set(map(str, network.links))
    rows = np.concatenate([np.arange(size), np.zeros(len(ends), np.int64)])
    parts = link_arguments(network, rows)
    for name, value in (_CONNECTOR | _CONNECTOR_KIND | {"lanes": np.nan}).items():
        parts[name][size:] = value
    for name, values in costs.items():
        parts[name][size:] = np.tile(values, 2)
    for name, column in parts["labels"].items():
        column[size:] = "connector" if name in ROAD_CLASSES else ""
    added = {
        "from_node": [tail for tail, _ in ends],
        "to_node": [head for _, head in ends],
        "link": [unused(f"{tail} to {head}", taken) for tail, head in ends],
    }
    parts |= {name: parts[name][:size].tolist() + values for name, values in added.items()}
    parts |= {name: [*parts[name].tolist(), *members] for name in ("nodes", "zones")}
    if parts["geometry"]:
        parts["geometry"][size:] = [None] * len(ends)
    if network.coordinates is not None:
        points = network.coordinates[positions(network.nodes, ids([node for _, node in spokes]))]
        known = ~np.isnan(points[:, 0])
        zone = np.repeat(np.arange(len(members)), [len(nodes) for nodes in members.values()])
        sums = np.zeros((len(members), 3))
        np.add.at(sums, zone[known], np.column_stack([points[known], np.ones(known.sum())]))
        amid = sums[:, :2] / np.where(sums[:, 2:] > 0, sums[:, 2:], np.nan)
        centres = amid if centres is None else centres
        parts["coordinates"] = np.vstack([network.coordinates, centres])
    parts["notes"] += (note,)
    return network.replace(**parts)


def centroid_id(zone: str, nodes: set[str]) -> str:
    """Return the node id of a zone's centroid: the zone's id, prefixed with "zone " if taken."""
    while zone in nodes:
        zone = f"zone {zone}"
    return zone


def _marked(network: Network, nodes: Any) -> Array:
    marked = np.zeros(network.nodes.size + 1, bool)
    marked[positions(network.nodes, ids(nodes))] = True
    return marked[:-1]


def _can_be_crossed(network: Network) -> Array:
    """Return a mask of the nodes that have a way in, a way out and more than one neighbour."""
    size, tail, head = network.nodes.size, network.tail, network.head
    pairs = np.unique(np.concatenate([tail * size + head, head * size + tail]))
    ways_in, ways_out = np.bincount(head, minlength=size), np.bincount(tail, minlength=size)
    neighbours = np.bincount(pairs // size, minlength=size)
    return (ways_in > 0) & (ways_out > 0) & (neighbours > 1)


def _cuts_off(network: Network, before: Array, after: Array, demands: Sequence[Demand]) -> bool:
    """Return whether a trip has a route with the centroids `before`, and none with those `after`.

    Both are masks over the nodes.
    """
    for demand in demands:
        moving = demand.vehicles > 0
        origin = positions(network.nodes, demand.origin[moving])
        destination = positions(network.nodes, demand.destination[moving])
        is_trip = (origin >= 0) & (destination >= 0) & (origin != destination)
        origin, destination = origin[is_trip], destination[is_trip]
        lost = ~reachable(network, after, origin, destination)
        if lost.any() and reachable(network, before, origin[lost], destination[lost]).any():
            return True
    return False
