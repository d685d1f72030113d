"""The certificate of any flows and prices, by a dynamic program, and feasibility by an LP."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components

from .rules import ARRIVED, IDLE, STRAYED, distances

MOST_MOVES = 20_000  # for the LP of `tightness`
_TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


class Audit(NamedTuple):
    conservation_error: float  # the most of a population that appears, vanishes or is late
    relative_gap: float
    limit_violation: float
    total_cost: float
    excess: np.ndarray  # per population
    circles: bool
    noise: float  # how far rounding may have moved the gap
    scale: float  # what the gap is relative to


def audit(rules, flows, price, total_cost=None):
    """`flows` has shape (populations, steps, links), or in slices (players, steps, links).

    Flows on links do not say who turned where. The cheapest turns that fit are assumed, and what a
    stated `total_cost` has beyond them counts as dearer turns.
    """
    moves, drives = rules.moves, rules.moves["link"] != IDLE
    population = np.array([player.population for player in rules.players])
    group = np.arange(population.size) if len(flows) == population.size else population
    taken, error, exact = _trace(rules, flows, group)
    leader = np.unique(group, return_index=True)[1]  # a player of each row of `flows`
    kind = np.array([player.kind for player in rules.players])
    pce, operator = rules.of_class("pce", 1.0), rules.of_class("operator", False)

    load = np.tensordot(pce[leader], flows, 1)
    time, slope, arcs = rules.time(load), rules.slope(load), rules.arcs
    weights = (rules.of_class(f"{name}_weight", 0.0) for name in ("length", "toll"))
    cost, marginal = np.empty((2, *flows.shape))
    for row, (i, length, toll) in enumerate(
        zip(leader, *(w[leader] for w in weights), strict=True)
    ):
        if rules.options.get("system_optimum"):
            minded = flows.sum(axis=0)
        elif operator[i]:
            minded = flows[kind[leader] == kind[i]].sum(axis=0) / operator[i]
        else:
            minded = rules.players[i].share * flows[row]
        linear, quadratic = (rules.local(name, population[i]) for name in ("linear", "quadratic"))
        cost[row] = time + length * arcs["length"] + toll * arcs["toll"]
        marginal[row] = cost[row] + pce[i] * minded * slope + linear + quadratic * flows[row]
    priced = marginal + pce[leader, None, None] * price

    aside = moves["penalty"] + moves["terminal"]
    at = group[moves["player"]], moves["step"], moves["link"]
    least = least_costs(rules, aside + np.where(drives, priced[at], 0.0))
    excess = (
        np.bincount(population[leader], (priced * flows).sum(axis=(1, 2)))
        + np.bincount(population[moves["player"]], taken * aside, rules.populations)
        - np.bincount(population, least)
    )
    total = (cost * flows).sum() + taken @ moves["penalty"]
    dearer = max(0.0, total_cost - total) if total_cost and moves["penalty"].any() else 0.0
    total, scale = total + dearer, (marginal * flows).sum() + taken @ aside + dearer
    slack = price[price > 0] @ abs(rules.limit - load)[price > 0]
    paid, regret = (price * load).sum(), excess.sum() + dearer + slack
    if not scale > 1e-14 * paid:
        scale = max(-scale, total, paid) or regret or 1.0
    turnover = (abs(priced) * flows).sum() + taken @ aside + abs(least).sum()
    turnover += 1e-3 * _sizes(rules).sum() * aside.max()  # dust that seems to stray, in a free game
    # A solver may find the scale by taking the prices off again, so the scale has rounding too.
    blur = 1e-15 * paid / scale * abs(regret) / scale
    return Audit(
        error,
        regret / scale,
        max(0.0, (load / rules.limit).max() - 1),
        total,
        excess,
        rules.on_links and _circles(rules, taken),
        (1e-11 if exact else 1e-8) * (1 + turnover / scale) + blur,
        scale,
    )


def costs_to_go(rules, cost, ends):
    """Per state, the cheapest walk to one of `ends`, at a cost per move."""
    tail, head = rules.moves["tail"], rules.moves["head"]
    if rules.on_links:
        return distances(head, tail, cost, rules.owner.size, ends, min_only=True)
    to_go = np.full(rules.owner.size, np.inf)
    to_go[ends] = 0.0
    for now in reversed(rules.by_clock):
        np.minimum.at(to_go, tail[now], cost[now] + to_go[head[now]])
    return to_go


def cheapest_walks(rules, cost, ends, supplies):
    """The vehicles on each move if these supplies take their cheapest walks. No link is free."""
    moves, to_go = rules.moves, costs_to_go(rules, cost, ends)
    through = cost + to_go[moves["head"]]
    best = np.flatnonzero((through == to_go[moves["tail"]]) & (through < np.inf))
    onward, taken = np.full(to_go.size, -1), np.zeros(moves.size)
    onward[moves["tail"][best]] = best
    move, vehicles = onward[supplies["state"]], supplies["vehicles"]
    while (going := move >= 0).any():
        move, vehicles = move[going], vehicles[going]
        np.add.at(taken, move, vehicles)
        move = onward[moves["head"][move]]
    return taken


def on_arcs(rules, taken):
    """An amount per move, summed by step and link."""
    moves = rules.moves
    arc = moves["step"] * len(rules.link) + moves["link"].clip(0)
    sums = np.bincount(arc, taken * (moves["link"] != IDLE), rules.limit.size)
    return sums.reshape(rules.limit.shape)


def least_costs(rules, cost):
    """Per player, the least cost of any flow that it may choose; infinite if there is none."""
    starts = rules.supplies["state"]
    arriving = anywhere = costs_to_go(rules, cost, [ARRIVED])[starts].tolist()
    if rules.epsilon:
        anywhere = costs_to_go(rules, cost, [ARRIVED, STRAYED])[starts].tolist()
    least = [0.0] * len(rules.players)
    spare = [rules.epsilon * player.vehicles for player in rules.players]
    saving = [0 if a == b else a - b for a, b in zip(arriving, anywhere, strict=True)]
    players, vehicles = (rules.supplies[name].tolist() for name in ("player", "vehicles"))
    rows = zip(saving, players, vehicles, arriving, anywhere, strict=True)
    for _, i, vehicles, to_goal, to_any in sorted(rows, key=lambda row: -row[0]):
        strays = vehicles if spare[i] >= vehicles * (1 - 1e-12) or rules.epsilon == 1 else spare[i]
        spare[i] = max(0.0, spare[i] - strays)
        least[i] += strays * to_any if strays else 0.0
        least[i] += (vehicles - strays) * to_goal if strays < vehicles else 0.0
    return np.array(least)


def playable(rules):
    """Whether every player has a flow to choose, limits aside."""
    return np.isfinite(least_costs(rules, np.zeros(rules.moves.size))).all()


def all_can_arrive(rules):
    to_go = costs_to_go(rules, np.zeros(rules.moves.size), [ARRIVED])
    return np.isfinite(to_go[rules.supplies["state"]]).all()


def proves_infeasible(rules, price):
    """Whether the cheapest routing of everyone pays more than the limits are worth."""
    moves = rules.moves
    paid = price[moves["step"], moves["link"]] * rules.of_class("pce", 1.0)[moves["player"]]
    least = least_costs(rules, np.where(moves["link"] == IDLE, 0.0, paid))
    return least.sum() > math.fsum(price[price > 0] * rules.limit[price > 0])


def tightness(rules):
    """The least factor on all limits under which some flow fits them."""
    moves, size = rules.moves, _sizes(rules)
    arc = moves["step"] * rules.limit.shape[1] + moves["link"]
    limited = np.flatnonzero((moves["link"] != IDLE) & np.isfinite(rules.limit.flat[arc]))
    if not limited.size:
        return 0.0
    weight = (size * rules.of_class("pce", 1.0))[moves["player"]] / rules.limit.flat[arc]
    arcs, row = np.unique(arc[limited], return_inverse=True)
    loads = sparse.coo_array((weight[limited], (row, limited)), (arcs.size, moves.size))
    balance, supply, strays = _polytope(rules, moves)
    best = linprog(
        np.append(np.zeros(moves.size), 1.0),
        sparse.block_array([[loads, -np.ones((arcs.size, 1))], [strays, None]]),
        np.append(np.zeros(arcs.size), np.full(size.size, rules.epsilon)),
        sparse.hstack([balance, sparse.coo_array((supply.size, 1))]),
        supply,
    )
    return best.fun if best.success else math.inf


def rough_tightness(rules, rounds=6):
    """At least `tightness`: that of an average of routings, each avoiding the fullest arcs."""
    moves, pce = rules.moves, rules.of_class("pce", 1.0)[rules.moves["player"]]
    full, least = np.zeros(rules.limit.shape), math.inf
    for done in range(rounds):
        dear = 1e-3 + np.isfinite(rules.limit) * (0.1 + full / (full.max() or 1)) ** 4
        cost = np.where(moves["link"] == IDLE, 0.0, dear[moves["step"], moves["link"]])
        load = on_arcs(rules, pce * cheapest_walks(rules, cost, [ARRIVED], rules.supplies))
        full += (load / rules.limit - full) / (done + 1)
        least = min(least, full.max())
    return least


def _sizes(rules):
    return np.array([player.vehicles for player in rules.players])


def _polytope(rules, moves):
    """In shares of each player: `balance @ y == supply`, and `strays @ y` end elsewhere."""
    index, states, supplies = np.arange(moves.size), rules.owner.size, rules.supplies
    entries = np.repeat([1.0, -1.0], moves.size)
    places = np.append(moves["tail"], moves["head"]), np.tile(index, 2)
    balance = sparse.csr_array((entries, places), (states, moves.size))[2:]
    shares = supplies["vehicles"] / _sizes(rules)[supplies["player"]]
    strays = (1.0 * (moves["head"] == STRAYED), (moves["player"], index))
    strays = sparse.coo_array(strays, (len(rules.players), moves.size))
    return balance, np.bincount(supplies["state"], shares, states)[2:], strays


def _trace(rules, flows, group):
    """The vehicles on each move, the conservation error, and whether no LP was needed."""
    moves, drives = rules.moves, rules.moves["link"] != IDLE
    size = np.bincount(group, _sizes(rules))
    row = group[moves["player"]]
    arc = np.ravel_multi_index((row, moves["step"], moves["link"].clip(0)), flows.shape)
    used = drives & (flows.flat[arc] > 0)
    ways = np.bincount(arc[used], minlength=flows.size).reshape(flows.shape)
    error = np.where(ways == 0, abs(flows), 0.0).sum(axis=(1, 2))
    taken, exact = np.where(used, flows.flat[arc], 0.0), ways.max() <= 1
    if not exact:
        kept = used | ~drives
        if not rules.on_links:  # nobody makes most of the waits
            edges = moves["tail"][kept], moves["head"][kept], np.ones(kept.sum())
            far = distances(*edges, rules.owner.size, rules.supplies["state"], min_only=True)
            kept &= np.isfinite(far[moves["tail"]])
        taken[:] = 0.0
        taken[kept] = _split(rules, moves.take(kept), arc[kept], flows, size)
        missing = flows.ravel() - np.bincount(arc[used], taken[used], flows.size)
        error += np.where(ways > 0, abs(missing).reshape(flows.shape), 0.0).sum(axis=(1, 2))
        taken[~drives] = 0.0

    # A state has at most one idle move, which whoever takes no link must make.
    stock = np.bincount(rules.supplies["state"], rules.supplies["vehicles"], rules.owner.size)
    stock += np.bincount(moves["head"], taken, stock.size)
    stock -= np.bincount(moves["tail"], taken, stock.size)
    for now in rules.by_clock:
        idle = now[~drives[now]]
        taken[idle] = stock[moves["tail"][idle]].clip(0)
        stock[moves["tail"][idle]] -= taken[idle]
        np.add.at(stock, moves["head"][idle], taken[idle])
    error += np.bincount(group[rules.owner[2:]], abs(stock[2:]), size.size)
    strayed = np.bincount(row, taken * (moves["head"] == STRAYED), size.size)
    return taken, (np.maximum(error, strayed - rules.epsilon * size) / size).max(), exact


def _split(rules, moves, arc, flows, size):
    """The vehicles on moves that add up to the flows as nearly as any do, at the least penalty."""
    drives, vehicles = np.flatnonzero(moves["link"] != IDLE), _sizes(rules)[moves["player"]]
    arcs, row = np.unique(arc[drives], return_inverse=True)
    unit = size[arcs // flows[0].size]
    sums = sparse.coo_array((vehicles[drives] / unit[row], (row, drives)), (arcs.size, moves.size))
    balance, supply, _ = _polytope(rules, moves)
    touched = np.diff(balance.indptr) > 0
    equal = sparse.vstack([balance[touched], sums])
    off = sparse.identity(equal.shape[0])
    penalty = moves["penalty"] * vehicles / size[arc // flows[0].size]
    best = linprog(
        np.append(penalty / (1 + penalty.max()), np.full(2 * off.shape[0], 1e3)),
        A_eq=sparse.hstack([equal, off, -off]),
        b_eq=np.append(supply[touched], flows.flat[arcs] / unit),
        options=_TIGHT,
    )
    return best.x[: moves.size].clip(0) * vehicles


def _circles(rules, taken):
    moves = rules.moves.take(taken > 1e-7 * _sizes(rules)[rules.moves["player"]])
    ends, states = (moves["tail"], moves["head"]), rules.owner.size
    graph = sparse.csr_array((np.ones(moves.size), ends), (states, states))
    parts = connected_components(graph, connection="strong")[0]
    return bool(parts < states or np.equal(*ends).any())
