"""Whole vehicles with their times of departure and their routes, drawn from a run with queues.

The draw is systematic sampling: every vehicle has the right chances, and together they keep much
closer to the run's flows than independent ones would.
"""

from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from fastroute.base.errors import InputError
from fastroute.base.memory import require_memory
from fastroute.native.arrays import Floats, Ints, offsets, owners, sums
from fastroute.native.jit import kernel
from fastroute.problem.populations import Supplies
from fastroute.solver.queues.outputs.journeys import Handover
from fastroute.solver.queues.outputs.walks import count_edges
from fastroute.solver.queues.plan import Plan
from fastroute.solver.queues.solution import QueueSolution

_GOLDEN = (5**0.5 - 1) / 2  # its multiples, modulo 1, are as evenly spread as any can be
_VEHICLE_BYTES, _EDGE_BYTES = 400.0, 4.0
_ADVICE = "use less demand"


class Traffic(NamedTuple):
    """Vehicles in the order in which they leave."""

    supply: Ints
    population: Ints
    leaves: Floats  # in cells
    first: Ints  # offsets into `edge`
    edge: Ints


def draw_traffic(solution: QueueSolution, seed: int) -> Traffic:
    """Return whole vehicles. Those of an origin and a slice leave at equal intervals.

    In a simulation, a vehicle takes a new route at the node that it would have reached by the time
    of the news, on roads with room for all.
    """
    supplies, random = solution.lowered.populations.supplies, np.random.default_rng(seed)
    total = supplies.vehicles.sum()
    require_memory(_VEHICLE_BYTES * total, f"drawing {total:,.0f} vehicles", _ADVICE)
    counts = _whole_vehicles(supplies, random)
    if not (supply := np.repeat(np.arange(counts.size), counts)).size:
        raise InputError(f"no whole vehicle was drawn from the demand of {total:.3g}")
    departures, trip = solution.plans[0].departures, solution.trip[supply]
    departure = np.searchsorted(departures.first_trip, trip, side="right") - 1
    # Vehicles of one supply are spread over the slice, and so mix evenly with the others.
    rank = np.arange(supply.size) - offsets(counts)[supply]
    order = np.lexsort(((rank + random.random(counts.size)[supply]) / counts[supply], departure))
    supply, trip, departure = supply[order], trip[order], departure[order]
    first = offsets(np.bincount(departure))
    rank, phase = np.arange(supply.size) - first[departure], random.random(first.size)
    place = (rank + phase[departure]) / np.diff(first)[departure]
    leaves = departures.start[departure] + place * (departures.end - departures.start)[departure]
    order = np.argsort(leaves, kind="stable")
    routes = _routes(solution, trip[order], place[order], random)
    population = np.searchsorted(supplies.start, supply[order], side="right") - 1
    return Traffic(supply[order], population, leaves[order], *routes)


def _whole_vehicles(supplies: Supplies, random: np.random.Generator) -> Ints:
    """Return each supply's vehicles, rounded up or down without bias, as is each population's."""
    origin, population = supplies.node[supplies.start[:-1]], owners(supplies.start)
    phase = _evenly(origin, random)[population]
    total = np.append(0.0, supplies.vehicles.cumsum())
    before = total[supplies.start[:-1]][population] - phase
    return (np.floor(total[1:] - before) - np.floor(total[:-1] - before)).astype(np.int64)


def _evenly(group: Ints, random: np.random.Generator) -> Floats:
    """Return a uniform number in [0, 1) for each item. Those of one group are evenly spread."""
    order, numbers = np.argsort(group, kind="stable"), np.empty(group.size)
    number = np.cumsum(np.diff(group[order], prepend=-1) > 0)
    phase = random.random(number.max(initial=0) + 1)[number]
    numbers[order] = (phase + _GOLDEN * np.arange(group.size)) % 1
    return numbers


def _choose(first: Ints, weights: Floats, lists: Ints, uniform: Floats) -> tuple[Ints, Floats]:
    """Return the item of each of these lists that lies at this quantile of the list's weights.

    Also return at which quantile of its own weight it was hit. `first` has the lists' offsets.
    """
    total, low, high = np.append(0.0, weights.cumsum()), first[lists], first[lists + 1]
    point = total[low] + uniform * (total[high] - total[low])
    item = (np.searchsorted(total, point, side="right") - 1).clip(low, high - 1)
    return item, ((point - total[item]) / weights[item].clip(min=1e-300)).clip(0, 1)


def _routes(
    solution: QueueSolution, trip: Ints, place: Floats, random: np.random.Generator
) -> tuple[Ints, Ints]:
    """Return the offsets and the edges of routes for vehicles of these trips of the first plan.

    `place` is the share of its departure's vehicles that leave before each.
    """
    who = np.argsort(trip, kind="stable")  # so that each tree is read once
    trip, place, sizes, legs = trip[who], place[who], np.zeros(trip.size, np.int64), list[Any]()
    for plan, means, handover in zip_longest(solution.plans, solution.means, solution.handovers):
        trees = plan.trees
        route = _choose(trees.first_route, trees.vehicles, trip, _evenly(trip, random))[0]
        node, trip = trees.leaf[route], np.full(route.size, -1)
        if handover is not None:
            later = solution.plans[len(legs) + 1]
            staying = trees.vehicles * means.reached[: trees.leaf.size]
            row, place = _handed_over(later, handover, staying, route, place, random)
            node[row >= 0] = handover.node[row[row >= 0]]
            trip[row >= 0] = handover.trip[row[row >= 0]]
        count_edges(trees.parent, node, edges := np.zeros(node.size, np.int64))
        sizes[who] += edges
        legs.append((trees, who, node, sizes[who]))
        who, place, trip = who[trip >= 0], place[trip >= 0], trip[trip >= 0]
    first = offsets(sizes)
    require_memory(_EDGE_BYTES * first[-1], f"the routes of {sizes.size:,} vehicles", _ADVICE)
    edge = np.empty(first[-1], np.uint32)
    for trees, who, node, so_far in legs:
        _write_paths(trees.parent, trees.edge, node, first[who] + so_far, edge)
    return first, edge


def _handed_over(
    later: Plan,
    handover: Handover,
    staying: Floats,
    route: Ints,
    place: Floats,
    random: np.random.Generator,
) -> tuple[Ints, Floats]:
    """Return each vehicle's row of the handover, or -1 if it has no choice left, and its new place.

    Nobody overtakes, so the first of a route's vehicles have got furthest. Those who `stay` on it
    come first, and then the rows by falling node and rising time. The informed and the uninformed
    share a node and a time, and a vehicle is either at random.
    """
    taken, route = np.unique(route, return_inverse=True)
    rows = np.flatnonzero(np.isin(handover.route, taken))
    departure = np.searchsorted(later.departures.first_trip, handover.trip[rows], side="right") - 1
    of_rows = [
        np.searchsorted(taken, handover.route[rows]),
        -handover.node[rows].astype(np.int64),
        later.departures.start[departure],
    ]
    of_staying = [np.arange(taken.size), np.full(taken.size, -np.inf), np.zeros(taken.size)]
    keys = np.hstack([of_staying, of_rows])
    order = np.lexsort(keys[::-1])
    keys, vehicles = keys[:, order], np.append(staying[taken], handover.vehicles[rows])[order]
    is_first = np.append(True, (keys[:, 1:] != keys[:, :-1]).any(axis=0))
    first_group = offsets(np.bincount(keys[0, is_first].astype(np.int64)))
    group, place = _choose(first_group, sums(is_first.cumsum() - 1, vehicles), route, place)
    first_row = np.append(np.flatnonzero(is_first), is_first.size)
    chosen = _choose(first_row, vehicles, group, _evenly(group, random))[0]
    return np.append(np.full(taken.size, -1), rows)[order][chosen], place


@kernel
def _write_paths(parent: Ints, edge: Ints, nodes: Ints, ends: Ints, out: Ints) -> None:
    """Write the edges from the root to each of `nodes` into `out`, just before its `ends`."""
    for leg, node in enumerate(nodes):
        end = ends[leg]
        while parent[node] != node:
            end -= 1
            out[end], node = edge[node], parent[node]
