"""Legs followed edge by edge, for the outputs that list routes or divide them by time."""

from collections.abc import Iterator

import numpy as np

from fastroute.native.arrays import Array, Floats, Ints, offsets
from fastroute.native.intrinsics import signed, unsigned
from fastroute.native.jit import inlined, kernel
from fastroute.native.records import record
from fastroute.solver.queues.delays import lag_at
from fastroute.solver.queues.outputs.integrals import (
    DelayIntegrals,
    mean_in_time,
    share_before,
    share_in_time,
)
from fastroute.solver.queues.outputs.legs import Legs
from fastroute.solver.queues.plan import DUST, Plan

_BLOCK = 500_000  # portions

# Those of a leg's vehicles that reach a node's edge in one `column`, a span of time. They are a
# `share` of all, and `upto` is that share plus those of the earlier columns. While the plan holds,
# the share `reached` gets to the edge, and the share `passed` to its end.
PORTION = record(
    leg=np.int64,
    node=np.int64,
    column=np.int64,
    share=np.float64,
    upto=np.float64,
    reached=np.float64,
    passed=np.float64,
)


def steps_of(plan: Plan, integrals: DelayIntegrals, legs: Legs) -> tuple[Ints, Ints, Ints]:
    """Return offsets, the legs' edges, and the slices in which their middle vehicles are let in."""
    count_edges(plan.trees.parent, legs.node, counts := np.zeros(legs.node.size, np.int64))
    start = offsets(counts)
    edge, step = np.empty(start[-1], np.uint32), np.empty(start[-1], np.uint16)
    _list_steps(plan, integrals, legs, *_scratch(plan), edge, step)
    return start, edge, step


def portions(
    plan: Plan, integrals: DelayIntegrals, legs: Legs, cuts: Floats, *, unfinished: bool = False
) -> Iterator[Array]:
    """Yield blocks of PORTION records, which divide the legs' vehicles by their times of arrival.

    Column k has those who reach an edge from `cuts[edge, k]` on. If `unfinished`, only edges are
    listed on which some are left when the plan ends.
    """
    first, scratch = 0, _scratch(plan)
    out = np.empty(_BLOCK + plan.trees.largest * cuts.shape[1], PORTION)
    while first < legs.node.size:
        first, size = _divide(plan, integrals, legs, cuts, unfinished, first, *scratch, out)
        yield out[:size]


def _scratch(plan: Plan) -> tuple[Ints, Floats]:
    """Return room for the nodes of a leg, and for the times of its pieces' ends."""
    return np.empty(plan.trees.largest, np.int64), np.empty(plan.links.grid.pieces + 1)


@kernel
def count_edges(parent: Ints, ends: Ints, counts: Ints) -> None:
    """Add to `counts` how many edges lead to each of these nodes."""
    for leg, node in enumerate(ends):
        while parent[node] != node:
            node, counts[leg] = parent[node], counts[leg] + 1


@inlined
def _begin(plan: Plan, legs: Legs, leg: int, path: Ints, times: Floats) -> int:
    """Overwrite `times` with a leg's departure, and `path` with its nodes. Return how many."""
    start = plan.departures.start[legs.departure[leg]]
    end = plan.departures.end[legs.departure[leg]]
    for point in range(times.size):
        times[point] = start + (end - start) * point / (times.size - 1)
    node, length = signed(legs.node[leg]), 0
    while plan.trees.parent[unsigned(node)] != node:
        path[unsigned(length)], length = node, length + 1
        node = signed(plan.trees.parent[unsigned(node)])
    return length


@inlined
def _drive(plan: Plan, edge: int, times: Floats) -> None:
    """Move `times` on from an edge's entrance to its end."""
    row, kinks = plan.delays.row[edge], plan.links.grid.is_fine
    for point in range(unsigned(times.size)):
        lag = lag_at(plan.delays.lag, row, times[point], kinks) if row else 0.0
        times[point] += lag + plan.links.free[edge]


@kernel
def _list_steps(
    plan: Plan,
    integrals: DelayIntegrals,
    legs: Legs,
    path: Ints,
    times: Floats,
    edges: Ints,
    steps: Ints,
) -> None:
    """Overwrite `edges` and `steps` as `steps_of` describes. `path` and `times` are scratch."""
    grid, sums, size = plan.links.grid, integrals.sums, 0
    for leg in range(legs.node.size):
        for place in range(_begin(plan, legs, leg, path, times) - 1, -1, -1):
            edge = plan.trees.edge[path[place]]
            middle = min(times[grid.pieces // 2], plan.until)
            if sums.row[edge]:
                middle += mean_in_time(integrals, times, 0.0, plan.until, sums.lag, sums.row[edge])
            edges[size], steps[size], size = edge, min(middle, grid.end - 1) / grid.cells, size + 1
            _drive(plan, edge, times)


@kernel
def _divide(
    plan: Plan,
    integrals: DelayIntegrals,
    legs: Legs,
    cuts: Floats,
    unfinished: bool,
    first: int,
    path: Ints,
    times: Floats,
    out: Array,
) -> tuple[int, int]:
    """Write about _BLOCK portions from the leg `first` on. Return the next leg, and how many."""
    size = 0
    for leg in range(first, legs.node.size):
        if size >= _BLOCK:
            return leg, size
        length = _begin(plan, legs, leg, path, times)
        reached = share_in_time(integrals, times, 0.0, plan.until)
        for place in range(length - 1, -1, -1):
            if not reached:
                break
            edge, begin = plan.trees.edge[path[place]], size
            row = integrals.sums.row[edge]
            size = _cut(integrals, times, cuts[edge], row, plan.until, reached, out, size)
            _drive(plan, edge, times)
            passed = min(share_in_time(integrals, times, 0.0, plan.until), reached)
            if unfinished and passed == reached:
                size = begin
            for part in out[begin:size]:
                part.leg, part.node, part.reached, part.passed = leg, path[place], reached, passed
            reached = passed
    return legs.node.size, size


@inlined
def _cut(
    integrals: DelayIntegrals,
    times: Floats,
    cuts: Floats,
    row: int,
    until: float,
    reached: float,
    out: Array,
    size: int,
) -> int:
    """Write the columns and shares at one edge to `out` from `size` on, and return the new size."""
    column, share = max(np.searchsorted(cuts, np.floor(times[0]), side="right") - 1, 0), 0.0
    while share < reached:
        cut = min(cuts[column + 1] if column + 1 < cuts.size else np.inf, until)
        upto = share_before(integrals, times, 0.0, cut, integrals.sums.lag, row)[0]
        if upto >= reached - DUST or cut == until:
            upto = reached
        if upto - share > DUST or upto == reached:
            out[size].column, out[size].share, out[size].upto = column, upto - share, upto
            share, size = upto, size + 1
        column += 1
    return size
