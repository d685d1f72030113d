"""Static user equilibrium in plain arrays, and the certificate of any tool's link volumes.

Assignment tools report vehicles by class and link, not by pair. That is enough for the Wardrop gap,
which is found here with SciPy's Dijkstra, from the volumes as they are.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import fastroute as fr

_TREES = 128  # found at once, which bounds the memory


class StaticClass(NamedTuple):
    """One class. Nodes are positions."""

    origin: np.ndarray
    destination: np.ndarray
    vehicles: np.ndarray
    pce: float
    fixed: np.ndarray  # per link, its weighted length and toll
    allowed: np.ndarray


class WardropGap(NamedTuple):
    relative_gap: float
    limit_violation: float
    total_cost: float
    conservation_error: float


class Static:
    """A steady Wardrop game with BPR links. `turns` maps pairs of link positions to penalties."""

    def __init__(self, network: fr.Network, demand: fr.Demand, options: dict[str, Any]) -> None:
        known = {"steady", "fleet_size", "demand_scale", "length_weight", "toll_weight", "classes"}
        classes = list(options.get("classes", {"": {}}).values())
        wardrop = all((options | keys).get("fleet_size") == 0 for keys in classes)
        plain = not options.keys() - known - {"turns"} and np.isinf(network.limit).all()
        if not (options.get("steady") and wardrop and plain) or any(
            "operator" in c for c in classes
        ):
            raise NotImplementedError("the peers find steady Wardrop equilibria without limits")
        self.network = network
        self.classes = [_static_class(network, demand, options, keys) for keys in classes]
        place = {name: link for link, name in enumerate(network.links.tolist())}
        rules = zip(*options.get("turns", {}).values(), strict=True)
        self.turns = {(place[into], place[out]): penalty for into, out, penalty in rules}

    def certify(self, volumes: list[np.ndarray], turned: dict[Any, float]) -> WardropGap:
        """`volumes` are each class's vehicles a link, and `turned` all vehicles on each rule."""
        network, nodes = self.network, self.network.nodes.size
        load = sum(own.pce * x for own, x in zip(self.classes, volumes, strict=True))
        ratio = (load + network.background) / network.capacity
        time = network.free_time * (1 + network.b * ratio**network.power)
        spent = sum(self.turns[turn] * vehicles for turn, vehicles in turned.items() if vehicles)
        least = error = 0.0
        for own, x in zip(self.classes, volumes, strict=True):
            spent += x @ (time + own.fixed)
            least += self.least_cost(own, time + own.fixed)
            leaving = np.bincount(network.tail, x, nodes) - np.bincount(
                own.origin, own.vehicles, nodes
            )
            coming = np.bincount(network.head, x, nodes) - np.bincount(
                own.destination, own.vehicles, nodes
            )
            wrong = abs(leaving - coming).sum() + abs(coming[network.is_zone]).sum()
            wrong += abs(x[(x < 0) | ~own.allowed]).sum()
            error = max(error, wrong / own.vehicles.sum())
        return WardropGap(float(abs(1 - least / spent)), 0.0, float(spent), float(error))

    def least_cost(self, own: StaticClass, cost: np.ndarray) -> float:
        """Vertices are the nodes, the nodes as ends of trips, and the ends of links with rules."""
        network, nodes = self.network, self.network.nodes.size
        end = np.where(network.is_zone[network.head], nodes, 0) + network.head
        ruled = sorted({into for into, _ in self.turns if end[into] < nodes})
        end[ruled] = 2 * nodes + np.arange(len(ruled))
        links = np.flatnonzero(own.allowed)
        edges = [*zip(network.tail[links], end[links], cost[links], strict=True)]
        edges += [(node, nodes + node, 0.0) for node in range(nodes)]
        for into in ruled:
            edges.append((end[into], nodes + network.head[into], 0.0))
            for out in links[network.tail[links] == network.head[into]]:
                edges.append((end[into], end[out], cost[out] + self.turns.get((into, out), 0.0)))
        cheapest = {(a, b): weight for a, b, weight in sorted(edges, key=lambda edge: -edge[2])}
        size = 2 * nodes + len(ruled)
        graph = csr_array((list(cheapest.values()), np.transpose(list(cheapest))), (size, size))
        origins, row = np.unique(own.origin, return_inverse=True)
        total = 0.0
        for first in range(0, origins.size, _TREES):
            trips = (first <= row) & (row < first + _TREES)
            trees = dijkstra(graph, indices=origins[first : first + _TREES])
            total += own.vehicles[trips] @ trees[row[trips] - first, nodes + own.destination[trips]]
        return total


def beckmann(network: fr.Network, fixed: np.ndarray, load: np.ndarray) -> float:
    """The sum over the links of the integral of the cost."""
    delay = network.b * (load / network.capacity) ** network.power / (network.power + 1)
    return float(load @ (network.free_time * (1 + delay) + fixed))


def fixed_cost(network: fr.Network, keys: dict[str, Any]) -> np.ndarray:
    return keys.get("length_weight", 0) * network.length + keys.get("toll_weight", 0) * network.toll


def _static_class(network: fr.Network, demand: fr.Demand, options: Any, keys: Any) -> StaticClass:
    demand, order = keys.get("demand", demand), np.argsort(network.nodes)
    rows = (demand.origin != demand.destination) & (demand.vehicles > 0)
    origin, destination = (
        order[np.searchsorted(network.nodes, ids[rows], sorter=order)]
        for ids in (demand.origin, demand.destination)
    )
    vehicles = demand.vehicles[rows] * options.get("demand_scale", 1) * keys.get("demand_scale", 1)
    allowed = ~np.isin(network.links, keys.get("closed_links", ()))
    fixed = fixed_cost(network, options | keys)
    return StaticClass(origin, destination, vehicles, keys.get("pce", 1.0), fixed, allowed)
