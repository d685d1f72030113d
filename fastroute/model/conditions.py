"""Which of the paper's guarantees cover a game, and the constants that they come with."""

from typing import NamedTuple

import numpy as np

from fastroute.model.errors import count, examples
from fastroute.model.game import Game
from fastroute.model.latency import evaluate
from fastroute.model.lowered import Lowered
from fastroute.model.matrices import sparse
from fastroute.native.arrays import Array, Floats


class Condition(NamedTuple):
    """Whether a guarantee holds, why in plain words, and the ids of the links that break it."""

    holds: bool
    reason: str
    links: Array


class Guarantees(NamedTuple):
    """What the paper promises for a game. A solve's certificate needs none of it."""

    monotone: Condition  # Lemma 4: Algorithm 1 converges
    potential: Condition  # Lemma 6: the equilibrium minimises one function
    stable: Condition  # Theorem 1: in receding horizon everyone arrives
    enough_background: Floats  # per link, for Lemma 4, in the unit of `network.background`
    terminal_weight: float


def check(game: Game) -> Guarantees:
    """Whether Lemma 4, the potential property and Theorem 1 hold for this game."""
    return Guarantees(
        monotonicity(game),
        potentiality(game),
        stability(game),
        enough_background(game),
        terminal_weight(game),
    )


def enough_background(game: Game) -> Floats:
    """The background traffic that Lemma 4 asks for on each link."""
    xi = game.lowered.roads.latency["power"] - 1
    fleets = np.maximum((xi**2 - 8) / 8, (xi - 2) / 2).clip(min=0)
    steps_per_period = game.network.capacity / game.lowered.roads.capacity
    return (game.share * game.vehicles).max() * fleets * steps_per_period


def monotonicity(game: Game) -> Condition:
    network, enough = game.network, enough_background(game)
    if why := _one_objective(game):
        return Condition(True, why, network.links[:0])
    short = network.background < enough * (1 - 1e-12)
    if not short.any():
        why = "every link has the background traffic that it needs"
        if not enough.any():
            why = "no power is above 3, so no background traffic is needed"
        return Condition(True, why + _unproved(game), network.links[:0])
    why = (
        f"too little background traffic on {_name(game, short, 'every link')}. "
        f"A background of {enough[short].max():,.6g} vehicles on each would be enough"
    )
    return Condition(False, why + _unproved(game), network.links[short])


def potentiality(game: Game) -> Condition:
    curved, links = game.lowered.roads.latency["power"] != 1, game.network.links
    if not curved.any():
        return Condition(True, "every latency is linear", links[:0])
    if why := _one_objective(game):
        return Condition(True, why, links[:0])
    return Condition(False, f"the latency is not linear on {_name(game, curved)}", links[curved])


def stability(game: Game) -> Condition:
    from scipy.sparse.csgraph import connected_components

    network, size = game.network, game.network.nodes.size
    roads = sparse(1.0, network.tail, network.head, (size, size))
    part = connected_components(roads, connection="strong")[1]
    one_way = part[network.tail] != part[network.head]
    curved, free = game.lowered.roads.latency["power"] != 1, free_links(game)
    faults = []
    if curved.any():
        faults.append(f"the latency is not linear on {_name(game, curved)}")
    if free.any():
        faults.append(f"travel takes no time on {_name(game, free)}")
    if part.any():
        where = f", with no way back from {_name(game, one_way)}" if one_way.any() else ""
        faults.append(f"the network is not strongly connected{where}")
    if game.options.step_length is not None:
        faults.append("it assumes one link a step, not clock time")
    why = "latencies are linear, every link takes time, and the network is strongly connected"
    why = "; ".join(faults) or why + _unproved(game)
    return Condition(not faults, why, network.links[curved | free | one_way])


def free_links(game: Game) -> Array:
    """Which links cost nothing when empty, or too little to tell from nothing."""
    return game.lowered.roads.free_cost <= 1e-9 * np.median(game.cost(game.lowered.roads.capacity))


def least_time(game: Game) -> float:
    """Theorem 1's `tau_min`, among the links that are not free."""
    times = game.lowered.roads.free_cost[~free_links(game)]
    return float(times.min()) if times.size else 1.0


def terminal_weight(game: Game, stage_weight: float = 0.0) -> float:
    """The least weight of the terminal cost that Theorem 1 accepts.

    The theorem knows no curved latency; here one counts with its slope at capacity.
    """
    total = game.vehicles.sum()
    fleet = total if game.options.system_optimum else (game.share * game.vehicles).max()
    slope = evaluate(game.lowered.roads.latency, game.lowered.roads.capacity, 1).max()
    return float(1 + stage_weight + slope * (total + fleet) / (2 * least_time(game)))


def lipschitz_bound(game: Lowered) -> float:
    """Proposition 2's `max L_(a,b)`, corrected, for the pseudogradient `w_i F_i` in `omega`.

    On one arc the Jacobian is `mean * (l' (w w^T + diag(share w^2)) + l'' (share w x) w^T)`. The
    sum of the three norms grows with every `x_i`, so it is largest with everyone on the arc.
    """
    mean, total = game.streams.vehicles.mean(), game.streams.vehicles.sum()
    w = game.streams.vehicles / mean
    slope, curvature = (evaluate(game.roads.latency, total, order) for order in (1, 2))
    if game.classes[0].minds:
        return float(mean * (w @ w) * (2 * slope + total * curvature).max())
    own = game.streams.share * w * w
    bend = mean * np.linalg.norm(own) * np.linalg.norm(w)
    return float(mean * (slope * (w @ w + own.max()) + curvature * bend).max())


def _one_objective(game: Game) -> str:
    """Why the game is one convex minimisation at any power, if it is."""
    if game.options.system_optimum:
        return "a system optimum minimises the total cost, which is convex"
    if not game.share.any():
        return "a Wardrop equilibrium minimises Beckmann's function, which is convex"
    return "a single population minimises one convex function" if game.populations == 1 else ""


def _unproved(game: Game) -> str:
    fleets = game.share * game.vehicles
    if fleets.min() > (1 - 1e-9) * fleets.max():
        return ""
    if not fleets.any():
        return ". The paper proves this only for equal fleets of some size"
    return (
        f". The paper proves this only for equal fleets; the largest, of {fleets.max():,.6g} "
        "vehicles, stands for all"
    )


def _name(game: Game, chosen: Array, if_all: str = "any link") -> str:
    links = game.network.links
    if chosen.all():
        return if_all
    size = int(np.count_nonzero(chosen))
    return f"{size:,} of {count(links.size, 'link')} ({examples(links[chosen][:3].tolist(), size)})"
