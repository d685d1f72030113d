"""Who is where when news comes, as the departures of the next plan."""

from typing import NamedTuple

import numpy as np

from fastroute.graph.expansion import Graph
from fastroute.native.arrays import Array, Floats, Ints, owners, sums
from fastroute.native.threads import Team
from fastroute.solver.queues.delays import Delays
from fastroute.solver.queues.links import Links
from fastroute.solver.queues.loading.network_loading import Loading
from fastroute.solver.queues.outputs.integrals import DelayIntegrals, exit_cuts
from fastroute.solver.queues.outputs.journeys import Handover
from fastroute.solver.queues.outputs.legs import Legs, along, leg_means, whole_routes
from fastroute.solver.queues.outputs.walks import portions
from fastroute.solver.queues.plan import Plan
from fastroute.solver.queues.route_transfer import Suffixes, transfer_routes
from fastroute.solver.queues.trees import NOBODY, Departures, RouteTrees, group_trips


class NextStart(NamedTuple):
    """What the next plan begins with."""

    departures: Departures
    handover: Handover
    trees: RouteTrees  # the rest of the routes that they were on


def hand_over(
    graph: Graph, plan: Plan, links: Links, past: Floats, informed: float, team: Team
) -> NextStart:
    """Return the vehicles that have a choice left at `plan.until`, if the links become these.

    Those who have not left keep their departure. Those who wait at a link or drive on it set out
    again from its end: a departure for each class, link and slice in which they get there. Of the
    single drivers who have heard all news so far, the share `informed` hear this too.
    """
    old, trees, now, cells = plan.departures, plan.trees, plan.until, links.grid.cells
    standing = Loading(links, NOBODY, team, past).empty()
    exits = now + links.free + standing.lag[standing.row, int(now)]  # of the last who came in time
    slices = int(min(exits.max(), links.grid.end)) // cells + 1
    route, node, column, share = _shares(plan, links, standing, slices, team)
    row, uninformed, part = _by_news(plan, links, route, node, informed)
    route, node, column, share = route[row], node[row], column[row], share[row] * part
    trip = owners(trees.first_route)[route]
    departure, edges = owners(old.first_trip)[trip], links.free.size
    by_head = np.argsort(graph.incoming)  # so that those who set out from one vertex share a tree
    link = old.vehicle_class[departure] * edges + by_head[trees.edge[node]]
    on_a_link = old.vertex.size + link * slices
    keys = np.where(column < 0, departure, on_a_link + column)
    kinds = old.vertex.size + links.pce.size * edges * slices
    keys += kinds * uninformed
    keys, first_trip, goal, trip = group_trips(keys, old.goal[trip], graph.vertices)
    uninformed, keys = np.divmod(keys, kinds)
    is_late = keys >= old.vertex.size
    stay, late = np.where(is_late, 0, keys), np.where(is_late, keys - old.vertex.size, 0)
    vehicle_class, place, column = np.unravel_index(late, (len(links.pce), edges, slices))
    edge = graph.incoming[place]
    begins = np.maximum(np.where(is_late, column * cells, old.start[stay]), now)
    ends = np.where(is_late, np.minimum((column + 1) * cells, exits[edge]), old.end[stay])
    vertex = np.where(is_late, graph.head[edge], old.vertex[stay])
    classes = np.where(is_late, vehicle_class, old.vehicle_class[stay])
    vehicles = trees.vehicles[route] * share
    spans = begins, np.maximum(ends, begins + links.grid.narrowest)
    departures = Departures(
        vertex, classes, *spans, uninformed > 0, first_trip, goal, sums(trip, vehicles)
    )
    rest = transfer_routes(
        graph, links, departures, trees, Suffixes(trip, node, trees.leaf[route], vehicles)
    )
    return NextStart(departures, Handover(route, node, trip, vehicles), rest)


def _by_news(
    plan: Plan, links: Links, route: Ints, node: Ints, informed: float
) -> tuple[Ints, Array, Floats]:
    """Split the vehicles at these nodes of these routes into the informed and the uninformed.

    Return for each part its row, whether it is uninformed, and its share of the row. Operators hear
    all news, and so does anyone whose route has closed for good.
    """
    trees, departures = plan.trees, plan.departures
    departure = owners(departures.first_trip)[owners(trees.first_route)[route]]
    hearing = np.where(departures.uninformed[departure], 0.0, informed)
    hearing[links.minded[departures.vehicle_class[departure]] > 0] = 1.0
    if (hearing < 1).any():
        for_good = links.timed[links.shuts[1:] < np.inf]
        shut = along(trees, np.isin(trees.edge, for_good).astype(float))
        hearing[shut[trees.leaf[route]] > shut[node]] = 1.0
    parts = np.column_stack([hearing, 1 - hearing])
    row, uninformed = np.nonzero(parts)
    return row, uninformed, parts[row, uninformed]


def _shares(
    plan: Plan, links: Links, standing: Delays, slices: int, team: Team
) -> tuple[Ints, Ints, Ints, Floats]:
    """Return routes, nodes, slices and shares: who is on which edge now, and when at its end.

    Those who have not left count at the root, with the slice -1. Those on their last edge have no
    choice left, and are not listed.
    """
    trees, integrals, legs = plan.trees, DelayIntegrals.of(links, standing), whole_routes(plan)
    roots = trees.first_node[owners(trees.first_departure)].astype(np.uint32)
    at_roots = Legs(np.arange(roots.size, dtype=np.uint32), roots)
    left = leg_means(plan, integrals, at_roots, team).reached[legs.departure]
    used = (trees.vehicles > 0) & (trees.parent[trees.leaf] != trees.leaf)
    route = np.flatnonzero(used & (left < 1))
    rows = [(route, roots[legs.departure[route]], np.full(route.size, -1), 1 - left[route])]
    on_last = leg_means(plan, integrals, legs, team).reached
    driving = np.flatnonzero(used & (left > 0) & (on_last < 1))
    to_last = Legs(legs.departure[driving], trees.parent[trees.leaf[driving]])
    cuts, now = exit_cuts(links, standing, slices), int(plan.until) // links.grid.cells
    for part in portions(plan, integrals, to_last, cuts, unfinished=True):
        share = part["upto"] - np.maximum(part["upto"] - part["share"], part["passed"])
        part, share = part[share > 0], share[share > 0]
        rows.append((driving[part["leg"]], part["node"], part["column"].clip(min=now), share))
    route, node, column, share = map(np.concatenate, zip(*rows, strict=True))
    order = np.argsort(route, kind="stable")
    return route[order], node[order], column[order], share[order]
