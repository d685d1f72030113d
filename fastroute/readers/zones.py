"""Demand between zones, on a network whose nodes say which zone they lie in."""

import numpy as np

from fastroute.model.columns import ids
from fastroute.model.demand import Demand
from fastroute.model.errors import count
from fastroute.model.network import Network
from fastroute.native.arrays import Array
from fastroute.readers.extra_links import add_centroids

Zones = dict[str, list[str]]  # the nodes of each zone


def with_centroids(network: Network, zones: Zones) -> Network:
    """The network with a centroid for each zone of several nodes."""
    nodes = _texts(network.nodes)
    several = {_label(zone, nodes): members for zone, members in zones.items() if len(members) > 1}
    return add_centroids(network, several)


def attach(
    network: Network, zones: Zones, demand: Demand, meaning: str | None
) -> tuple[Network, Demand]:
    """The demand between node ids. `meaning` says what its ids are: "zones", "nodes" or unknown."""
    if not zones and meaning == "zones":
        note = "read the demand's zone ids as node ids, since no node names its zone"
        return network, _moved(demand, demand.origin, demand.destination, [*demand.notes, note])
    if not zones or meaning == "nodes":
        return network, demand
    nodes, notes = _texts(network.nodes), list(demand.notes)
    moving = demand.vehicles > 0
    used = _texts(demand.origin[moving]) | _texts(demand.destination[moving])
    if meaning is None:
        strange, shared = used - zones.keys(), used & zones.keys()
        if strange and used <= nodes and 2 * sum(z in zones[z] for z in shared) >= len(shared):
            notes.append(
                f"warning: read the demand's ids as node ids, since the zones lack "
                f"{count(len(strange), 'id')} and the nodes none; --demand-ids overrides that"
            )
            return network, _moved(demand, demand.origin, demand.destination, notes)
        if any(zones[zone] != [zone] for zone in shared & nodes):
            notes.append("read the demand's ids as zone ids; --demand-ids nodes overrides that")
    single = {zone: members[0] for zone, members in zones.items() if len(members) == 1}

    def place(column: Array) -> Array:
        distinct, rows = np.unique(column, return_inverse=True)
        return ids([single.get(z) or _label(z, nodes) for z in map(str, distinct.tolist())])[rows]

    moved = _moved(demand, place(demand.origin), place(demand.destination), notes)
    return with_centroids(network, zones), moved


def _label(zone: str, nodes: set[str]) -> str:
    """The node id that stands for a zone: its own id, unless a node has that."""
    while zone in nodes:
        zone = f"zone {zone}"
    return zone


def _texts(column: Array) -> set[str]:
    return set(map(str, set(column.tolist())))


def _moved(demand: Demand, origin: Array, destination: Array, notes: list[str]) -> Demand:
    return Demand(
        origin,
        destination,
        demand.vehicles,
        departure=demand.departure,
        population=demand.population,
        notes=notes,
        source=demand.source,
    )
