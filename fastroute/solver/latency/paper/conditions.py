"""Which of the paper's guarantees cover a game, and the constants that they come with."""

from typing import NamedTuple

import numpy as np

from fastroute.base.errors import count, examples
from fastroute.native.arrays import Array, Floats, owners
from fastroute.problem.game import Game
from fastroute.problem.latency import BPR, evaluate, is_linear
from fastroute.problem.lowered import Lowered
from fastroute.solver.latency.paper.layout import sparse

_MIXED_OPTIMUM = (
    "with different car equivalents the total cost is not convex, so the optimum may be local"
)


class Condition(NamedTuple):
    """Whether a guarantee holds, why in plain words, and the ids of the links that break it."""

    holds: bool
    reason: str
    links: Array


class Guarantees(NamedTuple):
    """What the paper promises for a game: the named tuple that `fr.check` returns.

    Each of the first three is a named tuple of `holds`, a `reason` in plain words, and `links`,
    the ids of the links that break it.

    Attributes
    ----------
    monotone : named tuple
        Lemma 4: the game is monotone, so Algorithm 1 converges.
    potential : named tuple
        Lemma 6: the equilibrium minimises one function.
    stable : named tuple
        Theorem 1: in receding horizon everyone arrives.
    enough_background : ndarray, shape (links,)
        The background traffic that Lemma 4 asks for, in the unit of `network.background`.
    terminal_weight : float
        The least weight of the terminal cost that Theorem 1 accepts. It is NaN with queues.

    Examples
    --------
    >>> network = fr.Network([1, 2], [2, 1], free_time=1, capacity=10, power=[1, 4])
    >>> potential = fr.check(fr.Game(network, fr.Demand([1, 2], [2, 1], 10))).potential
    >>> potential.holds, potential.links.tolist(), potential.reason
    (False, [2], 'the latency is not linear on 1 of 2 links (2)')
    """

    monotone: Condition
    potential: Condition
    stable: Condition
    enough_background: Floats
    terminal_weight: float


def check(game: Game) -> Guarantees:
    """Say which of the paper's guarantees cover a game, without solving it.

    A solve's certificate needs none of them. See docs/paper.md#which-guarantees-hold.

    Parameters
    ----------
    game : Game
        Any game. With queues, which the paper lacks, no guarantee holds.

    Returns
    -------
    Guarantees
        Whether Lemma 4, the potential property and Theorem 1 hold, and why.

    Examples
    --------
    >>> network = fr.Network([1, 2], [2, 1], free_time=1, capacity=10, power=1)
    >>> guarantees = fr.check(fr.Game(network, fr.Demand([1, 2], [2, 1], 10)))
    >>> guarantees.monotone.holds, guarantees.stable.holds, round(guarantees.terminal_weight, 3)
    (True, True, 1.225)
    """
    if game.options.time.has_queues:
        beyond = Condition(False, "the paper's game has no queues", game.network.links[:0])
        return Guarantees(beyond, beyond, beyond, np.zeros(game.network.links.size), np.nan)
    conditions = monotonicity(game), potentiality(game), stability(game)
    return Guarantees(*conditions, enough_background(game), terminal_weight(game))


def enough_background(game: Game) -> Floats:
    """Return the background traffic that Lemma 4 asks for on each link; it covers BPR only."""
    latency = game.lowered.roads.latency
    xi = np.where(latency["kind"] == BPR, latency["power"] - 1, 0.0)
    fleets = np.zeros(game.network.links.size)
    needed = np.maximum((xi**2 - 8) / 8, (xi - 2) / 2) * _in_use(game)
    np.maximum.at(fleets, game.lowered.roads.link, needed)
    largest = 0.0 if game.options.system_optimum else _fleets(game).max()  # a planner has no rival
    return largest * fleets / game.options.per_step


def monotonicity(game: Game) -> Condition:
    network, enough, latency = game.network, enough_background(game), game.lowered.roads.latency
    if why := _one_objective(game):
        return Condition(True, why, network.links[:0])
    curved = _links(game, ~is_linear(latency))
    if (beyond := _beyond_the_paper(game)) and curved.any():
        why = f"it is not guaranteed with {beyond} on curved latencies; the certificate decides"
        return Condition(False, why, network.links[curved])
    if _mixed_optimum(game):
        return Condition(False, _MIXED_OPTIMUM, network.links[:0])
    if (other := _links(game, latency["kind"] != BPR)).any():
        where = _name(game, other, "every link")
        why = f"Lemma 4 needs a BPR delay, and there is another on {where}"
        return Condition(False, why, network.links[other])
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
    """Return whether the equilibrium minimises one function (Lemma 6).

    With classes, each one's costs count in that function times its car equivalent.
    """
    curved, links = _links(game, ~is_linear(game.lowered.roads.latency)), game.network.links
    if not curved.any():
        return Condition(True, "every latency is linear", links[:0])
    if why := _one_objective(game):
        return Condition(True, why, links[:0])
    if game.options.system_optimum:
        return Condition(True, "a system optimum minimises the total cost", links[:0])
    return Condition(False, f"the latency is not linear on {_name(game, curved)}", links[curved])


def stability(game: Game) -> Condition:
    from scipy.sparse.csgraph import connected_components

    network, lowered, size = game.network, game.lowered, game.network.nodes.size
    if lowered.time.by_routes:
        why = "receding horizon does not apply in steady state or slices"
        return Condition(False, why, network.links[:0])
    is_open = ~lowered.by_arc(lowered.roads.closed).any(axis=0)
    roads = sparse(1.0, network.tail[is_open], network.head[is_open], (size, size))
    part = connected_components(roads, connection="strong")[1]
    one_way = (part[network.tail] != part[network.head]) & is_open
    curved, free = _links(game, ~is_linear(lowered.roads.latency)), free_links(game)
    faults = []
    if curved.any():
        faults.append(f"the latency is not linear on {_name(game, curved)}")
    if free.any():
        faults.append(f"travel takes no time on {_name(game, free)}")
    if part.any():
        where = f", with no way back from {_name(game, one_way)}" if one_way.any() else ""
        faults.append(f"the network is not strongly connected{where}")
    for beyond, fault in (
        (lowered.time.long_links, "it assumes one link a step, not clock time"),
        (game.classes, "it assumes one class of vehicles"),
        (lowered.width > lowered.links, "it assumes free turns"),
        (game.changes and game.changes.spanned.any(), "it assumes that links do not change"),
    ):
        if beyond:
            faults.append(fault)
    why = "latencies are linear, every link takes time, and the network is strongly connected"
    why = "; ".join(faults) or why + _unproved(game)
    return Condition(not faults, why, network.links[curved | free | one_way])


def free_links(game: Game) -> Array:
    """Return a mask of the links that cost nothing when empty, or too little to tell from it."""
    return _links(game, _free_roads(game))


def least_time(game: Game) -> float:
    """Theorem 1's `tau_min`, among the links that are not free."""
    times = _least_cost(game)[_in_use(game) & ~_free_roads(game)]
    return float(times.min()) if times.size else 1.0


def terminal_weight(game: Game, stage_weight: float = 0.0) -> float:
    """Return the least weight of the terminal cost that Theorem 1 accepts.

    The theorem knows no curved latency; here one counts with its slope at capacity.
    """
    roads, total = game.lowered.roads, car_equivalents(game.lowered) @ game.vehicles
    slope = evaluate(roads.latency, roads.capacity, 1)[_in_use(game)].max(initial=0.0)
    return float(1 + stage_weight + slope * (total + _fleets(game).max()) / (2 * least_time(game)))


def lipschitz_bound(lowered: Lowered) -> float:
    """Proposition 2's `max L_(a,b)`, corrected, for the pseudogradient `w_i F_i` in `omega`.

    On one arc the Jacobian is `mean * (l' (w w^T + diag(share w^2)) + l'' (share w x) w^T)`. The
    sum of the three norms grows with every `x_i`, so it is largest with everyone on the arc.
    """
    mean, total = lowered.commodities.vehicles.mean(), lowered.commodities.vehicles.sum()
    w = lowered.commodities.vehicles / mean
    slope, curvature = (evaluate(lowered.roads.latency, total, order) for order in (1, 2))
    if lowered.classes[0].minds:
        return float(mean * (w @ w) * (2 * slope + total * curvature).max())
    minded = lowered.commodities.share * w * w
    bend = mean * np.linalg.norm(minded) * np.linalg.norm(w)
    return float(mean * (slope * (w @ w + minded.max()) + curvature * bend).max())


def car_equivalents(lowered: Lowered) -> Floats:
    """Return the car equivalents of one vehicle of each population."""
    return lowered.pce[lowered.populations.vehicle_class]


def _in_use(game: Game) -> Array:
    """Return a mask of the roads that are open, and that some link is in some step."""
    roads = game.lowered.roads
    return (np.bincount(roads.at.ravel(), minlength=roads.link.size) > 0) & ~roads.closed


def _links(game: Game, chosen: Array) -> Array:
    """Return a mask of the links that are, at some step, open and one of the chosen roads."""
    link = game.lowered.roads.link[chosen & _in_use(game)]
    return np.bincount(link, minlength=game.network.links.size) > 0


def _least_cost(game: Game) -> Floats:
    """Return what each road costs when empty, to the class that pays least for it."""
    surcharge = np.min([terms.surcharge for terms in game.lowered.classes], axis=0)
    return game.lowered.roads.free_cost + surcharge


def _free_roads(game: Game) -> Array:
    roads = game.lowered.roads
    return _least_cost(game) <= 1e-9 * np.median(evaluate(roads.latency, roads.capacity))


def _fleets(game: Game) -> Floats:
    """Return, for each player, the car equivalents of the vehicles whose delay it minds."""
    lowered, weight = game.lowered, car_equivalents(game.lowered)
    fleet, supplies = lowered.populations.fleet, lowered.populations.supplies
    class_size = np.bincount(game.vehicle_class, weight * game.vehicles, len(lowered.classes))
    layer = np.array([terms.layer for terms in lowered.classes])
    minded = np.array(
        [
            terms.minded_share * class_size[np.isin(layer, terms.minds)].sum()
            for terms in lowered.classes
        ]
    )
    in_slices = lowered.timetable is not None
    owner = owners(supplies.start) if in_slices else np.arange(game.populations)
    size = supplies.vehicles if in_slices else game.vehicles
    return weight[owner] * np.minimum(fleet[owner], size) + minded[game.vehicle_class[owner]]


def _one_objective(game: Game) -> str:
    """Return why the game is one convex minimisation at any power, or "" if it is not."""
    classes = [game.lowered.classes[number] for number in np.unique(game.vehicle_class)]
    if game.options.system_optimum:
        convex = "a system optimum minimises the total cost, which is convex"
        return "" if _mixed_optimum(game) else convex
    if not _fleets(game).any():
        return "a Wardrop equilibrium minimises Beckmann's function, which is convex"
    if len(classes) == 1 and classes[0].minded_share == 1:
        return "a single operator minimises the total cost, which is convex"
    alone = game.lowered.commodities.vehicles.size == 1
    return "a single population minimises one convex function" if alone else ""


def _mixed_optimum(game: Game) -> bool:
    return game.options.system_optimum and bool(np.ptp(car_equivalents(game.lowered)))


def _beyond_the_paper(game: Game) -> str:
    """Return the kind of player in the game that Lemma 4 does not know, in words, or ""."""
    if game.options.system_optimum:
        return ""
    if any(game.lowered.classes[number].minds for number in np.unique(game.vehicle_class)):
        return "operators"
    return "fleets of different car equivalents" if np.ptp(car_equivalents(game.lowered)) else ""


def _unproved(game: Game) -> str:
    """Return a sentence to append to a reason if the fleets differ in size, and else ""."""
    fleets = _fleets(game)
    if fleets.min() > (1 - 1e-9) * fleets.max():
        return ""
    if not fleets.any():
        return ". The paper proves this only for equal fleets of some size"
    return (
        f". The paper proves this only for equal fleets; the largest, of {fleets.max():,.6g} "
        "vehicles, stands for all"
    )


def _name(game: Game, chosen: Array, if_all: str = "any link") -> str:
    """Return the links of the mask `chosen` in words, or `if_all` if it has every link."""
    links = game.network.links
    if chosen.all():
        return if_all
    size = int(np.count_nonzero(chosen))
    return f"{size:,} of {count(links.size, 'link')} ({examples(links[chosen][:3].tolist(), size)})"
