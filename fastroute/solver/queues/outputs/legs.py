"""What vehicles pay on a *leg*: the part of a route that they drive while one plan holds."""

from typing import NamedTuple

import numpy as np

from fastroute.native.arrays import Floats, Ints
from fastroute.native.intrinsics import lowest_bit, unsigned
from fastroute.native.jit import inlined, kernel
from fastroute.native.lanes import WIDE
from fastroute.native.threads import PerThread, Team
from fastroute.solver.queues.contraction import (
    Contracted,
    contract,
    empty_contracted,
    time_pieces,
)
from fastroute.solver.queues.loading.link_entries import tasks_of
from fastroute.solver.queues.outputs.integrals import DelayIntegrals, mean_in_time, share_in_time
from fastroute.solver.queues.plan import Plan
from fastroute.solver.queues.trees import RouteTrees


class Legs(NamedTuple):
    """Each is the way of a departure's vehicles from its root to the end of a node."""

    departure: Ints
    node: Ints

    def take(self, legs: Ints) -> "Legs":
        return Legs(self.departure[legs], self.node[legs])


class LegMeans(NamedTuple):
    """Per leg, sums over its edges of the mean of those who reach each while the plan holds."""

    time: Floats
    money: Floats
    reached: Floats  # the share of the vehicles that reach its last edge while the plan holds
    latest: Floats  # when the last of those is at its end; 0 if there is none


class _Scratch(NamedTuple):
    """One thread's tree, and for each bottleneck the lanes in use and their means so far."""

    tree: Contracted
    used: Ints
    lag: Floats
    toll: Floats


def whole_routes(plan: Plan) -> Legs:
    """Return a leg for each of a plan's routes."""
    counts = np.diff(plan.trees.first_route[plan.departures.first_trip])
    return Legs(np.repeat(np.arange(counts.size, dtype=np.uint32), counts), plan.trees.leaf)


def leg_means(plan: Plan, integrals: DelayIntegrals, legs: Legs, team: Team) -> LegMeans:
    """Return what vehicles meet on these legs, if the links turn out as in `integrals`."""
    if (legs.departure[1:] < legs.departure[:-1]).any():
        order = np.argsort(legs.departure, kind="stable")
        means, back = leg_means(plan, integrals, legs.take(order), team), np.argsort(order)
        return LegMeans._make(column[back] for column in means)
    # A link matters if it delays the plan, or turns out to.
    edges = np.flatnonzero(plan.delays.row | integrals.sums.row)
    row, final_row = np.zeros_like(plan.delays.row), np.append(0, integrals.sums.row[edges])
    row[edges] = 1 + np.arange(edges.size)
    lag = plan.delays.lag[np.append(0, plan.delays.row[edges])]
    plan = plan._replace(delays=plan.delays._replace(row=row, lag=lag))
    departures = np.arange(plan.departures.vertex.size + 1, dtype=legs.departure.dtype)
    given = plan, integrals, final_row, np.searchsorted(legs.departure, departures), legs.node
    means = LegMeans(*np.empty((4, legs.node.size)))
    nodes = plan.trees.largest
    points = plan.links.grid.pieces + 1
    scratch = PerThread(
        lambda: _Scratch(
            empty_contracted(nodes, points), np.empty(nodes, np.int64), *np.zeros((2, nodes, WIDE))
        )
    )

    def fill(task: range, thread: int) -> None:
        _fill_means(*given, task.start, task.stop, scratch[thread], means)

    team.map(fill, tasks_of(plan.trees))
    return means


def plan_cost(plan: Plan, team: Team) -> float:
    """Return what all vehicles pay if they keep to a plan, in the network's unit of time."""
    means = leg_means(plan, DelayIntegrals.of(plan.links, plan.delays), whole_routes(plan), team)
    return float(plan.trees.vehicles @ (means.time + means.money)) * plan.links.grid.cell


@kernel
def _fill_means(
    plan: Plan,
    integrals: DelayIntegrals,
    final_row: Ints,
    first_leg: Ints,
    ends: Ints,
    first: int,
    last: int,
    scratch: _Scratch,
    out: LegMeans,
) -> None:
    """Overwrite `out` for the legs of the trees from `first` to `last`.

    `first_leg` has each departure's offsets into the legs, and `ends` their nodes. `final_row` is
    the row in `integrals` for each row of the plan's delays.
    """
    links, departures, trees, tree = integrals.links, plan.departures, plan.trees, scratch.tree
    for number in range(first, last):
        root, own = trees.first_node[number], trees.first_departure[number]
        size = contract(links, plan.delays.row, departures, trees, number, tree)
        time_pieces(departures, trees, number, size, plan.delays.lag, links.grid.is_fine, tree)
        scratch.used[:size], sharing = 0, trees.first_departure[number + 1] - own
        for lane in range(sharing):
            for end in ends[first_leg[own + lane] : first_leg[own + lane + 1]]:
                scratch.used[tree.nodes[unsigned(end - root)].bottleneck] |= 1 << lane
        _add_means(integrals, final_row, plan.until, size, scratch)
        toll_weight = links.toll_weight[departures.vehicle_class[own]]
        for lane in range(unsigned(sharing)):
            for leg in range(unsigned(first_leg[own + lane]), unsigned(first_leg[own + lane + 1])):
                node = tree.nodes[unsigned(ends[leg] - root)]
                before = tree.nodes[node.parent]
                time = node.free + scratch.lag[node.bottleneck, lane]
                money = node.money + toll_weight * scratch.toll[node.bottleneck, lane]
                clock = tree.clock[before.bottleneck, :, lane]
                reached = share_in_time(integrals, clock, before.free, plan.until)
                on_last = time - before.free - scratch.lag[before.bottleneck, lane]
                latest = min(
                    tree.clock[node.bottleneck, -1, lane] + node.free, plan.until + on_last
                )
                out.time[leg], out.money[leg], out.reached[leg] = time, money, reached
                out.latest[leg] = latest if reached else 0.0


@inlined
def _add_means(
    integrals: DelayIntegrals, final_row: Ints, until: float, size: int, out: _Scratch
) -> None:
    """Overwrite the mean lags and tolls up to each bottleneck, in the lanes that pass it."""
    bottlenecks, sums = out.tree.bottlenecks, integrals.sums
    for number in range(size - 1, 0, -1):
        out.used[bottlenecks[number].before] |= out.used[number]
    for number in range(1, size):
        here, used = bottlenecks[number], out.used[number]
        while used:
            lane, used = lowest_bit(used), used & (used - 1)
            clock, row = out.tree.clock[here.before, :, lane], final_row[here.row]
            lag = mean_in_time(integrals, clock, here.free, until, sums.lag, row)
            toll = mean_in_time(integrals, clock, here.free, until, sums.toll, row)
            out.lag[number, lane] = out.lag[here.before, lane] + lag
            out.toll[number, lane] = out.toll[here.before, lane] + toll


def along(trees: RouteTrees, values: Floats) -> Floats:
    """Return for each node the sum of the values on the way to it. A root's does not count."""
    _add_down(trees.parent, total := values.astype(np.float64))
    return total


@kernel
def _add_down(parent: Ints, values: Floats) -> None:
    """Add to each node's value that of its parent, from the roots down."""
    for node, before in enumerate(parent):
        values[node] = 0.0 if before == node else values[node] + values[before]
