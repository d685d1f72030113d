"""Who is where when news comes, as the departures of the next plan."""

from typing import NamedTuple

import numpy as np

from fastroute.graph.expansion import Graph
from fastroute.native.arrays import Floats, Ints, offsets, owners, select, sums
from fastroute.native.threads import Team
from fastroute.solver.queues.delays import Delays
from fastroute.solver.queues.journeys import Handover
from fastroute.solver.queues.links import Links
from fastroute.solver.queues.loading import Loading
from fastroute.solver.queues.node_means import DelayIntegrals, exit_cuts, node_means, portions
from fastroute.solver.queues.plan import Plan
from fastroute.solver.queues.route_transfer import Suffixes, transfer_routes
from fastroute.solver.queues.trees import NOBODY, Departures, RouteTrees, group_trips, paths


class NextStart(NamedTuple):
    """What the next plan begins with."""

    departures: Departures
    handover: Handover
    trees: RouteTrees  # the rest of the routes that they were on


def hand_over(graph: Graph, plan: Plan, links: Links, past: Floats, team: Team) -> NextStart:
    """Return the vehicles that have a choice left at `plan.until`, if the links become these.

    Those who have not left keep their departure. Those who wait at a link or drive on it set out
    again from its end: a departure for each class, link and slice in which they get there.
    """
    old, trees, now, cells = plan.departures, plan.trees, plan.until, links.grid.cells
    standing = Loading(links, NOBODY, team, past).empty()
    exits = now + links.free + standing.lag[standing.row, int(now)]  # of the last who came in time
    slices = int(min(exits.max(), links.grid.end)) // cells + 1
    node, column, share = _shares(plan, links, standing, slices, team)

    wanted = np.bincount(node, minlength=trees.parent.size)
    start, on_route = paths(trees, trees.leaf, wanted > 0)
    first, row = select(offsets(wanted), on_route)
    route = owners(start)[owners(first)]
    kept = (node[row] != trees.leaf[route]) & (trees.vehicles[route] > 0)
    route, node, column, share = route[kept], node[row[kept]], column[row[kept]], share[row[kept]]

    trip = owners(trees.first_route)[route]
    departure, edges = owners(old.first_trip)[trip], links.free.size
    on_a_link = old.vertex.size + (old.vehicle_class[departure] * edges + trees.edge[node]) * slices
    keys = np.where(column < 0, departure, on_a_link + column)
    keys, first_trip, goal, trip = group_trips(keys, old.goal[trip], graph.vertices)
    stay, late = keys[keys < old.vertex.size], keys[keys >= old.vertex.size] - old.vertex.size
    vehicle_class, edge, column = np.unravel_index(late, (len(links.pce), edges, slices))
    begins = np.maximum(np.append(old.start[stay], column * cells), now)
    ends = np.append(old.end[stay], np.minimum((column + 1) * cells, exits[edge]))
    vertex = np.append(old.vertex[stay], graph.head[edge])
    classes = np.append(old.vehicle_class[stay], vehicle_class)
    vehicles = trees.vehicles[route] * share
    spans = begins, np.maximum(ends, begins + links.grid.narrowest)
    departures = Departures(vertex, classes, *spans, first_trip, goal, sums(trip, vehicles))
    rest = transfer_routes(
        graph, links, departures, trees, Suffixes(trip, node, trees.leaf[route], vehicles)
    )
    return NextStart(departures, Handover(route, node, trip, vehicles), rest)


def _shares(
    plan: Plan, links: Links, standing: Delays, slices: int, team: Team
) -> tuple[Ints, Ints, Floats]:
    """Return nodes, slices and shares: who is on each node's edge now, and when they reach its end.

    They are sorted by node. Those who have not left count at the root, with the slice -1.
    """
    integrals, roots = DelayIntegrals.of(links, standing), plan.trees.first_node[:-1]
    means, now = node_means(plan, integrals, team), int(plan.until) // links.grid.cells
    rows = [(roots, np.full(roots.size, -1), 1 - means.passed[roots])]
    on_the_way = means.vehicles * (means.passed < means.passed[plan.trees.parent])
    cuts = exit_cuts(links, standing, slices)
    for part in portions(plan, integrals, means._replace(vehicles=on_the_way), cuts):
        gone = np.maximum(part["upto"] - part["share"], means.passed[part["node"]])
        rows.append((part["node"].copy(), part["column"].clip(min=now), part["upto"] - gone))
    node, column, share = map(np.concatenate, zip(*rows, strict=True))
    order = np.flatnonzero(share > 0)
    order = order[np.argsort(node[order], kind="stable")]
    return node[order], column[order], share[order]
