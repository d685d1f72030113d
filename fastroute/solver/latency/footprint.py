"""How much memory a solve takes. The constants are fitted to the peaks of the benchmark cases."""

import numpy as np

from fastroute.base.memory import available_memory
from fastroute.graph.dijkstra import cheapest_trips
from fastroute.model.local_cost import SmoothCost
from fastroute.native.arrays import owners
from fastroute.native.cores import usable_cores
from fastroute.native.lanes import LANES
from fastroute.problem.latency import is_linear
from fastroute.problem.lowered import Lowered
from fastroute.solver.latency.paper.full_sets import needs_full_sets
from fastroute.solver.memory_guard import OVERLAP, PROCESS, ROUTE, SUPPLY, Footprint

_ENTRY, _FULL = 38, 200  # bytes for each flow and each variable, with all their copies
_SPREAD = 3.5  # where vehicles can pass time for nothing, each uses so many times its arcs more,
_EVERYWHERE = 0.05  # which they can once this share of the links are free loops
_LINEAR = 3.0  # and so many times that if latencies are linear: even an empty road has an own term
_HEAVY = 30.0  # a fleet that would fill a typical road by itself uses so many times its arcs more
# Textbook mode: bytes for each entry of omega with all its copies, for each variable of the dense
# tables, and for each state of a thread's search.
_OMEGA, _TABLES, _SEARCH = 80, 130, 36
_WALKS = 2.0  # a supply's entries of omega, over those of one walk


def footprint(lowered: Lowered, *, threads: int | None = None, processes: int = 1) -> Footprint:
    """Return roughly what each process needs: how far flows will spread is not known beforehand."""
    advice = "use a shorter horizon, fewer populations or fewer threads"
    if lowered.time.by_routes:
        advice = "Wardrop's equilibrium, longer slices or fewer zones need less"
    return Footprint(_bytes(lowered, threads, processes), advice)


def textbook_footprint(lowered: Lowered, *, threads: int | None = None) -> Footprint:
    """Return roughly what Algorithm 1 as printed needs, with iterates as sparse as a city's."""
    states = (lowered.horizon + 1) * lowered.nodes
    variables = lowered.horizon * (lowered.links + lowered.nodes) + states
    populations = lowered.populations.vehicles.size
    supplies = lowered.populations.supplies.node.size
    entries = min(_WALKS * (2 * lowered.horizon + 1) * supplies, float(populations) * variables)
    if isinstance(lowered.local_cost, SmoothCost):
        entries = float(populations) * variables
    tables = _TABLES * variables + _SEARCH * states * min(threads or usable_cores(), populations)
    advice = "use a shorter horizon, fewer populations or fewer threads, or leave out textbook mode"
    return Footprint(PROCESS + SUPPLY * supplies + tables + _OMEGA * entries, advice)


def _bytes(lowered: Lowered, threads: int | None, processes: int) -> float:
    graph, horizon, supplies = lowered.graph, lowered.horizon, lowered.commodities.supplies
    arcs, states = horizon * graph.link.size, (horizon + 1) * graph.vertices
    route = ROUTE * np.sqrt(graph.vertices)
    if _ENTRY * lowered.commodities.vehicles.size * float(graph.vertices) > available_memory():
        sampled = _sampled_route(lowered)  # which could decide whether it fits
        route = sampled if sampled > 2 * route else route  # the fit holds unless it is no city
    shared = PROCESS + SUPPLY * lowered.populations.supplies.node.size
    shared += arcs * (28.0 + 8 * lowered.layers + 8 * len(lowered.classes))
    if lowered.time.by_routes:
        bushes = np.minimum(route * np.diff(supplies.start) ** OVERLAP, 0.8 * graph.vertices)
        return float(shared + _ENTRY * bushes.sum() / processes)

    destinations = lowered.destinations * len(lowered.classes)
    threads = min(threads or usable_cores(), -(-destinations // LANES))
    shared += 0.5 * threads * (84 * states + 16 * arcs)
    bounds = (12.0 if lowered.epsilon else 4.0) * graph.vertices * destinations
    entries = supplies.node.size * min(0.5 * horizon, 1.6 * route)
    idle = 1.0 if lowered.waits else min(1.0, lowered.free_loops / (_EVERYWHERE * lowered.links))
    spread = idle * _SPREAD * (_LINEAR if is_linear(lowered.roads.latency).all() else 1)
    minded = lowered.commodities.share * lowered.commodities.vehicles
    fleets = minded / np.diff(supplies.start).clip(min=1)
    roads = lowered.roads.capacity
    typical = np.partition(roads, roads.size // 2)[roads.size // 2]
    entries *= 1 + spread + _HEAVY * np.minimum(fleets / typical, 1.0).mean()
    total = shared + (bounds + _ENTRY * entries) / processes
    if needs_full_sets(lowered):
        total += _FULL * float(lowered.populations.vehicles.size) * (arcs + 2 * states)
    return float(total)


def _sampled_route(lowered: Lowered) -> float:
    """Return the mean number of links on the fastest routes to a few destinations."""
    graph, supplies = lowered.graph, lowered.commodities.supplies
    goal = lowered.commodities.destination[owners(supplies.start)]
    rows = np.isin(goal, goal[:: 1 + goal.size // LANES])
    counting = graph._replace(duration=np.ones_like(graph.duration))
    links = cheapest_trips(counting, lowered.edge_costs(0)[0], supplies.node[rows], goal[rows])[1]
    return float(links.sum() / max(links.size, 1))
