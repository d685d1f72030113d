"""Loading the stored plans of a simulation with queues afresh: to read them, and to check them."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from fastroute.base.checks import number
from fastroute.native.arrays import Floats, sums
from fastroute.native.cores import usable_cores
from fastroute.native.threads import Team
from fastroute.problem.game import Game
from fastroute.simulation.incidents.replanning import (
    QueueSimulation,
    Stage,
    moments,
    news,
    restart_at,
)
from fastroute.solution.conservation import CONSERVED
from fastroute.solver.queues.engine import queue_gap
from fastroute.solver.queues.journeys import Handover
from fastroute.solver.queues.links import Grid, make_grid
from fastroute.solver.queues.loading import Loading
from fastroute.solver.queues.plan import best_responses, checked_plan
from fastroute.solver.queues.trees import Departures, RouteTrees, conservation_error, departures_of
from fastroute.store.hdf5 import Node
from fastroute.store.run_file import read_trees

_LOADING = 1e-7  # how far two loadings of the same routes may differ


def read_incidents(root: Node, game: Game, status: str) -> QueueSimulation:
    """The plans are loaded afresh, one after the other."""
    grid, stages = make_grid(game), list[Stage]()
    most, size = news(game, grid).size, len(list(root["plans"]))
    complete = size == most or (0 < size < most and status != "arrived")
    root.require(complete, "plans", "does not have one for each change")
    with Team(usable_cores()) as team:
        for moment in islice(moments(game, stages, team), size):
            node, handover = root["plans"][str(len(stages))], None
            if stages:
                departures = _read_departures(node["departures"], game, grid)
                handover = _read_handover(node["handover"], stages[-1].plan.trees, departures)
            else:
                departures = departures_of(game.lowered, grid)[0]
            loading = Loading(moment.links, departures, team, moment.past)
            plan = checked_plan(game, loading, read_trees(node, game))
            figures = node.number("relative_gap"), node.whole("iterations"), node.number("seconds")
            stages.append(Stage(plan, handover, *figures))
    gap = number("gap", root.json("settings").get("gap"), positive=True)
    run = QueueSimulation(game, gap, status, stages)
    same = np.isclose(root.number("total_cost"), run.total_cost, rtol=_LOADING, atol=0)
    root.require(same, "total_cost", "is not that of the routes")
    return run


def _read_departures(node: Node, game: Game, grid: Grid) -> Departures:
    vertices, vehicles = game.lowered.graph.vertices, node.amounts("vehicles")
    vertex = node.indices("vertex", vertices)
    start, end = node.amounts("start", vertex.size), node.amounts("end", vertex.size)
    node.require(((start < end) & (end <= 2 * grid.end)).all(), "end", "is out of range")
    node.require(vehicles.all() and vehicles.sum() < 1e50, "vehicles", "is out of range")
    own_class = node.indices("vehicle_class", len(game.lowered.classes), vertex.size)
    first_trip = node.offsets("first_trip", vertex.size, vehicles.size)
    goal = node.indices("goal", vertices, vehicles.size)
    return Departures(vertex, own_class, start, end, first_trip, goal, vehicles)


def _read_handover(node: Node, trees: RouteTrees, departures: Departures) -> Handover:
    vehicles = node.amounts("vehicles")
    ends = {"route": trees.leaf.size, "node": trees.parent.size, "trip": departures.goal.size}
    route, at, trip = (node.indices(name, end, vehicles.size) for name, end in ends.items())
    return Handover(route, at, trip, vehicles)


def review_plans(run: QueueSimulation) -> tuple[Floats, float, list[str]]:
    """From the routes alone: each plan's gap, the conservation error, and what is misstated."""
    game, stages, gaps, errors = run.game, list[Stage](), [], []
    with Team(usable_cores()) as team:
        for stage, moment in zip(run.stages, moments(game, stages, team), strict=False):
            departures = stage.plan.departures
            if stages:
                true = restart_at(game, stages[-1].plan, moment, team)
                stated = _summary(departures, stage.handover)
                errors.append(_apart(_summary(*true[:2]), stated) / game.vehicles.sum())
            loading = Loading(moment.links, departures, team, moment.past)
            plan = checked_plan(game, loading, stage.plan.trees)
            gaps.append(queue_gap(plan, best_responses(game.lowered.graph, plan)).error)
            errors.append(conservation_error(departures, plan.trees))
            stages.append(stage._replace(plan=plan))
    fresh = QueueSimulation(game, run.settings.gap, run.status, stages)
    return np.array(gaps), max(errors), list(_misstated(run, fresh, gaps, max(errors)))


def _summary(departures: Departures, handover: Handover | None) -> list[Floats]:
    """Who re-plans, by where they were, and by where, when and to where they set out."""
    assert handover is not None
    departure = np.searchsorted(departures.first_trip, handover.trip, side="right") - 1
    keys = (departures.vertex[departure], departures.goal[handover.trip])
    found = [sums(key, handover.vehicles) for key in (handover.route, handover.node, *keys)]
    unrouted = sums(handover.trip, handover.vehicles, departures.goal.size) - departures.vehicles
    latest = departures.end.max(initial=1)
    spans = np.array([departures.start, departures.end])[:, departure] / latest
    return [*found, np.append(spans @ handover.vehicles, abs(unrouted).sum())]


def _apart(one: list[Floats], other: list[Floats]) -> float:
    sizes = ((a, b, max(a.size, b.size)) for a, b in zip(one, other, strict=True))
    return max(
        abs(np.pad(a, (0, n - a.size)) - np.pad(b, (0, n - b.size))).sum() for a, b, n in sizes
    )


def _misstated(
    run: QueueSimulation, fresh: QueueSimulation, gaps: Sequence[float], error: float
) -> Iterator[str]:
    if not error <= max(CONSERVED, _LOADING):
        yield f"flow is not conserved: the plans are off by {error:.3g}"
    if not np.isclose(run.total_cost, fresh.total_cost, rtol=_LOADING, atol=0):
        yield f"the total cost is stated as {run.total_cost:.12g} and is {fresh.total_cost:.12g}"
    for place, (stage, gap) in enumerate(zip(run.stages, gaps, strict=True), 1):
        if not abs(stage.relative_gap - gap) <= _LOADING:
            yield f"the gap of plan {place} is stated as {stage.relative_gap:.6g} and is {gap:.6g}"
