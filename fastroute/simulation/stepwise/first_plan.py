"""What the same vehicles would have met without re-planning, under the same incidents.

They keep to the routes of step 0. Whoever finds a link closed goes on from there by the fastest way
that is open on empty roads.
"""

from dataclasses import replace

import numpy as np

from fastroute.model.options import MAX_HORIZON
from fastroute.native.arrays import offsets, owners, sums
from fastroute.problem.game import Game
from fastroute.simulation.state import Settings, State
from fastroute.simulation.stepwise.closures import prospects
from fastroute.simulation.stepwise.cohorts import Cohorts
from fastroute.simulation.stepwise.planners import WholeTrips
from fastroute.simulation.stepwise.timeline import Timeline, restart
from fastroute.simulation.vehicles import setting_out, split_vehicles
from fastroute.solution.assignment import Assignment
from fastroute.solution.routes import Routes, route_table
from fastroute.solver.latency.solution import fastest_flows


def opening_game(game: Game, settings: Settings, state: State) -> Game | None:
    """Return the game of whole trips as it was known at step 0, or None if it strands someone."""
    planner = WholeTrips(game)
    ahead = setting_out(game.lowered, settings)
    start = State(ahead, state.first or planner.first_plan(), None, state.epochs, state.lifted)
    posed = planner.pose(0, start)
    return None if posed.stranded else posed.game


def without_replanning(
    timeline: Timeline, plan: Assignment, seed: int | None = None
) -> Assignment | None:
    """Return the flows of keeping to `plan` on the true roads, or None if that strands someone.

    With a seed, each whole vehicle draws one of the plan's routes.
    """
    populations, horizon = plan.lowered.populations, plan.lowered.horizon
    lowered = replace(timeline.between(0, horizon), populations=populations, epsilon=0.0)
    barred = np.broadcast_to(lowered.barred, (len(lowered.classes), horizon, lowered.width))
    if seed is None and not plan.class_load[barred].any():
        return Assignment(lowered, plan.flows)

    routes = route_table(plan, turns=True)
    routes = routes if seed is None else _drawn(routes, seed)
    route = owners(routes.start)
    rows = Cohorts(routes.population[route], routes.step, routes.link, routes.vehicles[route])
    closed = barred[populations.vehicle_class[rows.population], rows.step, rows.place]
    closed[:-1] |= closed[1:] & (rows.place[:-1] >= lowered.links)  # nobody turns toward a closure
    so_far = offsets(closed)
    met = so_far[1:] - so_far[routes.start[route]]
    rows, stopped = rows.take(met == 0), rows.take(closed & (met == 1))
    if stopped.place.size:
        stopped = stopped._replace(place=lowered.graph.tail[lowered.graph.edge[stopped.place]])
        outlook = prospects(timeline, 0, stopped.as_supplies(populations.vehicles.size))
        if outlook.stranded.size:
            return None
        horizon = max(horizon, outlook.horizon(roomy=True))
        lowered = replace(timeline.between(0, horizon), populations=populations, epsilon=0.0)
        onward = restart(timeline.game, lowered, outlook.leaving_before(horizon), local_cost=None)
        rows = rows.followed_by(Cohorts.of(fastest_flows(onward).flows))
        lowered = replace(lowered, waits=lowered.waits or outlook.hindered)
    return Assignment(lowered, rows.as_flows(populations.vehicles.size))


def _drawn(routes: Routes, seed: int) -> Routes:
    """Return the routes with whole vehicles, each of which draws one route of its supply."""
    trip = np.array([routes.population, routes.departure, routes.origin])
    supply = np.cumsum(np.diff(trip, prepend=-1).any(axis=0)) - 1
    random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(MAX_HORIZON,)))
    present = np.rint(sums(supply, routes.vehicles))
    vehicles = split_vehicles(present, supply, routes.vehicles, random)
    return routes._replace(vehicles=vehicles).take(np.flatnonzero(vehicles))
