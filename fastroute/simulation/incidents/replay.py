"""The stored plans of a simulation with queues: reading them, and checking them afresh."""

from typing import Any

import numpy as np

from fastroute.base.checks import number, share
from fastroute.native.arrays import Floats, sums
from fastroute.native.threads import Team
from fastroute.problem.game import Game
from fastroute.simulation.incidents.moments import (
    Stage,
    append_stage,
    known_changes,
    moments,
    news,
    next_start,
)
from fastroute.simulation.incidents.queue_simulation import QueueSimulation
from fastroute.simulation.spillback.outcome import read_spillback, spill_back
from fastroute.solution.conservation import CONSERVED
from fastroute.solver.queues.audit import audit
from fastroute.solver.queues.grid import Grid
from fastroute.solver.queues.links import make_links
from fastroute.solver.queues.loading.network_loading import Loading
from fastroute.solver.queues.outputs.journeys import Handover
from fastroute.solver.queues.stored_routes import (
    have_same_delays,
    read_accuracy,
    read_grid,
    read_plan,
    reloaded,
)
from fastroute.solver.queues.trees import Departures, RouteTrees, conservation_error, departures_of
from fastroute.store.hdf5 import Node

_LOADING = 1e-7  # how far two loadings of the same routes may differ


def read_incidents(root: Node, game: Game, status: str, team: Team) -> QueueSimulation:
    """Return the simulation in a file. Plans of format 3 are loaded again, one after the other."""
    plans, stages = root["plans"], list[Stage]()
    grid, size, has_delays = read_grid(plans["0"], game), len(list(plans)), "delays" in plans["0"]
    times = news(game, grid)
    complete = size == times.size or (size < times.size and status != "arrived")
    root.require(complete, "plans", "does not have one for each change")
    settings = root.json("settings")
    informed = share("informed", settings.get("informed", 1.0))
    pending = moments(game, grid, stages, informed, team)
    for place, now in enumerate(times[:size].tolist()):
        node, handover = plans[str(place)], None
        if stages:
            departures = _read_departures(node["departures"], game, grid)
            handover = _read_handover(node["handover"], stages[-1].plan.trees, departures)
        else:
            departures = departures_of(game.lowered, grid)[0]
        links = make_links(game, grid, known_changes(game, grid, now))
        loading = Loading(links, departures, team, None if has_delays else next(pending).past)
        plan = read_plan(node, game, loading, lags_only=0 < place < size - 1)
        figures = node.number("relative_gap"), node.whole("iterations"), node.number("seconds")
        append_stage(stages, Stage(plan, handover, *figures, read_accuracy(node)))
    gap = number("gap", settings.get("gap"), positive=True)
    run = QueueSimulation(game, gap, informed, status, stages, team)
    same = np.isclose(root.number("total_cost"), run.total_cost, rtol=_LOADING, atol=0)
    root.require(same or not has_delays, "total_cost", "is not that of the routes")
    return (
        run.with_spillback(read_spillback(root["spillback"], game)) if "spillback" in root else run
    )


def _read_departures(node: Node, game: Game, grid: Grid) -> Departures:
    vertices, vehicles = game.lowered.graph.vertices, node.amounts("vehicles")
    vertex = node.indices("vertex", vertices)
    start, end = node.amounts("start", vertex.size), node.amounts("end", vertex.size)
    node.require(((start < end) & (end <= 2 * grid.end)).all(), "end", "is out of range")
    node.require(vehicles.all() and vehicles.sum() < 1e50, "vehicles", "is out of range")
    own_class = node.indices("vehicle_class", len(game.lowered.classes), vertex.size)
    first_trip = node.offsets("first_trip", vertex.size, vehicles.size)
    goal = node.indices("goal", vertices, vehicles.size)
    uninformed = np.zeros(vertex.size, np.bool_)
    if "uninformed" in node:
        uninformed = node.indices("uninformed", 2, vertex.size) > 0
    return Departures(vertex, own_class, start, end, uninformed, first_trip, goal, vehicles)


def _read_handover(node: Node, trees: RouteTrees, departures: Departures) -> Handover:
    vehicles = node.amounts("vehicles")
    ends = {"route": trees.leaf.size, "node": trees.parent.size, "trip": departures.goal.size}
    route, at, trip = (node.indices(name, end, vehicles.size) for name, end in ends.items())
    return Handover(route, at, trip, vehicles)


def review_plans(run: QueueSimulation, team: Team) -> tuple[Floats, float, list[str]]:
    """Check every plan, and return the true gaps, the conservation error and a list of problems."""
    game, stages, gaps, errors, problems = run.game, list[Stage](), [], [], []
    pending = moments(game, run.stages[0].plan.links.grid, stages, run.informed, team)
    for place, (stage, moment) in enumerate(zip(run.stages, pending, strict=False), 1):
        departures = stage.plan.departures
        if stages:
            true = _summary(*next_start(game, moment, team)[:2])
            errors.append(_apart(true, _summary(departures, stage.handover)) / game.vehicles.sum())
        loading = Loading(moment.links, departures, team, moment.past)
        plan = reloaded(game, loading, stage.plan)
        checked = stage.accuracy.is_checked
        gaps.append(
            gap := audit(game, moment.changes, loading, plan, on_fine_grid=checked).gap.error
        )
        errors.append(conservation_error(departures, plan.trees))
        append_stage(stages, stage._replace(plan=plan))
        if stage.accuracy.is_estimate:
            continue
        if not abs(stage.relative_gap - gap) <= _LOADING:
            problems.append(
                f"the gap of plan {place} is stated as {stage.relative_gap:.6g} and is {gap:.6g}"
            )
        if not have_same_delays(stage.plan, plan):
            problems.append(f"the queues of plan {place} are not its routes'")
    if not max(errors) <= max(CONSERVED, _LOADING):
        problems.insert(0, f"flow is not conserved: the plans are off by {max(errors):.3g}")
    cost = QueueSimulation(
        game, run.settings.gap, run.informed, run.status, stages, team
    ).total_cost
    is_estimate = any(stage.accuracy.is_estimate for stage in stages)
    if not (is_estimate or np.isclose(run.total_cost, cost, rtol=_LOADING, atol=0)):
        problems.append(f"the total cost is stated as {run.total_cost:.12g} and is {cost:.12g}")
    if run.spillback:
        driven = spill_back(run.solution, run.spillback.seed, team)
        if not all(map(_are_close, driven, run.spillback)):
            problems.append("the times on links that fill are not those of the vehicles drawn")
    return np.array(gaps), max(errors), problems


def _are_close(one: Any, other: Any) -> bool:
    return np.shape(one) == np.shape(other) and np.allclose(one, other, _LOADING, 0, equal_nan=True)


def _summary(departures: Departures, handover: Handover | None) -> list[Floats]:
    """Return arrays of sums over the vehicles that re-plan, by which two handovers are compared.

    The first four are by former route, by node, by vertex and news, and by goal. The last sums
    their times of departure, and the vehicles by which handover and departures disagree.
    """
    assert handover is not None
    departure = np.searchsorted(departures.first_trip, handover.trip, side="right") - 1
    source = 2 * departures.vertex + departures.uninformed
    keys = (source[departure], departures.goal[handover.trip])
    totals = [sums(key, handover.vehicles) for key in (handover.route, handover.node, *keys)]
    unrouted = sums(handover.trip, handover.vehicles, departures.goal.size) - departures.vehicles
    latest = departures.end.max(initial=1)
    spans = np.array([departures.start, departures.end])[:, departure] / latest
    return [*totals, np.append(spans @ handover.vehicles, abs(unrouted).sum())]


def _apart(one: list[Floats], other: list[Floats]) -> float:
    """Return the largest L1 distance between two summaries' parts, which may differ in length."""
    sizes = ((a, b, max(a.size, b.size)) for a, b in zip(one, other, strict=True))
    return max(
        abs(np.pad(a, (0, n - a.size)) - np.pad(b, (0, n - b.size))).sum() for a, b, n in sizes
    )
