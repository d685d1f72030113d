"""Links that an input implies and does not list: the way back, and connectors to zones."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fastroute.model.columns import ids, positions
from fastroute.model.errors import count
from fastroute.model.network import LINK_COLUMNS, Network, link_arguments
from fastroute.native.arrays import Array

_CONNECTOR = dict.fromkeys(LINK_COLUMNS, 0.0) | {"capacity": 1e9, "power": 1.0, "limit": np.inf}


def add_reverses(network: Network, two_way: Array) -> Network:
    """The network with a link `ID reverse` for the way back along each two-way link."""
    rows = np.flatnonzero(two_way & (network.tail != network.head))
    if not rows.size:
        return network
    parts = link_arguments(network, np.concatenate([np.arange(network.links.size), rows]))
    added = slice(network.links.size, None)
    parts["from_node"][added] = network.nodes[network.head[rows]]
    parts["to_node"][added] = network.nodes[network.tail[rows]]
    parts["link"] = network.links.tolist() + [f"{link} reverse" for link in network.links[rows]]
    if shapes := parts["geometry"]:
        shapes[added] = [None if shape is None else shape[::-1] for shape in shapes[added]]
    parts["notes"] += (f"added the way back along {count(rows.size, 'two-way link')}",)
    return Network(**parts)


def add_centroids(network: Network, members: Mapping[str, Sequence[Any]]) -> Network:
    """The network with a zone node for each key, joined freely to and from its members."""
    if not members:
        return network
    spokes = [(centroid, node) for centroid, nodes in members.items() for node in nodes]
    ends = spokes + [spoke[::-1] for spoke in spokes]
    size = network.links.size
    parts = link_arguments(
        network, np.concatenate([np.arange(size), np.zeros(len(ends), np.int64)])
    )
    for name, value in _CONNECTOR.items():
        parts[name][size:] = value
    added = {
        "from_node": [tail for tail, _ in ends],
        "to_node": [head for _, head in ends],
        "link": [f"{tail} to {head}" for tail, head in ends],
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
        centres = sums[:, :2] / np.where(sums[:, 2:] > 0, sums[:, 2:], np.nan)
        parts["coordinates"] = np.vstack([network.coordinates, centres])
    zones = count(len(members), "zone")
    parts["notes"] += (f"added a centroid with free connectors to {zones} with several nodes",)
    return Network(**parts)
