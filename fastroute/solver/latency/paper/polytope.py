"""All of Omega_i as one PAS, with a segment for each reachable M and rho."""

from typing import NamedTuple

import numpy as np

from fastroute.model.local_cost import LocalCost
from fastroute.native.arrays import Floats, Ints
from fastroute.problem.lowered import Lowered
from fastroute.solver.latency.columns.tasks import describe
from fastroute.solver.latency.master.pas import PAS, SEGMENT, PasList, blank_extras
from fastroute.solver.latency.paper.matrices import Matrices


class Polytope(NamedTuple):
    """Omega_i as one PAS. Per segment: its place in omega_i, and the flow that it must carry."""

    pas: PasList
    variable: Ints
    floor: Floats


def polytope(lowered: Lowered, paper: Matrices, population: int) -> Polytope:
    """Build a population's Omega_i as one PAS, from the entries of omega that can carry flow.

    Each (step, node) becomes two PAS nodes, joined by the segment of its rho. Each M is a segment
    from one such pair to a later one, and the last rho ends in the sink.
    """
    horizon, nodes, links = lowered.horizon, lowered.nodes, lowered.links
    goal, epsilon = lowered.commodities.destination[population], lowered.epsilon
    (about,), supplies = describe(lowered, np.array([population]))
    terminal = lowered.terminal_costs(np.array([about["row"]]))[0, :nodes]
    terminal[goal] = 0.0
    allowed = paper.split(paper.constraints(population).upper)[0] > 0
    ends = np.minimum(paper.ends, horizon)

    useful = np.zeros((horizon + 1, nodes), np.bool_)
    useful[horizon] = (terminal < np.inf) & ((epsilon > 0) | (np.arange(nodes) == goal))
    for step in reversed(range(horizon)):
        allowed[step] &= useful[ends[step], paper.head]
        useful[step, paper.tail[allowed[step]]] = True
    reached = np.zeros_like(useful)
    reached[supplies.step, supplies.node] = True
    for step in range(horizon):
        allowed[step] &= reached[step, paper.tail]
        reached[ends[step, allowed[step]], paper.head[allowed[step]]] = True

    # By step, then rho's tails before M's, with the destination last.
    state_step, node = np.nonzero(reached)
    key = 2 * state_step * (nodes + 1) + np.where(node == goal, nodes, node)
    keys = np.sort(np.concatenate([key, key[state_step < horizon] + nodes + 1]))
    before, after = np.zeros((2, *reached.shape), np.int64)
    before[reached], after[reached] = (
        np.searchsorted(keys, key),
        np.searchsorted(keys, key + nodes + 1),
    )
    arc_step, edge = np.nonzero(allowed)
    tail = np.concatenate([after[arc_step, paper.tail[edge]], before[reached]])
    head = np.concatenate([before[ends[allowed], paper.head[edge]], after[reached]])
    order = np.argsort(tail, kind="stable")

    segments, extras = np.zeros(tail.size, SEGMENT), blank_extras(tail.size)
    segments["tail"], segments["head"] = tail, head
    on_link = np.flatnonzero(edge < links)
    segments["arcs"][on_link] = 1
    extras["linear"][edge.size :] = np.where(state_step == horizon, terminal[node], 0.0)
    if isinstance(lowered.local_cost, LocalCost):
        for name in ("linear", "quadratic"):
            table = getattr(lowered.local_cost, name)
            row = np.broadcast_to(table[min(about["row"], len(table) - 1)], (horizon, links))
            extras[name][on_link] = row[arc_step[on_link], edge[on_link]]
    graph = lowered.graph
    arcs = np.zeros(tail.size, np.uint32)
    arcs[on_link] = arc_step[on_link] * graph.link.size + graph.edge[edge[on_link]]
    segments = segments[order]

    supply, floor = np.zeros(keys.size), np.zeros(tail.size)
    supply[before[supplies.step, supplies.node]] = supplies.vehicles
    if 0 < epsilon < 1:
        floor[-1] = (1 - epsilon) * about["vehicles"]
        supply[-1] = -floor[-1]
    pas = np.zeros(1, PAS)
    for name in ("vehicles", "share", "quantum"):
        pas[name] = about[name]
    earliest = np.arange(keys.size + 1)
    np.minimum.at(earliest, head, tail)
    pas["fill"] = (np.arange(keys.size) - earliest[:-1]).sum()
    pas["key"], pas["segments"] = population << 32, tail.size
    pas["nodes"], pas["arcs"] = keys.size, on_link.size
    variable = np.concatenate([np.flatnonzero(allowed), allowed.size + np.flatnonzero(reached)])
    whole = PasList(pas, segments, supply, arcs[order][segments["arcs"] > 0], extras[order])
    return Polytope(whole, variable[order], floor)
