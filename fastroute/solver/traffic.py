"""What all populations share: the load, cost and price of every arc.

An arc is `step * edges + edge`. Loads are sums of integers, so they are the same in whatever order
threads and processes add to them.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fastroute.model.costs import LocalCost
from fastroute.model.game import Game
from fastroute.model.graph import Graph
from fastroute.model.latency import LATENCY, latency_at
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.jit import inlined, kernel
from fastroute.native.records import record
from fastroute.result import NO_PRICES, Prices
from fastroute.solver.peers import Peers

EDGE = record(**dict.fromkeys(("limit", "penalty", *(LATENCY.names or ())), np.float64))
LATENCY_NOW = record(time=np.float64, slope=np.float64)


class LocalTerms(NamedTuple):
    """A LocalCost by edge. An axis of length 1 holds for every row or step."""

    linear: Floats  # (rows, steps, edges)
    quadratic: Floats
    common: Floats  # (steps, edges): the part of `linear` that every row pays
    present: bool


class Costs(NamedTuple):
    """What a best response sees."""

    shared: Floats  # (steps, edges): the marginal cost without a population's own terms
    latency: Array  # (steps, edges) of LATENCY_NOW, where there is a load
    local: LocalTerms


@inlined
def term_at(table: Floats, row: int, step: int, edge: int) -> float:
    return table[min(row, table.shape[0] - 1), min(step, table.shape[1] - 1), edge]


@inlined
def to_units(vehicles: float, unit: float) -> int:
    return int(vehicles / unit + 0.5)


@inlined
def price_at(edge: Any, multiplier: float, load: float) -> float:
    return max(0.0, multiplier + edge.penalty * (load - edge.limit))


class Traffic:
    def __init__(self, game: Game) -> None:
        graph, self.game = game._graph, game
        self.width = graph.link.size
        self.edges = np.zeros(self.width, EDGE)
        self.edges["power"], self.edges["limit"] = 1.0, np.inf
        links = graph.edge[: game.network.links.size]
        for name in LATENCY.names or ():
            self.edges[name][links] = game._latency[name]
        self.edges["limit"][links] = game.limit
        self.limited = bool(np.isfinite(game.limit).any())
        # A power of two, with room for all vehicles on one arc.
        self.unit = 2.0 ** (math.frexp(game._supplies.vehicles.sum())[1] - 61)

        shape = (game.horizon, self.width)
        self.load = np.zeros(game.horizon * self.width, np.int64)
        self.multiplier = np.zeros(self.load.size)
        self.position = np.zeros(self.load.size, np.uint32)  # among the arcs in play
        local = _local_terms(game)
        self.costs = Costs(np.empty(shape), np.zeros(shape, LATENCY_NOW), local)
        self.free_cost = np.zeros(self.width)
        self.free_cost[links] = game._free_cost
        self.costs.shared[:] = self.free_cost + local.common
        self.watched = np.empty(0, np.int64)  # the arcs with a multiplier or beyond their limit

    def pool_loads(self, peers: Peers) -> None:
        """Add the other processes' loads to ours, and bring every cost up to date."""
        arcs = np.flatnonzero(self.load != 0)
        if peers.size > 1:
            everyones, units = peers.share(arcs), peers.share(self.load[arcs])
            self.load[arcs] = 0
            np.add.at(self.load, everyones, units)
            arcs = np.flatnonzero(self.load != 0)
        self.refresh(np.union1d(arcs, self.watched) if self.watched.size else arcs)

    def set_multipliers(self, prices: Prices) -> None:
        """Start from these multipliers, on the links that have a limit."""
        arcs = self.arcs_of(prices)
        limited = self.edges["limit"][arcs % self.width] < np.inf
        self.multiplier[arcs[limited]] = prices.value[limited]
        self.watched = np.sort(arcs[limited])

    def refresh(self, arcs: Ints) -> None:
        """Bring costs up to date. `arcs` holds the watched arcs and all whose load changed."""
        watch = np.empty(arcs.size, np.bool_)
        state = (self.load, self.unit, self.multiplier, self.game.options.system_optimum)
        _refresh(self.edges, arcs, *state, self.costs, watch)
        if self.limited:
            self.watched = np.sort(arcs[watch])

    def watched_state(self) -> tuple[Floats, Floats, Floats]:
        """The load, limit and price of each watched arc."""
        if not self.watched.size:
            return NO_PRICES.value, NO_PRICES.value, NO_PRICES.value
        edge, load = self.watched % self.width, self.load[self.watched].astype(float) * self.unit
        limit, penalty = self.edges["limit"][edge], self.edges["penalty"][edge]
        return load, limit, np.maximum(self.multiplier[self.watched] + penalty * (load - limit), 0)

    def sparse(self, values: Floats) -> Prices:
        """The positive ones of `values`, given per watched arc, by step and link."""
        if not values.size:
            return NO_PRICES
        step, edge = np.divmod(self.watched[values > 0], self.width)
        link = self.game._graph.link[edge].astype(np.int64)
        order = np.lexsort((link, step))
        return Prices(step[order], link[order], values[values > 0][order])

    def arcs_of(self, prices: Prices) -> Ints:
        return prices.step.astype(np.int64) * self.width + self.game._graph.edge[prices.link]


@kernel
def _refresh(
    edges: Array,
    arcs: Ints,
    load: Ints,
    unit: float,
    multiplier: Floats,
    social: bool,
    costs: Costs,
    watch: Array,
) -> None:
    """Overwrite `costs` at `arcs`, and say in `watch` which of them to watch."""
    common = costs.local.common
    for position, arc in enumerate(arcs):
        step, edge = divmod(arc, edges.size)
        vehicles = load[arc] * unit
        time, slope, _ = latency_at(edges[edge], vehicles)
        cost = time + common[min(step, common.shape[0] - 1), edge]
        if social:
            cost += vehicles * slope
        watch[position] = False
        if edges[edge].limit < np.inf:
            cost += price_at(edges[edge], multiplier[arc], vehicles)
            watch[position] = multiplier[arc] > 0 or vehicles > edges[edge].limit
        costs.shared[step, edge] = cost
        now = costs.latency[step, edge]
        now.time, now.slope = time, slope


def no_local_terms(edges: int) -> LocalTerms:
    zero = np.zeros((1, 1, edges))
    return LocalTerms(zero, zero, zero[0], False)


def _local_terms(game: Game) -> LocalTerms:
    cost, graph = game.local_cost, game._graph
    if not isinstance(cost, LocalCost) or not (cost.linear.any() or cost.quadratic.any()):
        return no_local_terms(graph.link.size)
    links = game.network.links.size
    linear, quadratic = (_by_edge(graph, links, table) for table in (cost.linear, cost.quadratic))
    return LocalTerms(linear, quadratic, linear.min(axis=0), True)


def _by_edge(graph: Graph, links: int, table: Floats) -> Floats:
    result = np.zeros((*table.shape[:2], graph.link.size))
    result[:, :, graph.edge[:links]] = table
    return result


def cost_rows(game: Game) -> Ints:
    """Each population's row of the local cost."""
    cost = game.local_cost
    if isinstance(cost, LocalCost) and cost.row is not None:
        return cost.row
    return np.arange(game.populations)
