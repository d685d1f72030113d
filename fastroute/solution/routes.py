"""Routes that add up to the flows.

A policy allows exponentially many routes. Each route here uses up a link, a wait or a supply, so
there are no more routes than those.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastroute.base.errors import InputError
from fastroute.base.memory import require_memory
from fastroute.native.arrays import Floats, Ints, offsets, select
from fastroute.native.jit import inlined, kernel
from fastroute.problem.lowered import Lowered
from fastroute.solution.assignment import Assignment
from fastroute.solution.chain import Chain, Parties, build_chain, empty_chain, some_populations
from fastroute.solution.flows import Flows

CIRCLES = -1  # what a kernel returns for its number of routes if one of them has no end


class Routes(NamedTuple):
    """Many routes in flat arrays. Populations, nodes and links are positions, from 0."""

    population: Ints
    origin: Ints
    departure: Ints  # the step at which its vehicles appear at the origin
    end: Ints  # the destination, unless epsilon lets the route stop short
    vehicles: Floats
    start: Ints  # per route, offsets into `step` and `link`
    step: Ints  # when the link is entered
    link: Ints

    def total(self, cost: Floats, table: Ints | None = None) -> Floats:
        """Return the sum along each route of a cost per arc, given with shape (steps, links).

        With `table`, `cost` has one more axis in front, and each route has its position there.
        """
        cost, total = np.array(cost, np.float64, order="C", ndmin=3), np.zeros(self.end.size)
        table = np.zeros(total.size, np.int64) if table is None else table.astype(np.int64)
        indices = zip((table, self.step, self.link), cost.shape, strict=True)
        if any(index.size and index.max() >= size for index, size in indices):
            raise InputError(f"values of shape {cost.shape[1:]} do not cover the routes")
        _total(self.start, self.step, self.link, cost, table, total)
        return total

    def take(self, routes: Ints) -> "Routes":
        start, items = select(self.start, routes)
        trips = (column[routes] for column in self[:5])
        return Routes._make([*trips, start, self.step[items], self.link[items]])

    def below(self, width: int) -> "Routes":
        """Return the routes without the arcs numbered `width` or more. Turns follow the links."""
        if (kept := self.link < width).all():
            return self
        start = offsets(kept)[self.start]
        return self._replace(start=start, step=self.step[kept], link=self.link[kept])


def route_table(
    solution: Assignment, populations: Ints | None = None, *, turns: bool = False
) -> Routes:
    """Return the routes of these populations, or of all.

    With `turns`, a route lists its turns among its links.
    """
    lowered = solution.lowered
    everyone = np.arange(lowered.populations.vehicles.size)
    parties = some_populations(solution, everyone if populations is None else everyone[populations])
    chain = empty_chain(lowered, parties)
    path = np.empty(chain.target.size, np.int64)
    routes = collect(lambda out: _decompose(parties, chain, path, out))
    return routes if turns else routes.below(lowered.links)


def route_costs(lowered: Lowered, routes: Routes, cost: Floats) -> Floats:
    """Return what a vehicle of each route's class pays for the links and turns that it lists.

    `cost` is that of the links by (step, link), at the game's own weights.
    """
    tables = np.array([lowered.class_cost(cost, index) for index in range(len(lowered.classes))])
    return routes.total(tables, lowered.populations.vehicle_class[routes.population])


def collect(walk: Callable[[Routes], tuple[int, int]]) -> Routes:
    """Return the routes that the kernel `walk` writes.

    It is called twice: with no room, to count routes and links, and then to write them.
    """
    size, links = walk(_empty(0, 0))
    if size == CIRCLES:
        raise InputError("these flows run in a circle, so they have no routes")
    require_memory(56.0 * size + 6.0 * links, f"listing {size:,} routes", "use less demand")
    routes = _empty(size, links)
    walk(routes)
    return routes


def _empty(size: int, links: int) -> Routes:
    population, origin, departure, end = np.empty((4, size), np.int64)
    arcs = (np.zeros(size + 1, np.int64), np.empty(links, np.uint16), np.empty(links, np.uint32))
    return Routes(population, origin, departure, end, np.empty(size), *arcs)


@inlined
def add_link(routes: Routes, links: int, flows: Flows, party: int, move: int) -> int:
    """Append the move unless it is a wait, and return the new number of links."""
    entry = flows.start[party] + move
    if entry >= flows.start[party + 1]:
        return links
    if links < routes.link.size:
        routes.step[links], routes.link[links] = flows.step[entry], flows.link[entry]
    return links + 1


@inlined
def end_route(
    routes: Routes, route: int, links: int, parties: Parties, supply: int, end: int, vehicles: float
) -> int:
    """Close a route from this supply to the vertex `end`, and return the next route's number."""
    if route < routes.vehicles.size:
        routes.population[route] = parties.population[supply]
        routes.origin[route] = parties.node[parties.supplies.node[supply]]
        routes.departure[route] = parties.supplies.step[supply]
        routes.end[route] = parties.node[end]
        routes.vehicles[route], routes.start[route + 1] = vehicles, links
    return route + 1


@kernel
def _decompose(parties: Parties, chain: Chain, path: Ints, routes: Routes) -> tuple[int, int]:
    """Split the parties' flows into `routes`, and return the numbers of routes and of links.

    From each supply it follows the fullest moves, takes off what fits, and repeats. It writes only
    what `routes` has room for, and returns (CIRCLES, 0) if a route has no end.
    """
    supplies, route, links = parties.supplies, 0, 0
    for party in range(parties.goal.size):
        build_chain(parties, party, chain)
        for supply in range(supplies.start[party], supplies.start[party + 1]):
            left, dust = supplies.vehicles[supply], 1e-13 * supplies.vehicles[supply]
            while left > dust:
                state, moves, vehicles = chain.source[supply - supplies.start[party]], 0, left
                while state >= 0:
                    move = _fullest(chain, state)
                    if chain.vehicles[move] <= 0:
                        break
                    if moves == path.size:
                        return CIRCLES, 0
                    vehicles = min(vehicles, chain.vehicles[move])
                    path[moves], state = move, chain.target[move]
                    moves += 1
                left -= vehicles
                for move in path[:moves]:
                    chain.vehicles[move] -= vehicles
                # Only rounding errors run into a state with no way on.
                if state < 0 and vehicles > dust:
                    for move in path[:moves]:
                        links = add_link(routes, links, parties.flows, party, move)
                    end = chain.vertex[path[moves - 1]]
                    route = end_route(routes, route, links, parties, supply, end, vehicles)
    return route, links


@inlined
def _fullest(chain: Chain, state: int) -> int:
    best, move = state, chain.sibling[state]
    while move >= 0:
        if chain.vehicles[move] >= chain.vehicles[best]:
            best = move
        move = chain.sibling[move]
    return best


@kernel
def _total(start: Ints, step: Ints, link: Ints, values: Floats, table: Ints, out: Floats) -> None:
    for route in range(out.size):
        for item in range(start[route], start[route + 1]):
            out[route] += values[table[route], step[item], link[item]]
