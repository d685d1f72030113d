"""The routes of an observed run, whose flows break off in one place and go on in another.

The flows do not say who was found where. Each link's vehicles are taken to be those who stand at
its tail, and failing that any others of the population. So a route may have gaps.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, groupby

import numpy as np

from fastroute.base.notes import Note, warning
from fastroute.native.arrays import Array, offsets, owners
from fastroute.problem.populations import Supplies
from fastroute.simulation.stepwise.cohorts import Cohorts
from fastroute.solution.assignment import Assignment
from fastroute.solution.routes import Routes
from fastroute.solution.wording import OBSERVED
from fastroute.solver.latency.solution import LatencySolution

_DUST = 1e-12  # of a population: what rounding leaves over


@dataclass(slots=True)
class _Trip:
    supply: int
    vehicles: float
    vertex: int
    due: int  # the step at which it is there
    legs: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class ObservedSolution(LatencySolution):
    """The flows of a run in which positions were observed. `ahead` is who is still on the way."""

    ahead: Supplies

    def routes(self, wanted: Array | None = None) -> Iterator[Routes]:
        traced = self._traced
        yield traced if wanted is None else traced.take(np.flatnonzero(wanted[traced.population]))

    def _routing_notes(self, status: str) -> Iterator[Note]:
        yield warning("observed_positions", OBSERVED)

    @cached_property
    def _traced(self) -> Routes:
        return traced_routes(self, self.ahead)


def traced_routes(solution: Assignment, ahead: Supplies) -> Routes:
    """Split the flows into routes, on links and turns, that carry all supplies, and return them.

    Vehicles that are not in `ahead` are taken to have arrived.
    """
    lowered, graph, who = solution.lowered, solution.lowered.graph, solution.lowered.populations
    driven, left = Cohorts.of(solution.flows), Cohorts.of(ahead)
    # Those still on the way take a last leg, on no arc, which keeps them where they are.
    stay = np.ones_like(left.step)
    legs = driven.followed_by(
        left._replace(step=stay * lowered.horizon, place=stay * lowered.width)
    )
    edge = graph.edge[driven.place]
    tail, head = (np.append(end[edge], left.place) for end in (graph.tail, graph.head))
    due = legs.step + np.append(graph.duration[edge], stay)
    # Within a step, turns come before the links that they lead to.
    moment = 2 * legs.step + ((tail >= graph.stops) & (legs.place < lowered.width))
    columns = (legs.population, moment, np.arange(due.size), tail, head, due, legs.vehicles)
    rows = sorted(zip(*(column.tolist() for column in columns), strict=True))

    owner, node = owners(who.supplies.start), graph.node.tolist()
    trips: list[list[_Trip]] = [[] for _ in who.vehicles]
    for supply, (step, vertex, vehicles) in enumerate(zip(*who.supplies[1:], strict=True)):
        trips[owner[supply]].append(_Trip(supply, float(vehicles), int(vertex), int(step)))
    for (population, now), group in groupby(rows, lambda row: row[:2]):
        goal, dust, step = who.destination[population], _DUST * who.vehicles[population], now // 2
        # The likeliest to drive on come last: not arrived, not on a link, and only just there.
        trips[population].sort(
            key=lambda t: (node[t.vertex] != goal, t.due <= step, -abs(t.due - step))
        )
        trips[population] = _advance(trips[population], [row[2:] for row in group], node, dust)

    traced = list(chain(*trips))
    supplies, start = [trip.supply for trip in traced], offsets([len(trip.legs) for trip in traced])
    taken = np.fromiter(chain(*(trip.legs for trip in traced)), np.int64)
    step, link, end = legs.step[taken], legs.place[taken], who.destination[owner[supplies]]
    end[owners(start)[link == lowered.width]] = graph.node[tail[taken[link == lowered.width]]]
    first = (owner[supplies], who.supplies.node[supplies], who.supplies.step[supplies])
    arcs = (start, step.astype(np.uint16), link.astype(np.uint32))
    routes = Routes(*first, end, np.array([trip.vehicles for trip in traced]), *arcs)
    return routes.below(lowered.width)


def _advance(
    trips: list[_Trip], legs: list[tuple[int, int, int, int, float]], node: list[int], dust: float
) -> list[_Trip]:
    """Extend trips by these legs, splitting them as needed, and return all the trips.

    A leg is (number, tail, head, step due, vehicles). It is filled with trips at its tail vertex,
    then with those at that node, and then with any. Up to `dust` vehicles count as none.
    """
    moved, wanted = [], {leg: vehicles for leg, *_, vehicles in legs}
    for place in (lambda vertex: vertex, node.__getitem__, lambda _: 0):
        at = defaultdict(list)
        for trip in trips:
            at[place(trip.vertex)].append(trip)
        for leg, tail, head, due, _ in legs:
            there = at[place(tail)]
            while there and wanted[leg] > dust:
                trip = there[-1]
                part = min(trip.vehicles, wanted[leg])
                moved.append(_Trip(trip.supply, part, head, due, (*trip.legs, leg)))
                trip.vehicles, wanted[leg] = trip.vehicles - part, wanted[leg] - part
                if trip.vehicles <= dust:
                    there.pop()
        trips = [trip for trip in trips if trip.vehicles > dust]
        if max(wanted.values()) <= dust:
            break
    return trips + moved
