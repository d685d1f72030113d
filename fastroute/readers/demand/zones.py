"""Demand between zones, on a network whose nodes say which zone they lie in."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fastroute.base.columns import ids
from fastroute.base.errors import count
from fastroute.base.notes import Note, warning
from fastroute.model.demand import Demand, StatedIds
from fastroute.model.link_names import made_up_nodes, made_up_warning
from fastroute.model.network import Network
from fastroute.native.arrays import Array
from fastroute.readers.demand.centroids import add_centroids, centroid_id, choose_centroids
from fastroute.readers.demand.one_demand import Stated
from fastroute.readers.keywords import ReadOptions
from fastroute.readers.networks.gmns import NO_ZONE
from fastroute.readers.networks.network_input import NetworkInput, Zones


def attach(
    parsed: NetworkInput, demands: Sequence[Stated], options: ReadOptions
) -> tuple[Network, list[Demand]]:
    """Return the network with its centroids, and the demands with node ids in place of zone ids."""
    network, nodes = parsed.network, _texts(parsed.network.nodes)
    named = [_named(entry.demand) if parsed.zones else set() for entry in demands]
    unnamed = set(NO_ZONE).difference(*named)
    zones = {zone: members for zone, members in parsed.zones.items() if zone not in unnamed}
    notes: list[Note] = []
    placed, is_zonal = [], not demands
    stated_nodes = nodes - set(map(str, made_up_nodes(network)))
    for (demand, meaning), used in zip(demands, named, strict=True):
        by_zone, note = _names_zones(options.demand_ids or meaning, used, zones, stated_nodes)
        if not by_zone and made_up_nodes(network):
            notes += made_up_warning(network, sorted(_named(demand)), "the demand names")
        placed.append(_moved(demand, zones if by_zone else {}, nodes, note))
        if zones:
            is_plain = by_zone == _names_zones(None, used, zones, stated_nodes)[0]
            placed[-1] = _with_ids(placed[-1], demand, list(zones) if by_zone else [], is_plain)
        is_zonal |= by_zone
    is_centroid = choose_centroids(replace(parsed, zones=zones), placed, options.centroids, notes)
    single = [members[0] for members in zones.values() if len(members) == 1 and members[0] in nodes]
    changed: dict[str, Any] = {"open_zones": single} if single and is_zonal else {}
    if notes or changed or (is_centroid != network.is_zone).any():
        changed |= {"zones": network.nodes[is_centroid], "notes": [*network.notes, *notes]}
        network = network.replace(**changed)
    several = {
        centroid_id(zone, nodes): members for zone, members in zones.items() if len(members) > 1
    }
    zoned = f"{count(len(several), 'zone')} with several nodes"
    text = f"added a centroid with free connectors to {zoned}"
    note = Note("added_centroids", text, count=len(several))
    if not (is_zonal and zones):
        return network, placed
    own = {
        z: members[0] if len(members) == 1 else centroid_id(z, nodes)
        for z, members in zones.items()
        if members
    }
    zone_ids = {zone: node for zone, node in own.items() if node in nodes or node in several}
    return add_centroids(network, several, note).replace(zone_ids=zone_ids), placed


def _names_zones(
    meaning: str | None, used: set[str], zones: Zones, nodes: set[str]
) -> tuple[bool, Note | None]:
    """Return whether the ids that a demand has `used` are zone ids, and a note on that or None.

    `meaning` is "zones" or "nodes" if the user or the input says which they are.
    """
    if not zones and meaning == "zones":
        text = "read the demand's zone ids as node ids, since no node names its zone"
        return False, Note("ids_as_nodes", text)
    if not zones or meaning:
        return bool(zones) and meaning == "zones", None
    strange, shared = used - zones.keys(), used & zones.keys()
    if strange and used <= nodes and 2 * sum(z in zones[z] for z in shared) >= len(shared):
        text = (
            f"read the demand's ids as node ids, since the zones lack "
            f"{count(len(strange), 'id')} and the nodes none; --demand-ids overrides that"
        )
        return False, warning("ids_as_nodes", text, count=len(strange))
    if any(zones[zone] != [zone] for zone in shared & nodes):
        text = "read the demand's ids as zone ids; --demand-ids nodes overrides that"
        return True, Note("ids_as_zones", text)
    return True, None


def _moved(demand: Demand, zones: Zones, nodes: set[str], note: Note | None) -> Demand:
    if not (zones or note):
        return demand
    single = {zone: members[0] for zone, members in zones.items() if len(members) == 1}

    def place(column: Array) -> Array:
        distinct, rows = np.unique(column, return_inverse=True)
        return ids([single.get(z) or centroid_id(z, nodes) for z in map(str, distinct.tolist())])[
            rows
        ]

    moved = copy.copy(demand)
    if note:
        moved.notes += (note,)
    if zones:
        moved.origin, moved.destination = place(demand.origin), place(demand.destination)
    return moved


def _with_ids(placed: Demand, original: Demand, zones: list[str], is_plain: bool) -> Demand:
    kind = "zone" if zones else "node"
    headings = ("origin", "destination") if is_plain else (f"o_{kind}_id", f"d_{kind}_id")
    placed = copy.copy(placed)
    columns = dict(zip(headings, (original.origin, original.destination), strict=True))
    placed.stated_ids = StatedIds(columns, zones)
    return placed


def _named(demand: Demand) -> set[str]:
    moving = demand.vehicles > 0
    return _texts(demand.origin[moving]) | _texts(demand.destination[moving])


def _texts(column: Array) -> set[str]:
    return set(map(str, set(column.tolist())))
