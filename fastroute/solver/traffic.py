"""What all commodities share: the load, cost and price of every arc.

An arc is `step * edges + edge`. Loads are sums of integers, so they are the same in whatever order
threads and processes add to them.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fastroute.base.errors import InputError
from fastroute.flows.outcome import NO_PRICES, Prices
from fastroute.graph.expansion import edge_values
from fastroute.model.local_cost import LocalCost
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.intrinsics import signed
from fastroute.native.jit import inlined, kernel
from fastroute.native.records import record
from fastroute.native.threads import PerThread, Team
from fastroute.problem.cost import LATENCY_FIELDS, latency_at, marginal_at
from fastroute.problem.lowered import Lowered
from fastroute.solver.peers import Peers

ROAD = record(**LATENCY_FIELDS, limit=np.float64, penalty=np.float64)
LATENCY_NOW = record(time=np.float64, slope=np.float64)
UNIT_BITS = 61  # all vehicles on one arc leave two bits to spare
FINE = 2.0**-40  # of a unit: the grain of what rounding to units leaves over
_GRAIN = 20_000  # arcs that are worth a thread
_RESOLUTION = 1e-12  # of the smallest capacity or limit, to which loads are certified


class LocalTerms(NamedTuple):
    """A LocalCost by edge. An axis of length 1 holds for every row or step."""

    linear: Floats  # (rows, steps, edges)
    quadratic: Floats
    common: Floats  # (steps, edges): the part of `linear` that every row pays
    present: bool


class Costs(NamedTuple):
    """What the best responses of one class see."""

    shared: Floats  # (steps, edges): the marginal cost without a commodity's own terms
    latency: Array  # (steps, edges) of LATENCY_NOW, where there is a load
    local: LocalTerms
    surcharge: Floats  # (1 or steps, edges), or no rows: the class's cost beyond the latency


class Mix(NamedTuple):
    """How the layers of a load, in units, weigh with each class."""

    unit: float  # in vehicles
    size: Floats  # per layer, a unit's car equivalents
    pce: Floats  # per class
    layer: Ints
    minds: Floats  # (classes, layers): the class's pce times the vehicles of a unit, or 0


@inlined
def term_at(table: Floats, row: int, step: int, edge: int) -> float:
    return table[min(row, table.shape[0] - 1), min(step, table.shape[1] - 1), edge]


@inlined
def at_step(table: Array, step: int, edge: int) -> Any:
    return table[min(step, table.shape[0] - 1), edge]


@inlined
def extra_linear(local: LocalTerms, row: int, step: int, edge: int) -> float:
    """The part of a row's linear cost that the shared cost lacks."""
    return term_at(local.linear, row, step, edge) - at_step(local.common, step, edge)


@inlined
def to_units(vehicles: float, unit: float) -> int:
    return int(vehicles / unit + 0.5)


@inlined
def weighed(load: Ints, arc: int, weights: Floats) -> float:
    """The sum over an arc's layers."""
    if weights.size == 1:
        return load[arc] * weights[0]
    total = 0.0
    for layer, weight in enumerate(weights):
        total += load[np.int64(arc) * weights.size + layer] * weight
    return total


@inlined
def price_at(road: Any, multiplier: float, load: float) -> float:
    return max(0.0, multiplier + road.penalty * (load - road.limit))


class Traffic:
    """`most` is the most vehicles that any arc may carry; by default, all of them."""

    def __init__(self, game: Lowered, team: Team, most: float = 0.0) -> None:
        self.game, self.team, self.edges = game, team, game.graph.link.size
        self.roads, self.road_at = self._roads()
        self.limited = bool(np.isfinite(game.roads.limit).any())
        self.unit = load_unit(game, most)
        self.mix = _mix(game, self.unit)
        arcs = game.horizon * self.edges
        self.load = np.zeros(arcs * game.layers, np.int64)
        # Where a link is tiny beside the demand, the certificate needs what rounding left over.
        self.fine = np.zeros(self.load.size if most or self._is_coarse() else 0, np.int64)
        self.multiplier = np.zeros(arcs)
        # Each arc's among the arcs in play.
        self.positions: PerThread[Ints] = PerThread(lambda: np.zeros(arcs, np.uint32))
        self.watched = np.empty(0, np.int64)  # the arcs with a multiplier or beyond their limit

        local, shape = _local_terms(game), (game.horizon, self.edges)
        self._shared, now = np.empty((len(game.classes), *shape)), np.zeros(shape, LATENCY_NOW)
        extras = (np.where(terms.barred, np.inf, terms.surcharge) for terms in game.classes)
        self._surcharge = np.array([self.by_road(extra) for extra in extras])
        self.costs = []
        for number, terms in enumerate(game.classes):
            free = np.broadcast_to(game.edge_costs(number) + local.common, shape)
            copy = partial(_copy_rows, free, self._shared[number])
            team.split(copy, game.horizon, 1 + _GRAIN // self.edges)
            own = self.by_road(terms.surcharge)[
                self.road_at[: len(self.road_at) * terms.surcharge.any()]
            ]
            self.costs.append(Costs(self._shared[number], now, local, own))

    def by_road(self, values: Array) -> Array:
        """A value for each of the game's roads, in the order of `roads`; 0 for turns and waits."""
        links = self.game.links
        return np.append(edge_values(self.game.graph, values[:links]), values[links:])

    def road_of(self, arcs: Ints) -> Ints:
        return self.road_at.ravel()[arcs % self.road_at.size]

    def share_loads(self, peers: Peers) -> None:
        """Add the other processes' loads to ours, and bring every cost up to date."""
        arcs = _add_up(self.load, peers) // self.game.layers
        self.refresh(
            np.union1d(arcs, self.watched) if self.watched.size or self.game.layers > 1 else arcs
        )

    def refine(self, peers: Peers) -> None:
        """Likewise for `fine`."""
        _add_up(self.fine, peers)
        self.refresh(np.arange(self.multiplier.size))

    def carry(self, class_load: Floats) -> None:
        """Take these vehicles, by class, step and link or turn, as the load."""
        game = self.game
        units = np.zeros((game.horizon, self.edges, game.layers))
        for terms, own in zip(game.classes, class_load, strict=True):
            units[:, game.graph.edge[: game.width], terms.layer] += own / self.unit
        items, self.load[:] = np.flatnonzero(units), 0
        rest, self.load[items] = np.modf(units.ravel()[items])
        self.fine[items] = np.rint(rest / FINE)
        self.refresh(np.union1d(items // game.layers, self.watched))

    def set_multipliers(self, prices: Prices) -> None:
        """Start from these multipliers, on the links that have a limit."""
        arcs = self.arcs_of(prices)
        limited = self.roads["limit"][self.road_of(arcs)] < np.inf
        self.multiplier[arcs[limited]] = prices.value[limited]
        self.watched = np.sort(arcs[limited])

    def refresh(self, arcs: Ints) -> None:
        """Bring costs up to date. `arcs` holds the watched arcs and all whose load changed."""
        watch = np.empty(arcs.size, np.bool_)
        state = (self.load, self.fine, self.multiplier)
        tables = (self._surcharge, self.costs[0].local.common, self._shared, self.costs[0].latency)
        inputs = (self.roads, self.road_at, self.mix, state, tables)
        self.team.split(lambda part: _refresh(*inputs, arcs[part], watch[part]), arcs.size, _GRAIN)
        if self.limited:
            self.watched = np.sort(arcs[watch])

    def watched_state(self) -> tuple[Floats, Floats, Floats]:
        """The load, limit and price of each watched arc."""
        if not self.watched.size:
            return NO_PRICES.value, NO_PRICES.value, NO_PRICES.value
        roads, size = self.roads[self.road_of(self.watched)], self.mix.size
        units = self.load.reshape(-1, size.size)[self.watched].astype(np.float64)
        if self.fine.size:
            units += FINE * self.fine.reshape(-1, size.size)[self.watched]
        load, limit = (units * size).sum(axis=1), roads["limit"]
        price = self.multiplier[self.watched] + roads["penalty"] * (load - limit)
        return load, limit, np.maximum(price, 0)

    def bare_costs(self, prices: Prices) -> list[Costs]:
        """Each class's costs if open arcs cost `prices` and nothing else."""
        now, bare = np.zeros(self._shared.shape[1:], LATENCY_NOW), []
        for pce, costs in zip(self.mix.pce, self.costs, strict=True):
            shared = np.where(costs.shared < np.inf, 0.0, np.inf)
            shared.ravel()[self.arcs_of(prices)] += pce * prices.value
            bare.append(Costs(shared, now, no_local_terms(self.edges), costs.surcharge))
        return bare

    def sparse(self, values: Floats) -> Prices:
        """The positive ones of `values`, given per watched arc, by step and link."""
        if not values.size:
            return NO_PRICES
        step, edge = np.divmod(self.watched[values > 0], self.edges)
        link = self.game.graph.link[edge].astype(np.int64)
        order = np.lexsort((link, step))
        return Prices(step[order], link[order], values[values > 0][order])

    def arcs_of(self, prices: Prices) -> Ints:
        return prices.step.astype(np.int64) * self.edges + self.game.graph.edge[prices.link]

    def _roads(self) -> tuple[Array, Ints]:
        """A road for each edge and then those of spans; and the road of each arc."""
        game, given = self.game, self.game.roads
        place = np.append(
            game.graph.edge[: game.links], self.edges + np.arange(given.link.size - game.links)
        )
        roads = np.zeros(self.edges + given.link.size - game.links, ROAD)
        roads["power"], roads["limit"] = 1.0, np.inf
        for name in LATENCY_FIELDS:
            roads[name][place] = given.latency[name]
        roads["limit"][place] = given.limit
        roads["base"][game.graph.edge[game.links : game.width]] = game.turns.penalty
        road_at = np.tile(np.arange(self.edges, dtype=np.uint32), (len(given.at), 1))
        road_at[:, place[: game.links]] = place[given.at]
        return roads, road_at

    def _is_coarse(self) -> bool:
        roads = self.game.roads
        least = np.where(
            roads.latency["delay"] > 0, np.minimum(roads.capacity, roads.limit), roads.limit
        ).min()
        unit = self.mix.size.max()
        if unit * FINE > _RESOLUTION * least:
            raise InputError(
                f"a capacity or limit of {least:.3g} a step is too small beside a demand of "
                f"{self.game.populations.vehicles.sum():.3g} for loads to be exact"
            )
        return bool(unit > _RESOLUTION * least)


def load_unit(game: Lowered, most: float = 0.0) -> float:
    """The vehicles in one unit of load: a power of two."""
    total = max(game.populations.supplies.vehicles.sum(), most)
    return 2.0 ** (math.frexp(total)[1] - UNIT_BITS)


def _add_up(counts: Ints, peers: Peers) -> Ints:
    """Add the other processes' counts to ours. Returns where they are not zero."""
    items = np.flatnonzero(counts != 0)
    if peers.size == 1:
        return items
    everyones, units = peers.share(items), peers.share(counts[items])
    counts[items] = 0
    np.add.at(counts, everyones, units)
    return np.flatnonzero(counts != 0)


def _copy_rows(source: Floats, target: Floats, rows: slice) -> None:
    target[rows] = source[rows]


def _mix(game: Lowered, unit: float) -> Mix:
    pce, layer = np.array([c.pce for c in game.classes]), np.array([c.layer for c in game.classes])
    size, minds = np.empty(game.layers), np.zeros((pce.size, game.layers))
    size[layer] = pce * unit
    for row, terms in zip(minds, game.classes, strict=True):
        row[list(terms.minds)] = terms.pce * unit
    return Mix(unit, size, pce, layer, minds)


@kernel
def _refresh(
    roads: Array,
    road_at: Ints,
    mix: Mix,
    state: tuple[Ints, Ints, Floats],
    tables: tuple[Floats, Floats, Floats, Array],
    arcs: Ints,
    watch: Array,
) -> None:
    """Overwrite the last two `tables` at `arcs`, and say in `watch` which of them to watch."""
    (units, fine, multiplier), (surcharge, common, shared, latency) = state, tables
    for position, arc in enumerate(arcs):
        step = signed(np.uint32(arc) // np.uint32(road_at.shape[1]))
        edge = arc - step * road_at.shape[1]
        number = at_step(road_at, step, edge)
        road, load, price = roads[number], weighed(units, arc, mix.size), 0.0
        if fine.size:
            load += FINE * weighed(fine, arc, mix.size)
        latency[step, edge].time, latency[step, edge].slope, _ = latency_at(road, load)
        watch[position] = False
        if road.limit < np.inf:
            price = price_at(road, multiplier[arc], load)
            watch[position] = multiplier[arc] > 0 or load > road.limit
        for own in range(mix.pce.size):
            cost = latency[step, edge].time
            if mix.minds[own, mix.layer[own]] > 0:
                minded = weighed(units, arc, mix.minds[own])
                if fine.size:
                    minded += FINE * weighed(fine, arc, mix.minds[own])
                cost = marginal_at(road, load, minded)[0]
            cost += surcharge[own, number] + at_step(common, step, edge)
            shared[own, step, edge] = cost + mix.pce[own] * price


def no_local_terms(edges: int) -> LocalTerms:
    zero = np.zeros((1, 1, edges))
    return LocalTerms(zero, zero, zero[0], False)


def _local_terms(game: Lowered) -> LocalTerms:
    cost, graph = game.local_cost, game.graph
    if not isinstance(cost, LocalCost) or not (cost.linear.any() or cost.quadratic.any()):
        return no_local_terms(graph.link.size)
    linear, quadratic = (
        edge_values(graph, np.broadcast_to(table, (*table.shape[:2], game.links)))
        for table in (cost.linear, cost.quadratic)
    )
    return LocalTerms(linear, quadratic, linear.min(axis=0), True)
