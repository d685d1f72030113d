"""The game as general solvers see it: one variable for each arc that a population can use."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_matrix

from fastroute.native.arrays import Array, Floats, Ints
from fastroute.problem.game import Game
from fastroute.solution.flows import make_flows
from fastroute.solution.outcome import Prices
from fastroute.solver.latency.certify import certify
from fastroute.solver.verify import Certificate


class Pruned(NamedTuple):
    """Variables in probabilities, by population. `conservation @ y == supply` and `y >= 0`.

    An arc is kept only if it lies on a walk from the origin to the destination within the horizon.
    Walks end at the destination, so there are no variables for waiting.
    """

    game: Game
    population: Ints
    step: Ints
    link: Ints
    leaves: Ints  # per variable, the row of the (population, step, node) that it leaves
    conservation: csc_matrix
    supply: Floats

    @property
    def arc(self) -> Ints:
        return self.step * self.game.network.links.size + self.link

    @property
    def power(self) -> Floats:
        network, power = self.game.network, self.game.options.power
        return network.power if power is None else np.full(network.links.size, power)

    def slope(self, load: Floats | float) -> Floats:
        network, power = self.game.network, self.power
        ratio = (load + network.background) / network.capacity
        return network.free_time * network.b * power / network.capacity * ratio ** abs(power - 1)

    def certify(self, y: Floats, price: Floats) -> Certificate:
        """The certificate of `y` as it is. What is below 0 counts as not conserved."""
        game = self.game
        vehicles = y.clip(0) * game.vehicles[self.population]
        flows = make_flows(game.populations, self.population, self.step, self.link, vehicles)
        return certify(game, flows, sparse_prices(price.reshape(game.horizon, -1)))


def sparse_prices(price: Floats) -> Prices:
    """From a price on each arc, with shape (steps, links)."""
    step, link = np.nonzero(price > 0)
    return Prices(step, link, price[step, link])


def prune(game: Game) -> Pruned:
    options, network = game.options, game.network
    if options.epsilon or options.wait != "destination" or options.system_optimum:
        raise NotImplementedError("general solvers take no epsilon, waiting or system optimum")
    usable = [_usable_arcs(game, *pair) for pair in zip(game.origin, game.destination, strict=True)]
    population = np.repeat(np.arange(game.populations), [step.size for step, _ in usable])
    step, link = np.concatenate(usable, axis=1)
    clock = population * (game.horizon + 1) + step
    states, leaves = np.unique(clock * network.nodes.size + network.tail[link], return_inverse=True)
    onward = np.flatnonzero(network.head[link] != game.destination[population])
    after = (clock + 1) * network.nodes.size + network.head[link]
    enters = np.searchsorted(states, after[onward])
    signs = np.repeat([1.0, -1.0], [link.size, onward.size])
    entries = (np.append(leaves, enters), np.append(np.arange(link.size), onward))
    supply = np.zeros(states.size)
    supply[leaves[step == 0]] = 1.0
    return Pruned(game, population, step, link, leaves, csc_matrix((signs, entries)), supply)


def _usable_arcs(game: Game, origin: int, goal: int) -> tuple[Array, ...]:
    network = game.network
    tail, head, nodes = network.tail, network.head, np.arange(network.nodes.size)
    is_open = (tail != goal) & (~network.is_zone[head] | (head == goal) | (head == tail))
    usable = np.empty((game.horizon, tail.size), np.bool_)
    reached = nodes == origin
    for arcs in usable:
        arcs[:] = is_open & reached[tail]
        reached = np.bincount(head[arcs], minlength=nodes.size) > 0
    arrives = nodes == goal
    for arcs in usable[::-1]:
        arcs &= arrives[head]
        arrives = (np.bincount(tail[arcs], minlength=nodes.size) > 0) | (nodes == goal)
    return np.nonzero(usable)
