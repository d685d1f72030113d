"""Whole journeys. After an incident, one is made of a leg in each of several plans."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastroute.native.arrays import Floats, Ints, offsets, owners, select, sums
from fastroute.solution.routes import Routes
from fastroute.solver.queues.node_means import NodeMeans
from fastroute.solver.queues.plan import Plan
from fastroute.solver.queues.trees import paths


class Handover(NamedTuple):
    """Vehicles of a plan's route that re-plan at the end of a node, as a trip of the next plan."""

    route: Ints
    node: Ints
    trip: Ints
    vehicles: Floats


class Journeys(NamedTuple):
    """The ways from origin to destination that the first plan's trips take in the end."""

    start: Ints  # per trip of the first plan, offsets into the rest
    share: Floats  # of the trip's vehicles
    node: Ints  # (journeys, plans): where its leg in each ends, or -1

    def total(self, along: Sequence[Floats]) -> Floats:
        """Return each journey's sum of a value, given its sum on the way to each plan's nodes."""
        legs = zip(along, self.node.T, strict=True)
        return sum((np.append(sums, 0.0)[node] for sums, node in legs), np.zeros(self.share.size))


def journeys(
    plans: Sequence[Plan], means: Sequence[NodeMeans], handovers: Sequence[Handover]
) -> Journeys:
    """Return the journeys that result if each plan hands its vehicles over to the next."""
    trees, departures = plans[0].trees, plans[0].departures
    trip, node = owners(trees.first_route), np.full((trees.leaf.size, len(plans)), -1)
    vehicles, node[:, 0] = trees.vehicles * means[0].passed[trees.parent[trees.leaf]], trees.leaf
    if handovers:
        later, handed = journeys(plans[1:], means[1:], handovers[1:]), handovers[0]
        start, onward = select(later.start, handed.trip)
        row = owners(start)
        trip = np.append(trip, trip[handed.route[row]])
        vehicles = np.append(vehicles, handed.vehicles[row] * later.share[onward])
        node = np.vstack([node, np.column_stack([handed.node[row], later.node[onward]])])
    kept = np.flatnonzero(vehicles > 0)
    kept = kept[np.argsort(trip[kept], kind="stable")]
    start = offsets(np.bincount(trip[kept], minlength=departures.goal.size))
    return Journeys(start, vehicles[kept] / departures.vehicles[trip[kept]], node[kept])


def edges_of(
    plans: Sequence[Plan], means: Sequence[NodeMeans], node: Ints
) -> tuple[Ints, Ints, Ints]:
    """Return offsets, edges and slices of entry of the journeys whose legs end at these nodes."""
    journey, edge, step = [], [], []
    for plan, met, leaves in zip(plans, means, node.T, strict=True):
        start, nodes = paths(plan.trees, leaves)
        journey.append(owners(start))
        edge.append(plan.trees.edge[nodes])
        step.append(met.step[nodes])
    order = np.argsort(np.concatenate(journey), kind="stable")
    start = offsets(np.bincount(np.concatenate(journey), minlength=len(node)))
    return start, np.concatenate(edge)[order], np.concatenate(step)[order]


def merged(routes: Routes, supply: Ints, cost: Floats) -> tuple[Routes, Floats]:
    """Return one route, with its mean cost, for the journeys of a supply on the same links."""
    random = np.random.default_rng(0).integers(2**63, size=int(routes.link.max()) + 1)
    keys = np.column_stack([supply, np.add.reduceat(random[routes.link], routes.start[:-1])])
    _, first, same = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    vehicles = sums(same.ravel(), routes.vehicles)
    cost = sums(same.ravel(), routes.vehicles * cost) / vehicles
    return routes.take(first)._replace(vehicles=vehicles), cost
