"""One population's flows as a Markov chain, which both routes and vehicles walk.

A state is a node at a step where something happens. A move is an entry of the flows, or the wait
until the node's next state. Entries come first in the numbering, and a state has its wait's number.
"""

from typing import NamedTuple

import numpy as np

from fastroute.model.flows import Flows
from fastroute.model.game import Game
from fastroute.model.populations import Supplies
from fastroute.native.arrays import Floats, Ints
from fastroute.native.jit import inlined, subkernel


class Traffic(NamedTuple):
    """What a chain is built from."""

    flows: Flows
    supplies: Supplies
    destination: Ints
    tail: Ints
    head: Ints
    duration: Ints
    waits: bool  # whether one may wait away from the destination


class Chain(NamedTuple):
    vehicles: Floats  # per move
    target: Ints  # per move, the state that it leads to, or -1 at the end of the horizon
    sibling: Ints  # per move, the next one of the same state, or -1
    node: Ints  # per state
    through: Floats  # per state, the vehicles on all its moves
    source: Ints  # per supply of the population, its state
    latest: Ints  # per node, its last state so far; -1 between calls
    arriving: Ints  # per step, an entry that ends then; -1 between calls
    also_arriving: Ints  # per entry, another that ends at the same step


def prepare(game: Game, flows: Flows) -> tuple[Traffic, Chain]:
    """The kernels' view of the flows, and room for the chain of the largest population."""
    network, supplies = game.network, game.lowered.populations.supplies
    waits = game.options.wait == "anywhere"
    ends = (network.tail, network.head, game.duration)
    size = (3 * np.diff(flows.start) + np.diff(supplies.start)).max()
    vehicles, through = np.empty((2, size))
    target, sibling, node, source, also_arriving = np.empty((5, size), np.int64)
    latest, arriving = np.full(network.nodes.size, -1), np.full(game.horizon + 1, -1)
    chain = Chain(vehicles, target, sibling, node, through, source, latest, arriving, also_arriving)
    return Traffic(flows, supplies, game.destination, *ends, waits), chain


@subkernel
def build_chain(traffic: Traffic, population: int, chain: Chain) -> None:
    """Overwrite `chain` with the population's. Whoever takes no link out of a state waits."""
    flows, supplies, horizon = traffic.flows, traffic.supplies, chain.arriving.size - 1
    first, first_supply = flows.start[population], supplies.start[population]
    entries = flows.start[population + 1] - first
    entry, supply, size = 0, first_supply, entries
    for step in range(horizon + 1):
        now = size  # the first state of this step
        while supply < supplies.start[population + 1] and supplies.step[supply] == step:
            state, size = _state(chain, supplies.node[supply], now, size)
            chain.vehicles[state] += supplies.vehicles[supply]
            chain.source[supply - first_supply] = state
            supply += 1
        move, chain.arriving[step] = chain.arriving[step], -1
        while move >= 0:
            state, size = _state(chain, traffic.head[flows.link[first + move]], now, size)
            chain.vehicles[state] += chain.vehicles[move]
            chain.target[move], move = state, chain.also_arriving[move]
        while entry < entries and flows.step[first + entry] == step:
            link, vehicles = flows.link[first + entry], flows.vehicles[first + entry]
            state, size = _state(chain, traffic.tail[link], now, size)
            chain.vehicles[entry] = vehicles
            chain.through[state] += vehicles
            chain.sibling[entry], chain.sibling[state] = chain.sibling[state], entry
            end = min(step + traffic.duration[link], horizon)
            chain.also_arriving[entry], chain.arriving[end] = chain.arriving[end], entry
            entry += 1
        for state in range(now, size):
            stays = chain.vehicles[state] - chain.through[state]
            may = traffic.waits or chain.node[state] == traffic.destination[population]
            # What rounding leaves behind at a node is no wait.
            if not (may or step == horizon) or stays <= 1e-13 * chain.through[state]:
                stays = 0.0
            chain.vehicles[state] = stays
            chain.through[state] += stays
    for state in range(entries, size):
        chain.latest[chain.node[state]] = -1


@inlined
def _state(chain: Chain, node: int, now: int, size: int) -> tuple[int, int]:
    """The node's state at this step, which is made if need be, and the new number of moves."""
    before = chain.latest[node]
    if before >= now:
        return before, size
    chain.latest[node], chain.node[size] = size, node
    chain.target[size] = chain.sibling[size] = -1
    chain.vehicles[size] = chain.through[size] = 0.0
    if before >= 0:
        chain.target[before], chain.vehicles[size] = size, chain.vehicles[before]
    return size, size + 1
