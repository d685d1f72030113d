"""Vehicles that wait or never arrive. Both are free in the game, so comparisons leave them out."""

from collections.abc import Iterable, Iterator

import numpy as np

from fastroute.native.arrays import Floats, Ints, owners, sums
from fastroute.problem.lowered import Lowered
from fastroute.solution.protocol import Solution
from fastroute.solution.routes import Routes
from fastroute.solution.usage import Usage


def arriving_routes(solution: Solution) -> Iterator[Routes]:
    """Yield all routes, with no vehicles on those that stop short of their destination."""
    for routes in solution.routes():
        arrives = routes.end == solution.lowered.populations.destination[routes.population]
        yield routes._replace(vehicles=routes.vehicles * arrives)


def waits(solution: Solution, routes: Routes) -> Floats:
    """Return how long each route's vehicles stand still before their last link."""
    late = np.append(routes.step - _without_waits(solution.lowered, routes).step, 0)
    has_links = np.diff(routes.start) > 0
    return np.where(has_links, late[routes.start[1:] - 1], 0) * solution.game.options.tick


def _without_waits(lowered: Lowered, routes: Routes) -> Routes:
    route, duration = owners(routes.start), lowered.duration[routes.link]
    before = np.cumsum(duration) - duration
    step = routes.departure[route] + before - before[routes.start[route]]
    return routes._replace(step=np.minimum(step, routes.step))  # the observed may be early


class Idling:
    """How many vehicles of a solution arrive, and how long they wait.

    `vehicles`, `arrived` and `waiting` have a value per class. The last is summed over vehicles.
    """

    def __init__(self, solution: Solution) -> None:
        self.lowered = lowered = solution.lowered
        who, classes = lowered.populations, len(lowered.classes)
        self.vehicles = sums(who.vehicle_class, who.vehicles, classes)
        self.arrived, self.waiting = self.vehicles, np.zeros(classes)
        if not (lowered.waits or lowered.epsilon):
            return
        self._arrived = np.zeros(who.supplies.node.size)
        self._keys = self._key(owners(who.supplies.start), who.supplies.step, who.supplies.node)
        for routes in arriving_routes(solution):
            np.add.at(self._arrived, self._supply(routes), routes.vehicles)
            waited = routes.vehicles * waits(solution, routes)
            self.waiting += sums(who.vehicle_class[routes.population], waited, classes)
        arrived = sums(who.vehicle_class[owners(who.supplies.start)], self._arrived, classes)
        self.arrived = np.where(arrived < self.vehicles * (1 - 1e-9), arrived, self.vehicles)

    def without_waiting(self, solution: Solution) -> Usage:
        """Return the usage by those who arrive, on the same routes, if they had not waited."""
        return self._usage(_without_waits(self.lowered, r) for r in arriving_routes(solution))

    def same_trips(self, other: Solution) -> Usage:
        """Return the usage by another routing, of only as many of each supply as arrive here."""
        if (self.arrived == self.vehicles).all():
            return other.usage()
        share = self._arrived / self.lowered.populations.supplies.vehicles
        return self._usage(
            routes._replace(vehicles=routes.vehicles * share[self._supply(routes)])
            for routes in other.routes()
        )

    def _key(self, population: Ints, step: Ints, node: Ints) -> Ints:
        return (population * 2**16 + step) * self.lowered.nodes + node

    def _supply(self, routes: Routes) -> Ints:
        wanted = self._key(routes.population, routes.departure, routes.origin)
        return np.searchsorted(self._keys, wanted)

    def _usage(self, tables: Iterable[Routes]) -> Usage:
        lowered = self.lowered
        load = np.zeros((len(lowered.classes), lowered.horizon, lowered.width))
        for routes in tables:
            route = owners(routes.start)
            vehicle_class = lowered.populations.vehicle_class[routes.population[route]]
            np.add.at(load, (vehicle_class, routes.step, routes.link), routes.vehicles[route])
        return Usage(lowered, load)


def idling_of(solution: Solution) -> Idling:
    """Return the solution's Idling, which is kept with it since it takes a pass over all routes."""
    if "_idling" not in vars(solution):
        vars(solution)["_idling"] = Idling(solution)
    return vars(solution)["_idling"]
