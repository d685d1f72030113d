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
from fastroute.result import Result, assignment
from fastroute.simulation.state import Settings
from fastroute.solution.assignment import Assignment
from fastroute.solution.chain import Chain, Parties, build_chain, empty_chain, whole_commodities
from fastroute.solution.routes import CIRCLES, Routes, add_link, collect, end_route, route_costs
from fastroute.solver.latency.paper.conditions import car_equivalents


@dataclass(frozen=True, eq=False, repr=False)
class Vehicles:
    """One draw. `routes`, `trip_cost` and `arrived` are per vehicle, and the rest per arc.

    `error` is how far each arc's realised cost is from the cost that the game planned with.
    `error_bound` is Proposition 1's first-order bound on its root mean square over draws.
    """

    routes: Routes
    trip_cost: Floats
    arrived: Array
    load: Floats  # in car equivalents
    error: Floats
    error_bound: Floats

    @property
    def total_cost(self) -> float:
        return float(self.trip_cost.sum())

    def __repr__(self) -> str:
        drawn = count(self.trip_cost.size, "vehicle")
        return f"<Vehicles: {drawn}, total cost {self.total_cost:,.8g}>"


def draw_vehicles(result: Result, *, seed: int = 0) -> Vehicles:
    """Draw every vehicle's route independently. Fractional demand is rounded without bias."""
    return draw(solved_flows(result, "draw_vehicles"), np.random.default_rng(checked_seed(seed)))


def solved_flows(result: Result, caller: str) -> Assignment:
    if not isinstance(result, Result):
        raise InputError(f"{caller} takes a Result, as solve returns")
    if result.game.options.time.has_queues:
        raise InputError(
            f"{caller} does not apply with queues; views(result).routes() lists routes"
        )
    return assignment(result)


def draw(solution: Assignment, random: np.random.Generator) -> Vehicles:
    """The vehicles of a pool walk its one chain, so nothing is split."""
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
    """The supplies of a closed loop: the game's own, or whole vehicles drawn from the seed."""
    supplies = lowered.populations.supplies
    if settings.expected:
        return supplies
    counts = whole_vehicles(supplies.vehicles, np.random.default_rng(settings.seed))
    return supplies._replace(vehicles=counts.astype(np.float64)).where(counts > 0)


def whole_vehicles(vehicles: Floats, random: np.random.Generator) -> Ints:
    """Round up with a probability of the fraction, and else down."""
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
    """A move of the state, each with a probability in proportion to its vehicles."""
    move, left = state, uniform * chain.through[state]
    while left >= chain.vehicles[move] and chain.sibling[move] >= 0:
        left -= chain.vehicles[move]
        move = chain.sibling[move]
    return move


@inlined
def _random(key: np.uint64) -> tuple[np.uint64, float]:
    """SplitMix64: the next key and a number in [0, 1). NumPy's generators would allocate."""
    key += np.uint64(0x9E3779B97F4A7C15)
    bits = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return key, float((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@kernel
def _count(routes: Routes, pce: Floats, load: Floats) -> None:
    for vehicle, population in enumerate(routes.population):
        for item in range(routes.start[vehicle], routes.start[vehicle + 1]):
            load[routes.step[item], routes.link[item]] += pce[population]
