"""Who can still get through, and when.

Vehicles that closures cut off stand still until they can drive through without a stop. Those for
whom no way will ever open are stranded.
"""

from typing import NamedTuple

import numpy as np

from fastroute.base.memory import require_memory
from fastroute.graph.dijkstra import cheapest_trips, empty_tree, grow_tree
from fastroute.graph.expansion import edge_values
from fastroute.model.options import MAX_HORIZON
from fastroute.native.arrays import Floats, Ints, owners
from fastroute.problem.lowered import Lowered
from fastroute.problem.populations import Supplies
from fastroute.problem.trips import with_detours
from fastroute.simulation.stepwise.cohorts import Cohorts
from fastroute.simulation.stepwise.timeline import Timeline


class Prospects(NamedTuple):
    """When each supply sets out, and the fewest steps that it needs: infinite if it is stranded."""

    supplies: Supplies
    leaves: Ints
    steps: Floats

    @property
    def stranded(self) -> Ints:
        return np.flatnonzero(np.isinf(self.steps))

    @property
    def hindered(self) -> bool:
        return bool(self.stranded.size or (self.leaves > self.supplies.step).any())

    def horizon(self, *, roomy: bool) -> int:
        """Return the steps in which all but the stranded can arrive, with detours if `roomy`."""
        steps = with_detours(self.steps) if roomy else self.steps
        return int(min((self.leaves + steps)[steps < np.inf].max(initial=1), MAX_HORIZON))

    def leaving_before(self, horizon: int) -> Supplies:
        """Return the supplies that can set out before `horizon`, at the steps when they do."""
        rows = Cohorts.of(self.supplies)._replace(step=self.leaves)
        rows = rows.take((self.steps < np.inf) & (self.leaves < horizon))
        return rows.as_supplies(self.supplies.start.size - 1)


def prospects(timeline: Timeline, now: int, supplies: Supplies) -> Prospects:
    """Return when each supply can set out despite closures, and the fewest steps that it needs.

    The steps of `supplies`, and those returned, count from `now`.
    """
    lowered = timeline.between(now, max(timeline.settles, now) + 1)
    graph, owner = lowered.graph, owners(supplies.start)
    goal = lowered.populations.destination[owner]
    vehicle_class = lowered.populations.vehicle_class[owner]
    leaves, steps = supplies.step.copy(), np.zeros(owner.size)
    for number in np.unique(vehicle_class):
        barred = lowered.by_arc(lowered.classes[number].barred)
        rows = np.flatnonzero(vehicle_class == number)
        always_open = np.where(edge_values(graph, barred.max(axis=0)), np.inf, graph.duration)
        steps[rows] = cheapest_trips(graph, always_open, supplies.node[rows], goal[rows])[0]
        if len(barred) == 1:  # no link opens or closes
            continue
        cut_off = rows[np.isinf(steps[rows])]
        for node in np.unique(goal[cut_off]):
            rows, fewest = cut_off[goal[cut_off] == node], _fewest_steps(lowered, number, node)
            last, vertex = len(fewest) - 1, supplies.node[rows]
            if not lowered.waits:  # where one may wait anyway, that is left to the plan
                start = _latest_start(fewest)[leaves[rows].clip(max=last), vertex]
                leaves[rows] = np.maximum(leaves[rows], start)
            steps[rows] = fewest[leaves[rows].clip(max=last), vertex]
    return Prospects(supplies, leaves, steps)


def _fewest_steps(lowered: Lowered, vehicle_class: int, destination: int) -> Floats:
    """Return the fewest steps to the destination without a stop, with shape (steps, vertices).

    It is infinite where closures leave no way. The last row holds for all later steps.
    """
    graph, goal, last = lowered.graph, int(lowered.graph.entry[destination]), lowered.horizon - 1
    size = 40.0 * lowered.horizon * graph.vertices
    require_memory(size, f"a closure of {last:,} steps", "end it sooner, or give it no end")
    barred = edge_values(graph, lowered.by_arc(lowered.classes[vehicle_class].barred))
    tree, duration = empty_tree(graph), graph.duration.astype(np.int64)
    grow_tree(graph, np.where(barred[last], np.inf, duration), goal, tree)
    fewest = np.full((lowered.horizon, graph.vertices), np.inf)
    fewest[:, graph.arrival == goal], fewest[last] = 0.0, tree.cost
    links, turns = np.flatnonzero(duration), np.flatnonzero(duration == 0)
    for step in reversed(range(last)):
        for edges in (links[~barred[step, links]], turns):
            onward = fewest[(step + duration[edges]).clip(max=last), graph.head[edges]]
            np.minimum.at(fewest[step], graph.tail[edges], duration[edges] + onward)
    return fewest


def _latest_start(fewest: Floats) -> Ints:
    """Return the step at which to set out, for a vehicle ready at each step and vertex.

    It is the latest start that still gives the earliest possible arrival. `fewest` is the table of
    `_fewest_steps`, and the result has its shape, (steps, vertices).
    """
    step = np.arange(len(fewest))[:, None]
    arrival = step + fewest
    from_then_on = np.minimum.accumulate(arrival[::-1])[::-1]
    last_chance = np.ones(fewest.shape, np.bool_)
    last_chance[:-1] = arrival[:-1] < from_then_on[1:]
    return np.minimum.accumulate(np.where(last_chance, step, len(fewest))[::-1])[::-1]
