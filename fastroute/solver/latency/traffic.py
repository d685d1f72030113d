"""What all commodities share: the load, cost and price of every arc.

An arc is `step * edges + edge`. Loads are sums of integers, so they are the same in whatever order
threads and processes add to them.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from fastroute.base.errors import InputError
from fastroute.graph.expansion import edge_values
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.intrinsics import signed
from fastroute.native.jit import inlined, kernel
from fastroute.native.records import record
from fastroute.native.threads import PerThread, Team
from fastroute.problem.cost import (
    LATENCY_NOW,
    Costs,
    at_step,
    local_terms,
    marginal_at,
    no_local_terms,
    price_at,
)
from fastroute.problem.latency import LATENCY_FIELDS, latency_at
from fastroute.problem.lowered import Lowered
from fastroute.solution.outcome import NO_PRICES, Prices
from fastroute.solver.peers import Peers

ROAD = record(**LATENCY_FIELDS, limit=np.float64, penalty=np.float64)
UNIT_BITS = 61  # all vehicles on one arc leave two bits to spare
FINE = 2.0**-40  # of a unit: the grain of what rounding to units leaves over
_GRAIN = 20_000  # arcs that are worth a thread
_RESOLUTION = 1e-12  # of the smallest capacity or limit, to which loads are certified


class _Tables(NamedTuple):
    """What `_refresh` reads, by road or by arc, and the two tables that it writes."""

    roads: Array
    road_at: Ints
    load: Ints
    fine: Ints
    multiplier: Floats
    surcharge: Floats  # (classes, roads); infinite where barred
    common: Floats
    shared: Floats  # (classes, steps, edges)
    latency: Array


class Mix(NamedTuple):
    """The factors that turn an arc's load, in units by layer, into car equivalents."""

    unit: float  # in vehicles
    size: Floats  # per layer, a unit's car equivalents
    pce: Floats  # per class
    layer: Ints
    minds: Floats  # (classes, layers): the class's pce times the vehicles of a unit, or 0


@inlined
def to_units(vehicles: float, unit: float) -> int:
    """Return `vehicles`, which are not negative, rounded to whole units of load."""
    return int(vehicles / unit + 0.5)


@inlined
def weighed(load: Ints, arc: int, weights: Floats) -> float:
    """Return the sum over an arc's layers of `load * weights`."""
    if weights.size == 1:
        return load[arc] * weights[0]
    total = 0.0
    for layer, weight in enumerate(weights):
        total += load[np.int64(arc) * weights.size + layer] * weight
    return total


class Traffic:
    """A game's parameters in the order of the edges, and the loads and multipliers on them.

    `most` is the most vehicles that any arc may carry; by default, all of them.
    """

    def __init__(self, lowered: Lowered, team: Team, most: float = 0.0) -> None:
        self.lowered, self.team, self.edges = lowered, team, lowered.graph.link.size
        self.roads, self.road_at = self._roads()
        self.limited = bool(np.isfinite(lowered.roads.limit).any())
        self.unit = load_unit(lowered, most)
        self.mix = _mix(lowered, self.unit)
        arcs = lowered.horizon * self.edges
        self.load = np.zeros(arcs * lowered.layers, np.int64)
        # Where a link is tiny beside the demand, the certificate needs what rounding left over.
        self.fine = np.zeros(self.load.size if most or self._is_coarse() else 0, np.int64)
        self.multiplier = np.zeros(arcs)
        # Each arc's position among the master problem's active arcs.
        self.positions: PerThread[Ints] = PerThread(lambda: np.zeros(arcs, np.uint32))
        self.watched = np.empty(0, np.int64)  # the arcs with a multiplier or beyond their limit

        local, shape = local_terms(lowered), (lowered.horizon, self.edges)
        shared, now = np.empty((len(lowered.classes), *shape)), np.zeros(shape, LATENCY_NOW)
        extras = [self.by_road(np.where(c.barred, np.inf, c.surcharge)) for c in lowered.classes]
        inputs = (self.roads, self.road_at, self.load, self.fine, self.multiplier)
        self._tables = _Tables(*inputs, np.array(extras), local.common, shared, now)
        self.costs = []
        for number, terms in enumerate(lowered.classes):
            free = np.broadcast_to(lowered.edge_costs(number) + local.common, shape)
            copy = partial(_copy_rows, free, shared[number])
            team.split(copy, lowered.horizon, 1 + _GRAIN // self.edges)
            roads = self.road_at if terms.surcharge.any() else self.road_at[:0]
            surcharge = self.by_road(terms.surcharge)[roads]
            self.costs.append(Costs(shared[number], now, local, surcharge))

    def by_road(self, values: Array) -> Array:
        """Put values of the game's roads in the order of `roads`, with 0 for turns and waits."""
        links = self.lowered.links
        return np.append(edge_values(self.lowered.graph, values[:links]), values[links:])

    def road_of(self, arcs: Ints) -> Ints:
        return self.road_at.ravel()[arcs % self.road_at.size]

    def share_loads(self, peers: Peers) -> None:
        """Add the other processes' loads to ours, and bring every cost up to date."""
        arcs = _add_up(self.load, peers) // self.lowered.layers
        complete = not self.watched.size and self.lowered.layers == 1  # then no sort is needed
        self.refresh(arcs if complete else np.union1d(arcs, self.watched))

    def refine(self, peers: Peers) -> None:
        """Add the other processes' `fine` loads to ours, and bring every cost up to date."""
        _add_up(self.fine, peers)
        self.refresh(np.arange(self.multiplier.size))

    def carry(self, class_load: Floats) -> None:
        """Take these vehicles, by class, step and link or turn, as the load."""
        lowered = self.lowered
        units = np.zeros((lowered.horizon, self.edges, lowered.layers))
        for terms, vehicles in zip(lowered.classes, class_load, strict=True):
            units[:, lowered.graph.edge[: lowered.width], terms.layer] += vehicles / self.unit
        items, self.load[:] = np.flatnonzero(units), 0
        rest, self.load[items] = np.modf(units.ravel()[items])
        self.fine[items] = np.rint(rest / FINE)
        self.refresh(np.union1d(items // lowered.layers, self.watched))

    def set_multipliers(self, prices: Prices) -> None:
        """Start from these multipliers, on the links that have a limit."""
        arcs = self.arcs_of(prices)
        limited = self.roads["limit"][self.road_of(arcs)] < np.inf
        self.multiplier[arcs[limited]] = prices.value[limited]
        self.watched = np.sort(arcs[limited])

    def refresh(self, arcs: Ints) -> None:
        """Bring costs up to date. `arcs` holds the watched arcs and all whose load changed."""
        watch, refresh = np.empty(arcs.size, np.bool_), partial(_refresh, self._tables, self.mix)
        self.team.split(lambda part: refresh(arcs[part], watch[part]), arcs.size, _GRAIN)
        if self.limited:
            self.watched = np.sort(arcs[watch])

    def watched_state(self) -> tuple[Floats, Floats, Floats]:
        """Return the load, limit and price of each arc whose limit is watched."""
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
        """Return each class's costs if open arcs cost `prices` and nothing else."""
        now, bare = np.zeros(self.costs[0].shared.shape, LATENCY_NOW), []
        for pce, costs in zip(self.mix.pce, self.costs, strict=True):
            shared = np.where(costs.shared < np.inf, 0.0, np.inf)
            shared.ravel()[self.arcs_of(prices)] += pce * prices.value
            bare.append(Costs(shared, now, no_local_terms(self.edges), costs.surcharge))
        return bare

    def sparse(self, values: Floats) -> Prices:
        """Return the positive `values`, one given for each watched arc, by step and link."""
        if not values.size:
            return NO_PRICES
        step, edge = np.divmod(self.watched[values > 0], self.edges)
        link = self.lowered.graph.link[edge].astype(np.int64)
        order = np.lexsort((link, step))
        return Prices(step[order], link[order], values[values > 0][order])

    def arcs_of(self, prices: Prices) -> Ints:
        return prices.step.astype(np.int64) * self.edges + self.lowered.graph.edge[prices.link]

    def _roads(self) -> tuple[Array, Ints]:
        """Return the ROAD records, and which holds for each arc, with shape (1 or steps, edges).

        There is one for each edge, and then one for each span of steps in which a link is changed.
        """
        lowered, given = self.lowered, self.lowered.roads
        spans = given.link.size - lowered.links
        place = np.append(lowered.graph.edge[: lowered.links], self.edges + np.arange(spans))
        roads = np.zeros(self.edges + spans, ROAD)
        roads["power"], roads["limit"] = 1.0, np.inf
        for name in LATENCY_FIELDS:
            roads[name][place] = given.latency[name]
        roads["limit"][place] = given.limit
        roads["base"][lowered.graph.edge[lowered.links : lowered.width]] = lowered.turns.penalty
        road_at = np.tile(np.arange(self.edges, dtype=np.uint32), (len(given.at), 1))
        road_at[:, place[: lowered.links]] = place[given.at]
        return roads, road_at

    def _is_coarse(self) -> bool:
        """Return whether a unit of load is too large to certify the least capacity or limit.

        Such a game needs the `fine` loads. It is refused if even those are too coarse.
        """
        roads = self.lowered.roads
        capacity = np.where(roads.latency["delay"] > 0, roads.capacity, np.inf)
        least, unit = np.minimum(capacity, roads.limit).min(), self.mix.size.max()
        if unit * FINE > _RESOLUTION * least:
            raise InputError(
                f"a capacity or limit of {least:.3g} a step is too small beside a demand of "
                f"{self.lowered.populations.vehicles.sum():.3g} for loads to be exact"
            )
        return bool(unit > _RESOLUTION * least)


def load_unit(lowered: Lowered, most: float = 0.0) -> float:
    """Return the vehicles in one unit of the fixed-point load, which is a power of two."""
    total = max(lowered.populations.supplies.vehicles.sum(), most)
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


def _mix(lowered: Lowered, unit: float) -> Mix:
    pce, layer = lowered.pce, np.array([c.layer for c in lowered.classes])
    size, minds = np.empty(lowered.layers), np.zeros((pce.size, lowered.layers))
    size[layer] = pce * unit
    for row, terms in zip(minds, lowered.classes, strict=True):
        row[list(terms.minds)] = terms.minded_share * terms.pce * unit
    return Mix(unit, size, pce, layer, minds)


@kernel
def _refresh(tables: _Tables, mix: Mix, arcs: Ints, watch: Array) -> None:
    """Overwrite `tables.latency` and each class's `tables.shared` on `arcs`, from their loads.

    The shared cost is `l + minded * l' + surcharge + common local cost + pce * price`. `watch` is
    overwritten with whether each arc has a multiplier or is beyond its limit.
    """
    roads, road_at, units, fine, multiplier, surcharge, common, shared, latency = tables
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
        for vehicle_class in range(mix.pce.size):
            cost = latency[step, edge].time
            if mix.minds[vehicle_class, mix.layer[vehicle_class]] > 0:
                minded = weighed(units, arc, mix.minds[vehicle_class])
                if fine.size:
                    minded += FINE * weighed(fine, arc, mix.minds[vehicle_class])
                cost = marginal_at(road, load, minded)[0]
            cost += surcharge[vehicle_class, number] + at_step(common, step, edge)
            shared[vehicle_class, step, edge] = cost + mix.pce[vehicle_class] * price
