"""How many arrive at each link over time, summed as integers so that threads do not matter."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fastroute.native import lanes
from fastroute.native.arrays import Array, Floats, Ints
from fastroute.native.intrinsics import lowest_bit, unsigned
from fastroute.native.jit import inlined, kernel
from fastroute.native.lanes import WIDE
from fastroute.native.records import aligned_table
from fastroute.native.threads import PerThread, Team
from fastroute.solver.halting import NEVER, Halt, heed
from fastroute.solver.queues.contraction import (
    Contracted,
    add_row,
    contract,
    empty_contracted,
    routes_of,
    time_pieces,
    used_lanes,
)
from fastroute.solver.queues.loading.link_entries import SPARE, quanta_in, spread, tasks_of
from fastroute.solver.queues.plan import Plan

# A thread has a counter for each node of the trees, within these bounds. A game that needs more is
# counted in several parts.
COUNTERS = 2_500_000, 8_000_000


class Census(NamedTuple):
    """Who is counted, where, and how finely."""

    weight: Floats  # of a vehicle of each class
    edges: Array  # a mask
    cells: int  # whoever comes later counts at the end
    span: int = 1  # of a column, in cells. If it is more than 1, a departure is a single piece
    last_only: bool = False  # whether a vehicle counts only at the last edge of its route


class Tally(NamedTuple):
    """The arrivals at the edges from `first` to `last`, as `spread` keeps them."""

    changes: Ints  # (threads, edges, columns)
    first: int
    last: int
    unit: float  # quanta in a weight of 1


def tallies(plan: Plan, census: Census, team: Team, halt: Halt = NEVER) -> Iterator[Tally]:
    """Yield a plan's arrivals, for some edges at a time. Each must be emptied before the next."""
    nodes, edges, tasks = plan.trees.largest, census.edges.size, tasks_of(plan.trees)
    columns = -(-census.cells // census.span) + SPARE
    points = plan.links.grid.pieces + 1 if census.span == 1 else 2
    parts = -(-edges * columns // int(np.clip(plan.trees.parent.size, *COUNTERS)))
    part, unit = -(-edges // parts), quanta_in(census.weight, plan.departures)
    changes = np.zeros((min(team.size, len(tasks)), part, columns), np.int64)
    scratch = PerThread(lambda: (empty_contracted(nodes, points), aligned_table(nodes, WIDE)))

    def add(task: range, thread: int) -> None:
        _add_trees(plan, census, task.start, task.stop, *scratch[thread], tally, thread)

    for first in range(0, edges, part):
        tally = Tally(changes, first, min(first + part, edges), unit)
        team.map(add, tasks if census.edges[first : tally.last].any() else (), halt)
        heed(halt)
        yield tally


@kernel
def _add_trees(
    plan: Plan,
    census: Census,
    first: int,
    last: int,
    tree: Contracted,
    flow: Floats,
    tally: Tally,
    thread: int,
) -> None:
    """Add the trees from `first` to `last` to a thread's tally. `tree` and `flow` are scratch."""
    links, departures, trees, delays = plan[:4]
    pieces = tree.clock.shape[1] - 1
    changes, scale, narrowest = tally.changes[thread], 1 / census.span, links.grid.narrowest
    for number in range(first, last):
        root, departure = trees.first_node[number], trees.first_departure[number]
        quanta = tally.unit * census.weight[departures.vehicle_class[departure]] / pieces
        if quanta == 0:
            continue
        size = trees.first_node[number + 1] - root
        bottlenecks = contract(links, delays.row, departures, trees, number, tree)
        time_pieces(departures, trees, number, bottlenecks, delays.lag, links.grid.is_fine, tree)
        for node in range(size):
            lanes.store(flow, node, lanes.splat_wide(0.0))
        for lane in range(trees.first_departure[number + 1] - departure):
            for route in routes_of(departures, trees, departure + lane):
                leaf = trees.leaf[unsigned(route)] - root
                flow[unsigned(leaf), unsigned(lane)] += trees.vehicles[unsigned(route)]
        for node in range(size - 1, 0, -1):
            here = tree.nodes[unsigned(node)]
            if not census.last_only:
                add_row(flow, node, here.parent)
            if not (census.edges[here.edge] and tally.first <= here.edge < tally.last):
                continue
            before, used = tree.nodes[here.parent], used_lanes(flow, node)
            row = changes[unsigned(here.edge - tally.first)]
            while used:
                lane, used = unsigned(lowest_bit(used)), used & (used - 1)
                clock, amount = tree.clock[before.bottleneck, :, lane], flow[unsigned(node), lane]
                spread(clock, before.free, quanta * amount, scale, narrowest, row)


@inlined
def edges_for(tally: Tally, thread: int) -> Any:
    """Return the range of the tally's edges whose arrivals this thread is to take."""
    threads, size = len(tally.changes), tally.last - tally.first
    return range(
        tally.first + thread * size // threads, tally.first + (thread + 1) * size // threads
    )


@inlined
def take_arrivals(tally: Tally, edge: int, out: Floats) -> None:
    """Overwrite `out` with what arrives at an edge in each column, and clear its tally."""
    own, quanta = tally.changes[0, edge - tally.first], 0
    for thread in range(1, len(tally.changes)):
        other = tally.changes[thread, edge - tally.first]
        for column in range(unsigned(own.size)):
            own[column], other[column] = own[column] + other[column], 0
    for column in range(unsigned(own.size)):
        quanta, own[column] = quanta + own[column], 0
        out[column] = quanta * (1 / tally.unit)
