"""The lowered form of a game: flat arrays and plain rules, which are all that the solver sees."""

import operator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fastroute.graph.expansion import Graph, TurnEdges, edge_values
from fastroute.model.local_cost import LocalCost, SmoothCost, cost_row
from fastroute.model.time import TimeModel
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.problem.commodities import Commodities, Pooling, make_commodities
from fastroute.problem.latency import evaluate
from fastroute.problem.populations import Populations, Timetable
from fastroute.problem.roads import Roads


class ClassTerms(NamedTuple):
    """What the solver needs of a class. A game without classes has one, without a name."""

    name: str
    pce: float
    layer: int  # loads are kept by layer: one an operator, and one for the others of each pce
    minds: tuple[int, ...]  # the layers whose delay it minds, beside a fleet's own
    minded_share: float  # of that delay: 1 / k if the class is k operators, and 0 if it minds none
    surcharge: Floats  # per road: what its own weights add to the game's
    barred: Array  # per road


@dataclass(frozen=True, eq=False, repr=False)
class Lowered:
    """A game as flat arrays.

    A step has `width` arcs: the links, and then the turns. Waits are edges but not arcs.
    `roads` and `classes` are its parameters: costs, limits and closures. The rest is structure.
    """

    graph: Graph
    roads: Roads
    turns: TurnEdges
    classes: tuple[ClassTerms, ...]
    populations: Populations
    horizon: int
    epsilon: float
    waits: bool  # whether one may wait away from the destination
    time: TimeModel
    timetable: Timetable | None  # of slices
    local_cost: LocalCost | SmoothCost | None
    pooling: Pooling = Pooling()  # noqa: RUF009
    link_times: Floats | None = None  # from which a congested timetable was made
    longest_trip: float = 0.0  # with queues, its cost on empty roads

    @cached_property
    def commodities(self) -> Commodities:
        pooled = (self.minded <= self.pooling.fleets) & self.can_pool
        return make_commodities(self.populations, self.timetable, pooled, self.pool_class)

    @property
    def minded(self) -> Floats:
        """The car equivalents of each population's largest player along routes.

        It is infinite for one with several origins, since a pool would not hold it together.
        """
        who, start = self.populations, self.populations.supplies.start
        if not (who.fleet.any() and self.time.by_routes):
            return who.fleet
        largest = np.maximum.reduceat(who.supplies.vehicles, start[:-1])
        size = np.minimum(who.fleet, largest) * self.pce[who.vehicle_class]
        is_spread = (np.diff(start) > 1) & (who.fleet > 0) & (self.timetable is None)
        return np.where(is_spread, np.inf, size)

    @property
    def has_operators(self) -> bool:
        """Whether an operator or a planner routes some class."""
        return any(terms.minds for terms in self.classes)

    @property
    def default_gap(self) -> float:
        """The relative gap that a solve aims for unless it is given another."""
        return self.time.default_gap(has_operators=self.has_operators)

    @property
    def can_pool(self) -> bool:
        """Whether drivers who see the same costs may be moved as one commodity."""
        return self.pooling.drivers and self.time.by_routes and self.local_cost is None

    @cached_property
    def pool_class(self) -> Ints:
        """For each class, the first with the same size, costs and access, whose pools it shares."""
        if len(self.classes) == 1 or not (self.can_pool and self.pooling.across_classes):
            return np.arange(len(self.classes))
        kinds = [(c.layer, (c.surcharge + 0.0).tobytes(), c.barred.tobytes()) for c in self.classes]
        return np.array(list(map(kinds.index, kinds)))

    @property
    def lags(self) -> Timetable:
        """The timetable, which in steady state has one slice and no lags."""
        lag = np.zeros((1, self.graph.vertices), np.int16)
        return self.timetable or Timetable(lag, np.zeros(self.nodes, np.int64))

    @property
    def links(self) -> int:
        return self.roads.at.shape[1]

    @property
    def nodes(self) -> int:
        return self.graph.entry.size

    @property
    def width(self) -> int:
        return self.links + self.turns.penalty.size

    @property
    def departure_steps(self) -> int:
        """The number of steps or slices until the last vehicle has left."""
        return int(self.populations.supplies.step.max()) + 1

    @property
    def pce(self) -> Floats:
        """The car equivalents of a vehicle of each class."""
        return np.array([terms.pce for terms in self.classes])

    @property
    def barred(self) -> Array:
        """The arcs that each class may not use: shape (classes, 1 or steps, width)."""
        barred = np.zeros((len(self.classes), len(self.roads.at), self.width), np.bool_)
        barred[:, :, : self.links] = [self.by_arc(terms.barred) for terms in self.classes]
        return barred

    @property
    def layers(self) -> int:
        return 1 + max(terms.layer for terms in self.classes)

    @cached_property
    def destinations(self) -> int:
        return int(np.count_nonzero(np.bincount(self.populations.destination)))

    @property
    def duration(self) -> Ints:
        """The steps that each link and turn takes. They are 0 where vehicles choose routes."""
        return self.graph.duration[self.graph.edge[: self.width]].astype(np.int64)

    @property
    def free_loops(self) -> int:
        """How many links cost nothing there and back."""
        graph, roads = self.graph, self.roads
        free = graph.edge[np.flatnonzero(((roads.free_cost == 0) & ~roads.closed)[: self.links])]
        tail = graph.node[graph.tail[free]].astype(np.int64)
        head = graph.arrival[graph.head[free]].astype(np.int64)
        return int((np.isin(tail << 32 | head, head << 32 | tail) & (tail != head)).sum())

    def has_structure_of(self, other: "Lowered") -> bool:
        """Return whether this is `other` with at most its costs, limits and closures replaced."""

        def parts(lowered: Lowered) -> tuple[object, ...]:
            return lowered.graph, lowered.timetable, lowered.local_cost, *lowered.populations

        rules = [(g.horizon, g.pooling, *g.pce, *g.pool_class) for g in (self, other)]
        return rules[0] == rules[1] and all(map(operator.is_, parts(self), parts(other)))

    def sharing(self, other: "Lowered") -> "Lowered":
        """Return this game, after taking over the commodities of `other` if they are the same."""
        if self.has_structure_of(other):
            vars(self).update(commodities=other.commodities, destinations=other.destinations)
        return self

    def by_arc(self, per_road: Array) -> Array:
        """Return values per road as (steps, links), or as one row if all steps are alike."""
        return per_road[self.roads.at]

    def latency(self, load: Any, derivative: int = 0) -> Floats:
        """Return each link's cost at `load`, or its first or second derivative in the load.

        `load` is by link, or by step and link. The cost has the game's own weights.
        """
        records, links = self.roads.latency, np.arange(self.links)
        if np.ndim(load) < 2 or len(self.roads.at) == 1:
            return evaluate(records[: links.size], load, derivative)
        steps = np.arange(np.shape(load)[-2])[:, None]
        return evaluate(records[self.roads.of(steps, links)], load, derivative)

    def class_cost(self, cost: Floats, vehicle_class: int) -> Floats:
        """Return what the class pays on each link and turn, given link costs by (step, link)."""
        steps, links = np.arange(len(cost))[:, None], np.arange(self.links)
        paid = cost + self.classes[vehicle_class].surcharge[self.roads.of(steps, links)]
        return _with_turns(paid, self.turns)

    def edge_costs(self, vehicle_class: int) -> Floats:
        """Return the class's costs on empty roads, by (1 or steps, edges); inf where barred."""
        return free_edge_costs(self.graph, self.roads, self.turns, self.classes[vehicle_class])

    def cost_rows(self) -> Ints:
        """Return each commodity's row in the arrays of the local cost."""
        cost, population = self.local_cost, self.commodities.population.clip(min=0)
        return cost_row(cost, population) if isinstance(cost, LocalCost) else population

    def terminal_costs(self, rows: Ints) -> Floats:
        """Return the cost of standing at each vertex at the horizon, for these local cost rows."""
        graph, cost = self.graph, self.local_cost
        table = cost.terminal if isinstance(cost, LocalCost) else np.zeros((1, 1))
        table = np.broadcast_to(table[np.minimum(rows, len(table) - 1)], (rows.size, self.nodes))
        costs = np.full((rows.size, graph.vertices), np.inf)  # nobody enters a foreign zone
        costs[:, : graph.stops] = table[:, graph.node[: graph.stops]]
        return costs


def free_edge_costs(graph: Graph, roads: Roads, turns: TurnEdges, terms: ClassTerms) -> Floats:
    """Return a class's costs on empty roads, by (1 or steps, edges); infinite where barred."""
    cost = np.where(terms.barred, np.inf, roads.free_cost + terms.surcharge)[roads.at]
    return edge_values(graph, _with_turns(cost, turns))


def _with_turns(cost: Floats, turns: TurnEdges) -> Floats:
    """Return the costs by (step, link), with the turns' penalties appended after the links."""
    return np.hstack([cost, np.broadcast_to(turns.penalty, (len(cost), turns.penalty.size))])
