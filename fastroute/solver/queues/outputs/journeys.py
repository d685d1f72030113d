"""Whole journeys. After an incident, one is made of a leg in each of several plans."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastroute.native.arrays import Floats, Ints, offsets, owners, select, sums
from fastroute.solution.routes import Routes
from fastroute.solver.queues.outputs.integrals import DelayIntegrals
from fastroute.solver.queues.outputs.legs import LegMeans, Legs, whole_routes
from fastroute.solver.queues.outputs.walks import steps_of
from fastroute.solver.queues.plan import Plan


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
    leg: Ints  # (journeys, plans): its number among each plan's `legs_of`, or -1

    def total(self, values: Sequence[Floats]) -> Floats:
        """Return each journey's sum of a value, given that of each plan's legs."""
        legs = zip(values, self.leg.T, strict=True)
        return sum((np.append(sums, 0.0)[leg] for sums, leg in legs), np.zeros(self.share.size))


def legs_of(plan: Plan, handover: Handover | None) -> Legs:
    """Return the plan's whole routes, and then the ways to where vehicles are handed over."""
    whole = whole_routes(plan)
    if handover is None:
        return whole
    departure = np.append(whole.departure, whole.departure[handover.route])
    return Legs(departure, np.append(whole.node, handover.node.astype(np.uint32)))


def drivers(plan: Plan, means: LegMeans, handover: Handover | None) -> Floats:
    """Return the vehicles that drive each of a plan's legs, and no further under that plan."""
    staying = plan.trees.vehicles * means.reached[: plan.trees.leaf.size]
    return staying if handover is None else np.append(staying, handover.vehicles)


def journeys(
    plans: Sequence[Plan], means: Sequence[LegMeans], handovers: Sequence[Handover]
) -> Journeys:
    """Return the journeys that result if each plan hands its vehicles over to the next."""
    trees, departures = plans[0].trees, plans[0].departures
    trip, leg = owners(trees.first_route), np.full((trees.leaf.size, len(plans)), -1)
    vehicles, leg[:, 0] = drivers(plans[0], means[0], None), np.arange(trees.leaf.size)
    kept = np.flatnonzero(vehicles > 0)
    if handovers:
        later, handed = journeys(plans[1:], means[1:], handovers[1:]), handovers[0]
        start, onward = select(later.start, handed.trip)
        row = owners(start)
        trip = np.append(trip, trip[handed.route[row]])
        vehicles = np.append(vehicles, handed.vehicles[row] * later.share[onward])
        leg = np.vstack([leg, np.column_stack([trees.leaf.size + row, later.leg[onward]])])
        kept = np.flatnonzero(vehicles > 0)
        kept = kept[np.argsort(trip[kept], kind="stable")]
    trip = trip[kept]
    start = offsets(np.bincount(trip, minlength=departures.goal.size))
    return Journeys(start, vehicles[kept] / departures.vehicles[trip], leg[kept])


def edges_of(
    plans: Sequence[Plan], integrals: DelayIntegrals, legs: Sequence[Legs], leg: Ints
) -> tuple[Ints, Ints, Ints]:
    """Return offsets, edges and slices of entry of the journeys that have these legs."""
    if len(plans) == 1:
        return steps_of(plans[0], integrals, legs[0].take(leg[:, 0]))
    parts = []
    for plan, own, numbers in zip(plans, legs, leg.T, strict=True):
        start, edge, step = steps_of(plan, integrals, own.take(numbers[numbers >= 0]))
        parts.append((np.flatnonzero(numbers >= 0)[owners(start)], edge, step))
    journey, edge, step = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(journey, kind="stable")
    return offsets(np.bincount(journey, minlength=len(leg))), edge[order], step[order]


def merged(routes: Routes, supply: Ints, cost: Floats) -> tuple[Routes, Floats]:
    """Return one route, with its mean cost, for the journeys of a supply on the same links."""
    random = np.random.default_rng(0).integers(2**63, size=int(routes.link.max()) + 1)
    keys = np.column_stack([supply, np.add.reduceat(random[routes.link], routes.start[:-1])])
    _, first, same = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    vehicles = sums(same.ravel(), routes.vehicles)
    cost = sums(same.ravel(), routes.vehicles * cost) / vehicles
    return routes.take(first)._replace(vehicles=vehicles), cost
