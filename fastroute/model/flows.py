"""Sparse flows of every population, and whether they are conserved."""

from typing import NamedTuple

import numpy as np

from fastroute.model.errors import InputError
from fastroute.model.game import Game
from fastroute.model.graph import Graph
from fastroute.model.populations import Supplies
from fastroute.native.arrays import Floats, Ints, offsets, owners, select
from fastroute.native.jit import kernel


class Flows(NamedTuple):
    """The non-zero flows, without waiting. Within a population they are sorted by step."""

    start: Ints  # int64, per population: offsets into the rest
    step: Ints  # uint16
    link: Ints  # uint32: a position in `network.links`
    vehicles: Floats

    @property
    def population(self) -> Ints:
        """The population of each entry, from 0."""
        return owners(self.start)

    def take(self, populations: Ints) -> "Flows":
        start, items = select(self.start, populations)
        return Flows(start, self.step[items], self.link[items], self.vehicles[items])


def make_flows(size: int, population: Ints, step: Ints, link: Ints, vehicles: Floats) -> Flows:
    """The flows of `size` populations from distinct rows in any order."""
    order = np.lexsort((link, step, population))
    start = offsets(np.bincount(population, minlength=size))
    return Flows(
        start, step[order].astype(np.uint16), link[order].astype(np.uint32), vehicles[order]
    )


def checked_flows(game: Game, flows: Flows) -> Flows:
    """`flows` in the types that kernels take, which trust every index."""
    start, step, link, vehicles = flows
    fits = start.size == game.populations + 1 and start[0] == 0 and (np.diff(start) >= 0).all()
    fits = fits and start[-1] == step.size == link.size == vehicles.size
    if fits and link.size:
        fits = 0 <= link.min() <= link.max() < game.network.links.size and step.min() >= 0
        fits = fits and 0 <= vehicles.min() <= vehicles.max() < np.inf
    if not fits:
        raise InputError("the flows do not fit this game's populations and links")
    kinds = (np.int64, np.uint16, np.uint32, np.float64)
    return Flows(*(np.require(a, kind, ["C", "W"]) for a, kind in zip(flows, kinds, strict=True)))


def total_load(game: Game, flows: Flows) -> Floats:
    """Vehicles on each arc, with shape (steps, links)."""
    load = np.zeros((game.horizon, game.network.links.size))
    _add_load(flows, load)
    return load


def travel_cost(game: Game, flows: Flows, cost: Floats) -> Floats:
    """What each population pays in all, at a `cost` per vehicle of shape (steps, links)."""
    paid = flows.vehicles * cost[flows.step, flows.link]
    return np.bincount(flows.population, paid, game.populations).astype(np.float64)


@kernel
def _add_load(flows: Flows, load: Floats) -> None:
    for entry in range(flows.vehicles.size):
        load[flows.step[entry], flows.link[entry]] += flows.vehicles[entry]


class Balance(NamedTuple):
    """Per population, in vehicles."""

    error: Floats  # the vehicles that appear, vanish or break a rule
    arrived: Floats


def balance(game: Game, flows: Flows) -> Balance:
    """How far flows are from conserved, and how much of each population they deliver."""
    graph = game._graph
    result = Balance(np.zeros(game.populations), np.zeros(game.populations))
    size = 2 * np.diff(flows.start).max() + np.diff(game._supplies.start).max()
    stock = np.zeros(graph.first_out.size - 1)
    events = (np.full(game.horizon + 1, -1), *np.empty((2, size), np.int64), np.empty(size))
    waits = game.options.wait == "anywhere"
    _balance(graph, game._supplies, game.destination, flows, waits, stock, events, result)
    return result


@kernel
def _balance(
    graph: Graph,
    supplies: Supplies,
    destination: Ints,
    flows: Flows,
    waits: bool,
    stock: Floats,
    events: tuple[Ints, Ints, Ints, Floats],
    result: Balance,
) -> None:
    """Replay each population's arrivals and departures in order, keeping a stock per vertex."""
    first, after, where, change = events
    horizon = first.size - 1
    for population in range(destination.size):
        goal = graph.entry[destination[population]]
        error, size = 0.0, 0
        for supply in range(supplies.start[population], supplies.start[population + 1]):
            step = supplies.step[supply]
            where[size], change[size] = supplies.node[supply], supplies.vehicles[supply]
            after[size], first[step] = first[step], size
            size += 1
        for entry in range(flows.start[population], flows.start[population + 1]):
            edge, step = graph.edge[flows.link[entry]], np.int64(flows.step[entry])
            vehicles, head, end = (
                flows.vehicles[entry],
                graph.head[edge],
                step + graph.duration[edge],
            )
            if end > horizon or (head >= graph.entry.size and head != goal):
                error += vehicles
                continue
            where[size], change[size] = graph.tail[edge], -vehicles
            after[size], first[step] = first[step], size
            where[size + 1], change[size + 1] = head, vehicles
            after[size + 1], first[end] = first[end], size + 1
            size += 2
        for step in range(horizon + 1):
            event = first[step]
            while event >= 0:
                stock[where[event]] += change[event]
                event = after[event]
            event, first[step] = first[step], -1
            while event >= 0:
                vertex = where[event]
                if stock[vertex] < 0 or not (waits or vertex == goal or step == horizon):
                    error += abs(stock[vertex])
                    stock[vertex] = 0.0
                event = after[event]
        result.error[population], result.arrived[population] = error, stock[goal]
        for event in range(size):
            stock[where[event]] = 0.0
