"""A network with the links that changes add to it, and without them again."""

from typing import Any

import numpy as np

from fastroute.base.columns import positions, refuse
from fastroute.base.sources import Places
from fastroute.model.network import PER_LINK, Network, link_arguments


def with_links(network: Network, new: Network) -> Network:
    """Return the network with these links after its own, and any new nodes after its own."""
    taken = positions(network.links, new.links) >= 0
    refuse(taken, new.links, "link", new.source, "a new link needs an id that no other has")
    size, added = network.links.size, positions(network.nodes, new.nodes) < 0
    rows = np.append(np.arange(size), np.zeros(new.links.size, np.int64))
    parts, more = link_arguments(network, rows), link_arguments(new, np.arange(new.links.size))
    for name in PER_LINK:
        parts[name][size:] = more[name]
    for name in ("from_node", "to_node", "link"):
        parts[name] = [*parts[name][:size].tolist(), *more[name].tolist()]
    parts["nodes"] = [*network.nodes.tolist(), *new.nodes[added].tolist()]
    parts["labels"] = {
        name: [*_label(network, name), *_label(new, name)] for name in network.labels | new.labels
    }
    if network.geometry or new.geometry:
        parts["geometry"] = [*_lines(network), *_lines(new)]
    if network.coordinates is not None:
        places = (
            np.full((added.sum(), 2), np.nan) if new.coordinates is None else new.coordinates[added]
        )
        parts["coordinates"] = np.vstack([network.coordinates, places])
    return network.replace(**parts)


def without_links(network: Network, new: Network) -> Network:
    """Return the network without those of these links that it has, and the nodes of only those."""
    kept = np.flatnonzero(positions(new.links, network.links) < 0)
    if kept.size == network.links.size:
        return network
    is_used = network.is_zone | (positions(new.nodes, network.nodes) < 0)
    is_used[network.tail[kept]] = is_used[network.head[kept]] = True
    is_used[positions(network.nodes, network.open_zones)] = True
    places = None if network.coordinates is None else network.coordinates[is_used]
    parts = link_arguments(network, kept) | {"nodes": network.nodes[is_used], "coordinates": places}
    return network.replace(**parts)


def joined(one: Network | None, other: Network | None) -> Network | None:
    """Return the new links of two sets of changes together. One that both add alike comes once."""
    if one is None or other is None:
        return one or other
    known = signatures(one)
    rows = np.flatnonzero([link not in known for link in signatures(other)])
    if not rows.size:
        return one
    other = other.replace(**link_arguments(other, rows))
    for row, twin in enumerate(positions(one.links, other.links).tolist()):
        why = f"{one.source.at(twin)} adds another link with that id" if twin >= 0 else ""
        refuse((np.arange(rows.size) == row) & bool(why), other.links, "link", other.source, why)
    places = Places.of((one.source, one.links.size), (other.source, rows.size))
    return with_links(one, other).replace(source=places)


def signatures(network: Network) -> list[str]:
    """Return a text for each link that differs if the link does, in all but its looks."""
    ends = (network.nodes[network.tail], network.nodes[network.head])
    columns = [network.links.astype(str), *(end.astype(str) for end in ends)]
    columns += [getattr(network, name) for name in PER_LINK]
    return list(map(repr, zip(*(column.tolist() for column in columns), strict=True)))


def _label(network: Network, name: str) -> Any:
    return network.labels.get(name, [""] * network.links.size)


def _lines(network: Network) -> list[Any]:
    return network.geometry or [None] * network.links.size
