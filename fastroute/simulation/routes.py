"""Routes that add up to the flows.

A policy allows exponentially many routes. Each route here uses up a link, a wait or a supply, so
there are no more routes than those.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastroute.model.flows import Flows
from fastroute.model.game import Game
from fastroute.model.memory import require_memory
from fastroute.native.arrays import Floats, Ints
from fastroute.native.jit import inlined, kernel
from fastroute.simulation.chain import Chain, Traffic, build_chain, prepare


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

    def total(self, cost: Floats) -> Floats:
        """The sum along each route of a value per arc, given with shape (steps, links)."""
        total = np.zeros(self.vehicles.size)
        _total(self, np.ascontiguousarray(cost, np.float64), total)
        return total


def route_table(game: Game, flows: Flows, populations: Ints | None = None) -> Routes:
    """The routes of these populations, or of all."""
    chosen = np.arange(game.populations) if populations is None else np.array(populations, np.int64)
    traffic, chain = prepare(game, flows)
    path = np.empty(game.horizon + 2, np.int64)
    return collect(lambda routes: _decompose(traffic, chosen, chain, path, routes))


def collect(walk: Callable[[Routes], tuple[int, int]]) -> Routes:
    """Call a kernel twice: with no room, to count routes and links, and then to write them."""
    size, links = walk(_empty(0, 0))
    require_memory(56.0 * size + 6.0 * links, f"listing {size:,} routes", "use less demand")
    routes = _empty(size, links)
    walk(routes)
    return routes


def _empty(size: int, links: int) -> Routes:
    population, origin, departure, end = np.empty((4, size), np.int64)
    arcs = (np.zeros(size + 1, np.int64), np.empty(links, np.uint16), np.empty(links, np.uint32))
    return Routes(population, origin, departure, end, np.empty(size), *arcs)


@inlined
def add_link(routes: Routes, links: int, flows: Flows, population: int, move: int) -> int:
    """Append the move unless it is a wait, and return the new number of links."""
    entry = flows.start[population] + move
    if entry >= flows.start[population + 1]:
        return links
    if links < routes.link.size:
        routes.step[links], routes.link[links] = flows.step[entry], flows.link[entry]
    return links + 1


@inlined
def end_route(
    routes: Routes, route: int, links: int, trip: tuple[int, int, int, int], vehicles: float
) -> int:
    """Close a route whose `trip` is (population, origin, departure, end). Returns the next."""
    if route < routes.vehicles.size:
        routes.population[route], routes.origin[route] = trip[0], trip[1]
        routes.departure[route], routes.end[route] = trip[2], trip[3]
        routes.vehicles[route], routes.start[route + 1] = vehicles, links
    return route + 1


@kernel
def _decompose(
    traffic: Traffic, populations: Ints, chain: Chain, path: Ints, routes: Routes
) -> tuple[int, int]:
    """Follow the fullest move from each supply, take off what fits, and repeat."""
    supplies, route, links = traffic.supplies, 0, 0
    for population in populations:
        build_chain(traffic, population, chain)
        for supply in range(supplies.start[population], supplies.start[population + 1]):
            left, dust = supplies.vehicles[supply], 1e-13 * supplies.vehicles[supply]
            while left > dust:
                state, moves, vehicles = chain.source[supply - supplies.start[population]], 0, left
                while state >= 0:
                    move = _fullest(chain, state)
                    if chain.vehicles[move] <= 0:
                        break
                    vehicles = min(vehicles, chain.vehicles[move])
                    path[moves], state = move, chain.target[move]
                    moves += 1
                left -= vehicles
                for move in path[:moves]:
                    chain.vehicles[move] -= vehicles
                # Only rounding errors run into a state with no way on.
                if state < 0 and vehicles > dust:
                    for move in path[:moves]:
                        links = add_link(routes, links, traffic.flows, population, move)
                    end = chain.node[path[moves - 1]]
                    trip = (population, supplies.node[supply], supplies.step[supply], end)
                    route = end_route(routes, route, links, trip, vehicles)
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
def _total(routes: Routes, cost: Floats, total: Floats) -> None:
    for route in range(total.size):
        for item in range(routes.start[route], routes.start[route + 1]):
            total[route] += cost[routes.step[item], routes.link[item]]
