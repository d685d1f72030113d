"""Routes through queues, as the loads, costs and routes that every output reads."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fastroute.base.errors import InputError
from fastroute.base.memory import require_memory
from fastroute.graph.expansion import edge_values
from fastroute.native.arrays import Array, Floats, Ints, owners, select, sums
from fastroute.native.cores import usable_cores
from fastroute.native.threads import Team
from fastroute.problem.game import Game, lowering_of, with_lowered
from fastroute.problem.lowering import class_terms
from fastroute.problem.roads import make_roads
from fastroute.solution.assignment import Assignment
from fastroute.solution.flows import Flows, make_flows
from fastroute.solution.routes import Routes
from fastroute.solver.queues.journeys import Handover, Journeys, edges_of, journeys, merged
from fastroute.solver.queues.loading import loading_of
from fastroute.solver.queues.plan import (
    Met,
    Plan,
    along,
    best_responses,
    checked_plan,
    entry_cuts,
    exit_cuts,
    follow,
    parts,
)
from fastroute.solver.queues.search import Found
from fastroute.solver.queues.trees import RouteTrees, paths


class Arcs(NamedTuple):
    """Sums over those who are let in, with shape (classes, slices, links and turns)."""

    vehicles: Floats
    time: Floats
    wait: Floats
    toll: Floats


class QueueAssignment(Assignment):
    """The plans that were followed in turn. A solve has one. `trip` is each supply's in the first.

    `stated` is the game with a horizon that lasts until everyone has arrived.
    """

    def __init__(
        self,
        game: Game,
        trip: Ints,
        plans: Sequence[Plan],
        handovers: Sequence[Handover] = (),
        team: Team | None = None,
    ) -> None:
        self.trip, self.plans, self.handovers = trip, tuple(plans), tuple(handovers)
        self.links, self.delays = links, delays = plans[-1].links, plans[-1].delays
        self.met, grid = Met.of(links, delays), links.grid
        self.followed = [follow(plan, self.met, team or Team(1)) for plan in plans]
        latest = max(own.latest.max(initial=0) for own in self.followed)
        latest = max(latest, np.flatnonzero(delays.queue.any(axis=0)).max(initial=0) + 1)
        horizon = max(int(np.ceil(min(latest, grid.end) / grid.cells - 1e-6)), 1)
        roads = make_roads(game.network, game.options, game.changes, horizon)
        classes = class_terms(game.network, game.options, lowering_of(game).classes, roads)
        lowered = replace(game.lowered, horizon=horizon, roads=roads, classes=classes)
        vars(self)["lowered"], self.stated = lowered, with_lowered(game, lowered)

    @property
    def flows(self) -> Flows:
        raise InputError("this does not apply with queues, where vehicles keep to whole routes")

    # Arcs

    @cached_property
    def arcs(self) -> Arcs:
        lowered, links, graph = self.lowered, self.links, self.lowered.graph
        shape = (len(lowered.classes), lowered.horizon, lowered.width)
        require_memory(100.0 * np.prod(shape), "the loads of all slices", "use longer slices")
        arcs = Arcs(*np.zeros((4, *shape)))
        for plan, followed in zip(self.plans, self.followed, strict=True):
            own_class = plan.departures.vehicle_class[owners(plan.trees.first_node)]
            for part in parts(plan, self.met, followed, self._entry_cuts):
                node = part["node"]
                arc = own_class[node], part["column"], graph.link[plan.trees.edge[node]]
                place, vehicles = np.ravel_multi_index(arc, shape), followed.vehicles[node]
                for table, name in zip(arcs, ("share", "lag", "wait", "toll"), strict=True):
                    np.add.at(table.reshape(-1), place, vehicles * part[name])
        arcs.time[:] = links.grid.cell * (arcs.time + arcs.vehicles * links.free[graph.edge])
        arcs.wait[:] *= links.grid.cell
        return arcs

    @cached_property
    def class_load(self) -> Floats:
        return self.arcs.vehicles

    @cached_property
    def class_cost(self) -> Floats:
        links, arcs, money = (
            self.links,
            self.arcs,
            self.links.money[:, None, self.lowered.graph.edge],
        )
        paid = arcs.time + links.grid.cell * links.toll_weight[:, None, None] * arcs.toll
        used, free = arcs.vehicles > 0, self.lowered.latency(0 * self.load)
        cost = np.array([self.lowered.class_cost(free, own) for own in range(len(money))])
        cost[used] = paid[used] / arcs.vehicles[used]
        return np.where(used, cost + links.grid.cell * money, cost)

    @cached_property
    def cost(self) -> Floats:
        lowered, options = self.lowered, self.stated.options
        lengths = options.length_weight * self.stated.network.length
        paid = self.mean(self.arcs.time + options.toll_weight * self.tolls) + lengths
        return np.where(self.load > 0, paid, lowered.latency(0 * self.load))

    @property
    def tolls(self) -> Floats:
        """What each class pays on each arc."""
        return self.arcs.toll + self.arcs.vehicles * self.links.toll[self.lowered.graph.edge]

    def mean(self, totals: Floats) -> Floats:
        """By slice and link, the mean over all vehicles of one of the arcs' sums."""
        vehicles = self.arcs.vehicles.sum(axis=0)
        mean = np.divide(totals.sum(axis=0), vehicles, out=0 * vehicles, where=vehicles > 0)
        return mean[:, : self.lowered.links]

    @cached_property
    def queue(self) -> Floats:
        """The car equivalents that wait at each link at the end of each slice."""
        return self._at_slice_ends(self.delays.queue)

    @property
    def wait(self) -> Floats:
        """By slice and link, the mean wait of those who are let in."""
        return self.mean(self.arcs.wait)

    @property
    def wait_ahead(self) -> Floats:
        """How long the last in each `queue` will wait."""
        return self._at_slice_ends(self._waits)

    @property
    def peak_queue(self) -> Floats:
        return self.delays.queue.max(axis=1)[self._rows]

    @property
    def peak_wait(self) -> Floats:
        return self._waits.max(axis=1)[self._rows]

    @cached_property
    def _waits(self) -> Floats:
        """By row and cell, where there is a queue."""
        wait = self.delays.lag.copy()
        wait[: len(self.delays.wait)] = self.delays.wait
        return wait * self.links.grid.cell * (self.delays.queue > 0)

    @property
    def _rows(self) -> Ints:
        return self.delays.row[self.lowered.graph.edge[: self.lowered.links]]

    @property
    def capacity(self) -> Floats:
        """The most that each link lets in during each slice; infinite if it cannot congest."""
        links, edge = self.links, self.lowered.graph.edge[: self.lowered.links]
        capacity = np.tile(links.rate * links.grid.cells, (self.lowered.horizon, 1))
        ends = np.arange(self.lowered.horizon + 1) * links.grid.cells
        capacity[:, links.timed] = np.diff(links.served[1:, ends]).T
        return capacity[:, edge]

    def _at_slice_ends(self, table: Floats) -> Floats:
        ends = np.arange(1, self.lowered.horizon + 1) * self.links.grid.cells
        return table[:, ends.clip(max=self.delays.cells)][self._rows].T

    @cached_property
    def _entry_cuts(self) -> Floats:
        return entry_cuts(self.links, self.delays, self.lowered.horizon)

    @cached_property
    def arrivals(self) -> Floats:
        """The vehicles that reach their destination in each slice."""
        cuts = exit_cuts(self.links, self.delays, self.lowered.horizon)
        arrivals = np.zeros(self.lowered.horizon)
        for plan, followed in zip(self.plans, self.followed, strict=True):
            ending = sums(plan.trees.leaf, plan.trees.vehicles, followed.vehicles.size)
            for part in parts(plan, self.met, followed._replace(vehicles=ending), cuts):
                np.add.at(arrivals, part["column"], ending[part["node"]] * part["share"])
        return arrivals

    # Journeys

    @cached_property
    def total_cost(self) -> float:
        total = 0.0
        for plan, own in zip(self.plans, self.followed, strict=True):
            entering = own.vehicles * own.passed[plan.trees.parent]
            total += (entering * np.where(entering > 0, own.time + own.money, 0.0)).sum()
        return float(total * self.links.grid.cell)

    @cached_property
    def journeys(self) -> Journeys:
        return journeys(self.plans, self.followed, self.handovers)

    def journey_totals(self, figure: str | Floats) -> Floats:
        """Each journey's mean "cost" or "time", or its sum of a value per link."""
        found = []
        for plan, own in zip(self.plans, self.followed, strict=True):
            if isinstance(figure, str):
                cells = own.time + own.money if figure == "cost" else own.time
                values = cells * self.links.grid.cell
            else:
                values = edge_values(self.lowered.graph, figure)[plan.trees.edge]
            found.append(along(plan.trees, values))
        return self.journeys.total(found)

    def supply_means(self, figure: str | Floats) -> Floats:
        """The same, as a mean for each of the populations' supplies."""
        start, share, _ = self.journeys
        return sums(owners(start), share * self.journey_totals(figure), start.size - 1)[self.trip]

    def population_totals(self, figure: str | Floats) -> Floats:
        supplies = self.lowered.populations.supplies
        return sums(owners(supplies.start), supplies.vehicles * self.supply_means(figure))

    def routes(self, populations: Ints) -> tuple[Routes, Floats]:
        """Their routes, on links and turns, and the mean cost of each."""
        supply, journey, vehicles = self._journeys_of(populations)
        start, edge, step = edges_of(self.plans, self.followed, self.journeys.node[journey])
        who, supplies = self.lowered.populations, self.lowered.populations.supplies
        owner = np.searchsorted(supplies.start, supply, side="right") - 1
        trips = owner, supplies.node[supply], supplies.step[supply], who.destination[owner]
        step = np.minimum(step, self.lowered.horizon - 1).astype(np.uint16)
        routes = Routes(*trips, vehicles, start, step, self.lowered.graph.link[edge])
        cost = self._journey_costs[journey]
        return merged(routes, supply, cost) if self.handovers else (routes, cost)

    @cached_property
    def by_population(self) -> Flows:
        entries = self.journeys.share.size * np.sqrt(self.lowered.graph.vertices)
        require_memory(60.0 * entries, "splitting the flows", "use the loads or the routes instead")
        return self.flows_of(np.arange(self.lowered.populations.vehicles.size))

    def flows_of(self, populations: Ints) -> Flows:
        """The vehicles of these populations, in rising order, that each link lets in by slice."""
        from scipy.sparse import csr_array

        supply, journey, vehicles = self._journeys_of(populations)
        first_supply = self.lowered.populations.supplies.start[populations]
        owner = np.searchsorted(first_supply, supply, "right") - 1
        flows: Any = 0
        for number, (plan, arcs) in enumerate(zip(self.plans, self._node_arcs, strict=True)):
            first, nodes = paths(plan.trees, self.journeys.node[journey, number])
            entries = vehicles[owners(first)], (owner[owners(first)], nodes)
            flows = csr_array(entries, shape=(populations.size, arcs.shape[0])) @ arcs + flows
        flows = flows.tocoo()
        step, link = np.divmod(flows.col, self.lowered.links)
        return make_flows(populations.size, flows.row, step, link, flows.data)

    @cached_property
    def _node_arcs(self) -> list[Any]:
        """For each plan, how those who enter a node's link divide among its slices."""
        from scipy.sparse import csr_array

        lowered, matrices = self.lowered, []
        for plan, followed in zip(self.plans, self.followed, strict=True):
            columns: list[tuple[Array, ...]] = [(np.empty(0), *np.empty((2, 0), np.int64))]
            for part in parts(plan, self.met, followed, self._entry_cuts):
                link = lowered.graph.link[plan.trees.edge[part["node"]]]
                part, link = part[link < lowered.links], link[link < lowered.links]
                share = part["share"] / followed.passed[plan.trees.parent[part["node"]]]
                columns.append((share, part["node"], part["column"] * lowered.links + link))
            share, node, arc = map(np.concatenate, zip(*columns, strict=True))
            shape = (followed.vehicles.size, lowered.horizon * lowered.links)
            matrices.append(csr_array((share, (node, arc)), shape=shape))
        return matrices

    @cached_property
    def _journey_costs(self) -> Floats:
        return self.journey_totals("cost")

    def _journeys_of(self, populations: Ints) -> tuple[Ints, Ints, Floats]:
        """Each journey of each of their supplies: the supply, the journey and its vehicles."""
        supplies = self.lowered.populations.supplies
        supply = select(supplies.start, populations)[1]
        start, journey = select(self.journeys.start, self.trip[supply])
        supply = supply[owners(start)]
        return supply, journey, supplies.vehicles[supply] * self.journeys.share[journey]

    # The certificate

    def excess(self, found: Found) -> Floats:
        """Per population, from the best responses to the first plan."""
        supplies, departures = self.lowered.populations.supplies, self.plans[0].departures
        each = (found.excess / departures.vehicles)[self.trip] * self.links.grid.cell
        return sums(owners(supplies.start), supplies.vehicles * each)

    @property
    def class_gaps(self) -> Floats:
        """The relative gap of each class alone."""
        departures, size = self.plans[0].departures, len(self.lowered.classes)
        found, own = best_responses(self.lowered.graph, self.plans[0]), departures.vehicle_class
        excess = sums(own[owners(departures.first_trip)], found.excess, size)
        return excess / np.maximum(sums(own, found.spent, size), 1e-300)


def loaded_afresh(game: Game, trees: RouteTrees) -> QueueAssignment:
    """Routes of a game's whole demand, with the queues that they cause on empty roads."""
    with Team(usable_cores()) as team:
        loading, trip = loading_of(game, team)
        return QueueAssignment(game, trip, [checked_plan(game, loading, trees)], team=team)
