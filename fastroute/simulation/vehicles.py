"""Single vehicles, each drawing its own route from its population's policy."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from fastroute.base.errors import InputError, count
from fastroute.base.memory import require_memory
from fastroute.native.arrays import Array, Floats, Ints, sums
from fastroute.native.jit import inlined, kernel
from fastroute.problem.lowered import Lowered
from fastroute.problem.populations import Supplies
from fastroute.simulation.state import Settings
from fastroute.solution.assignment import Assignment
from fastroute.solution.chain import Chain, Parties, build_chain, empty_chain, whole_commodities
from fastroute.solution.routes import CIRCLES, Routes, add_link, collect, end_route, route_costs
from fastroute.solver.latency.paper.conditions import car_equivalents


@dataclass(frozen=True, eq=False, repr=False)
class Vehicles:
    """One draw of whole vehicles and their routes, which `fr.draw_vehicles` returns.

    Costs are in the unit of `free_time`, under the congestion that the drawn vehicles cause.

    Attributes
    ----------
    routes : named tuple of ndarray
        Per vehicle: its `population`, `origin`, `departure` step, the node at its `end`, and
        `vehicles`, which is 1. Vehicle `k` has the entries of `step` and `link` from `start[k]` up
        to `start[k + 1]`. Populations, nodes and links are positions.
    trip_cost : ndarray, shape (vehicles,)
        What each vehicle pays, at its class's weights and with any turn penalties.
    arrived : ndarray of bool, shape (vehicles,)
        Whether it ends at its destination.
    load : ndarray, shape (steps, links)
        The car equivalents on each arc.
    error : ndarray, shape (steps, links)
        How far each arc's realised cost is from the one that the game planned with.
    error_bound : ndarray, shape (steps, links)
        Proposition 1's first-order bound on the root mean square of `error` over many draws. One
        draw can exceed it. With queues it is NaN.
    departure_time, trip_time : ndarray or None, shape (vehicles,)
        With queues, when each leaves and how long it takes, in the unit of `free_time`.

    Examples
    --------
    The links of the first vehicle:

    >>> game = fr.read("data/bridges")
    >>> routes = fr.draw_vehicles(fr.solve(game), seed=1).routes
    >>> game.network.links[routes.link[routes.start[0] : routes.start[1]]].tolist()
    ['north_road', 'embankment', 'new_bridge', 'dock_road']
    """

    routes: Routes
    trip_cost: Floats
    arrived: Array
    load: Floats
    error: Floats
    error_bound: Floats
    departure_time: Floats | None = None
    trip_time: Floats | None = None

    @property
    def total_cost(self) -> float:
        """What all the vehicles pay together."""
        return float(self.trip_cost.sum())

    def __repr__(self) -> str:
        drawn = count(self.trip_cost.size, "vehicle")
        return f"<Vehicles: {drawn}, total cost {self.total_cost:,.8g}>"


def draw(solution: Assignment, random: np.random.Generator) -> Vehicles:
    """Draw a route for each whole vehicle, and measure the loads and costs that they cause.

    The vehicles of a pool all walk its one Markov chain, so no pool is split into populations.
    """
    lowered, supplies = solution.lowered, solution.lowered.populations.supplies
    supply = supplies.vehicles
    require_memory(80.0 * supply.sum(), f"drawing {supply.sum():,.0f} vehicles", "use less demand")
    counts, key = whole_vehicles(supply, random), random.integers(2**64, dtype=np.uint64)
    parties, items = whole_commodities(solution)
    chain = empty_chain(lowered, parties)
    routes = collect(lambda out: _drive(parties, counts[items], key, chain, out))
    if (np.diff(items) < 0).any():
        routes = routes.take(np.argsort(np.repeat(items, counts[items]), kind="stable"))
    pce = car_equivalents(lowered)
    load = np.zeros((lowered.horizon, lowered.width))
    _count(routes, pce, load)
    load = np.ascontiguousarray(load[:, : lowered.links])
    cost = lowered.latency(load)
    # A load is a weighted sum of independent yes-or-no trials, each with a variance of at most 1/4.
    trials = sums(parties.population, np.ceil(supply[items]), pce.size)
    return Vehicles(
        routes.below(lowered.links),
        trip_cost=route_costs(lowered, routes, cost),
        arrived=routes.end == lowered.populations.destination[routes.population],
        load=load,
        error=abs(cost - solution.cost),
        error_bound=lowered.latency(solution.load, 1) * np.sqrt(trials @ pce**2) / 2,
    )


def setting_out(lowered: Lowered, settings: Settings) -> Supplies:
    """Return a closed loop's supplies: the game's own, or whole vehicles drawn from the seed."""
    supplies = lowered.populations.supplies
    if settings.expected:
        return supplies
    counts = whole_vehicles(supplies.vehicles, np.random.default_rng(settings.seed))
    return supplies._replace(vehicles=counts.astype(np.float64)).where(counts > 0)


def whole_vehicles(vehicles: Floats, random: np.random.Generator) -> Ints:
    """Round each number without bias: up with the probability of its fraction, and else down."""
    if vehicles.sum() > 2**53:
        raise InputError(f"{vehicles.sum():.3g} vehicles are too many to count one by one")
    fraction, whole = np.modf(vehicles)
    return whole.astype(np.int64) + (random.random(vehicles.size) < fraction)


def split_vehicles(
    present: Floats, place: Ints, planned: Floats, random: np.random.Generator
) -> Floats:
    """Draw how many vehicles make each move, with chances in proportion to the `planned` ones.

    `place` labels where each move starts. `present` counts the vehicles there, in order of label.
    """
    order = np.argsort(place, kind="stable")
    _, first, moves = np.unique(place[order], return_index=True, return_counts=True)
    drawn = np.empty(planned.size)
    for size in np.unique(moves):
        rows = order[first[moves == size, None] + np.arange(size)]
        chance = planned[rows] / planned[rows].sum(axis=1, keepdims=True)
        drawn[rows] = random.multinomial(present[moves == size].astype(np.int64), chance)
    return drawn


def checked_seed(seed: int) -> int:
    if isinstance(seed, bool) or not isinstance(seed, Integral) or not 0 <= int(seed) < 2**63:
        raise InputError(f"seed is {seed!r}; it must be a whole number from 0 to 2**63 - 1")
    return int(seed)


@kernel
def _drive(
    parties: Parties, counts: Ints, key: np.uint64, chain: Chain, routes: Routes
) -> tuple[int, int]:
    """Write into `routes` a random walk along its party's chain for each vehicle.

    `counts` has the vehicles of each supply, and `key` seeds the draws. Returns the numbers of
    routes and of their links, or CIRCLES in place of the first if a walk has no end.
    """
    supplies, vehicle, links = parties.supplies, 0, 0
    for party in range(parties.goal.size):
        first, last = supplies.start[party], supplies.start[party + 1]
        if counts[first:last].sum():
            build_chain(parties, party, chain)
        for supply in range(first, last):
            for _ in range(counts[supply]):
                state, end, moves = chain.source[supply - first], -1, 0
                while state >= 0:
                    if moves == chain.target.size:
                        return CIRCLES, 0
                    key, uniform = _random(key)
                    move, end = _choose(chain, state, uniform), chain.vertex[state]
                    links = add_link(routes, links, parties.flows, party, move)
                    state, moves = chain.target[move], moves + 1
                vehicle = end_route(routes, vehicle, links, parties, supply, end, 1.0)
    return vehicle, links


@inlined
def _choose(chain: Chain, state: int, uniform: float) -> int:
    """Return a move out of `state`, drawn by `uniform` with chances in proportion to vehicles."""
    move, left = state, uniform * chain.through[state]
    while left >= chain.vehicles[move] and chain.sibling[move] >= 0:
        left -= chain.vehicles[move]
        move = chain.sibling[move]
    return move


@inlined
def _random(key: np.uint64) -> tuple[np.uint64, float]:
    """Return the next key and a uniform number in [0, 1), by the SplitMix64 generator.

    NumPy's generators would allocate.
    """
    key += np.uint64(0x9E3779B97F4A7C15)
    bits = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return key, float((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@kernel
def _count(routes: Routes, pce: Floats, load: Floats) -> None:
    """Add each vehicle's car equivalent to `load`, on every step and link of its route."""
    for vehicle, population in enumerate(routes.population):
        for item in range(routes.start[vehicle], routes.start[vehicle + 1]):
            load[routes.step[item], routes.link[item]] += pce[population]
