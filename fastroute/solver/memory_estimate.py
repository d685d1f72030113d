"""How much memory a solve takes. The constants are fitted to the peaks of the benchmark cases."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from fastroute.base.errors import InputError, OutOfMemoryError
from fastroute.base.memory import available_memory, require_memory
from fastroute.graph.dijkstra import cheapest_trips
from fastroute.native.arrays import owners
from fastroute.native.cores import usable_cores
from fastroute.native.lanes import LANES
from fastroute.problem.latency import is_linear
from fastroute.problem.lowered import Lowered
from fastroute.solver.latency.paper.full_sets import needs_full_sets

MAX_ARCS = 2**31 - 3  # arcs and states are numbered in 32 bits
_PROCESS = 1.9e8  # bytes of Python, the libraries and the kernels
_SUPPLY, _ENTRY, _FULL, _NODE = 150, 38, 200, 250  # bytes for each, with all their copies
_ROUTE = 0.42  # a route's links in a city, over the square root of the vertices
_OVERLAP = 0.8  # the routes of n origins to one destination hold as many links as n**this apart
_SPREAD = 3.5  # where vehicles can pass time for nothing, each uses so many times its arcs more,
_EVERYWHERE = 0.05  # which they can once this share of the links are free loops
_LINEAR = 3.0  # and so many times that if latencies are linear: even an empty road has an own term
_HEAVY = 30.0  # a fleet that would fill a typical road by itself uses so many times its arcs more


def memory_estimate(
    lowered: Lowered, *, textbook: bool = False, threads: int | None = None, processes: int = 1
) -> float:
    """Bytes for each process, roughly: how far the flows will spread is not known beforehand."""
    if lowered.time.has_queues:
        return _with_queues(lowered)
    graph, horizon, supplies = lowered.graph, lowered.horizon, lowered.commodities.supplies
    arcs, states = horizon * graph.link.size, (horizon + 1) * graph.vertices
    route = _ROUTE * np.sqrt(graph.vertices)
    if _ENTRY * lowered.commodities.vehicles.size * float(graph.vertices) > available_memory():
        sampled = _sampled_route(lowered)  # which could decide whether it fits
        route = sampled if sampled > 2 * route else route  # the fit holds unless it is no city
    shared = _PROCESS + _SUPPLY * lowered.populations.supplies.node.size
    shared += arcs * (28.0 + 8 * lowered.layers + 8 * len(lowered.classes))
    if lowered.time.by_routes:
        bushes = np.minimum(route * np.diff(supplies.start) ** _OVERLAP, 0.8 * graph.vertices)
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
    if textbook or needs_full_sets(lowered):
        total += _FULL * float(lowered.populations.vehicles.size) * (arcs + 2 * states)
    return float(total)


def _with_queues(lowered: Lowered) -> float:
    """Each class, origin and slice has a tree of routes."""
    who, vertices = lowered.populations, lowered.graph.vertices
    origin = who.vehicle_class[owners(who.supplies.start)] * lowered.nodes + who.supplies.node
    trips = np.unique(origin * lowered.horizon + who.supplies.step, return_counts=True)[1]
    nodes = np.minimum(_ROUTE * np.sqrt(vertices) * trips**_OVERLAP, vertices).sum()
    return float(_PROCESS + _SUPPLY * who.supplies.node.size + _NODE * nodes)


def _sampled_route(lowered: Lowered) -> float:
    """The mean number of links on the fastest routes to a few destinations."""
    graph, supplies = lowered.graph, lowered.commodities.supplies
    goal = lowered.commodities.destination[owners(supplies.start)]
    rows = np.isin(goal, goal[:: 1 + goal.size // LANES])
    counting = graph._replace(duration=np.ones_like(graph.duration))
    links = cheapest_trips(counting, lowered.edge_costs(0)[0], supplies.node[rows], goal[rows])[1]
    return float(links.sum() / max(links.size, 1))


@contextmanager
def within_memory(lowered: Lowered, textbook: bool, threads: int, processes: int) -> Iterator[None]:
    """Refuse a game that will not fit, or that turns out not to."""
    size = memory_estimate(lowered, textbook=textbook, threads=threads, processes=processes)
    advice = "use a shorter horizon, fewer populations or fewer threads"
    if textbook:
        advice = "textbook mode holds every variable, so leave it off at this size"
    elif lowered.time.has_queues:
        advice = "longer slices or fewer zones need less"
    elif lowered.time.by_routes:
        advice = "Wardrop's equilibrium, longer slices or fewer zones need less"
    require_memory(size, "this solve", advice)
    arcs = (
        (lowered.horizon + 1)
        * max(lowered.graph.link.size, lowered.graph.first_out.size)
        * lowered.layers
    )
    if arcs > MAX_ARCS:
        raise InputError(f"the game has {arcs:,} arcs, and the most is {MAX_ARCS:,}")
    try:
        yield
    except MemoryError:
        needed = f"more than the {available_memory() / 1e9:,.1f} GB of memory that is available"
        estimate = f"and not the {size / 1e9:,.1f} GB that was estimated"
        raise OutOfMemoryError(f"this solve needs {needed}, {estimate}; {advice}") from None
