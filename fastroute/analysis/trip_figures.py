"""What trips are like from end to end: their cost, time and distance, and who waits or circles."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from fastroute.analysis.run import Run, all_routes
from fastroute.analysis.usage import Usage
from fastroute.native.arrays import Array, Floats, Ints, owners, sums
from fastroute.solution.assignment import Assignment
from fastroute.solution.routes import Routes, route_table
from fastroute.solution.splits import supply_means

_SAMPLE = 500_000  # entries of the flows, in which to look for vehicles that circle
_TRIPS = 50_000  # supplies, in which to look for mistimed driving


class Pairs(NamedTuple):
    """A row for each class and pair of nodes with demand. Nodes are positions."""

    vehicle_class: Ints
    origin: Ints
    destination: Ints
    vehicles: Floats
    arrived: Floats
    means: dict[str, Floats]  # of those who arrive, and NaN if none does
    step: Ints  # of departure, if the rows tell them apart; else 0


def pairs(run: Run, figures: tuple[str, ...] = ("cost",), *, by_step: bool = False) -> Pairs:
    """The means of any of cost, time, distance and wait."""
    who, nodes = run.lowered.populations, run.lowered.nodes
    shape = (len(run.lowered.classes), nodes, nodes, run.lowered.horizon if by_step else 1)

    def key(population: Ints, origin: Ints, step: Ints) -> Ints:
        ends = (who.vehicle_class[population], origin, who.destination[population])
        return np.ravel_multi_index((*ends, step if by_step else 0 * step), shape)

    supplies = who.supplies
    keys = key(owners(supplies.start), supplies.node, supplies.step)
    keys, pair = np.unique(keys, return_inverse=True)
    vehicles, totals = sums(pair, supplies.vehicles), {}
    if run.lowered.time.by_routes:
        arrived = vehicles
        for name in figures:
            totals[name] = sums(pair, supplies.vehicles * _supply_means(run, name))
    else:
        arrived, totals = np.zeros(keys.size), {name: np.zeros(keys.size) for name in figures}
        tables = {name: arc_values(run, name) for name in set(figures) - {"wait"}}
        for routes in _arrivals(run):
            pair = np.searchsorted(keys, key(routes.population, routes.origin, routes.departure))
            np.add.at(arrived, pair, routes.vehicles)
            for name, total in totals.items():
                np.add.at(total, pair, routes.vehicles * _along(run, routes, name, tables))
    with np.errstate(invalid="ignore"):
        found = {name: total / arrived for name, total in totals.items()}
    vehicle_class, origin, destination, step = np.unravel_index(keys, shape)
    return Pairs(vehicle_class, origin, destination, vehicles, arrived, found, step)


def _supply_means(run: Run, figure: str) -> Floats:
    if run.queues:
        return run.queues.supply_means(run.network.length if figure == "distance" else figure)
    return supply_means(run.lowered, run.solution.flows, arc_values(run, figure))


def arc_values(run: Run, figure: str) -> Floats:
    """With shape (1 or classes, steps, links and turns)."""
    lowered, solution = run.lowered, run.solution
    if figure == "cost":
        return solution.class_cost
    values = np.zeros((1, lowered.horizon, lowered.width))
    if figure == "distance":
        values[:, :, : lowered.links] = run.network.length
    else:
        road = lowered.roads.of(np.arange(lowered.horizon)[:, None], np.arange(lowered.links))
        values[:, :, : lowered.links] = solution.cost - lowered.roads.fixed[road]
        values[:, :, lowered.links :] = lowered.turns.penalty
    return values


def _along(run: Run, routes: Routes, figure: str, tables: dict[str, Floats]) -> Floats:
    if figure == "wait":
        return _waits(run, routes)
    own = run.lowered.populations.vehicle_class[routes.population]
    return routes.total(tables[figure], own if figure == "cost" else None)


def _arrivals(run: Run) -> Iterator[Routes]:
    """All routes, with no vehicles on those that stop short."""
    for routes in run.routes():
        arrives = routes.end == run.lowered.populations.destination[routes.population]
        yield routes._replace(vehicles=routes.vehicles * arrives)


def _without_waits(run: Run, routes: Routes) -> Routes:
    route, duration = owners(routes.start), run.lowered.duration[routes.link]
    before = np.cumsum(duration) - duration
    step = routes.departure[route] + before - before[routes.start[route]]
    return routes._replace(step=np.minimum(step, routes.step))  # the observed may be early


def _waits(run: Run, routes: Routes) -> Floats:
    """How long each route's vehicles stand still before their last link."""
    late = np.append(routes.step - _without_waits(run, routes).step, 0)
    return late[routes.start[1:] - 1] * (np.diff(routes.start) > 0) * run.game.options.tick


class Idling:
    """Per class, the vehicles that `arrived` and their `waiting` in all.

    Both are free in the game, and so must be taken out of any comparison.
    """

    def __init__(self, run: Run) -> None:
        self.run, who, classes = run, run.lowered.populations, len(run.lowered.classes)
        self.vehicles = sums(who.vehicle_class, who.vehicles, classes)
        self.arrived, self.waiting = self.vehicles, np.zeros(classes)
        if not (run.lowered.waits or run.lowered.epsilon):
            return
        self._arrived = np.zeros(who.supplies.node.size)
        self._keys = self._key(owners(who.supplies.start), who.supplies.step, who.supplies.node)
        for routes in _arrivals(run):
            np.add.at(self._arrived, self._supply(routes), routes.vehicles)
            own = who.vehicle_class[routes.population]
            self.waiting += sums(own, routes.vehicles * _waits(run, routes), classes)
        arrived = sums(who.vehicle_class[owners(who.supplies.start)], self._arrived, classes)
        self.arrived = np.where(arrived < self.vehicles * (1 - 1e-9), arrived, self.vehicles)

    @property
    def all_arrive(self) -> bool:
        return bool((self.arrived == self.vehicles).all())

    def hurried(self) -> Usage:
        """Those who arrive, on the same routes, if they had not waited."""
        return self._usage(_without_waits(self.run, routes) for routes in _arrivals(self.run))

    def same_trips(self, other: Assignment) -> Usage:
        """Another routing, of only as many from each origin and departure as arrive in this one."""
        if self.all_arrive:
            return Usage.of(other)
        share = self._arrived / self.run.lowered.populations.supplies.vehicles
        return self._usage(
            routes._replace(vehicles=routes.vehicles * share[self._supply(routes)])
            for routes in all_routes(other)
        )

    def _key(self, population: Ints, step: Ints, node: Ints) -> Ints:
        return (population * 2**16 + step) * self.run.lowered.nodes + node

    def _supply(self, routes: Routes) -> Ints:
        wanted = self._key(routes.population, routes.departure, routes.origin)
        return np.searchsorted(self._keys, wanted)

    def _usage(self, tables: Iterable[Routes]) -> Usage:
        lowered = self.run.lowered
        load = np.zeros((len(lowered.classes), lowered.horizon, lowered.width))
        for routes in tables:
            route, own = owners(routes.start), lowered.populations.vehicle_class[routes.population]
            np.add.at(load, (own[route], routes.step, routes.link), routes.vehicles[route])
        return Usage(lowered, load)


def mistimed(run: Run) -> float:
    """In slices, the share of the driving that is booked over a slice away from when it happens.

    The middle vehicle of each route, in an even sample, is followed at the times of its arcs.
    """
    supplies, tick = run.lowered.populations.supplies, run.game.options.tick
    sample = np.arange(0, supplies.start.size - 1, 1 + supplies.node.size // _TRIPS)
    routes = route_table(run.solution, sample, turns=True)
    route, time = owners(routes.start), arc_values(run, "time")[0, routes.step, routes.link]
    before = np.cumsum(time) - time
    enters = routes.departure[route] + (before - before[routes.start[route]]) / tick
    driving = routes.vehicles[route] * time
    return float(driving[abs(enters - routes.step) > 1].sum() / (driving.sum() or 1.0))


def circling(run: Run) -> float:
    """The share of vehicles that come back to where they have been, in an even sample.

    A junction with turn rules counts once for each approach, since a ban may force a loop.
    """
    graph, flows = run.lowered.graph, run.solution.flows
    sample = np.arange(0, run.lowered.populations.vehicles.size, 1 + flows.link.size // _SAMPLE)
    routes = route_table(run.solution, sample)
    numbers = np.arange(routes.vehicles.size)
    route = np.append(numbers, owners(routes.start))
    place = np.append(routes.origin, graph.head[graph.edge[routes.link]])
    is_loop = np.append(numbers < 0, run.network.tail[routes.link] == run.network.head[routes.link])
    visits: Array = np.sort((route * graph.vertices + place)[~is_loop])  # such a link is a wait
    twice = np.unique(visits[1:][np.diff(visits) == 0] // graph.vertices)
    return float(routes.vehicles[twice].sum() / (routes.vehicles.sum() or 1.0))
