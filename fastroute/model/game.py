"""The routing game: a network, a demand and options, resolved into what the solver needs."""

import copy
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from fastroute.model.columns import refuse
from fastroute.model.costs import LocalCost, SmoothCost
from fastroute.model.demand import Demand
from fastroute.model.errors import InputError, count
from fastroute.model.graph import build_graph, edge_values
from fastroute.model.latency import LATENCY, evaluate
from fastroute.model.network import Network
from fastroute.model.options import MAX_HORIZON, Options
from fastroute.model.populations import Trips, gather_supplies
from fastroute.native.arrays import Array, Floats, Ints, owners


class Game:
    """Populations that share a network. Keywords are the options of the game.

    Per population: `origin` (of its first supply) and `destination` are positions in
    `network.nodes`; `vehicles` is its size and `share` the part of its own congestion that it
    minds. Per link: `duration` is in steps and `limit` in vehicles a step. `notes` tell what was
    dropped or assumed on the way from the input.
    """

    def __init__(
        self,
        network: Network,
        demand: Demand,
        *,
        local_cost: LocalCost | SmoothCost | None = None,
        **options: Any,
    ) -> None:
        if not (isinstance(network, Network) and isinstance(demand, Demand)):
            raise InputError("Game takes a Network and a Demand; fastroute.read makes them")
        self.demand, self.options = demand, Options.of(options)
        self._set_network(network)
        trips = Trips(network, demand, self.options)
        self.horizon = trips.fit_horizon(self._graph, edge_values(self._graph, self._free_cost))
        self.destination, self._supplies = trips.populations()
        self._destinations = int(np.count_nonzero(np.bincount(self.destination)))
        self.origin = self._supplies.node[self._supplies.start[:-1]]
        self.vehicles = np.bincount(owners(self._supplies.start), self._supplies.vehicles)
        fleet = 0.0 if self.options.system_optimum else self.options.fleet_size
        self.share = np.minimum(1.0, (np.inf if fleet is None else fleet) / self.vehicles)
        self.notes = (*network.notes, *demand.notes, *trips.notes, *self._free_loops())
        if step_length := self.options.step_length:
            times = edge_values(self._graph, network.free_time)
            self.notes += (trips.rounding_note(self._graph, times, step_length),)
        self._set_local_cost(local_cost)

    @property
    def populations(self) -> int:
        return self.destination.size

    def cost(self, load: Any) -> Floats:
        """l(v) for loads whose last axis runs over the links."""
        return evaluate(self._latency, load)

    def replace(self, **changes: Any) -> "Game":
        """A game with another `network`, `demand`, `local_cost` or options."""
        parts = {"network": self.network, "demand": self.demand, "local_cost": self.local_cost}
        arguments: dict[str, Any] = parts | asdict(self.options) | changes
        return Game(**arguments)

    def _restart(
        self, population: Ints, node: Ints, vehicles: Floats, network: Network, cost: LocalCost
    ) -> "Game":
        """The same populations, with these vehicles still on their way at step 0.

        No row is at its destination or empty. A population may have no rows left.
        """
        game = copy.copy(self)
        if network is not self.network:
            game._set_network(network)
        step = np.zeros_like(node)
        game._supplies = gather_supplies(self.populations, population, step, node, vehicles)
        game._set_local_cost(cost)
        return game

    def _set_network(self, network: Network) -> None:
        options = self.options
        self.network = network
        self.duration, per_step = np.ones(network.links.size, np.int64), 1.0
        if options.step_length and options.period:
            per_step = options.step_length / options.period
            steps = np.rint(network.free_time / options.step_length)
            self.duration = steps.clip(1, MAX_HORIZON + 1).astype(np.int64)
        self._capacity = network.capacity * per_step
        self.limit = network.limit * per_step
        if options.limit_ratio is not None:
            self.limit = options.limit_ratio * self._capacity
        self._latency = _latency(network, options, per_step)
        self._free_cost = self.cost(0.0)
        why = "its numbers overflow"
        refuse(~np.isfinite(self._free_cost), self._free_cost, "the cost", network.source, why)
        self._graph = build_graph(network, self.duration, waits=options.wait == "anywhere")

    def _free_loops(self) -> Iterator[str]:
        graph = self._graph
        free = graph.edge[np.flatnonzero(self._free_cost == 0)]
        tail, head = graph.tail[free].astype(np.int64), graph.head[free].astype(np.int64)
        loops = np.count_nonzero(np.isin(tail << 32 | head, head << 32 | tail) & (tail != head))
        if loops and self.options.wait == "destination":
            yield (
                f"{loops:,} links cost nothing there and back, so vehicles can wait on them, which "
                "hides congestion and slows the solve; a length_weight may give them a cost"
            )

    def _set_local_cost(self, cost: LocalCost | SmoothCost | None) -> None:
        if isinstance(cost, LocalCost):
            links, nodes = self.network.links.size, self.network.nodes.size
            cost._check_shape(self.populations, self.horizon, links, nodes)
        elif not (cost is None or isinstance(cost, SmoothCost)):
            raise InputError("local_cost must be a LocalCost or a SmoothCost")
        self.local_cost = cost

    def __repr__(self) -> str:
        return (
            f"<Game: {count(self.populations, 'population')}, "
            f"{count(self.network.links.size, 'link')}, horizon {self.horizon}>"
        )


def _latency(network: Network, options: Options, per_step: float) -> Array:
    power = network.power if options.power is None else np.full_like(network.power, options.power)
    delay = network.free_time * network.b
    fixed = options.length_weight * network.length + options.toll_weight * network.toll
    latency = np.empty(network.links.size, LATENCY)
    # At power 0 the formula gives the constant free_time * (1 + b).
    latency["base"] = network.free_time + fixed + np.where(power == 0, delay, 0.0)
    latency["delay"] = np.where(power == 0, 0.0, delay)
    latency["power"] = np.where(latency["delay"] == 0, 1.0, power)
    latency["inverse_capacity"] = 1 / (network.capacity * per_step)
    latency["background"] = network.background * per_step
    why = "with this toll_weight the link's cost is negative"
    refuse(latency["base"] < 0, network.toll, "toll", network.source, why)
    return latency
