"""Single vehicles, each drawing its own route from its population's policy."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from fastroute.model.assignment import Assignment
from fastroute.model.errors import InputError, count
from fastroute.model.flows import Flows
from fastroute.model.game import Game
from fastroute.model.latency import evaluate
from fastroute.model.memory import require_memory
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.jit import inlined, kernel
from fastroute.result import Result
from fastroute.simulation.chain import Chain, Traffic, build_chain, prepare
from fastroute.simulation.routes import Routes, add_link, collect, end_route


@dataclass(frozen=True, eq=False, repr=False)
class Vehicles:
    """One draw. `routes`, `trip_cost` and `arrived` are per vehicle, and the rest per arc.

    `error` is how far each arc's realised cost is from the cost that the game planned with.
    `error_bound` is Proposition 1's first-order bound on its root mean square over draws.
    """

    routes: Routes
    trip_cost: Floats
    arrived: Array
    load: Floats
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
    return draw(result.game, result.flows, np.random.default_rng(checked_seed(seed)))


def draw(game: Game, flows: Flows, random: np.random.Generator) -> Vehicles:
    supply = game.lowered.populations.supplies.vehicles
    require_memory(64.0 * supply.sum(), f"drawing {supply.sum():,.0f} vehicles", "use less demand")
    counts, key = whole_vehicles(supply, random), random.integers(2**64, dtype=np.uint64)
    traffic, chain = prepare(game, flows)
    routes = collect(lambda routes: _drive(traffic, counts, key, chain, routes))
    planned = Assignment(game.lowered, flows).load
    load = np.zeros_like(planned)
    _count(routes, load)
    cost = game.cost(load)
    # A load is a sum of independent yes-or-no trials, each with a variance of at most 1/4.
    deviation = np.sqrt(np.ceil(supply).sum()) / 2
    return Vehicles(
        routes,
        trip_cost=routes.total(cost),
        arrived=routes.end == game.destination[routes.population],
        load=load,
        error=abs(cost - game.cost(planned)),
        error_bound=evaluate(game.lowered.roads.latency, planned, 1) * deviation,
    )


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
    traffic: Traffic, counts: Ints, key: np.uint64, chain: Chain, routes: Routes
) -> tuple[int, int]:
    supplies, vehicle, links = traffic.supplies, 0, 0
    for population in range(traffic.destination.size):
        first, last = supplies.start[population], supplies.start[population + 1]
        if counts[first:last].sum():
            build_chain(traffic, population, chain)
        for supply in range(first, last):
            for _ in range(counts[supply]):
                state, end = chain.source[supply - first], -1
                while state >= 0:
                    key, uniform = _random(key)
                    move, end = _choose(chain, state, uniform), chain.node[state]
                    links = add_link(routes, links, traffic.flows, population, move)
                    state = chain.target[move]
                trip = (population, supplies.node[supply], supplies.step[supply], end)
                vehicle = end_route(routes, vehicle, links, trip, 1.0)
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
def _count(routes: Routes, load: Floats) -> None:
    for item in range(routes.link.size):
        load[routes.step[item], routes.link[item]] += 1.0
